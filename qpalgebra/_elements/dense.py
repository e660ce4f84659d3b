"""A dense interaction, transformed onto the quasiparticles by one matrix product an index.

Only the coefficients that the configurations' lengths can reach are computed. Quasiparticles whose
legs vanish are left out, which for determinants is half of them.
"""

import functools
from collections.abc import Iterator, Set

import numpy as np

from qpalgebra._elements.polynomial import DenseQuartic
from qpalgebra._elements.tiles import Tile
from qpalgebra._elements.workers import Workers
from qpalgebra._support.checks import Array
from qpalgebra._support.jit import jit

_CHUNK_ENTRIES = 2**19

# The pairs (p, second) for start <= p < stop, counted among the quasiparticles that have legs.
Run = tuple[int, int, int]


def dense_field(term: DenseQuartic, normal: Array) -> Array:
    """The quadratic term that one contraction within the operator leaves."""
    tensor, field = term.tensor, np.zeros_like(normal)
    modes = len(tensor)
    c, cdag = slice(0, modes), slice(modes, 2 * modes)
    matrix = tensor.reshape(modes**2, modes**2)
    density = normal[cdag, c].reshape(1, -1)
    field[cdag, c] = _product(density, tensor.reshape(modes, modes**2, modes))[:, 0]
    if normal[cdag, cdag].any():
        field[c, c] = _product(normal[cdag, cdag].reshape(1, -1), matrix).reshape(modes, -1) / 4
    if normal[c, c].any():
        field[cdag, cdag] = _product(normal[c, c].reshape(1, -1), matrix.T).reshape(modes, -1) / 4
    return term.factor * field


def _product(left: Array, right: Array) -> Array:
    """``left @ right``, without the complex copy that NumPy makes of a large real ``right``."""
    if np.iscomplexobj(right) or not np.iscomplexobj(left):
        return left @ right
    parts = np.vstack([left.real, left.imag]) @ right
    result = np.empty((*parts.shape[:-2], len(left), parts.shape[-1]), complex)
    result.real, result.imag = parts[..., : len(left), :], parts[..., len(left) :, :]
    return result


class _Side:
    """The legs of one pair of the operator's indices, for the quasiparticles that have any."""

    def __init__(self, legs: Array, kets: int) -> None:
        self.active = np.flatnonzero(legs.any(axis=0))
        self.legs = np.ascontiguousarray(legs[:, self.active])
        self.kets = int(np.searchsorted(self.active, kets))

    def runs(self, bra_counts: Set[int]) -> list[Run]:
        """The pairs of which a number in ``bra_counts`` belongs to the bra."""
        kets, total = self.kets, len(self.active)
        start = 0 if 1 in bra_counts else kets
        runs = [(q, 0, q) for q in range(kets) if 0 in bra_counts]
        runs += [(q, start, q if 2 in bra_counts else kets) for q in range(kets, total)]
        return [run for run in runs if run[1] < run[2]]

    def pairs(self, runs: list[Run]) -> Array:
        second, start, stop = np.array(runs).T
        counts = stop - start
        first = np.arange(counts.sum()) + np.repeat(stop - counts.cumsum(), counts)
        return self.active[np.array([first, np.repeat(second, counts)])]


def _batches(runs: list[Run], limit: int) -> Iterator[list[Run]]:
    batch: list[Run] = []
    size = 0
    for run in runs:
        if batch and size + run[2] - run[1] > limit:
            yield batch
            batch, size = [], 0
        batch.append(run)
        size += run[2] - run[1]
    if batch:
        yield batch


def add_dense(
    term: DenseQuartic,
    legs: Array,
    tile: Tile,
    bra_counts: Set[int],
    packed: Array,
    workers: Workers,
) -> None:
    """Add to ``packed`` the coefficients that have ``bra_counts`` indices in the bra."""
    modes, kets, factor = len(term.tensor), len(tile.ket_used), packed.dtype.type(term.factor)
    rows, columns = _Side(legs[modes : 2 * modes], kets), _Side(legs[:modes], kets)
    groups: dict[frozenset[int], set[int]] = {}
    for count in range(3):
        partners = frozenset(rest for rest in range(3) if count + rest in bra_counts)
        groups.setdefault(partners, set()).add(count)
    for partners, counts in groups.items():
        if not (column_runs := columns.runs(partners)):
            continue
        column_pairs = columns.pairs(column_runs)
        width = max(modes * max(modes, len(column_runs)), column_pairs.shape[1])
        batches = list(_batches(rows.runs(counts), max(_CHUNK_ENTRIES // width, 4 * modes)))
        chunks = (
            functools.partial(_block, term.tensor, rows.legs, runs, columns.legs, column_runs)
            for runs in batches
        )
        # Blocks overlap in ``packed``. Adding them in order makes the sum independent of threads.
        for runs, block in zip(batches, workers.run(chunks), strict=True):
            _scatter(block, rows.pairs(runs), column_pairs, factor, tile.binomials, packed)


def _block(
    tensor: Array, row_legs: Array, row_runs: list[Run], legs: Array, runs: list[Run]
) -> Array:
    """The tensor at [pairs of ``runs``, pairs of ``row_runs``]. Each pair is taken backwards."""
    modes = len(tensor)
    partial = _product(row_legs[:, [run[0] for run in row_runs]].T, tensor.reshape(modes, -1))
    half = np.empty((modes**2, sum(stop - start for _, start, stop in row_runs)), legs.dtype)
    done = 0
    for rest, (_, start, stop) in zip(partial, row_runs, strict=True):
        target = half[:, done : done + stop - start]
        np.matmul(rest.reshape(modes, -1).T, row_legs[:, start:stop], out=target)
        done += stop - start

    partial = legs[:, [run[0] for run in runs]].T @ half.reshape(modes, -1)
    block = np.empty((sum(stop - start for _, start, stop in runs), half.shape[1]), legs.dtype)
    done = 0
    for rest, (_, start, stop) in zip(partial, runs, strict=True):
        target = block[done : done + stop - start]
        np.matmul(legs[:, start:stop].T, rest.reshape(modes, -1), out=target)
        done += stop - start
    return block


@jit(no_cfunc_wrapper=True)
def _scatter(
    block: Array, first: Array, second: Array, factor: complex, binomials: Array, packed: Array
) -> None:
    """Add each entry at the address of its four sorted indices, with the sign of the sorting."""
    for column in range(second.shape[1]):
        r, s = second[0, column], second[1, column]
        for row in range(first.shape[1]):
            p, q = first[0, row], first[1, row]
            middle, other = np.uintp(max(p, r)), np.uintp(min(q, s))
            if p != r and q != s and middle != other:
                address = (
                    min(p, r)
                    + binomials[2, min(middle, other)]
                    + binomials[3, max(middle, other)]
                    + binomials[4, np.uintp(max(q, s))]
                )
                value = factor * block[column, row]
                odd = (p > r) ^ (p > s) ^ (q > r) ^ (q > s)
                packed[np.uintp(address)] += -value if odd else value
