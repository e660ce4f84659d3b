"""An operator, normal-ordered for a pair of vacua and transformed onto the quasiparticles in use.

``legs[μ, p]`` is the contraction of α_μ with quasiparticle ``p``.
"""

from collections.abc import Set

import numpy as np

from qpalgebra._elements.dense import add_dense, dense_field
from qpalgebra._elements.packing import packed_pairs
from qpalgebra._elements.polynomial import DenseQuartic, KernelOperator, Quartic
from qpalgebra._elements.sparse import add_sparse
from qpalgebra._elements.tiles import Tile
from qpalgebra._elements.workers import Workers
from qpalgebra._support.checks import Array


def lower_parts(operator: KernelOperator, contraction: Array, legs: Array) -> tuple[complex, Array]:
    """The constant and the packed quadratic part. ``contraction`` is antisymmetrised."""
    constant = operator.constant
    pairs = np.zeros((legs.shape[1],) * 2, legs.dtype)
    if operator.quadratic is not None:
        constant += (operator.quadratic * contraction).sum()
        pairs += legs.T @ operator.quadratic @ legs
    modes = len(contraction) // 2
    for term in operator.quartics:
        own_legs, normal = _in_frame(term, legs), _in_frame(term, _in_frame(term, contraction).T).T
        normal = normal.copy()
        diagonal = np.arange(modes)
        normal[modes + diagonal, diagonal] += 0.5
        normal[diagonal, modes + diagonal] -= 0.5
        if isinstance(term, DenseQuartic):
            field = dense_field(term, normal)
        else:
            field, places = np.zeros_like(normal), tuple(term.modes[term.pairs])
            field[places] = term.matrix @ normal[places]
        constant += (field * normal).sum() / 2
        pairs += own_legs.T @ field @ own_legs
    return constant, packed_pairs(pairs.T - pairs)


def add_quartic_part(
    term: Quartic,
    legs: Array,
    tile: Tile,
    bra_counts: Set[int],
    packed: Array,
    workers: Workers,
) -> None:
    """Add to ``packed`` the coefficients of rank 4 that have ``bra_counts`` indices in the bra."""
    arguments = _in_frame(term, legs), tile, bra_counts, packed, workers
    if isinstance(term, DenseQuartic):
        add_dense(term, *arguments)
    else:
        add_sparse(term, *arguments)


def _in_frame(term: Quartic, array: Array) -> Array:
    """Change the first index to the term's own α. The marker stays."""
    return array if term.frame is None else np.vstack([term.frame @ array[:-1], array[-1:]])
