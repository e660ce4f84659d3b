"""The functions that turn a scalar expression into a number."""

import math

from qpalgebra._algebra import Expression
from qpalgebra._evaluation.verdict import Verdict, estimate
from qpalgebra._gaussian.precision import warn


def _as_number(expr: Expression | complex, verdict: Verdict) -> complex:
    if verdict.value.exponent < -1021 and verdict.relative_error < 0.5:
        warn(
            f"{expr!r} has the modulus exp({verdict.value.log_abs:.6g}), which underflows double "
            "precision. Use slogevaluate, or divide by another overlap inside the expression."
        )
    return complex(verdict.value) + 0  # adding 0 turns −0.0 into 0.0


def evaluate(expr: Expression | complex, method: str = "auto") -> complex:
    r"""The value of a scalar expression, sign and phase included.

    If its error may pass :math:`10^{-9} \max(1, |v|)`, the value :math:`v` comes with a
    ``PrecisionWarning``. For values outside the range of a float use :func:`slogevaluate`.

    Args:
        expr: A product bra … ket, a trace, or arithmetic on such scalars.
        method: ``"auto"``, or one of ``"wick"``, ``"three"``, ``"multiquasiparticle"``,
            ``"gaudin"``, ``"pfaffian"`` and ``"dense"``. A forced route that cannot apply raises
            ``RouteError`` with the reason.

    Returns:
        The value.

    >>> import qpalgebra as qp
    >>> space = qp.FockSpace(2)
    >>> pair = space.vacuum.excite(0, 1)
    >>> qp.evaluate(pair.dag() * space.cdag[1] * space.cdag[0] * space.vacuum).real
    -1.0
    """
    return _as_number(expr, estimate(expr, method))


def evaluate_with_error(expr: Expression | complex, method: str = "auto") -> tuple[complex, float]:
    r"""The value of a scalar expression, and an upper estimate of its rounding error.

    The estimate :math:`\delta \ge |v - v_\mathrm{exact}|` covers every step since the arrays and
    numbers that you gave, products and exponentials too. It is measured, by evaluating twice more
    with made-up errors that are larger than real ones, so it costs about three evaluations. The
    value and the warning are those of :func:`evaluate`.

    Args:
        expr: A product bra … ket, a trace, or arithmetic on such scalars.
        method: As in :func:`evaluate`.

    Returns:
        The value :math:`v`, and the absolute error :math:`\delta`.

    >>> import qpalgebra as qp
    >>> ket = qp.random.state(qp.FockSpace(6), seed=0)
    >>> value, error = qp.evaluate_with_error(ket.dag() * ket)
    >>> abs(value - 1) < error < 1e-12
    True
    """
    verdict = estimate(expr, method, always=True)
    # Rounding up keeps it a bound where the value underflows.
    error = math.exp(verdict.error.log_abs) if verdict.error.log_abs < 709 else math.inf
    return _as_number(expr, verdict), math.nextafter(error, math.inf) if verdict.error else 0.0


def slogevaluate(expr: Expression | complex, method: str = "auto") -> tuple[complex, float]:
    r"""The phase and the logarithm of a scalar expression, which cannot overflow or underflow.

    .. math:: v = \mathrm{phase} \cdot e^{\mathrm{log}}

    Both have the *relative* error of :math:`v`. If that may pass
    :math:`10^{-9} + 10^{-13}\,|\mathrm{log}|` there is a ``PrecisionWarning``.

    Args:
        expr: A product bra … ket, a trace, or arithmetic on such scalars.
        method: As in :func:`evaluate`.

    Returns:
        The phase and the logarithm, like ``numpy.linalg.slogdet``; ``(0, -inf)`` for zero.
    """
    verdict = estimate(expr, method, relative=True)
    return verdict.value.phase + 0, verdict.value.log_abs
