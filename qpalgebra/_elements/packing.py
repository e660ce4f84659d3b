"""Where the coefficients of antisymmetric tensors are kept.

The quasiparticles in use are numbered kets first. The coefficient of ``η_p η_q η_r η_s`` with
``p < q < r < s`` has the address ``C(p, 1) + C(q, 2) + C(r, 3) + C(s, 4)``, and likewise for pairs.
So an address is a ket's part plus a bra's part, and one bra's coefficients lie close together.
"""

import math

import numpy as np
import scipy.special

from qpalgebra._support.checks import Array


def binomial_table(count: int) -> Array:
    """``C(index, position)`` at ``[position, index]``, for positions up to 4."""
    return np.rint(scipy.special.comb(np.arange(count), np.arange(5)[:, None])).astype(np.intp)


def packed_sizes(count: int, rank: int) -> list[int]:
    """The lengths of the parts of rank 0, 2 and 4 of an operator on ``count`` quasiparticles."""
    return [math.comb(count, part) if part <= rank else 0 for part in (0, 2, 4)]


def packed_pairs(matrix: Array) -> Array:
    """The entries above the diagonal, in the order of their addresses."""
    return matrix.T[np.tri(len(matrix), k=-1, dtype=bool)]
