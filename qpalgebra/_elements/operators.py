"""From a polynomial expression to the arrays that the kernels contract."""

import math
from collections import defaultdict

import numpy as np

from qpalgebra._algebra import Expression, Kind, NormalTerm, Product, Sum, TwoBody, require
from qpalgebra._elements.polynomial import DenseQuartic, KernelOperator, Quartic, sparse_quartic
from qpalgebra._evaluation import scalars_of, two_body_parts
from qpalgebra._gaussian import Scale
from qpalgebra._operators import Spelling, normal_ordered, polynomial_terms
from qpalgebra._support.checks import Array

_MAX_DENSIFIED_MODES = 64


def kernel_operator(op: Expression, name: str) -> KernelOperator:
    """A polynomial of up to two bodies. Tensors and typed strings are never made dense."""
    space = require(op, Kind.OPERATOR, f"The operator {name!r}").space
    modes, spell = space.modes, Spelling()
    tensors: list[tuple[complex, TwoBody | NormalTerm]] = []
    strings: dict[tuple[int, ...], complex] = defaultdict(complex)
    rest: list[Expression] = []

    def leave(weight: complex, factors: list[Expression]) -> None:
        factors = factors or [space.identity]
        rest.append(Product(space, Kind.OPERATOR, tuple(factors), Scale.of(weight)))

    for weight, factors in polynomial_terms(op, scalars_of(op)):
        if len(factors) == 1 and _is_contracted_as_it_is(factors[0]):
            tensors.append((weight, factors[0]))
        elif len(factors) in (3, 4) and (spelled := spell(factors)):
            for (creators, annihilators), count in normal_ordered(spelled[1], modes).items():
                indices = (*(modes + k for k in creators), *annihilators)
                if len(indices) > 2:
                    strings[(2 * modes, *indices)[-4:]] += weight * spelled[0] * count
                else:
                    leave(weight * spelled[0] * count, [space.alpha[mu] for mu in indices])
        else:
            leave(weight, factors)
    parts = two_body_parts(Sum(space, Kind.OPERATOR, tuple(rest) or (0 * op,), name=name))
    tensors += [(1.0, term) for term in (parts.two_body, *parts.others) if term is not None]

    quartics = [term for pair in tensors if (term := _quartic(*pair))]
    ranks = {term._rank for _, term in tensors}
    if strings:
        places, values = np.array(list(strings)).T, np.array(list(strings.values()))
        quartics.append(sparse_quartic(places, values, None))
        ranks |= set(np.where(places[0] == 2 * modes, 3, 4).tolist())

    quadratic = np.zeros((2 * modes + 1,) * 2, np.result_type(parts.quadratic, parts.linear))
    quadratic[:-1, :-1], quadratic[-1, :-1] = parts.quadratic / 2, parts.linear
    constant = parts.constant + np.trace(parts.quadratic[modes:, :modes]) / 4
    ranks |= {rank for rank, part in enumerate((constant, parts.linear)) if np.any(part)}
    ranks |= {2} if parts.quadratic.any() else set()
    return KernelOperator(
        constant if constant.imag else constant.real,
        quadratic if quadratic.any() else None,
        tuple(quartics),
        (max(ranks & {0, 2, 4}, default=None), max(ranks & {1, 3}, default=None)),
    )


def _is_contracted_as_it_is(factor: Expression) -> bool:
    """Plain interactions are better added up first; these others would have to be rewritten."""
    if isinstance(factor, TwoBody):
        return factor.frame is not None
    return isinstance(factor, NormalTerm) and factor._rank in (3, 4)


def _quartic(weight: complex, term: TwoBody | NormalTerm) -> Quartic | None:
    """The term in the storage that suits it; None if it is zero."""
    modes = term.space.modes
    if isinstance(term, TwoBody):
        if isinstance(term.matrix, np.ndarray):
            return DenseQuartic(term.tensor, -weight, term.frame)
        i, j, k, m, values = term._entries
        if modes <= _MAX_DENSIFIED_MODES and 2 * len(values) > modes**3:  # BLAS is then faster
            return DenseQuartic(term.tensor, -weight, term.frame)
        places = np.array([modes + i, modes + j, k, m], np.intp)
        return sparse_quartic(places, -weight * values, term.frame) if len(values) else None
    rank, creators = term.tensor.ndim, term.creators
    if (rank, creators) == (4, 2):
        return DenseQuartic(term.tensor, 4.0 * weight, term.frame)
    indices, values = independent_entries(term.tensor, creators)
    if not len(values):
        return None
    alphas = indices.T + modes * (np.arange(rank) < creators)[:, None]
    markers = np.full((4 - rank, len(values)), 2 * modes)
    return sparse_quartic(np.vstack([markers, alphas]), weight * values, term.frame)


def independent_entries(tensor: Array, creators: int) -> tuple[Array, Array]:
    """The entries with ascending indices in both groups, each standing for all its orders."""
    kept = np.asarray(tensor != 0)
    axes = np.indices(tensor.shape, sparse=True)
    for axis in range(1, tensor.ndim):
        if axis != creators:
            kept &= axes[axis - 1] < axes[axis]
    orders = math.factorial(creators) * math.factorial(tensor.ndim - creators)
    return np.argwhere(kept), tensor[kept] * orders
