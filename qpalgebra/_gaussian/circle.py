"""Small and zero pivots of an overlap, without dividing by them: the one rule.

An overlap is a product of *pivots* ε_k, and a contraction holds each 1 / ε_k. A matrix element is
their product, and is a polynomial of degree one in each pivot. Add t to the h smallest: it becomes
a polynomial of degree h in t, so its value at t = 0 is *exactly* its mean over h + 1 points of a
circle. On a circle wider than the next pivot, division is harmless.

For the pivots 0 and 1, the element ε₁ ε₂ (a + b / ε₁) is b. At t = ±1 it is b ± a, whose mean is b.

An element with K contractions can cancel at most K pivots. So its size is the product of all pivots
but the K smallest, and at most K ever need a shift. The rule shifts as few as keep the largest term
that is formed within a given factor of that size.
"""

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

# Rounding errors may exceed the unit round-off of a matrix's largest elements by this factor.
MAX_LOSS = 300.0
# A single value, whose error is told to the user, is worth more points.
SINGLE_VALUE_LOSS = 16.0
# In a sum over points, errors count against no less than this share of the product of the norms.
REFERENCE_OVERLAP = 0.01
# The square of the inverse of a smaller pivot would overflow. It counts as zero.
SMALLEST_PIVOT = 1e-140


class Shift(NamedTuple):
    """Move the ``moved`` smallest pivots round a circle of this ``radius``."""

    moved: int
    radius: float

    def points(self, real: bool = False) -> list[tuple[complex, float]]:
        """Each ``t`` with its weight. If ``real``, one of two conjugate points stands for both."""
        total = self.moved + 1
        points: list[tuple[complex, float]] = []
        for k in range(total // 2 + 1 if real else total):
            # Exact on the axes, so that a real problem keeps a real answer where it can.
            quarters, rest = divmod(4 * k, total)
            root = cmath.rect(1, math.tau * k / total) if rest else (1, 1j, -1, -1j)[quarters]
            points.append((self.radius * root, (1 + (real and 2 * k % total != 0)) / total))
        return points


def choose_shift(
    sizes: Sequence[float],
    order: int,
    depth: int,
    *,
    loss: float = MAX_LOSS,
    floor: float = -math.inf,
    tried: Sequence[Shift] = (),
) -> Shift | None:
    """The cheapest safe shift for elements of ``order`` contractions; None if they are zero.

    ``sizes`` are the ascending moduli of the pivots, in units in which the rest is of order one.
    Up to ``depth`` powers of the smallest pivot's inverse cancel in rounding. Errors count against
    the elements' size, or ``exp(floor)`` if that is more. A shift in ``tried`` is preferred, since
    its set-up is paid for.
    """
    padded = [*sizes, *[1.0] * (order + 1)]
    if padded[order] < SMALLEST_PIVOT:
        return None
    allowed = max(sum(map(math.log, padded[order:])), floor) + math.log(loss)
    fresh = [
        Shift(moved, padded[moved] + padded[moved - 1] if moved else 0.0)
        for moved in range(min(order, len(sizes)) + 1)
        if padded[moved] >= SMALLEST_PIVOT
    ]
    errors = {}
    for shift in (*tried, *fresh):
        errors[shift] = _log_largest_term(padded, shift, order, min(depth, order))
        if errors[shift] <= allowed:
            return shift
    return min(errors, key=errors.__getitem__)


def _log_largest_term(sizes: list[float], shift: Shift, order: int, depth: int) -> float:
    """At the worst point of the circle, where the smallest pivot is the first that stays."""
    moved = [shift.radius + size for size in sizes[: shift.moved]]
    factors = sorted(moved + sizes[shift.moved :])[order - depth :]
    return sum(map(math.log, factors)) - depth * math.log(sizes[shift.moved])


def safe_pivot(excess: int, loss: float = MAX_LOSS) -> float:
    """The same rule for code that meets the pivots one by one: shift those below this.

    The terms of an element exceed it by up to ``excess`` powers of an inverse pivot.
    """
    return loss ** (-1 / excess)
