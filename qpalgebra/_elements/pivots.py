"""Small and zero pivots of the overlap, without dividing by them.

Every element is a polynomial of degree one in each pivot ``ε_k``. Add ``t`` to the ``h`` smallest:
it becomes a polynomial of degree ``h`` in ``t``, so its value at ``t = 0`` is *exactly* its mean
over ``h + 1`` points of a circle. On a circle as wide as the next pivot, division is harmless.

An element with ``K`` contractions can cancel at most ``K`` pivots. So its size is the product of
all pivots but the ``K`` smallest, and at most ``K`` ever need a shift.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from qpalgebra._support.checks import Array

# Rounding errors may exceed the unit round-off of the largest elements by this factor.
MAX_LOSS = 300.0
# The square of the inverse of a smaller pivot would overflow. It counts as zero.
SMALLEST_PIVOT = 1e-140


class Shift(NamedTuple):
    """Move the ``moved`` smallest pivots round a circle of this ``radius``."""

    moved: int
    radius: float

    def points(self, real: bool) -> list[tuple[complex, float]]:
        """Each ``t`` with its weight. If ``real``, one of two conjugate points stands for both."""
        total = self.moved + 1
        points: list[tuple[complex, float]] = []
        for k in range(total // 2 + 1 if real else total):
            if 2 * k % total == 0:
                points.append((-self.radius if k else self.radius, 1 / total))
            else:
                points.append((cmath.rect(self.radius, math.tau * k / total), (1 + real) / total))
        return points


class Pivots:
    """The pivots of a pair of vacua, each measured against its own coupling to the modes."""

    def __init__(self, pivots: Array, left: Array, right: Array) -> None:
        coupling = np.abs(left).max(axis=1, initial=0) * np.abs(right).max(axis=1, initial=0)
        units = np.maximum(coupling, np.abs(pivots))
        units[units == 0] = 1
        order = np.argsort(np.abs(pivots) / units, kind="stable")
        self.values, self.units = pivots[order], units[order]
        self.left, self.right = left[order], right[order]
        self.log_unit = float(np.log(units).sum())
        self.sizes: list[float] = (np.abs(self.values) / self.units).tolist()

    def shifted(self, shift: Shift, point: complex) -> Array:
        """The pivots at one point of the circle."""
        return self.values + point * self.units * (np.arange(len(self.values)) < shift.moved)

    def choose(self, order: int, depth: int, floor: float, tried: list[Shift]) -> Shift | None:
        """The cheapest safe shift for elements of ``order`` contractions; None if they are zero.

        Up to ``depth`` powers of the smallest pivot's inverse cancel in rounding. Errors count
        against the elements' size, or ``exp(floor)`` if that is more. A shift in ``tried`` is
        preferred, since its set-up is paid for.
        """
        sizes = self.sizes + [1.0] * (order + 1)
        if sizes[order] < SMALLEST_PIVOT:
            return None
        size = max(sum(map(math.log, sizes[order:])), floor - self.log_unit)
        fresh = [
            Shift(moved, max(sizes[moved], 2 * sizes[moved - 1]) if moved else 0.0)
            for moved in range(min(order, len(self.sizes)) + 1)
            if sizes[moved] >= SMALLEST_PIVOT
        ]
        errors = {}
        for shift in tried + fresh:
            errors[shift] = _log_error(sizes, shift, order, min(depth, order))
            if errors[shift] <= size + math.log(MAX_LOSS):
                return shift
        return min(errors, key=errors.__getitem__)

    def smallest(self, shift: Shift) -> float:
        """About the smallest relative pivot that is divided by."""
        return min([*self.sizes[shift.moved : shift.moved + 1], 1.0])


def _log_error(sizes: list[float], shift: Shift, order: int, depth: int) -> float:
    """The logarithm of the largest term that is formed, at the worst point of the circle."""
    moved = [shift.radius + size for size in sizes[: shift.moved]]
    smallest = min([shift.radius - size for size in sizes[: shift.moved]] + [sizes[shift.moved]])
    factors = sorted(moved + sizes[shift.moved :])[order - depth :]
    return sum(map(math.log, factors)) - depth * math.log(smallest)
