"""Elimination with complete pivoting, which reveals the rank of an antisymmetric matrix.

Row operations E, with the same on the columns, bring A to 2 × 2 blocks along the diagonal:

    E A Eᵀ = d_1 J ⊕ d_2 J ⊕ …,    J = [[0, 1], [−1, 0]],    Pf A = det E · Π d_k

Each pivot d_k is the largest entry left, so no row is added to another more than about once, and
the pivots of a singular matrix come last. A matrix of odd size ends with a row of zeros.
"""

import sys

from qpalgebra._support.checks import Array
from qpalgebra._support.jit import jit

_TINY = sys.float_info.min


@jit(fastmath={"contract", "reassoc"}, _nrt=False)
def reduce_to_blocks(matrix: Array, rows: Array, pivots: Array, with_rows: bool) -> int:
    """Fill ``pivots``, and ``rows`` with E if wanted. Returns det E, and overwrites ``matrix``."""
    size, sign = len(matrix), 1
    for i in range(size):
        matrix[i, i] = 0
        for j in range(size):
            rows[i, j] = i == j
    for k in range(0, size - 1, 2):
        largest, first, second = 0.0, k, k + 1
        for i in range(k, size):
            for j in range(i + 1, size):
                entry = abs(matrix[i, j].real) + abs(matrix[i, j].imag)
                if not entry <= largest:
                    largest, first, second = entry, i, j
        for here, there in ((k, first), (k + 1, second)):
            if here != there:
                sign = -sign
                for j in range(size):
                    rows[here, j], rows[there, j] = rows[there, j], rows[here, j]
                    matrix[here, j], matrix[there, j] = matrix[there, j], matrix[here, j]
                for i in range(k, size):
                    matrix[i, here], matrix[i, there] = matrix[i, there], matrix[i, here]
        pivots[k // 2] = matrix[k, k + 1]
        if largest < _TINY:  # its inverse would overflow
            continue
        inverse = 1 / matrix[k, k + 1]
        for i in range(k + 2, size):
            a, b = matrix[k + 1, i] * inverse, -matrix[k, i] * inverse
            for j in range(i + 1, size):
                matrix[i, j] += a * matrix[k, j] + b * matrix[k + 1, j]
                matrix[j, i] = -matrix[i, j]
            if with_rows:
                for j in range(size):
                    rows[i, j] += a * rows[k, j] + b * rows[k + 1, j]
    return sign
