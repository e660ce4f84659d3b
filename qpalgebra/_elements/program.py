"""Division-free formulas for the elements between configurations of given lengths.

An element is the coefficient of all the pair's variables in ``h(η) exp(½ ηᵀSη)``. A set of
variables is a bit mask: the ket's slots, then the bra's. The exponential splits into Pfaffians
within either side and determinants across. A quantity that depends on at most two of the bra's
quasiparticles is *shared*: computed once for the whole list of bras, and kept in a table.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import attrs
import numpy as np

from qpalgebra._support.checks import Array

CONTRACTIONS = 0  # The source that holds S. Source k + 1 is the k-th operator.


class Program(NamedTuple):
    """Straight-line code in stages: the shared ones for 0, 1, … bra slots, then the element's.

    A *place* is two numbers: 0 for scratch, or 1 + the mask of the bra slots whose table record
    is meant; and the position there.
    """

    stages: Array  # first gather, last gather, first sum, last sum, size of a table record
    gathers: Array  # place, source, rank / 2, ket mask, bra mask
    sums: Array  # place, first term, last term
    terms: Array  # two places
    factors: Array  # one for each term
    results: Array  # a position in scratch for each operator
    scratch: int  # position 0 holds the number 1


@attrs.define(eq=False)
class _Node:
    stage: int
    gather: tuple[int, int] | None = None  # source, mask
    terms: list[tuple[float, "_Value", "_Value"]] = attrs.Factory(list)


class _Value(NamedTuple):
    """A node, taken at the variables in ``mask``."""

    node: _Node
    mask: int


_ONE = _Value(_Node(stage=-1), 0)
_Term = tuple[float, _Value | None, _Value | None]


def _bits(mask: int) -> list[int]:
    return [1 << place for place in range(mask.bit_length()) if mask >> place & 1]


@functools.cache
def _subsets(mask: int, *sizes: int) -> list[int]:
    bits = _bits(mask)
    return [sum(chosen) for size in sizes for chosen in itertools.combinations(bits, size)]


def _merge_sign(first: int, second: int) -> int:
    """The sign that sorts the variables of ``first`` followed by those of ``second``."""
    return (-1) ** sum((first // bit).bit_count() for bit in _subsets(second, 1))


class _Builder:
    """Each formula lists the terms of one coefficient; ``value`` makes a node of it, once."""

    def __init__(self, bra_length: int, ket_length: int, ranks: tuple[int, ...]) -> None:
        self.ket_length = ket_length
        self.ket = (1 << ket_length) - 1
        self.bra = ((1 << bra_length) - 1) << ket_length
        self.last_stage = min(3, bra_length)
        self.ranks = (2, *ranks)
        self.known: dict[object, _Node | None] = {}

    def stage(self, mask: int) -> int:
        return min((mask & self.bra).bit_count(), self.last_stage)

    def canonical(self, mask: int) -> int:
        """A shared quantity is the same formula for any bra slots: take the first ones."""
        stage = self.stage(mask)
        if stage == self.last_stage:
            return mask
        return mask & self.ket | ((1 << stage) - 1) << self.ket_length

    def entry(self, source: int, mask: int) -> _Value | None:
        """A coefficient of S or of an operator, read from the set-up."""
        if mask.bit_count() % 2 or mask.bit_count() > self.ranks[source]:
            return None
        key = (source, self.canonical(mask))
        node = self.known.setdefault(key, _Node(self.stage(mask), gather=key))
        return _Value(node, mask) if node else None

    def value(
        self, formula: Callable[..., Iterable[_Term]], mask: int, *rest: int
    ) -> _Value | None:
        key = (formula.__name__, self.canonical(mask), *rest)
        if key not in self.known:
            terms = [
                (factor * _merge_sign(left.mask, right.mask), left, right)
                for factor, left, right in formula(key[1], *rest)
                if left and right
            ]
            if len(terms) == 1 and terms[0][0] == 1 and terms[0][2] == _ONE:
                self.known[key] = terms[0][1].node
            else:
                self.known[key] = _Node(self.stage(mask), terms=terms) if terms else None
        node = self.known[key]
        return _Value(node, mask) if node else None

    def pfaffian(self, mask: int) -> Iterable[_Term]:
        """The contractions within one side."""
        if not mask:
            yield 1, _ONE, _ONE
        for partner in _bits(mask)[1:]:
            pair = mask & -mask | partner
            yield 1, self.entry(CONTRACTIONS, pair), self.value(self.pfaffian, mask ^ pair)

    def determinant(self, mask: int) -> Iterable[_Term]:
        """The contractions across, expanded along one bra slot or a shared pair of them."""
        slots = _bits(mask & self.bra)
        if len(slots) < 2:
            yield 1, self.entry(CONTRACTIONS, mask) if slots else _ONE, _ONE
            return
        head = slots[: 2 if len(slots) > 3 else 1]
        for kets in _subsets(mask & self.ket, len(head)):
            part = kets | sum(head)
            yield 1, self.value(self.determinant, part), self.value(self.determinant, mask ^ part)

    def crossed(self, mask: int) -> Iterable[_Term]:
        """All contractions but those within the bra."""
        bras = mask & self.bra
        for kets in _subsets(mask & self.ket, bras.bit_count()):
            part = kets | bras
            yield 1, self.value(self.determinant, part), self.value(self.pfaffian, mask ^ part)

    def dressed(self, mask: int, source: int) -> Iterable[_Term]:
        """The operator times the contractions within the ket."""
        bras = mask & self.bra
        for kets in _subsets(mask & self.ket, *range(bras.bit_count() % 2, 5, 2)):
            if entry := self.entry(source, kets | bras):
                yield 1, entry, self.value(self.pfaffian, mask ^ kets ^ bras)

    def folded(self, mask: int, source: int) -> Iterable[_Term]:
        """The terms in which the operator takes two, one or none of a pair of bra slots.

        The latter arise from several of the bra's pairs, and each of those holds an equal share.
        """
        crossing = self.ket_length - (mask & self.ket).bit_count() + 2
        for size, copies in enumerate((1, crossing - 1, math.comb(crossing, 2))):
            for bras in _subsets(mask & self.bra, size):
                for kets in _subsets(mask & self.ket, size):
                    rest = self.value(self.dressed, mask ^ kets ^ bras, source)
                    yield 1 / copies, rest, self.value(self.determinant, kets | bras)

    def acting(self, mask: int, source: int) -> Iterable[_Term]:
        """The operator times all contractions but those within the bra."""
        slots = mask & self.bra
        count = slots.bit_count()
        formula, sizes = (self.folded, [2]) if count >= 2 else (self.dressed, range(count + 1))
        for taken in _subsets(slots, *sizes):
            for kets in _subsets(self.ket, count - taken.bit_count()):
                across = kets | slots ^ taken
                rest = self.value(formula, mask ^ across, source)
                yield 1, rest, self.value(self.determinant, across)
        for taken in _subsets(slots, 3, 4):
            for kets in _subsets(self.ket, 4 - taken.bit_count()):
                if entry := self.entry(source, kets | taken):
                    yield 1, entry, self.value(self.crossed, mask ^ kets ^ taken)

    def complete(self, mask: int, source: int) -> Iterable[_Term]:
        """The element of an operator; for the source CONTRACTIONS, the plain Pfaffian."""
        if self.ranks[source] == 0:
            yield 1, self.entry(source, 0), self.value(self.complete, mask, CONTRACTIONS)
            return
        for within in _subsets(self.bra, *range(0, self.bra.bit_count() + 1, 2)):
            if source == CONTRACTIONS:
                rest = self.value(self.crossed, mask ^ within)
            else:
                rest = self.value(self.acting, mask ^ within, source)
            yield 1, rest, self.value(self.pfaffian, within)

    def result(self, source: int) -> _Node:
        element = self.value(self.complete, self.ket | self.bra, source)
        if element is None or element.node.stage != self.last_stage:
            return _Node(self.last_stage, terms=[(1, element, _ONE)] if element else [])
        return element.node


@functools.lru_cache(maxsize=512)
def element_program(bra_length: int, ket_length: int, ranks: tuple[int, ...]) -> Program:
    """The program for operators of these ``ranks`` (0, 2 or 4). The total length is even."""
    builder = _Builder(bra_length, ket_length, ranks)
    results = [builder.result(source + 1) for source in range(len(ranks))]

    ordered: dict[_Node, None] = {}
    tabled: set[_Node] = set()

    def visit(node: _Node) -> None:
        if node not in ordered:
            for _, *operands in node.terms:
                for operand in operands:
                    visit(operand.node)
                    if operand.node.stage != node.stage:
                        tabled.add(operand.node)
            ordered[node] = None

    for node in results:
        visit(node)

    positions = {_ONE.node: 0}
    tabled.discard(_ONE.node)

    def place(node: _Node, bra_mask: int) -> tuple[int, int]:
        return (1 + bra_mask if node in tabled else 0), positions[node]

    stages: list[tuple[int, ...]] = []
    gathers: list[tuple[int, ...]] = []
    sums: list[tuple[int, ...]] = []
    terms: list[tuple[int, ...]] = []
    factors: list[float] = []
    scratch = 1
    for stage in range(builder.last_stage + 1):
        first_gather, first_sum = len(gathers), len(sums)
        in_record, in_scratch = itertools.count(), itertools.count(1)
        for node in (node for node in ordered if node.stage == stage):
            positions[node] = next(in_record if node in tabled else in_scratch)
            target = place(node, (1 << stage) - 1)
            if node.gather:
                source, mask = node.gather
                masks = mask & builder.ket, mask >> ket_length
                gathers.append((*target, source, mask.bit_count() // 2, *masks))
                continue
            sums.append((*target, len(terms), len(terms) + len(node.terms)))
            for factor, left, right in node.terms:
                factors.append(factor)
                terms.append(
                    place(left.node, left.mask >> ket_length)
                    + place(right.node, right.mask >> ket_length)
                )
        stages.append((first_gather, len(gathers), first_sum, len(sums), next(in_record)))
        scratch = max(scratch, next(in_scratch))
    return Program(
        stages=_table(stages, 5),
        gathers=_table(gathers, 6),
        sums=_table(sums, 4),
        terms=_table(terms, 4),
        factors=np.array(factors, float),
        results=np.array([positions[node] for node in results], np.uint32),
        scratch=scratch,
    )


def _table(rows: list[tuple[int, ...]], width: int) -> Array:
    # Unsigned, so that compiled code does not test each index for a negative value.
    return np.array(rows, np.uint32).reshape(-1, width)
