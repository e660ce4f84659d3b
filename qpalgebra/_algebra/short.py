"""Operators of a few terms and of at most second degree, read off as they were typed."""

from __future__ import annotations

from typing import Any, NamedTuple, TypeGuard

import numpy as np

from qpalgebra._algebra.expression import Expression, Identity, Product, Sum
from qpalgebra._algebra.linear import Linear
from qpalgebra._algebra.tensors import OneBody, Quadratic
from qpalgebra._algebra.tree import Kind
from qpalgebra._gaussian.pairs import pair_string
from qpalgebra._gaussian.scale import ONE, Scale
from qpalgebra._support.canonical import exchange_halves
from qpalgebra._support.checks import Array

_SPARE_NODES = 1024  # beside those of one linear operator that is typed mode by mode
_PAIR_TERMS = 4
_DEEPEST = 12
_LARGEST_EXPONENT = 50  # of 2, so that nothing on the way leaves the range


class Short(NamedTuple):
    """constant + linear · α + Σ w (u · α)(v · α), over the triples (w, u, v) in ``pairs``."""

    constant: complex = 0
    linear: Array | None = None
    pairs: tuple[tuple[complex, Array, Array], ...] = ()

    def scaled(self, number: complex) -> Short:
        if number == 1:
            return self
        if number == 0:
            return Short()
        linear = None if self.linear is None else number * self.linear
        pairs = tuple((number * weight, u, v) for weight, u, v in self.pairs)
        return Short(number * self.constant, linear, pairs)

    def times(self, other: Short) -> Short:
        if self.linear is None and not self.pairs:
            return other.scaled(self.constant)
        if other.linear is None and not other.pairs:
            return self.scaled(other.constant)
        if self.constant or other.constant or self.pairs or other.pairs:
            raise _NotShortError
        return Short(pairs=((1, self.linear, other.linear),))  # type: ignore[arg-type]


class _NotShortError(Exception):
    pass


def short_form(op: Expression, most_pairs: int, worst_level: float = 1.0) -> Short | None:
    """The terms of an operator, or None if they are many or of a higher degree.

    It is None too if a leaf has come with a rounding error above ``worst_level``.
    """
    budget = _SPARE_NODES + 12 * op.space.modes

    def read(node: Any, weight: complex, depth: int) -> Short:
        """``weight`` times the node."""
        nonlocal budget
        budget -= 1
        if budget < 0 or depth > _DEEPEST or node.kind is not Kind.OPERATOR:
            raise _NotShortError
        if node._rounding is not None and node._rounding.level > worst_level:
            raise _NotShortError
        if type(node) is Product and abs(node.coefficient.exponent) < _LARGEST_EXPONENT:
            number, factors = (
                node.coefficient.mantissa * 2.0**node.coefficient.exponent,
                node.factors,
            )
            weight *= number if number.imag else number.real
            if weight and len(factors) == 2 and _is_given(factors[0]) and _is_given(factors[1]):
                return Short(0, None, ((weight, factors[0].vector, factors[1].vector),))
            result = read(factors[0], weight, depth + 1) if factors and weight else Short(weight)
            for factor in factors[bool(weight) :]:
                result = result.times(read(factor, 1, depth + 1))
            return result
        if type(node) is Sum and vars(node).get("_pairs", 0) <= most_pairs:
            constant: complex = 0
            linear, pairs = None, Short().pairs
            try:
                for term in node.terms:
                    part = read(term, weight, depth + 1)
                    constant, pairs = constant + part.constant, pairs + part.pairs
                    if part.linear is not None:
                        linear = part.linear if linear is None else linear + part.linear
                    if len(pairs) > most_pairs:
                        raise _NotShortError
            except _NotShortError:
                if depth <= 1:  # so that a Hamiltonian is read once, and not for each multiple
                    vars(node)["_pairs"] = most_pairs + 1
                raise
            return Short(constant, linear, pairs)
        if type(node) is Linear:
            return Short(linear=node.vector).scaled(weight)
        if type(node) is Identity:
            return Short(weight)
        if type(node) in (OneBody, Quadratic) and np.count_nonzero(node.matrix) <= most_pairs:
            return _entries(node).scaled(weight)
        raise _NotShortError

    try:
        with np.errstate(over="raise", under="raise"):
            return read(op, 1, 0)
    except (_NotShortError, FloatingPointError):
        return None


def _is_given(node: Expression) -> TypeGuard[Linear]:
    return type(node) is Linear and node._rounding is None


def _entries(node: Any) -> Short:
    alpha, (rows, columns) = node.space.alpha, np.nonzero(node.matrix != 0)
    weight, shift = (1, node.space.modes) if type(node) is OneBody else (0.5, 0)
    entries = zip(node.matrix[rows, columns].tolist(), rows.tolist(), columns.tolist(), strict=True)
    pairs = ((weight * x, alpha[shift + i].vector, alpha[j].vector) for x, i, j in entries)
    return Short(pairs=tuple(pairs))


def is_string(op: Expression) -> bool:
    """Whether ``string_of`` finds a string. The usual 1 − n needs no arithmetic for that."""
    if type(op) is Sum and len(op.terms) == 2:
        shapes = {tuple(map(type, term._factors()[1])) for term in op.terms}
        if shapes == {(Identity,), (Linear, Linear)}:
            return all(abs(term._factors()[0].exponent) < _LARGEST_EXPONENT for term in op.terms)
    return string_of(op) is not None


def string_of(op: Expression) -> tuple[Scale, tuple[Linear, ...]] | None:
    """A factor and a string, for a linear operator, or for a number plus a product of two.

    The product may come in several terms, in either order, as in ``c * cdag - cdag * c``.
    """
    if type(op) is Linear:
        return ONE, (op,)
    if type(op) not in (Sum, Product, OneBody, Quadratic):
        return None
    if "_string" not in vars(op):
        found = _rows(short_form(op, _PAIR_TERMS))
        vars(op)["_string"] = found and (found[0], tuple(Linear(op.space, v) for v in found[1]))
    return vars(op)["_string"]


def has_charge(op: Expression) -> bool:
    """Whether an operator for which ``is_string`` holds adds a definite number of particles."""
    short = short_form(op, _PAIR_TERMS)
    if short is None or short.linear is not None:
        return short is not None and _charge(short.linear) != 0
    charges = [(_charge(u), _charge(v)) for _, u, v in short.pairs]
    return all(a and b and (a != b or not short.constant) for a, b in charges)


def _charge(vector: Any) -> int:
    """1 for a creator, −1 for an annihilator, and 0 for a mixture."""
    lower, upper = vector.reshape(2, -1).any(axis=1)
    return int(upper) - int(lower)


def _rows(short: Short | None) -> tuple[Scale, Any] | None:
    if short is None or (short.linear is not None and (short.constant or short.pairs)):
        return None
    if short.linear is not None:
        return (ONE, [short.linear]) if _in_range(short.linear) else None
    if not short.pairs:
        return (Scale.of(short.constant), []) if _in_range(short.constant) else None
    number, total, (_, u, v) = short.constant, 0j, short.pairs[0]
    for weight, left, right in short.pairs:
        if _equal(left, u) and _equal(right, v):
            total += weight
        elif _equal(left, v) and _equal(right, u):
            number, total = number + weight * complex(u @ exchange_halves(v)), total - weight
        else:
            return None
    return pair_string(number, total * u, v) if _in_range(number, total, u, v) else None


def _equal(a: Array, b: Array) -> bool:
    return a is b or np.array_equal(a, b)


def _in_range(*parts: Any) -> bool:
    return all(size == 0 or 1e-60 < size < 1e60 for size in (np.abs(x).max() for x in parts))
