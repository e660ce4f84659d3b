"""Expressions and their arithmetic: sums, products and ratios."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from numbers import Integral
from typing import Any, ClassVar, NoReturn, Protocol, Self, cast

from attrs import evolve, field, frozen
from numpy.typing import ArrayLike

from qpalgebra._algebra.composite import Composite
from qpalgebra._algebra.rounding import Rounded, copied
from qpalgebra._algebra.tree import Kind, fold, joined
from qpalgebra._gaussian.noise import Noise
from qpalgebra._gaussian.scale import ONE, Scale, as_scale
from qpalgebra._support.checks import Array
from qpalgebra.errors import (
    InputError,
    KindError,
    NotInvertibleError,
    SizeLimitError,
    SpaceMismatchError,
    ZeroDenominatorError,
)

MAX_POWER = 10_000
_ADJOINT_KINDS = {Kind.KET: Kind.BRA, Kind.BRA: Kind.KET}
_PRODUCT_KINDS = {
    (Kind.OPERATOR, Kind.OPERATOR): Kind.OPERATOR,
    (Kind.OPERATOR, Kind.KET): Kind.KET,
    (Kind.BRA, Kind.OPERATOR): Kind.BRA,
    (Kind.BRA, Kind.KET): Kind.SCALAR,
    (Kind.KET, Kind.BRA): Kind.OPERATOR,
}


class Space(Protocol):
    """A ``FockSpace`` as an expression sees it, without the classes of the nodes that it makes."""

    @property
    def modes(self) -> int: ...
    @property
    def alpha(self) -> Sequence[Expression]: ...
    @property
    def c(self) -> Sequence[Expression]: ...
    @property
    def cdag(self) -> Sequence[Expression]: ...
    @property
    def vacuum(self) -> Expression: ...
    @property
    def identity(self) -> Expression: ...
    def linear(self, v: ArrayLike) -> Expression: ...
    def quadratic(self, K: ArrayLike) -> Expression: ...
    def one_body(self, h: ArrayLike) -> Expression: ...
    def two_body(self, v: Any) -> Expression: ...
    def density(self, p: ArrayLike) -> Expression: ...
    def swap(self, i: int, j: int) -> Expression: ...


@frozen(eq=False, repr=False, slots=False)
class Expression(Rounded):
    """An operator, ket, bra or scalar. ``+ - * / **`` build new ones; ``@`` means ``*``."""

    space: Space
    name: str | None = field(default=None, kw_only=True, eq=False)

    __array_ufunc__ = None
    _reciprocal_norm: ClassVar[Callable[[Expression], Scale]]  # the evaluator, above us, sets it

    @property
    def kind(self) -> Kind:
        """Whether this is a scalar, an operator, a ket or a bra."""
        return Kind.OPERATOR

    @copied
    def named(self, name: str) -> Self:
        """The same expression, printed as ``name``."""
        return evolve(self, name=str(name))

    def dag(self) -> Expression:
        """The Hermitian adjoint."""
        return fold(self, lambda node, parts: node._adjoint(parts) if parts else node.dag())

    def inv(self) -> Expression:
        """The inverse of a scalar, or of a product of invertible factors."""
        if self.kind is Kind.SCALAR:
            return 1 / self
        raise NotInvertibleError(
            f"{self!r} has no inverse in the language. Transformations, densities with no "
            "p = 0, linear operators with a nonzero square and their products have one."
        )

    def normalized(self) -> Self:
        r"""A ket or a bra over its norm, with the same phase and the same quasiparticles.

        .. math:: |\psi\rangle / \sqrt{\langle\psi|\psi\rangle}

        Returns:
            The state of norm 1. A zero state raises ``ZeroDenominatorError``.
        """
        if self.kind not in _ADJOINT_KINDS:
            raise KindError(
                f"{self!r} is {self.kind.value}, and only kets and bras have a norm. "
                "Divide a density by its trace instead."
            )
        return cast(Self, self._scaled(Expression._reciprocal_norm(self)))

    def _adjoint(self, adjoints: list[Expression]) -> Expression:
        return evolve(self._with_children(adjoints), name=None)

    def _conjugated(self, matrix: Array) -> Expression | None:
        """This leaf with α replaced by matrix · α, if it is a polynomial in α."""
        return None

    def _merged(self, other: Expression, *, from_right: bool) -> Expression | None:
        """self × other, or other × self, if that is a single node again."""
        return None

    def _factors(self) -> tuple[Scale, tuple[Expression, ...]]:
        return ONE, (self,)

    def _as_typed(self) -> Expression:
        """This node as a term of a sum."""
        return self

    def _scaled(self, factor: Scale) -> Expression:
        coefficient, factors = self._factors()
        return _product(self.space, self.kind, factors, coefficient * factor)

    def _show(self, latex: bool, depth: int) -> str:
        if self.name is not None or not self.children:
            return super()._show(latex, depth)
        return self._layout(latex, depth - 1) if depth else r"\ldots" if latex else "…"

    def _symbol(self) -> str:
        return self.name or super()._symbol()

    def _needs_brackets(self) -> bool:
        return self.name is None and isinstance(self, Sum | Product)

    def _layout(self, latex: bool, depth: int) -> str:
        raise NotImplementedError

    def __add__(self, other: Any) -> Expression:
        return _add(self, other, reflected=False)

    def __radd__(self, other: Any) -> Expression:
        return _add(self, other, reflected=True)

    def __sub__(self, other: Any) -> Expression:
        if isinstance(other, Expression):
            return self + -other
        number = as_scale(other)
        return NotImplemented if number is None else self + -number

    def __rsub__(self, other: Any) -> Expression:
        return (-self).__radd__(other)

    def __neg__(self) -> Expression:
        return self._scaled(-ONE)

    def __pos__(self) -> Self:
        return self

    def __mul__(self, other: Any) -> Any:
        return _multiply(self, other) if isinstance(other, Expression) else self.__rmul__(other)

    def __rmul__(self, other: Any) -> Any:
        number = as_scale(other)
        return NotImplemented if number is None else self._scaled(number)

    __matmul__ = __mul__
    __rmatmul__ = __rmul__

    def __truediv__(self, other: Any) -> Expression:
        if not isinstance(other, Expression):
            number = as_scale(other)
            if number is None:
                return NotImplemented
            if not number:
                raise ZeroDenominatorError(f"{self!r} is divided by 0. Use a nonzero number.")
            return self._scaled(ONE / number)
        if self.kind is other.kind is Kind.SCALAR:
            return Ratio(self.space, (self, other))
        return self * (1 / other)

    def __rtruediv__(self, other: Any) -> Expression:
        number = as_scale(other)
        if number is None:
            return NotImplemented
        if self.kind is not Kind.SCALAR:
            raise KindError(
                f"Cannot divide by {self!r}, which is {self.kind.value}. Divide by a scalar "
                "such as bra * ket, or multiply by .inv() on the side that you mean."
            )
        return Ratio(self.space, (Product(self.space, Kind.SCALAR, (), number), self))

    def __pow__(self, exponent: Any) -> Expression:
        number = as_scale(exponent)
        if number is None:
            return NotImplemented
        if self.kind in (Kind.KET, Kind.BRA):
            raise KindError(f"{self!r} is {self.kind.value} and has no powers. Use an operator.")
        if isinstance(exponent, Integral):  # a float would round it past 2**53
            count = int(exponent)
        elif complex(number) != (count := int(complex(number).real)):
            raise InputError(
                f"The power {exponent} of {self!r} is not an integer, so its branch is not fixed. "
                "Evaluate a scalar first; for exp(K), scale the generator K."
            )
        if count == 0 and self.kind is Kind.SCALAR:
            return Product(self.space, Kind.SCALAR, ())
        return self._power(count) if count >= 0 else self.inv()._power(-count)

    def _power(self, count: int) -> Expression:
        if count > MAX_POWER:
            raise SizeLimitError(
                f"The power {count} of {self!r} is past the limit of {MAX_POWER}, from which "
                "only transformations are exempt. Use a lower power."
            )
        return reduce(_multiply, [self] * count) if count else Identity(self.space)

    def __complex__(self) -> NoReturn:
        raise KindError(f"{self!r} is an expression. Get its number with qpalgebra.evaluate.")

    __float__ = __abs__ = __complex__


@frozen(eq=False, repr=False, slots=False)
class Identity(Expression):
    """The unit operator."""

    def dag(self) -> Identity:
        return self

    def inv(self) -> Identity:
        return self

    def _conjugated(self, matrix: Array) -> Identity:
        return self

    def _merged(self, other: Expression, *, from_right: bool) -> Expression | None:
        return None if other.kind is Kind.SCALAR else other

    def _symbol(self) -> str:
        return self.name or "1"


@frozen(eq=False, repr=False, slots=False)
class Sum(Expression):
    """A sum of expressions of one kind."""

    _kind: Kind
    # Sums stay nested until their terms are asked for, so that each addition is O(1).
    _parts: tuple[Expression, ...] = field(eq=False)

    @property
    def kind(self) -> Kind:
        return self._kind

    @cached_property
    def terms(self) -> tuple[Expression, ...]:
        """The terms, in the order written."""
        terms, opened, pending = [], set(), list(self._parts[::-1])
        while pending:
            part = pending.pop()
            # A sum met twice stays one term, or repeated doubling would be exponential.
            if isinstance(part, Sum) and part.name is None and id(part) not in opened:
                opened.add(id(part))
                pending.extend(part._parts[::-1])
            else:
                terms.append(part)
        return tuple(terms)

    @property
    def children(self) -> tuple[Expression, ...]:
        return self.terms

    def _with_children(self, children: Sequence[Expression]) -> Self:
        rebuilt = evolve(self, parts=tuple(children))
        rebuilt.__dict__["terms"] = rebuilt._parts  # a copy has the same terms, not flatter ones
        return rebuilt

    def _adjoint(self, adjoints: list[Expression]) -> Expression:
        return Sum(self.space, _ADJOINT_KINDS.get(self.kind, self.kind), tuple(adjoints))

    def _layout(self, latex: bool, depth: int) -> str:
        return joined(self.terms, " + ", latex, depth, "terms").replace(" + -", " - ")


@frozen(eq=False, repr=False, slots=False)
class Product(Composite, Expression):
    """A number times a product of expressions."""

    _kind: Kind
    factors: tuple[Expression, ...] = field(eq=False)
    coefficient: Scale = ONE

    @property
    def kind(self) -> Kind:
        return self._kind

    @property
    def children(self) -> tuple[Expression, ...]:
        return self.factors

    def dag(self) -> Expression:
        return super().dag() if self.factors else self._adjoint([])

    def inv(self) -> Expression:
        if self.kind is not Kind.OPERATOR or not self.coefficient:
            return super().inv()
        if any(factor.kind is Kind.KET for factor in self.factors):
            raise NotInvertibleError(
                f"{self!r} projects on one state and has no inverse. Invert its other factors."
            )
        inverses = [factor.inv() for factor in self.factors[::-1]]
        return reduce(_multiply, inverses)._scaled(ONE / self.coefficient)

    def _jittered(self, noise: Noise, *, given: bool) -> Self:
        if self.coefficient in (ONE, -ONE):  # so that a commutator still cancels
            return self
        return evolve(self, coefficient=self.coefficient * (1 + noise.factor(self.coefficient)))

    def _unnamed(self, factors: list[Expression]) -> Expression:
        return evolve(self, factors=tuple(factors), name=None)

    def _with_children(self, children: Sequence[Expression]) -> Self:
        return evolve(self, factors=tuple(children))

    def _adjoint(self, adjoints: list[Expression]) -> Expression:
        kind = _ADJOINT_KINDS.get(self.kind, self.kind)
        return Product(self.space, kind, tuple(adjoints[::-1]), self.coefficient.conjugate())

    def _factors(self) -> tuple[Scale, tuple[Expression, ...]]:
        return (self.coefficient, self.factors) if self.name is None else (ONE, (self,))

    def _layout(self, latex: bool, depth: int) -> str:
        times = r"\," if latex else "*"
        number = self.coefficient.latex() if latex else str(self.coefficient)
        if self.factors in ((), (Identity(self.space),)):
            return number
        shown = joined(self.factors, times, latex, depth, "factors")
        shown = shown.replace(f"|{times}|", "|").replace("|*", "| ").replace("*|", " |")
        if self.coefficient in (ONE, -ONE):
            return shown if self.coefficient == ONE else f"-{shown}"
        return f"{number}{times}{shown}"

    def _show(self, latex: bool, depth: int) -> str:
        is_number = self.name is None and not self.factors
        return self._layout(latex, 0) if is_number else super()._show(latex, depth)


@frozen(eq=False, repr=False, slots=False)
class ScalarFunction(Expression):
    """A scalar that is a function of its operands."""

    operands: tuple[Expression, ...] = field(eq=False)

    @property
    def kind(self) -> Kind:
        return Kind.SCALAR

    @property
    def children(self) -> tuple[Expression, ...]:
        return self.operands

    def _with_children(self, children: Sequence[Expression]) -> Self:
        return evolve(self, operands=tuple(children))


@frozen(eq=False, repr=False, slots=False)
class Ratio(ScalarFunction):
    """The quotient of its two operands."""

    def _layout(self, latex: bool, depth: int) -> str:
        top, bottom = (operand._show(latex, depth) for operand in self.operands)
        return rf"\frac{{{top}}}{{{bottom}}}" if latex else f"({top}) / ({bottom})"


def check_spaces(left: Expression, right: Expression) -> None:
    if left.space is not right.space and left.space != right.space:
        raise SpaceMismatchError(
            f"{left!r} belongs to {left.space} but {right!r} to {right.space}. "
            "Build both in the same space."
        )


def _product(
    space: Space, kind: Kind, factors: tuple[Expression, ...], coefficient: Scale
) -> Expression:
    if len(factors) == 1 and coefficient == ONE:
        return factors[0]
    return Product(space, kind, factors, coefficient)


def unmerged(*parts: Expression) -> Expression:
    """The product of operators and at most one state, with nothing multiplied out."""
    kind = next((part.kind for part in parts if part.kind is not Kind.OPERATOR), Kind.OPERATOR)
    coefficients, factors = zip(*(part._factors() for part in parts), strict=True)
    return Product(parts[0].space, kind, sum(factors, ()), reduce(Scale.__mul__, coefficients))


def conjugated_by(outer: Expression, op: Expression) -> Expression:
    """outer · op · outer⁻¹ for a product of invertible factors, with nothing multiplied out."""
    factors = outer._factors()[1]
    return unmerged(*factors, op, *(factor.inv() for factor in factors[::-1]))


def _multiply(left: Expression, right: Expression) -> Expression:
    if Kind.SCALAR in (left.kind, right.kind):
        # A scalar stays one factor, which keeps its bra and ket apart from those around it.
        host = right if left.kind is Kind.SCALAR else left
        if host.kind is Kind.SCALAR:
            return Product(host.space, Kind.SCALAR, (left, right))
        coefficient, factors = host._factors()
        factors = (left, *factors) if host is right else (*factors, right)
        return Product(host.space, host.kind, factors, coefficient)
    kind = _PRODUCT_KINDS.get((left.kind, right.kind))
    if kind is None:
        raise KindError(
            f"Cannot multiply {left.kind.value}, {left!r}, by {right.kind.value}, {right!r}. "
            "An overlap reads bra * operators * ket; .dag() turns a ket into a bra."
        )
    check_spaces(left, right)
    merged = left._merged(right, from_right=False) or right._merged(left, from_right=True)
    if merged is not None:
        return merged
    (a, left_factors), (b, right_factors) = left._factors(), right._factors()
    coefficient = b if a is ONE else a if b is ONE else a * b
    return Product(left.space, kind, left_factors + right_factors, coefficient)


def _add(this: Expression, other: Any, *, reflected: bool) -> Expression:
    if not isinstance(other, Expression):
        number = as_scale(other)
        if number is None:
            return NotImplemented
        if not number:
            return this
        if this.kind is Kind.OPERATOR:
            other = Identity(this.space)._scaled(number)
        else:
            other = Product(this.space, Kind.SCALAR, (), number)
    left, right = (other, this) if reflected else (this, other)
    if left.kind is not right.kind:
        if {left.kind, right.kind} != {Kind.SCALAR, Kind.OPERATOR}:
            raise KindError(
                f"Cannot add {left.kind.value}, {left!r}, and {right.kind.value}, {right!r}. "
                "Add kets to kets, bras to bras, and operators to operators or scalars."
            )
        unit = Identity((left if left.kind is Kind.OPERATOR else right).space)
        left, right = left * unit, right * unit
    if left.kind is not Kind.SCALAR:
        check_spaces(left, right)
    return Sum(left.space, left.kind, (left._as_typed(), right._as_typed()))
