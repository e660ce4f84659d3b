"""Partial Parlett–Reid elimination: integrate some Grassmann variables out of a Gaussian.

The function held is γ_F ∂_{h-1} … ∂_0 exp(½ xᵀAx), with γ_k = x_k + ∂_k. Only the upper triangle
of A is kept current. Rank-two updates wait in ``panel``, as rows (m, r) that stand for
A −= m rᵀ − r mᵀ, until there are enough for a matrix product.
"""

import math
from typing import Any

import numpy as np

from qpalgebra._support.checks import Array
from qpalgebra._support.jit import jit

_BOUND = 2.0  # on |re| + |im| of the entries left; above √2, so that each sweep gains
_PANEL_ROWS = 64
_TILE_ROWS = 128
# Every script needs this module, so it is kept quick to compile: the helpers cannot be called from
# Python, and those that allocate nothing count no references.
_HELPER = {"no_cpython_wrapper": True, "_nrt": False}


@jit(fastmath={"contract"}, **_HELPER)
def _load_row(
    matrix: Array, panel: Array, used: int, alive: Array, start: int, i: int, row: Array
) -> None:
    size = len(row)
    for x in range(start):
        row[x] = 0
    row[i] = 0
    for x in range(start, i):
        row[x] = -matrix[x, i]
    for x in range(i + 1, size):
        row[x] = matrix[i, x]
    tail = row[start:]
    for k in range(0, used, 2):
        m_i, r_i = panel[k, i], panel[k + 1, i]
        if m_i != 0 or r_i != 0:
            m, r = panel[k, start:], panel[k + 1, start:]
            for x in range(len(tail)):
                tail[x] += r_i * m[x] - m_i * r[x]
    for x in range(start, size):
        if x == i or not alive[x]:
            row[x] = 0


@jit(**_HELPER)
def _store_row(matrix: Array, panel: Array, used: int, i: int, row: Array) -> None:
    for x in range(i):
        matrix[x, i] = -row[x]
    for x in range(i + 1, len(row)):
        matrix[i, x] = row[x]
    for k in range(used):
        panel[k, i] = 0


@jit(no_cpython_wrapper=True)
def _flush(matrix: Array, panel: Array, used: int, start: int) -> None:
    size = len(matrix)
    for top in range(start, size, _TILE_ROWS):
        height, width = min(_TILE_ROWS, size - top), size - top
        left = np.empty((height, used), np.complex128)
        right = np.empty((used, width), np.complex128)
        for k in range(used):
            for x in range(height):
                left[x, k] = panel[k, top + x] if k % 2 else -panel[k, top + x]
            for x in range(width):
                right[k, x] = panel[k ^ 1, top + x]
        update = np.dot(left, right)
        for x in range(height):
            target, source = matrix[top + x, top:], update[x]
            for y in range(width):
                target[y] += source[y]


@jit(**_HELPER)
def _largest(row: Array, start: int, stop: int) -> tuple[int, float]:
    place, best = start, 0.0
    for x in range(start, stop):
        size = abs(row[x].real) + abs(row[x].imag)
        if size > best:
            place, best = x, size
    return place, best


@jit(**_HELPER)
def _count(mask: Array, start: int, stop: int) -> int:
    total = 0
    for x in range(start, stop):
        total += mask[x]
    return total


@jit()
def eliminate(matrix: Array, hidden: int, flips: Array) -> tuple[complex, int, float]:
    """Remove the first ``hidden`` variables in place, and bound the entries that remain.

    A hidden variable pairs with another one, or else flips the outer variable that it couples
    to most, so nothing is ever divided by a number smaller than itself. Returns the factor
    split off, as mantissa and exponent of 2, and the smallest pivot.
    """
    size = len(matrix)
    panel, alive = np.empty((_PANEL_ROWS + 1, size), np.complex128), np.empty(size, np.bool_)
    nothing = panel[_PANEL_ROWS]
    for x in range(size):
        nothing[x], alive[x] = 0, True
    mantissa, exponent, smallest = 1.0 + 0.0j, 0, 1.0
    # Typed as int64 from the start, or numba compiles the helpers again for the literal 0.
    used, i, quiet = np.int64(0), np.int64(0), 0
    while i < hidden or quiet < size - hidden:
        if i == size:
            i = np.int64(hidden)
        start: Any = min(i, hidden)
        if used == _PANEL_ROWS or (used and i == hidden):
            _flush(matrix, panel, used, start)
            used = np.int64(0)
        if not alive[i]:
            i += 1
            continue
        m, r = panel[used], panel[used + 1]
        _load_row(matrix, panel, used, alive, start, i, m)
        j, best = _largest(m, hidden, size)
        if i < hidden:
            alive[i] = False
            partner, inner = _largest(m, i, hidden)
            if inner >= 0.5 * best:
                j, best = partner, inner
            if best == 0:
                return 0.0j, 0, 0.0
            smallest = min(smallest, best)
            swaps = _count(alive, i, min(j, hidden))
        elif best > _BOUND:
            # γ_i γ_i = 1 turns the row of i into that of a hidden variable.
            _store_row(matrix, panel, used, i, nothing)
            m[i] = 1
            swaps = _count(flips, i + 1, size)
            flips[i] = not flips[i]
            quiet = 0
        else:
            quiet += 1
            i += 1
            continue
        shift = math.frexp(best)[1]
        for x in range(start, size):
            if m[x] != 0:
                m[x] = complex(math.ldexp(m[x].real, -shift), math.ldexp(m[x].imag, -shift))
        pivot = m[j]
        m[j] = 0
        for x in range(start, size):
            m[x] /= pivot
        _load_row(matrix, panel, used, alive, start, j, r)
        if j < hidden:
            alive[j] = False
        else:
            _store_row(matrix, panel, used, j, m)
            swaps += _count(flips, j + 1, size)
            flips[j] = not flips[j]
        used += 2
        mantissa *= -pivot if swaps % 2 else pivot
        excess = math.frexp(abs(mantissa))[1]
        mantissa *= math.ldexp(1.0, -excess)
        exponent += shift + excess
        i += 1
    if used:
        _flush(matrix, panel, used, hidden)
    for x in range(hidden, size):
        matrix[x, x] = 0
        for y in range(x + 1, size):
            matrix[y, x] = -matrix[x, y]
    return mantissa, exponent, smallest
