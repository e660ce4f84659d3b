"""A sparse quartic term, transformed onto the quasiparticles ``p < q < r < s``.

Pairs ``(p, q)`` of consecutive addresses lie side by side in a cell. For them, the 2 × 2 minors of
the legs and the term's matrix give ``Z_κλ``, and the coefficient is ``T_rs − T_sr`` with
``T = legsᵀ Z legs``. All of it stays in the cache, and each coefficient has one writer.
Indices that share no configuration are skipped.
"""

import functools
import math
from collections.abc import Set

import numpy as np

from qpalgebra._elements.polynomial import SparseQuartic
from qpalgebra._elements.tiles import Tile
from qpalgebra._elements.workers import Workers
from qpalgebra._support.cache_lines import aligned_empty
from qpalgebra._support.checks import Array
from qpalgebra._support.jit import jit
from qpalgebra._support.simd import (
    CELL,
    WIDTH,
    add_product,
    load,
    multiply,
    splat,
    store,
    subtract_product,
)

_CHUNK_TERMS = 2**22
_ROWS = 48  # of Z at a time
_STRIDE = _ROWS + 1  # odd, or the cells of one row would compete for the same cache sets


def add_sparse(
    term: SparseQuartic,
    legs: Array,
    tile: Tile,
    bra_counts: Set[int],
    packed: Array,
    workers: Workers,
) -> None:
    """Add to ``packed`` the coefficients that have ``bra_counts`` indices in the bra, or more."""
    legs, kets = legs[term.modes], len(tile.ket_used)
    stop = int(np.flatnonzero(legs.any(axis=0)).max(initial=0)) + 1
    start = kets if min(bra_counts) >= 2 else 0
    total = math.comb(min(kets, stop) if max(bra_counts) <= 2 else stop, 2)
    is_complex = np.iscomplexobj(packed)
    lanes = WIDTH if is_complex else CELL
    modes, pairs, values = len(legs), term.pairs.shape[1], term.matrix.data
    cost = len(values) + stop * (pairs + stop * modes)
    step = lanes * max(_CHUNK_TERMS // cost, 1)
    arguments = (
        *term.index_lists,
        values.view(np.float64),
        np.iscomplexobj(values),
        np.ascontiguousarray(legs.T).view(np.float64).ravel(),
        modes,
        is_complex,
        (start, stop),
        tile.binomials,
        tile.together,
        packed.view(np.float64),
    )

    def chunk(begin: int) -> None:
        work = aligned_empty((CELL * (pairs + modes + 1 + max(2 * modes, _STRIDE * stop)),))
        wanted = np.empty(stop, bool)
        for first in range(begin, min(begin + step, total), lanes):
            _add_cell((first, min(first + lanes, total)), work, wanted, *arguments)

    list(workers.run(functools.partial(chunk, begin) for begin in range(0, total, step)))


@jit(no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False)
def _combine(
    work: Array,
    target: int,
    cell_start: int,
    cells: Array,
    numbers: Array,
    number_start: int,
    places: Array,
    span: tuple[int, int],
    is_complex: bool,
) -> None:
    """Store at ``target`` the sum over ``span`` of cells times numbers, each found by its list."""
    lower = upper = splat(0.0)
    if is_complex:
        for k in range(np.uintp(span[0]), np.uintp(span[1])):
            cell, place = (cell_start + cells[k]) * CELL, 2 * (number_start + places[k])
            real, imag = splat(numbers[np.uintp(place)]), splat(numbers[np.uintp(place + 1)])
            x, y = load(work, cell), load(work, cell + WIDTH)
            lower = subtract_product(add_product(lower, real, x), imag, y)
            upper = add_product(add_product(upper, real, y), imag, x)
    else:
        for k in range(np.uintp(span[0]), np.uintp(span[1])):
            cell = (cell_start + cells[k]) * CELL
            real = splat(numbers[np.uintp(number_start + places[k])])
            lower = add_product(lower, real, load(work, cell))
            upper = add_product(upper, real, load(work, cell + WIDTH))
    store(work, target * CELL, lower)
    store(work, target * CELL + WIDTH, upper)


@jit(no_cfunc_wrapper=True, _nrt=False)
def _add_cell(
    addresses: tuple[int, int],
    work: Array,
    wanted: Array,
    starts: Array,
    columns: Array,
    kappas: Array,
    lambdas: Array,
    row_modes: Array,
    row_starts: Array,
    counting: Array,
    values: Array,
    complex_values: bool,
    legs: Array,
    modes: int,
    is_complex: bool,
    span: tuple[int, int],
    binomials: Array,
    together: Array,
    packed: Array,
) -> None:
    """``work`` has the minors, a row of Z, a sum and ``Z legs``; it ends with the legs of p, q."""
    z = len(kappas)
    total = z + modes
    of_q = len(work) - modes * CELL
    of_p = of_q - modes * CELL
    for s in range(span[1]):
        wanted[s] = False
    q = 1
    for lane in range(CELL):
        address = min(addresses[0] + (lane % WIDTH if is_complex else lane), addresses[1] - 1)
        q = 1 if lane == WIDTH else q
        while q * (q + 1) // 2 <= address:
            q += 1
        p = address - q * (q - 1) // 2
        for s in range(max(q + 1, span[0]), span[1] if together[q, p] else 0):
            wanted[s] |= together[p, s] and together[q, s]
        width, part = (2, lane // WIDTH) if is_complex else (1, 0)
        for mode in range(modes):
            work[of_p + mode * CELL + lane] = legs[(p * modes + mode) * width + part]
            work[of_q + mode * CELL + lane] = legs[(q * modes + mode) * width + part]
    for pair in range(z):
        i, j = kappas[pair] * CELL, lambdas[pair] * CELL
        a, b, c, d = of_p + i, of_q + j, of_p + j, of_q + i
        lower = multiply(load(work, a), load(work, b))
        lower = subtract_product(lower, load(work, c), load(work, d))
        upper = multiply(load(work, a + WIDTH), load(work, b + WIDTH))
        upper = subtract_product(upper, load(work, c + WIDTH), load(work, d + WIDTH))
        if is_complex:
            lower = subtract_product(lower, splat(1.0), upper)
            upper = multiply(load(work, a), load(work, b + WIDTH))
            upper = add_product(upper, load(work, a + WIDTH), load(work, b))
            upper = subtract_product(upper, load(work, c), load(work, d + WIDTH))
            upper = subtract_product(upper, load(work, c + WIDTH), load(work, d))
        store(work, pair * CELL, lower)
        store(work, pair * CELL + WIDTH, upper)

    zero = np.intp(0)
    for first in range(0, len(row_modes), _ROWS):
        rows = first, min(first + _ROWS, len(row_modes))
        for row in range(rows[0], rows[1]):
            pairs = np.intp(row_starts[row]), np.intp(row_starts[row + 1])
            cells = z - pairs[0]
            for pair in range(pairs[0], pairs[1]):
                entries = np.intp(starts[pair]), np.intp(starts[pair + 1])
                _combine(
                    work,
                    cells + pair,
                    zero,
                    columns,
                    values,
                    zero,
                    counting,
                    entries,
                    complex_values,
                )
            for s in range(span[0], span[1]):
                if not wanted[s]:
                    continue
                target = total + 1 + s * _STRIDE + row - first
                _combine(work, target, cells, counting, legs, s * modes, lambdas, pairs, is_complex)
        for s in range(span[0], span[1]):
            partial = total + 1 + s * _STRIDE - first
            for r in range(span[0], span[1] if wanted[s] else 0):
                low, high, sign = (r, s, 1.0) if r < s else (s, r, -1.0)
                filled = min(addresses[1], binomials[2, low]) - addresses[0]
                if r == s or filled <= 0 or not (wanted[r] and together[s, r]):
                    continue
                _combine(
                    work, total, partial, counting, legs, r * modes, row_modes, rows, is_complex
                )
                address = addresses[0] + binomials[3, low] + binomials[4, high]
                for lane in range(filled):
                    value = np.uintp(total * CELL + lane)
                    if is_complex:
                        place = 2 * (address + lane)
                        packed[np.uintp(place)] += sign * work[value]
                        packed[np.uintp(place + 1)] += sign * work[value + np.uintp(WIDTH)]
                    else:
                        packed[np.uintp(address + lane)] += sign * work[value]
