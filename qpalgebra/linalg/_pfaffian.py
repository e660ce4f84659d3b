"""The public Pfaffians: checks, the choice of method and the form of the result."""

import math
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from qpalgebra._support.checks import Array, finite_array
from qpalgebra.errors import InputError, NotAntisymmetricError, RangeError, ShapeError
from qpalgebra.linalg._powers import exponent_of, ldexp

# A pivot this far below the largest entry may owe its size to rounding in larger rows.
_SMALL_PIVOT = 2.0**-10
_SUBNORMAL = np.finfo(float).minexp
Numbers = np.float64 | np.complex128 | Array  # one for a matrix, and an array for a stack


def pfaffian(A: ArrayLike, *, rtol: float = 1e-10) -> Numbers:
    r"""The Pfaffian of an antisymmetric matrix, or of each matrix of a stack.

    .. math:: \mathrm{Pf}\, A = \sum_\mathrm{pairings} \mathrm{sign}(\pi)\,
        A_{\pi_0 \pi_1} A_{\pi_2 \pi_3} \cdots, \qquad (\mathrm{Pf}\, A)^2 = \det A

    Size 0 gives 1 and an odd size gives 0. As with a determinant, rounding can leave a singular
    matrix with a small value in place of 0.

    Args:
        A: Real or complex, of shape ``(..., n, n)``. It is not changed.
        rtol: The largest entry of A + Aᵀ allowed, relative to the largest entry of the same
            matrix. The result is that of the antisymmetric part.

    Returns:
        A number, or an array of shape ``(...)``; real if A is real.

    Raises:
        NotAntisymmetricError: If a matrix is not antisymmetric within ``rtol``.
        RangeError: If a value would overflow or underflow. Use :func:`slogpf` then.

    >>> print(pfaffian([[0, 1, 2, 3], [-1, 0, 4, 5], [-2, -4, 0, 6], [-3, -5, -6, 0]]).round(12))
    8.0
    """
    mantissa, exponent, axes = _scaled_pfaffian(A, rtol)
    value = mantissa
    if exponent.any():
        value = ldexp(mantissa, exponent)
        lost = ~np.isfinite(value) | ((exponent_of(value) <= _SUBNORMAL) & (mantissa != 0))
        if lost.any():
            index = int(lost.argmax())
            decades = math.log10(abs(mantissa[index])) + exponent[index] * math.log10(2)
            raise RangeError(
                f"The Pfaffian of {_name(index, axes)} is about 1e{decades:+.0f}, outside the "
                "range of double precision. Use slogpf, which returns its phase and logarithm."
            )
    return value.reshape(axes)[()]


def slogpf(A: ArrayLike, *, rtol: float = 1e-10) -> tuple[Numbers, Numbers]:
    r"""The phase of the Pfaffian and the logarithm of its modulus, like ``numpy.linalg.slogdet``.

    .. math:: \mathrm{Pf}\, A = \mathrm{phase} \cdot e^{\mathrm{log}}

    Nothing overflows or underflows, whatever the size of the entries.

    Args:
        A: Real or complex, of shape ``(..., n, n)``. It is not changed.
        rtol: The largest entry of A + Aᵀ allowed, relative to the largest entry of the same
            matrix. The result is that of the antisymmetric part.

    Returns:
        ``(phase, log)``: two numbers, or two arrays of shape ``(...)``. The phase is ±1 if A is
        real. A Pfaffian of zero gives ``(0, -inf)``.

    >>> phase, log = slogpf(np.kron(np.eye(3), [[0, -1e200], [1e200, 0]]))
    >>> print(phase, round(log / np.log(10)))
    -1.0 600
    """
    mantissa, exponent, axes = _scaled_pfaffian(A, rtol)
    zero = mantissa == 0
    modulus = abs(mantissa) + zero
    log = np.log(modulus) + exponent * math.log(2)
    log[zero] = -np.inf
    return (mantissa / modulus).reshape(axes)[()], log.reshape(axes)[()]


def _scaled_pfaffian(A: ArrayLike, rtol: float) -> tuple[Array, Array, tuple[int, ...]]:
    """Flat arrays with Pf A = mantissa × 2**exponent, and the shape that they stand for."""
    from qpalgebra.linalg._parlett_reid import factorize_stack

    if not (isinstance(rtol, Real) and 0 <= rtol < math.inf):
        raise InputError(f"rtol is {rtol!r}. Pass a finite number that is not negative.")
    # The elimination notices NaN and infinity itself, which saves a pass over the usual input.
    ready = type(A) is np.ndarray and A.dtype in (np.float64, np.complex128) and A.flags.aligned
    array = np.asarray(A, order="C") if ready else finite_array(A, "A")
    if array.ndim < 2 or array.shape[-1] != array.shape[-2]:
        raise ShapeError(
            f"A has shape {array.shape}. Pass a square matrix, or a stack of shape (..., n, n)."
        )
    axes, size = array.shape[:-2], array.shape[-1]
    stack = array.reshape(math.prod(axes), size, size)
    mantissa, exponent, smallest, largest, defect = factorize_stack(stack)

    with np.errstate(all="ignore"):
        accepted = (defect <= rtol * largest) & (largest < np.inf)
        if not accepted.all():
            finite_array(array, "A", copy=False)
            index = int(accepted.argmin())
            raise _not_antisymmetric(stack[index] / largest[index], _name(index, axes), rtol)
        doubtful = (mantissa == 0) | (smallest < _SMALL_PIVOT * largest)
        if size % 2 == 0 and doubtful.any():
            from qpalgebra.linalg._graded import graded_pfaffian

            mantissa[doubtful], exponent[doubtful] = graded_pfaffian(stack[doubtful])
    return mantissa, exponent, axes


def _not_antisymmetric(scaled: Array, name: str, rtol: float) -> NotAntisymmetricError:
    excess = abs(scaled + scaled.T)
    i, j = np.unravel_index(excess.argmax(), excess.shape)
    return NotAntisymmetricError(
        f"{name} is not antisymmetric: entries [{i}, {j}] and [{j}, {i}] add up to "
        f"{excess[i, j]:.1e} times its largest entry, and rtol is {float(rtol):.1e}. If that is "
        "rounding, raise rtol or pass the antisymmetric part, (A - A.swapaxes(-1, -2)) / 2."
    )


def _name(index: int, axes: tuple[int, ...]) -> str:
    return f"A[{', '.join(map(str, np.unravel_index(index, axes)))}]" if axes else "A"
