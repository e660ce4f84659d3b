"""Products that stay unmerged, and still behave as the transformation or state that they are."""

from __future__ import annotations

from functools import cached_property, reduce
from typing import Any

from qpalgebra._algebra.tree import Kind
from qpalgebra._gaussian.operator import matrix_product
from qpalgebra._gaussian.scale import Scale
from qpalgebra._support.checks import Array
from qpalgebra.errors import KindError, NoMatrixError, RangeError


class _NoQuasiparticlesError(KindError, AttributeError):
    """An ``AttributeError`` too, so that ``hasattr`` tells such a product from a state."""


class Composite:
    """The part of ``Product`` for transformations and densities, alone or on one state."""

    factors: tuple[Any, ...]
    coefficient: Scale

    @property
    def matrix(self) -> Array:
        """The canonical matrix of a product of transformations and densities."""
        matrices = [factor.matrix for factor in self._gaussian_factors()[::-1]]
        product = reduce(matrix_product, matrices)
        if product is None:
            raise RangeError(
                f"The matrix of {self!r} overflows double precision. Keep the product in the "
                "expression, which needs no matrix."
            )
        return product

    def __call__(self, op: Any) -> Any:
        """G op G⁻¹, for a product G of transformations and densities."""
        return reduce(lambda inner, factor: factor(inner), self._gaussian_factors()[::-1], op)

    def _gaussian_factors(self) -> tuple[Any, ...]:
        if not (self.coefficient and self.factors and all(map(callable, self.factors))):
            raise NoMatrixError(
                f"{self!r} is not a product of transformations and densities, so it has no "
                "canonical matrix and cannot conjugate. For its dense matrix use exact.matrix."
            )
        return self.factors

    @cached_property
    def vacuum(self) -> Any:
        """The state without its excitations, if the other factors are invertible and Gaussian."""
        place = self._state_place()
        state = self.factors[place].vacuum
        for factor in self.factors[1:] if place == 0 else self.factors[-2::-1]:
            state = factor._merged(state, from_right=place == 0)
        return state._scaled(self.coefficient)

    @property
    def beta(self) -> Any:
        """The quasiparticle annihilators of ``vacuum``."""
        return self.vacuum.beta

    @property
    def betadag(self) -> Any:
        """The quasiparticle creators of ``vacuum``."""
        return self.vacuum.betadag

    def excite(self, *config: Any) -> Any:
        """The product with its state excited, which is that of the carried quasiparticles."""
        place, factors = self._state_place(), list(self.factors)
        factors[place] = factors[place].excite(*config)
        return self._unnamed(factors)

    def _excited(self, indices: tuple[int, ...]) -> Any:
        return self.excite(*indices)

    def _unnamed(self, factors: list[Any]) -> Any:
        raise NotImplementedError

    def _state_place(self) -> int:
        """0 for a bra, −1 for a ket."""
        for place, kind in ((0, Kind.BRA), (-1, Kind.KET)):
            others = list(self.factors)
            state: Any = others.pop(place) if others else None
            invertible = all(hasattr(f, "_gaussian") and f._gaussian.spinor_norm for f in others)
            if self.coefficient and invertible and hasattr(state, "vacuum") and state.kind is kind:
                return place
        raise _NoQuasiparticlesError(
            f"{self!r} is not one state under transformations and invertible densities, so it "
            "has no quasiparticles. Take them from the state before the other factors act."
        )
