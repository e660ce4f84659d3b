"""Linear operators, and indexed families of them."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import Any

import numpy as np
from attrs import frozen

from qpalgebra._algebra.expression import Expression
from qpalgebra._algebra.rounding import copied
from qpalgebra._gaussian.form import unit_rows
from qpalgebra._gaussian.operator import matrix_product
from qpalgebra._gaussian.scale import ONE
from qpalgebra._support.canonical import exchange_halves
from qpalgebra._support.checks import Array, finite_array, mode_index
from qpalgebra.errors import NotInvertibleError, RangeError


def own_array(node: Expression, attribute: str, symbol: str, *sides: int) -> None:
    """Put a checked, locked copy in place of an array whose sides are these multiples of N."""
    shape = tuple(side * node.space.modes for side in sides)
    object.__setattr__(node, attribute, finite_array(getattr(node, attribute), symbol, shape))


def conjugation_product(op: Expression, *arrays: Array | None) -> Array:
    """The matrix product that conjugates the coefficients of ``op``, unless it overflows."""
    product = reduce(matrix_product, arrays)
    if product is None:
        raise RangeError(
            f"The coefficients of {op!r} overflow double precision under a transformation. "
            "Apply that transformation to the bra or the ket instead."
        )
    return product


@frozen(eq=False, repr=False, slots=False)
class Linear(Expression):
    """The quasiparticle operator Σ vector_μ α_μ."""

    vector: Array

    def __attrs_post_init__(self) -> None:
        own_array(self, "vector", "v", 2)

    @copied
    def dag(self) -> Linear:
        match = re.fullmatch(r"(c|beta)(dag)?(\[\d+\])", self.name or "")
        name = match and match[1] + ("" if match[2] else "dag") + match[3]
        return Linear(self.space, exchange_halves(self.vector.conj()), name=name)

    def inv(self) -> Expression:
        """The operator divided by its square, which is a number."""
        scale, (unit,) = unit_rows(self.vector[None])
        products = unit * exchange_halves(unit) / 2
        if abs(products.sum()) <= 1e-12 * np.vdot(unit, unit).real:
            raise NotInvertibleError(
                f"{self!r} squares to zero, so it has no inverse. A combination such as "
                "c[k] + cdag[k] has one."
            )
        return self._scaled(ONE / (scale * scale * products.sum()))

    def _conjugated(self, matrix: Array) -> Linear:
        return Linear(self.space, conjugation_product(self, self.vector, matrix))

    def _symbol(self) -> str:
        return self.name or "gamma"

    def __hash__(self) -> int:
        return hash(np.flatnonzero(self.vector).tobytes())


class LinearFamily(Sequence[Linear]):
    """Operators indexed from 0, each made on first use."""

    def __init__(self, name: str, count: int, make: Callable[[int], Linear]) -> None:
        self._name, self._make = name, make
        self._made: list[Linear | None] = [None] * count

    def __len__(self) -> int:
        return len(self._made)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[k] for k in range(len(self))[index]]
        index = mode_index(index, len(self._made), self._name)
        if self._made[index] is None:
            self._made[index] = self._make(index)
        return self._made[index]

    def __iter__(self) -> Iterator[Linear]:
        return iter(self[:])

    def __reduce__(self) -> tuple[Any, ...]:
        return LinearFamily, (self._name, len(self), self[:].__getitem__)

    def __repr__(self) -> str:
        return f"{self._name}[0] … {self._name}[{len(self) - 1}]"
