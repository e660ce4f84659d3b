"""Sparse two-body tensors ``v[(i, j), (k, l)]``, from coupled elements and from products."""

from collections.abc import Iterable, Mapping, Sequence
from math import sqrt

import numpy as np
from scipy import sparse

from qpalgebra._algebra import Expression, Separable, TwoBody
from qpalgebra._algebra import check_element_count as check_element_count
from qpalgebra._support.checks import Array
from qpalgebra.shell._angular import coupling
from qpalgebra.shell._basis import Basis

_MAX_MULTIPLIED_MODES = 48

# (a, b, c, d, J): positions in Basis.orbits, and the pair's angular momentum.
CoupledKey = tuple[int, int, int, int, int]


def pair_amplitudes(
    first: range, second: range, spin: int, projection: int
) -> tuple[list[int], list[int], list[float]]:
    """Entries (i, j, C_ij), to be summed, of a normalised pair ``½ Σ C_ij c†_i c†_j``.

    ``first`` and ``second`` are the modes of its two orbits.
    """
    two_a, two_b = len(first) - 1, len(second) - 1
    norm = sqrt(0.5) if first == second else 1.0
    rows, columns, values = [], [], []
    for step, i in enumerate(first):
        two_ma = two_a - 2 * step
        two_mb = 2 * projection - two_ma
        if abs(two_mb) <= two_b:
            j = second[(two_b - two_mb) // 2]
            value = norm * coupling(two_a, two_ma, two_b, two_mb, 2 * spin)
            rows += [i, j]
            columns += [j, i]
            values += [value, -value]
    return rows, columns, values


def _uncoupled_count(basis: Basis, quartets: Iterable[tuple[int, ...]]) -> int:
    """A bound on the m-scheme elements that these quartets of orbits fill."""
    count = 0
    for a, b, c, d in quartets:
        sizes = sorted(basis.orbits[k].modes for k in (a, b, c, d))
        count += sizes[0] * sizes[1] * sizes[2] * (1 + (a != b)) * (1 + (c != d))
    return count


def uncouple(basis: Basis, elements: Mapping[CoupledKey, float]) -> sparse.csr_array:
    """The tensor of ``Σ V A†_JM(ab) A_JM(cd)``, each key standing for its transpose too.

    With C the pairs' amplitudes it is Cᵀ V C, a product of sparse matrices.
    """
    both = {key: value for key, value in elements.items() if value}
    both |= {(c, d, a, b, spin): value for (a, b, c, d, spin), value in both.items()}
    check_element_count(_uncoupled_count(basis, {key[:4] for key in both}))
    size = basis.modes
    if not both:
        return sparse.csr_array((size**2, size**2))
    modes = [range(*basis.offsets[k : k + 2]) for k in range(len(basis.orbits))]
    first_row: dict[tuple[int, int, int], int] = {}
    amplitudes, places, starts = [], [], [0]
    for a, b, spin in sorted({(a, b, spin) for a, b, _, _, spin in both}):
        first_row[a, b, spin] = len(starts) - 1
        for projection in range(-spin, spin + 1):
            rows, columns, values = pair_amplitudes(modes[a], modes[b], spin, projection)
            places += [i * size + j for i, j in zip(rows, columns, strict=True)]
            amplitudes += values
            starts.append(len(amplitudes))
    pairs = sparse.csr_array((amplitudes, places, starts), shape=(len(starts) - 1, size**2))
    pairs.sum_duplicates()
    left, right, widths = np.array(
        [(first_row[a, b, j], first_row[c, d, j], 2 * j + 1) for a, b, c, d, j in both]
    ).T
    steps = np.arange(widths.sum()) - np.repeat(np.cumsum(widths) - widths, widths)
    index = (np.repeat(left, widths) + steps, np.repeat(right, widths) + steps)
    coupled = sparse.csr_array(
        (np.repeat(list(both.values()), widths), index), shape=(pairs.shape[0],) * 2
    )
    return pairs.T.tocsr() @ (coupled @ pairs)


def separable_force(
    basis: Basis,
    weight: float,
    squared: Sequence[Array],
    pairs: Sequence[tuple[float, Array]] = (),
    energies: Array | None = None,
) -> Expression:
    """``Σ ε n + weight Σ A† A + Σ g P† P``, for real matrices A and pairs (g, amplitudes of P†).

    The products are multiplied out only in a space so small that this is the cheaper form.
    """
    size = basis.modes
    one_body = np.zeros((size, size))
    for factor in map(sparse.csr_array, squared):
        one_body = one_body + (factor.T @ factor).toarray()
    one_body = weight * one_body if energies is None else weight * one_body + np.diag(energies)
    A, P = (np.reshape(side, (-1, size, size)) for side in (squared, [pair[1] for pair in pairs]))
    weights, strengths = np.full(len(A), weight), np.array([pair[0] for pair in pairs], float)
    products = Separable([weights, A.swapaxes(1, 2), A, strengths, P, P])
    if size <= _MAX_MULTIPLIED_MODES:
        return one_plus_two_body(basis, one_body, products.multiplied_out())
    return basis.space.one_body(one_body) + TwoBody(basis.space, products)


def one_plus_two_body(basis: Basis, one_body: Array, two_body: sparse.csr_array) -> Expression:
    """The operator of a one-body matrix and a two-body tensor."""
    return basis.space.one_body(one_body) + basis.space.two_body(two_body)
