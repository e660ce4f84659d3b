"""The overlaps of oscillator bases with different lengths."""

from itertools import product
from math import exp, lgamma

import numpy as np
from scipy.special import eval_genlaguerre, roots_genlaguerre

from qpalgebra._support.checks import Array
from qpalgebra._support.scalars import positive_number
from qpalgebra.shell._basis import Basis, Orbit, checked_basis


def _radial_overlap(a: Orbit, b: Orbit, ratio: float) -> float:
    """∫ R_a R_b r² dr for one l, where b's length is ``ratio`` times a's.

    In x = r² (1 + 1/ratio²) / 2 the integrand is a polynomial times x^(l + ½) exp(−x), for which
    Gauss–Laguerre quadrature is exact.
    """
    order, angle = a.l + 0.5, np.arctan(ratio)
    nodes, weights = roots_genlaguerre((a.n + b.n) // 2 + 1, order)
    for orbit, share in ((a, 2 * np.sin(angle) ** 2), (b, 2 * np.cos(angle) ** 2)):
        norm = exp((lgamma(orbit.n + 1) - lgamma(orbit.n + order + 1)) / 2)
        weights = weights * norm * eval_genlaguerre(orbit.n, order, share * nodes)
    return float(weights.sum() * np.sin(2 * angle) ** (order + 1))


def oscillator_overlaps(
    basis: Basis, length: float, other_length: float, *, other_basis: Basis | None = None
) -> Array:
    r"""The overlap matrix of two oscillator bases, as :func:`qpalgebra.change_basis` takes it.

    .. math:: S_{ij} = \langle i; b | j; b' \rangle = \int R_{n_i l}(r; b) R_{n_j l}(r; b') r^2 dr

    if the two modes agree in species, l, j and m, and 0 otherwise. The radial functions are
    positive near the origin. S is not unitary, since neither basis is complete.

    Args:
        basis: The modes i, of the rows.
        length: Their oscillator length b.
        other_length: The oscillator length b′ of the modes j, in the same unit.
        other_basis: The modes j, of the columns. By default they have the orbits of ``basis``.

    Returns:
        The real matrix S.

    >>> oscillator_overlaps(Basis("0s1/2", []), 1.0, 2.0).round(4)
    array([[0.7155, 0.    ],
           [0.    , 0.7155]])
    """
    rows = checked_basis(basis)
    columns = rows if other_basis is None else checked_basis(other_basis)
    ratio = positive_number(other_length, "other_length") / positive_number(length, "length")
    matrix = np.zeros((rows.modes, columns.modes))
    placed = (zip(side.orbits, side.offsets, strict=False) for side in (rows, columns))
    for (a, row), (b, column) in product(*placed):
        if (rows.species[row], a.l, a.two_j) == (columns.species[column], b.l, b.two_j):
            steps = np.arange(a.modes)
            matrix[row + steps, column + steps] = _radial_overlap(a, b, ratio)
    return matrix
