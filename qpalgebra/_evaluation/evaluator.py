"""Evaluate scalar expressions: expand, choose a route for each chain, and add up."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial, reduce
from operator import add, mul

from attrs import evolve, frozen

from qpalgebra._algebra import Expression, Kind, Product, Ratio, Sum, Trace, fold, require
from qpalgebra._evaluation.chain import Chain, Memo, chains, check_limits, without_projectors
from qpalgebra._evaluation.contracted import Contracted
from qpalgebra._evaluation.estimate import Estimate
from qpalgebra._evaluation.paper_routes import ROUTES, candidates
from qpalgebra._evaluation.pfaffian_route import pfaffian_value
from qpalgebra._evaluation.shaken import Shaker
from qpalgebra._gaussian.precision import EPSILON, TOLERATED_ERROR, warn
from qpalgebra._gaussian.scale import ONE, ZERO, Scale, as_scale
from qpalgebra._operators import expand
from qpalgebra.errors import RouteError, ZeroDenominatorError

METHODS = ("auto", *ROUTES, "pfaffian", "dense")
AUTOMATIC_CONDITION = 3e4
FORCED_CONDITION = 1e10
_LOST_IN_NOISE = 0.02
_NOISY = 1e-8
_CONFIRMED = 1e-11


@frozen(eq=False)
class Step:
    """How one chain was evaluated. ``refusals`` holds the routes tried first, and why not."""

    chain: Chain
    route: str
    value: Scale
    reason: str = ""
    refusals: Sequence[tuple[str, str]] = ()
    contracted: Contracted | None = None


class Evaluator:
    """One evaluation. Its terms share contraction matrices and overlaps through ``memo``."""

    def __init__(
        self, modes: int, method: str = "auto", record: Callable[[Step], object] | None = None
    ) -> None:
        if method not in METHODS:
            raise RouteError(f"There is no method {method!r}. Use one of {', '.join(METHODS)}.")
        self.method, self.record, self.memo = method, record, Memo(modes)
        self._values = Memo(modes)  # apart, so that chains do not crowd out what they share

    def scalar(self, expr: Expression) -> Estimate:
        if self.method == "dense":
            from qpalgebra import exact

            return Estimate.exact(Scale.of(complex(exact.matrix(expr))))
        return fold(expr, self._combined, lambda node: () if _is_closed(node) else node.children)

    def terms(self, expr: Expression) -> Iterator[tuple[Estimate, tuple[Expression, ...]]]:
        """The terms of an expression, with scalars evaluated and projectors spelled out."""
        terms = expand(expr)
        check_limits(terms, expr)
        for weight, atoms in terms:
            factor = Estimate.exact(weight)
            for atom in atoms:
                if atom.kind is Kind.SCALAR:
                    factor = factor * self.memo.get("scalar", (atom,), partial(self.scalar, atom))
            leaves = tuple(atom for atom in atoms if atom.kind is not Kind.SCALAR)
            for point_weight, fixed in without_projectors(leaves, self.memo):
                yield factor if point_weight is ONE else factor.scaled(point_weight), fixed

    def _combined(self, node: Expression, parts: list[Estimate]) -> Estimate:
        if _is_closed(node):
            total = Estimate.exact(ZERO)
            for factor, atoms in self.terms(node.children[0] if isinstance(node, Trace) else node):
                pieces = chains(node.space, atoms, self.memo)
                total = total + reduce(mul, map(self.chain, pieces), factor)
            return total
        if isinstance(node, Sum):
            return reduce(add, parts)
        if isinstance(node, Ratio):
            return parts[0] * self._reciprocal(parts[1], node.operands[1])
        assert isinstance(node, Product)
        return reduce(mul, parts, Estimate.exact(node.coefficient))

    def _reciprocal(self, denominator: Estimate, expr: Expression) -> Estimate:
        return reciprocal(denominator, expr)

    def chain(self, chain: Chain) -> Estimate:
        if self.record:
            return self._routed(chain)
        atoms = (*(chain.ends or ()), *chain.items)
        return self._values.get("chain", atoms, partial(self._routed, chain))

    def _routed(self, chain: Chain) -> Estimate:
        route, reason, contracted = "pfaffian", "", None
        refusals: list[tuple[str, str]] = []
        if vanishing := chain.reason_to_vanish():
            route, reason = "zero", vanishing
        elif self.method in ROUTES:
            route, contracted = self.method, self._forced(chain)
        elif self.method == "auto" and not chain.spelled_out().operators:
            reason = "there is nothing to contract, and the overlap is one Pfaffian"
        elif self.method == "auto":
            for candidate in candidates(chain):
                try:
                    contracted = ROUTES[candidate](chain, self.memo, AUTOMATIC_CONDITION)
                except RouteError as error:
                    refusals.append((candidate, str(error)))
                else:
                    route = candidate
                    break
        if route == "zero":
            result = Estimate.exact(ZERO)
        else:
            result = contracted.value() if contracted else pfaffian_value(chain)
        if self.record:
            self.record(Step(chain, route, result.value, reason, refusals, contracted))
        return result

    def _forced(self, chain: Chain) -> Contracted:
        try:
            contracted = ROUTES[self.method](chain, self.memo, FORCED_CONDITION)
        except RouteError as error:
            raise RouteError(
                f"The method {self.method!r} cannot evaluate {chain.expression()!r}: {error}. "
                "Use method='auto' or method='pfaffian'."
            ) from None
        if contracted.condition > AUTOMATIC_CONDITION:
            warn(
                f"The method {self.method!r} is ill-conditioned for {chain.expression()!r}: the "
                f"error may reach {contracted.condition * EPSILON:.0e}. Use method='auto'."
            )
        return contracted


class _Deferring(Evaluator):
    """Divides by any nonzero number, and keeps the denominators to be judged afterwards."""

    @cached_property
    def denominators(self) -> dict[int, tuple[Estimate, Expression]]:
        return {}

    def _reciprocal(self, denominator: Estimate, expr: Expression) -> Estimate:
        if not denominator.value:
            return reciprocal(denominator, expr)
        self.denominators[id(expr)] = denominator, expr
        if denominator.relative_noise == 1:  # or nested ratios would square it without end
            denominator = evolve(denominator, noise=abs(denominator.value))
        return denominator.reciprocal()


class _Shaken(_Deferring):
    def __init__(self, modes: int) -> None:
        super().__init__(modes)
        self._shaker = Shaker(modes)

    def chain(self, chain: Chain) -> Estimate:
        return Estimate.exact(ZERO if chain.reason_to_vanish() else self._shaker.value(chain))


def _is_confirmed(
    expr: Expression, value: Scale, doubts: list[tuple[Estimate, Expression]]
) -> bool:
    """Whether a value and its doubtful denominators come out the same with other rounding errors.

    The running estimates are absolute, so they overrate the error of a number that is small
    without cancellation, and they add up errors that cancel in a ratio.
    """
    again = _Shaken(expr.space.modes)
    try:
        pairs = [(value, again.scalar(expr).value)]
    except ZeroDenominatorError:
        return False
    pairs += [(first.value, again.denominators[id(node)][0].value) for first, node in doubts]
    return all((a + -b).log_abs <= a.log_abs + math.log(_CONFIRMED) for a, b in pairs)


def _is_closed(node: Expression) -> bool:
    """Whether a scalar is a trace or a product bra … ket, not arithmetic on other scalars."""
    return isinstance(node, Trace) or (
        isinstance(node, Product) and any(f.kind is not Kind.SCALAR for f in node.factors)
    )


def reciprocal(denominator: Estimate, expr: Expression) -> Estimate:
    """1 / denominator, unless rounding has left nothing of it."""
    noise = denominator.relative_noise
    if not denominator.value or noise > _LOST_IN_NOISE:
        state = "zero to rounding" if denominator.value else "zero"
        raise ZeroDenominatorError(
            f"The denominator {expr!r} is {state}. Evaluate the numerator alone: matrix "
            "elements between orthogonal states need no division."
        )
    if noise > _NOISY:
        warn(
            f"The denominator {expr!r} nearly vanishes, so the ratio may have a relative error "
            f"of {noise:.0e}. The numerator alone is accurate."
        )
    return denominator.reciprocal()


def estimate(
    expr: Expression | complex,
    method: str,
    record: Callable[[Step], object] | None = None,
    *,
    relative: bool = False,
) -> Estimate:
    """The value of a scalar expression or a number, with a warning if digits were lost.

    ``relative`` adds a warning for a value that is no larger than its rounding error.
    """
    number = as_scale(expr)
    if number is not None:
        return Estimate.exact(number)
    scalar = require(expr, Kind.SCALAR, "The expression to evaluate")
    evaluator = _Deferring(scalar.space.modes, method, record)
    result = evaluator.scalar(scalar)
    doubts = [pair for pair in evaluator.denominators.values() if pair[0].relative_noise > _NOISY]
    lossy = result.loss.log_abs > math.log(TOLERATED_ERROR) + max(result.value.log_abs, 0)
    drowned = relative and result.noise and result.relative_noise > _LOST_IN_NOISE
    if (doubts or lossy or drowned) and _is_confirmed(scalar, result.value, doubts):
        return Estimate.exact(result.value)
    for denominator, node in doubts:
        reciprocal(denominator, node)
    if lossy:
        warn(
            f"Strongly non-unitary factors cancel in {expr!r}: its error is about {result.loss}. "
            "Cancel them on paper, or combine their generators before the exponential."
        )
    if drowned:
        warn(
            f"{expr!r} cannot be told from zero: it is below or near its rounding error, "
            f"exp({result.noise.log_abs:.6g}). Read its logarithm as an upper bound at best."
        )
    return result


def evaluate(expr: Expression | complex, method: str = "auto") -> complex:
    """The value of a scalar expression, sign and phase included.

    ``method`` is ``"auto"`` or one of ``"wick"``, ``"three"``, ``"multiquasiparticle"``,
    ``"gaudin"``, ``"pfaffian"`` and ``"dense"``. A forced route that cannot apply raises
    ``RouteError`` with the reason. For values outside the range of a float use ``slogevaluate``.

    >>> import qpalgebra as qp
    >>> space = qp.FockSpace(2)
    >>> pair = space.vacuum.excite(0, 1)
    >>> qp.evaluate(pair.dag() * space.cdag[1] * space.cdag[0] * space.vacuum).real
    -1.0
    """
    result = estimate(expr, method)
    if result.value.exponent < -1021 and result.relative_noise < _LOST_IN_NOISE:
        warn(
            f"{expr!r} has the modulus exp({result.value.log_abs:.6g}), which underflows double "
            "precision. Use slogevaluate, or divide by another overlap inside the expression."
        )
    return complex(result.value) + 0  # adding 0 turns −0.0 into 0.0


def slogevaluate(expr: Expression | complex, method: str = "auto") -> tuple[complex, float]:
    """The phase and the logarithm of the modulus of a scalar expression; ``(0, -inf)`` for zero.

    Neither overflows nor underflows, like ``numpy.linalg.slogdet``.
    """
    result = estimate(expr, method, relative=True)
    return result.value.phase + 0, result.value.log_abs
