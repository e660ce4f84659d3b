"""Kernels at the level of matrices: plan once for two lists, then add up any pairs of vacua."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qpalgebra._elements.configurations import Config
from qpalgebra._elements.elimination import run_elimination
from qpalgebra._elements.lanes import run_lanes
from qpalgebra._elements.packing import packed_pairs, packed_sizes
from qpalgebra._elements.pivots import Pivots, Shift
from qpalgebra._elements.polynomial import IDENTITY, KernelOperator, all_real, real_or_none
from qpalgebra._elements.program import Program, element_program
from qpalgebra._elements.tiles import Group, Tile, grouped, tiles
from qpalgebra._elements.transform import add_quartic_part, lower_parts
from qpalgebra._elements.workers import Workers
from qpalgebra._gaussian import Scale, SplitForm
from qpalgebra._operators import real_if_exact
from qpalgebra._support.checks import Array
from qpalgebra._support.simd import CELL
from qpalgebra.errors import RangeError

_CHUNK_TERMS = 2**25  # some ten milliseconds of work
_TABLE_BYTES = 2**25
_OPERATORS_PER_PROGRAM = 4
_QUARTICS_PER_PASS = 4


class _Block(NamedTuple):
    """The elements between two groups, for the ``outputs`` listed (0 is the norm)."""

    bras: Group
    kets: Group
    odd: bool
    outputs: list[int]

    @property
    def length(self) -> int:
        return self.bras.indices.shape[1] + self.kets.indices.shape[1]

    @property
    def elements(self) -> int:
        return len(self.bras.places) * len(self.kets.places)

    @property
    def in_lanes(self) -> bool:
        """Whether the division-free formulas, which grow exponentially, beat elimination."""
        if self.length <= 8:
            return True
        longest = max(self.bras.indices.shape[1], self.kets.indices.shape[1])
        many = self.elements >= 10_000 and len(self.kets.places) >= CELL // 2
        return many and self.length <= 12 and longest <= 8

    @property
    def depth(self) -> int:
        """How many powers of an inverse pivot cancel. Pivoting keeps this from growing."""
        return max(3, self.length // 2 - 1) if self.in_lanes else 3


class _Pass(NamedTuple):
    """Blocks that share a tile and a shift, and so each set-up."""

    tile: Tile
    shift: Shift
    blocks: list[_Block]


class KernelEngine:
    """The norm, if wanted, and ``operators`` between two checked lists of configurations."""

    def __init__(
        self,
        modes: int,
        operators: Sequence[KernelOperator],
        bra_configs: Sequence[Config],
        ket_configs: Sequence[Config],
        *,
        norm: bool = True,
    ) -> None:
        self.modes = modes
        self.operators = [IDENTITY] * norm + list(operators)
        self.shape = (len(self.operators), len(bra_configs), len(ket_configs))
        quartic = [k for k, operator in enumerate(self.operators) if operator.quartics]
        # Few two-body operators are held at a time; the others go with the first of those.
        self._batches = [
            quartic[start : start + _QUARTICS_PER_PASS]
            for start in range(0, len(quartic) or 1, _QUARTICS_PER_PASS)
        ]
        held = len(self._batches[0])
        # Rank 4 takes four quasiparticles. An odd overlap and a cubic term can each bring one.
        longest = sum(max(map(len, configs), default=0) for configs in (bra_configs, ket_configs))
        if longest + 1 + any(operator.ranks[1] == 3 for operator in operators) < 4:
            held = 0
        self._batches[0][:0] = [k for k in range(self.shape[0]) if k not in quartic]
        bras = [group.ordered() for group in grouped(bra_configs)]
        self._tiles = list(tiles(bras, grouped(ket_configs), held))
        size = max((tile.size for tile in self._tiles), default=0)
        coefficients = self.shape[0] * math.comb(size, 2) + held * math.comb(size, 4)
        self.work_bytes = 16 * coefficients + 2 * _TABLE_BYTES

    def add(
        self,
        out: Array,
        split: SplitForm,
        bra_rows: Array,
        ket_rows: Array,
        *,
        weight: complex = 1.0,
        reference: float = 0.0,
        threads: int = 1,
        report: Callable[[float], object] | None = None,
    ) -> Array:
        """Add ``weight`` times the kernels of one pair of vacua to ``out[operator, bra, ket]``.

        The norm is operator 0. ``bra_rows`` holds the vectors of the bra's β, ``ket_rows`` those
        of the ket's β†. Rounding errors are kept small beside the largest elements, or beside an
        overlap of size ``reference`` if that is more. ``report`` gets the fraction done.
        Returns the size of the largest terms that were added, for each operator.
        """
        if out.shape != self.shape or out.dtype != complex or not out.flags.c_contiguous:
            raise ValueError(f"out must be a C-ordered complex array of shape {self.shape}")
        scale = split.scale * weight
        moduli = np.zeros(self.shape[0])
        if not scale:
            return moduli
        pivots = Pivots(*map(real_if_exact, (split.pivots, split.left, split.right)))
        floor = math.log(reference) - split.scale.log_abs if reference else -math.inf
        matrix, odd = real_if_exact(split.matrix), real_or_none(split.odd)
        bra_rows, ket_rows = real_if_exact(bra_rows), real_if_exact(ket_rows)
        arrays = (matrix, odd, bra_rows, ket_rows, pivots.values, pivots.left, pivots.right)
        real = all_real(*arrays) and all(op.is_real for op in self.operators)

        passes = list(self._passes(pivots, odd is not None, floor))
        runs = [(task, *point) for task in passes for point in task.shift.points(real)]
        total = sum(block.elements * len(block.outputs) for run in runs for block in run[0].blocks)
        done = 0
        with Workers(threads) as workers, np.errstate(all="ignore"):
            for task, point, share in runs:
                shifted = pivots.shifted(task.shift, point)
                half = pivots.left.T @ (pivots.right / shifted[:, None])
                vectors = np.vstack([ket_rows[task.tile.ket_used], bra_rows[task.tile.bra_used]])
                dtype = float if real and not isinstance(point, complex) else complex
                setup = _Setup(task, matrix + half - half.T, odd, vectors, dtype)
                setup.pack(self.operators, pivots.smallest(task.shift), workers)
                product = functools.reduce(Scale.__mul__, shifted.tolist(), Scale.of(share))
                moduli += setup.largest_terms(scale * product)
                for count in workers.run(setup.chunks(scale, product, real, out)):
                    done += count
                    if report:
                        report(done / total)
        return moduli

    def _passes(self, pivots: Pivots, odd_vacua: bool, floor: float) -> Iterator[_Pass]:
        """Give each block and output the shift that its number of contractions calls for."""
        shifts: dict[tuple[int, int], Shift | None] = {}
        for tile in self._tiles:
            for batch in self._batches:
                blocks: dict[Shift, list[_Block]] = {}
                for block in sorted(_blocks(tile, odd_vacua), key=lambda block: -block.length):
                    ranks = {k: self.operators[k].ranks[block.odd] for k in batch}
                    outputs: dict[Shift, list[int]] = {}
                    for k in sorted(batch, key=lambda k: -(ranks[k] or 0)):
                        if (rank := ranks[k]) is None:
                            continue
                        order = (block.length - block.odd + rank) // 2 - odd_vacua
                        key = order, block.depth
                        if key not in shifts:
                            shifts[key] = pivots.choose(*key, floor, list(blocks | outputs))
                        if (shift := shifts[key]) is not None:
                            outputs.setdefault(shift, []).append(k)
                    for shift, chosen in outputs.items():
                        blocks.setdefault(shift, []).append(block._replace(outputs=sorted(chosen)))
                yield from (_Pass(tile, *item) for item in blocks.items())


def _blocks(tile: Tile, odd_vacua: bool) -> Iterator[_Block]:
    for bras in tile.bras:
        for kets in tile.kets:
            odd = bool((bras.indices.shape[1] + kets.indices.shape[1] + odd_vacua) % 2)
            yield _Block(tile.extended(bras, odd_vacua, odd), kets, odd, [])


class _Setup:
    """The contractions and the transformed operators for one pass at one point."""

    def __init__(
        self, task: _Pass, matrix: Array, odd: Array | None, vectors: Array, dtype: type
    ) -> None:
        self.tile, self.blocks = task.tile, task.blocks
        size, kets = len(matrix), len(self.tile.ket_used)
        # Pivoting compares quasiparticles, so bring a non-unitary frame's rows to one size.
        units = np.ldexp(1.0, np.frexp(np.abs(vectors).max(axis=1))[1] - 1)
        if ((units > 4) | (units < 1 / 64)).any():
            vectors, units = vectors / units[:, None], np.append(units, [1, 1])
            self.blocks = [
                block._replace(bras=block.bras.scaled(units), kets=block.kets.scaled(units))
                for block in self.blocks
            ]
        self.contraction: Array = np.zeros((size + 1, size + 1), dtype)
        self.contraction[:-1, :-1] = matrix
        self.legs: Array = np.zeros((size + 1, self.tile.size), dtype)
        ordering = np.roll(vectors.T, size // 2, axis=0) / 2
        ordering[:, kets:] *= -1
        self.legs[:-1, :-2] = matrix @ vectors.T + ordering
        if odd is not None:
            self.legs[:-1, -2] = -odd
        self.legs[-1, -1] = -any(block.odd for block in self.blocks)
        self.pairs: Array = np.zeros((self.tile.size, self.tile.size), dtype)
        self.pairs[:-2] = vectors @ self.legs[:-1]

    def pack(self, operators: list[KernelOperator], smallest: float, workers: Workers) -> None:
        """Fill ``values``, in which ``starts[1 + output, rank / 2]`` begins each part."""
        # Shrink the quasiparticles where powers of an inverse pivot could overflow.
        self.shrink = int(-math.log2(smallest)) // 2 if smallest < 1e-6 else 0
        legs = self.legs * 2.0**-self.shrink
        self.operators = operators
        ranks: dict[int, int] = {}
        bra_counts: dict[int, set[int]] = {}
        for block in self.blocks:
            bras, kets = block.bras.indices.shape[1], block.kets.indices.shape[1]
            for k in block.outputs:
                ranks[k] = max(ranks.get(k, 0), self._rank(block, k))
                if self._rank(block, k) == 4:
                    bra_counts.setdefault(k, set()).update(range(max(4 - kets, 0), bras + 1))
        sizes = np.zeros((len(operators) + 1, 3), np.intp)
        sizes[0, 1] = math.comb(self.tile.size, 2)
        for k, rank in ranks.items():
            sizes[k + 1] = packed_sizes(self.tile.size, rank)
        ends = sizes.cumsum().reshape(sizes.shape)
        self.starts = ends - sizes
        self.values = np.zeros(ends[-1, -1], legs.dtype)
        self.values[: ends[0, 1]] = packed_pairs(self.pairs) * 4.0**-self.shrink
        for k, rank in ranks.items():
            first, second, third = self.starts[k + 1]
            if operators[k].quadratic is None and not operators[k].quartics:
                self.values[first] = operators[k].constant
                continue
            self.values[first], pairs = lower_parts(operators[k], self.contraction, legs)
            if rank >= 2:
                self.values[second:third] = pairs
            for term in operators[k].quartics if rank == 4 else ():
                packed = self.values[third : ends[k + 1, 2]]
                add_quartic_part(term, legs, self.tile, bra_counts[k], packed, workers)

    def largest_terms(self, overlap: Scale) -> Array:
        """For each operator, about the largest product of which an element is a sum."""
        parts = np.split(
            self.values.view(float), self.starts.ravel()[1:] * self.values.itemsize // 8
        )
        largest = np.reshape([max(p.max(initial=0), -p.min(initial=0)) for p in parts], (-1, 3))
        terms = np.zeros(len(self.operators))
        for block in self.blocks:
            pairs = block.length // 2 - np.arange(3)
            # Further inverse pivots cancel before they are multiplied.
            powers = largest[0, 1] ** np.clip(pairs, 0, block.depth) * (pairs >= 0)
            size = np.exp((overlap * Scale.of(1, self.shrink * block.length)).log_abs)
            size *= np.abs(block.bras.signs).max() * np.abs(block.kets.signs).max()
            outputs = np.array(block.outputs)
            terms[outputs] = np.maximum(terms[outputs], size * (largest[outputs + 1] @ powers))
        return terms

    def _rank(self, block: _Block, output: int) -> int:
        return min(self.operators[output].packed_rank(block.odd), block.length)

    def chunks(
        self, scale: Scale, product: Scale, real: bool, out: Array
    ) -> Iterator[Callable[[], int]]:
        """Pieces of work that write to separate parts of ``out``, whatever the thread count."""
        for block in self.blocks:
            size = scale * abs(product) * Scale.of(1, self.shrink * block.length)
            modulus, phase = _number(size), product.phase
            if real:  # the conjugate point adds the conjugate value
                weights = modulus * phase.real, -modulus * phase.imag
            else:
                weights = modulus * phase, 1j * modulus * phase
            for start in range(0, len(block.outputs), _OPERATORS_PER_PROGRAM):
                outputs = block.outputs[start : start + _OPERATORS_PER_PROGRAM]
                yield from self._block_chunks(block._replace(outputs=outputs), weights, out)

    def _block_chunks(
        self, block: _Block, weights: tuple[complex, complex], out: Array
    ) -> Iterator[Callable[[], int]]:
        ranks = tuple(self._rank(block, k) for k in block.outputs)
        bra_count, ket_count = len(block.bras.places), len(block.kets.places)
        if block.in_lanes:
            program = element_program(
                block.bras.indices.shape[1], block.kets.indices.shape[1], ranks
            )
            run = functools.partial(run_lanes, program)
            bra_step = self._bras_per_table(block.bras, program)
            elements = _CHUNK_TERMS // (len(program.terms) + 32)
            ket_step = CELL * max(elements // (CELL * bra_step), 1)
        else:
            run = functools.partial(run_elimination, np.array(ranks))
            cost = block.length**3 + ranks.count(4) * block.length**4 // 4
            elements = max(_CHUNK_TERMS // (2 * cost), 1)
            ket_step = min(ket_count, elements)
            bra_step = elements // ket_step
        starts = self.starts[[0, *(k + 1 for k in block.outputs)]]
        outputs = np.array(block.outputs)

        def chunk(bras: Group, kets: Group) -> int:
            tables = self.values, starts, self.tile.binomials
            if not run(*tables, bras, kets, weights, out, outputs):
                raise _overflow()
            return len(bras.places) * len(kets.places) * len(outputs)

        for first_bra in range(0, bra_count, bra_step):
            bras = block.bras.part(first_bra, first_bra + bra_step)
            for first_ket in range(0, ket_count, ket_step):
                kets = block.kets.part(first_ket, first_ket + ket_step)
                yield functools.partial(chunk, bras, kets)

    def _bras_per_table(self, bras: Group, program: Program) -> int:
        """As many bras as may share one table within its limit, in parts of equal size."""
        count, length = bras.indices.shape
        most = _CHUNK_TERMS // (CELL * (len(program.terms) + 256))
        if length > 2:
            pairs = _TABLE_BYTES // (8 * CELL * max(int(program.stages[2, 4]), 1))
            if math.comb(len(self.tile.bra_used) + 2, 2) > pairs:
                most = min(most, pairs // math.comb(length, 2))
        return -(-count // -(-count // max(most, 1)))


def _number(scale: Scale) -> complex:
    try:
        return complex(scale)
    except RangeError:
        raise _overflow() from None


def _overflow() -> RangeError:
    return RangeError(
        "The kernels overflow double precision. Scale down the bra, the ket or the operator; "
        "slogevaluate(bra * ket) tells the size of the overlap."
    )
