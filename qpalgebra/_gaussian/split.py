"""A form over operator legs, with every possible small denominator set apart."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np
from attrs import frozen

from qpalgebra._gaussian.circle import SINGLE_VALUE_LOSS, choose_shift
from qpalgebra._gaussian.form import GaussianForm
from qpalgebra._gaussian.scale import Scale
from qpalgebra._support.checks import Array


@frozen(eq=False)
class SplitForm:
    """scale · Π_k (pivots_k + (left_k·η)(right_k·η)) · (odd·η) · exp(½ ηᵀ matrix η).

    The pivots descend in modulus and may be zero; all else is of order one. ``left`` and
    ``right`` hold one row per pivot. ``odd`` is None for an even function.
    """

    scale: Scale
    pivots: Array
    left: Array
    right: Array
    odd: Array | None
    matrix: Array

    def floor(self, pairs: int) -> float:
        """The smallest pivot that coefficients with so many pairs of legs are proportional to."""
        return min(1.0, abs(self.pivots[-1 - pairs])) if len(self.pivots) > pairs else 1.0

    def wick_terms(self, pairs: int) -> Iterator[tuple[Scale, Array]]:
        """Weights w and contractions C such that Σ w exp(½ ηᵀCη) has the same part of degree
        2 × ``pairs`` as the even factor of this function.

        No term divides by a small pivot: see ``circle``. Each C has entries of order one.
        """
        unit = self.floor(pairs)
        if unit == 0 or not self.scale:
            return
        sizes = np.abs(self.pivots[: -pairs - 2 : -1]) / unit
        shift = choose_shift(sizes.tolist(), pairs, pairs, loss=SINGLE_VALUE_LOSS)
        assert shift is not None
        moved = np.arange(len(self.pivots))[::-1] < shift.moved
        smallest = self.floor(shift.moved)
        for point, share in shift.points():
            pivots = self.pivots + moved * (unit * point)
            weight = functools.reduce(Scale.__mul__, pivots.tolist(), self.scale * share)
            for _ in range(pairs):
                weight = weight / Scale.of(smallest)
            half = self.left.T @ (self.right * (smallest / pivots)[:, None])
            yield weight, smallest * self.matrix + half - half.T


def split(form: GaussianForm) -> SplitForm:
    """Undo the flips: each is a hidden variable, and complete pivoting pairs those up."""
    hidden = form.flips.nonzero()[0]
    coupling = np.where(form.flips, 0, form.matrix[hidden]).astype(complex)
    coupling[np.arange(len(hidden)), hidden] = 1
    count = len(hidden) // 2
    block, sign = form.matrix[np.ix_(hidden, hidden)].astype(complex), (-1) ** count
    pivots = np.diagonal(block, 1)[:count].copy()
    if len(hidden) > 2:
        from qpalgebra.linalg import reduce_to_blocks

        rows = np.empty_like(block)
        sign *= reduce_to_blocks(block, rows, pivots, True)
        coupling = rows @ coupling
        pivots[np.abs(pivots) < np.finfo(float).tiny] = 0
    order = np.argsort(-np.abs(pivots), kind="stable")
    left, right = coupling[2 * order + 1], coupling[2 * order]
    matrix = form.matrix * np.outer(~form.flips, ~form.flips)
    odd = coupling[-1] if len(hidden) % 2 else None
    return SplitForm(form.scale * sign, pivots[order], left, right, odd, matrix)
