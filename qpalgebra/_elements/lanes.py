"""Run a ``Program`` for a list of bras, with a group of kets side by side in vector lanes.

Every quantity is a cell, for 32 kets in real arithmetic or 16 in complex. The coefficients are
laid out as ``packing`` describes.
"""

import math

import numpy as np

from qpalgebra._elements.program import Program
from qpalgebra._elements.tiles import Group
from qpalgebra._support.cache_lines import aligned_empty
from qpalgebra._support.checks import Array
from qpalgebra._support.jit import jit
from qpalgebra._support.simd import (
    CELL,
    WIDTH,
    add_product,
    gather,
    load,
    multiply,
    prefetch,
    splat,
    store,
    subtract_product,
)


def run_lanes(
    program: Program,
    values: Array,
    starts: Array,
    binomials: Array,
    bras: Group,
    kets: Group,
    weights: tuple[complex, complex],
    out: Array,
    outputs: Array,
) -> bool:
    """Add ``weights[0] * Re + weights[1] * Im`` of each element to ``out``. False on overflow."""
    count, length = bras.indices.shape
    total, last = binomials.shape[1], len(program.stages) - 1
    subsets = sum(math.comb(total, size) for size in range(last))
    rows = count + min(subsets, count * sum(math.comb(length, size) for size in range(last)))
    stage_ends = np.empty(last + 1, np.intp)
    members = np.empty((rows, length), np.intp)
    record_of = np.zeros(subsets, np.uint32)
    cells = _list_rows(
        bras.indices, program.stages, program.scratch, total, stage_ends, members, record_of
    )
    records = np.zeros((stage_ends[-1], 1 + 2**length), np.uint32)
    addresses = np.zeros((stage_ends[-1], 3, 2**length), np.uint32)
    _locate(stage_ends, members, record_of, binomials, records, addresses)
    work = aligned_empty(((cells + 4) * CELL,))
    _run(
        *program[:-1],
        stage_ends,
        records,
        addresses,
        np.empty((2 ** kets.indices.shape[1], CELL), np.uint32),
        work,
        values.view(np.float64),
        np.iscomplexobj(values),
        starts,
        binomials,
        2 * out.shape[2] * (out.shape[1] * outputs[:, None] + bras.places),
        bras.signs,
        *kets,
        np.array(weights, complex).view(np.float64),
        out.reshape(-1).view(np.float64),
    )
    return not work[-WIDTH:].any()  # zero times infinity is NaN


@jit(no_cfunc_wrapper=True, _nrt=False)
def _list_rows(
    bras: Array,
    stages: Array,
    cells: int,
    total: int,
    stage_ends: Array,
    members: Array,
    record_of: Array,
) -> int:
    """List the distinct shared subsets of 0, 1 and 2 quasiparticles, then the bras themselves.

    Each subset gets a table record after the first ``cells``. Returns the cells needed in all.
    """
    count, length = bras.shape
    last = len(stages) - 1
    found = 0
    for stage in range(last):
        for bra in range(count):
            for high in range(length if stage > 0 else 1):
                for low in range(high if stage > 1 else 1):
                    key = _subset_key(stage, bras[bra, low], bras[bra, high], total)
                    if record_of[key] == 0:
                        record_of[key] = cells * CELL
                        cells += stages[stage, 4]
                        members[found, 0] = bras[bra, low]
                        members[found, int(stage == 2)] = bras[bra, high]
                        found += 1
        stage_ends[stage] = found
    for bra in range(count):
        for slot in range(length):
            members[found + bra, slot] = bras[bra, slot]
    stage_ends[last] = found + count
    return cells


@jit(no_cfunc_wrapper=True, _nrt=False)
def _locate(
    stage_ends: Array,
    members: Array,
    record_of: Array,
    binomials: Array,
    records: Array,
    addresses: Array,
) -> None:
    """For each row and each mask of its slots, find where the table record starts, and the bra's
    part of the address of a coefficient of rank 2 and of rank 4."""
    last = len(stage_ends) - 1
    stage = 0
    for row in range(len(records)):
        while row >= stage_ends[stage]:
            stage += 1
        slots = members.shape[1] if stage == last else stage
        for mask in range(1 << slots):
            size = low = high = 0
            for slot in range(slots - 1, -1, -1):
                if mask >> slot & 1 and size < 4:
                    low = members[row, slot]
                    high = high if size else low
                    addresses[row, 2, mask] += binomials[4 - size, low]
                    if size < 2:
                        addresses[row, 1, mask] += binomials[2 - size, low]
                    size += 1
            if size < last:
                records[row, 1 + mask] = record_of[_subset_key(size, low, high, binomials.shape[1])]


@jit(inline="always")
def _subset_key(size: int, low: int, high: int, total: int) -> int:
    if size < 2:
        return size * (1 + high)
    return 1 + total + high * (high - 1) // 2 + low


@jit(no_cfunc_wrapper=True, _nrt=False)
def _run(
    stages: Array,
    gathers: Array,
    sums: Array,
    terms: Array,
    factors: Array,
    results: Array,
    stage_ends: Array,
    records: Array,
    addresses: Array,
    ket_addresses: Array,
    work: Array,
    values: Array,
    is_complex: bool,
    starts: Array,
    binomials: Array,
    row_starts: Array,
    bra_signs: Array,
    kets: Array,
    ket_places: Array,
    ket_signs: Array,
    weights: Array,
    out: Array,
) -> None:
    """The last four cells hold the kets' signs, the weighted elements and a probe for overflow."""
    lanes = WIDTH if is_complex else CELL
    last = len(stages) - 1
    first_bra = stage_ends[last] - len(bra_signs)
    signs, weighted, probe = len(work) - 4 * CELL, len(work) - 3 * CELL, len(work) - WIDTH
    store(work, probe, splat(0.0))
    store(work, 0, splat(1.0))
    store(work, WIDTH, splat(0.0 if is_complex else 1.0))
    for first_ket in range(0, len(kets), lanes):
        filled = min(lanes, len(kets) - first_ket)
        for lane in range(CELL):
            ket = first_ket + min(lane % lanes, filled - 1)
            work[signs + lane] = ket_signs[ket]
            for mask in range(len(ket_addresses)):
                size = address = 0
                for slot in range(kets.shape[1]):
                    if mask >> slot & 1:
                        size += 1
                        address += binomials[min(size, 4), kets[ket, slot]]
                ket_addresses[mask, lane] = 2 * address if is_complex else address

        stage = 0
        for row in range(stage_ends[last]):
            while row >= stage_ends[stage]:
                stage += 1
            # The output comes from memory while its elements are computed.
            for k in range(len(results) if stage == last else 0):
                start = row_starts[k, row - first_bra]
                for lane in range(0, filled + 3, 4):
                    ket = first_ket + min(lane, filled - 1)
                    prefetch(out, start + 2 * ket_places[np.uintp(ket)])
            for k in range(stages[stage, 0], stages[stage, 1]):
                half_rank, first = gathers[k, 3], gathers[k, 4] * CELL
                start = starts[gathers[k, 2], half_rank] + addresses[row, half_rank, gathers[k, 5]]
                start, second = (2 * start, 2 * start + 1) if is_complex else (start, start)
                cell = records[row, gathers[k, 0]] + gathers[k, 1] * CELL
                if first == 0:
                    store(work, cell, splat(values[start]))
                    store(work, cell + WIDTH, splat(values[second]))
                else:
                    store(work, cell, gather(values, start, ket_addresses, first))
                    store(work, cell + WIDTH, gather(values, second, ket_addresses, first + WIDTH))

            # Two separate loops: with the test inside one, LLVM runs out of registers.
            for k in range(stages[stage, 2], stages[stage, 3]):
                lower = upper = splat(0.0)
                if is_complex:
                    for term in range(sums[k, 2], sums[k, 3]):
                        x = records[row, terms[term, 0]] + terms[term, 1] * CELL
                        y = records[row, terms[term, 2]] + terms[term, 3] * CELL
                        factor = splat(factors[term])
                        part = multiply(factor, load(work, x))
                        lower = add_product(lower, part, load(work, y))
                        upper = add_product(upper, part, load(work, y + WIDTH))
                        part = multiply(factor, load(work, x + WIDTH))
                        lower = subtract_product(lower, part, load(work, y + WIDTH))
                        upper = add_product(upper, part, load(work, y))
                else:
                    for term in range(sums[k, 2], sums[k, 3]):
                        x = records[row, terms[term, 0]] + terms[term, 1] * CELL
                        y = records[row, terms[term, 2]] + terms[term, 3] * CELL
                        factor = splat(factors[term])
                        lower = add_product(lower, multiply(factor, load(work, x)), load(work, y))
                        part = multiply(factor, load(work, x + WIDTH))
                        upper = add_product(upper, part, load(work, y + WIDTH))
                cell = records[row, sums[k, 0]] + sums[k, 1] * CELL
                store(work, cell, lower)
                store(work, cell + WIDTH, upper)

            for k in range(len(results) if stage == last else 0):
                bra = row - first_bra
                for half in range(0, lanes, WIDTH):
                    cell = results[k] * CELL + half
                    sign = multiply(splat(bra_signs[bra]), load(work, signs + half))
                    x_part = multiply(sign, load(work, cell))
                    y_part = multiply(sign, load(work, cell + WIDTH)) if is_complex else splat(0.0)
                    for side in range(2):
                        total = multiply(splat(weights[side]), x_part)
                        total = add_product(total, splat(weights[2 + side]), y_part)
                        store(work, weighted + side * CELL + half, total)
                        store(work, probe, add_product(load(work, probe), splat(0.0), total))
                start = row_starts[k, bra]
                for lane in range(filled):
                    place = start + 2 * ket_places[np.uintp(first_ket + lane)]
                    out[np.uintp(place)] += work[np.uintp(weighted + lane)]
                    out[np.uintp(place + 1)] += work[np.uintp(weighted + CELL + lane)]
