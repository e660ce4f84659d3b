"""The collected form of an operator, with its scalar factors evaluated."""

from collections.abc import Callable

from qpalgebra._algebra import Expression
from qpalgebra._evaluation.evaluator import Evaluator
from qpalgebra._gaussian import Scale
from qpalgebra._operators import Polynomial, collect_polynomial, reduced_polynomial


def scalars_of(op: Expression) -> Callable[[Expression], Scale]:
    """Evaluates the scalar factors of an operator, which share their overlaps."""
    evaluator = Evaluator(op.space.modes)
    return lambda scalar: evaluator.scalar(scalar).value


def polynomial(op: Expression, name: str | None = None) -> Polynomial:
    """An operator of up to two bodies, with the structure of its interaction kept."""
    return collect_polynomial(op, scalars_of(op), name)


def lowest_polynomial(op: Expression) -> Polynomial:
    """The same for an operator that should be quadratic, once its higher terms have cancelled."""
    return reduced_polynomial(op, scalars_of(op))
