"""Bogoliubov vacua and their quasiparticle excitations."""

from __future__ import annotations

from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from attrs import evolve, field, frozen

from qpalgebra._algebra.expression import Expression, conjugated_by, unmerged
from qpalgebra._algebra.linear import Linear, LinearFamily
from qpalgebra._algebra.rounding import attach, copied, reported, rounded
from qpalgebra._algebra.tree import Kind, latex_symbol
from qpalgebra._gaussian.form import GaussianForm, adjoint
from qpalgebra._gaussian.noise import Noise, array_gap, form_gaps
from qpalgebra._gaussian.operator import representable
from qpalgebra._gaussian.scale import Scale
from qpalgebra._support import canonical
from qpalgebra._support.checks import Array, mode_index
from qpalgebra.errors import RangeError


@frozen(eq=False, repr=False, slots=False)
class State(Expression):
    """A vacuum with its quasiparticles, excited by the configuration ``config``.

    The rows of ``frame`` are the vectors of β and then of β†; it is None if they overflow.
    """

    form: GaussianForm
    frame: Array | None = field(converter=representable)
    config: tuple[int, ...] = ()

    @cached_property
    def beta(self) -> LinearFamily:
        """The quasiparticle annihilators β_k."""
        return self._family("beta", 0)

    @cached_property
    def betadag(self) -> LinearFamily:
        """The quasiparticle creators β†_k; the adjoints of β_k only if the frame is unitary."""
        return self._family("betadag", self.space.modes)

    @property
    def vacuum(self) -> Self:
        """The state without its excitations."""
        return self._unexcited() if self.config else self

    @copied
    def _unexcited(self) -> Self:
        return evolve(self, config=())

    def excite(self, *config: Any) -> Self:
        """β†_k1 … β†_km applied to a ket, or the mirror image for a bra.

        The indices may also come as one sequence. A repeated index gives zero.
        """
        if len(config) == 1 and np.iterable(config[0]):
            config = tuple(config[0])
        indices = tuple(mode_index(k, self.space.modes, "a configuration") for k in config)
        if indices:
            self._quasiparticles()
        return self._excited(indices)

    @copied
    def _excited(self, indices: tuple[int, ...]) -> Self:
        return evolve(self, config=indices + self.config)

    def _quasiparticles(self) -> Array:
        if self.frame is None:
            raise RangeError(
                f"The quasiparticles of {self!r} overflow double precision. Excite the state "
                "before the strongly non-unitary factor acts on it."
            )
        return self.frame

    def _family(self, name: str, offset: int) -> LinearFamily:
        rows, remedy = self._rows, "Use it before the strongly non-unitary factor acts."
        return LinearFamily(
            name,
            self.space.modes,
            lambda k: reported(rows[offset + k], f"The state's {name}[{k}]", remedy),
        )

    @cached_property
    def _rows(self) -> LinearFamily:
        """β and then β†, with no warning: an evaluation judges its own result."""
        self._quasiparticles()
        # A copy, so that the state is in no cycle of references.
        state = attach(evolve(self), self._rounding) if self._rounding else evolve(self)
        return LinearFamily("frame", 2 * self.space.modes, partial(_quasiparticle, state))

    def _jittered(self, noise: Noise, *, given: bool) -> Self:
        form = noise.form(self.form, self.space.modes)
        return evolve(self, form=form, frame=noise.canonical(self.frame))

    def _gaps(self, other: State) -> tuple[float, float]:
        level, drift = form_gaps(self.form, other.form)
        return max(level, array_gap(self.frame, other.frame)), drift

    @cached_property
    def _stretch(self) -> float:
        return canonical.stretch(self.frame)

    @copied
    def _scaled(self, factor: Scale) -> Expression:
        if not factor:
            return super()._scaled(factor)
        return evolve(self, form=self.form.scaled(factor), name=None)

    def _mirrored(self, other: type[Any]) -> Any:
        frame = None if self.frame is None else canonical.adjoint_frame(self.frame)
        return other(self.space, adjoint(self.form), frame, self.config, name=self.name)

    def _label(self, latex: bool) -> str:
        name = self.name or "Phi"
        label = latex_symbol(name) if latex else name
        return f"{label}; {', '.join(map(str, self.config))}" if self.config else label


def _row_gain(result: Linear, state: State, row: int) -> float:
    """A small row has the rounding errors of the largest one."""
    ratio = state._stretch / max(float(np.linalg.norm(result.vector)), 1e-300)
    return ratio if ratio > 2 else 1.0


def _carried_quasiparticle(product: Expression, row: int) -> Expression:
    """T β T⁻¹ for the product T * ket, or T⁻¹ β T for bra * T."""
    factors = list(product._factors()[1])
    state: Any = factors.pop(-1 if product.kind is Kind.KET else 0)
    if product.kind is Kind.BRA:
        factors = [factor.inv() for factor in factors[::-1]]
    return conjugated_by(unmerged(*factors), state._rows[row]) if factors else state._rows[row]


@rounded(_row_gain, _carried_quasiparticle)
def _quasiparticle(state: State, row: int) -> Linear:
    creates, k = divmod(row, state.space.modes)
    name = f"betadag[{k}]" if creates else f"beta[{k}]"
    return Linear(state.space, state._quasiparticles()[row], name=name)


@frozen(eq=False, repr=False, slots=False)
class Ket(State):
    """A ket β†_k1 … β†_km ``|Φ⟩`` that knows its quasiparticles."""

    @property
    def kind(self) -> Kind:
        return Kind.KET

    @copied
    def dag(self) -> Bra:
        return self._mirrored(Bra)

    def _string(self) -> list[Linear]:
        return [self._rows[self.space.modes + k] for k in self.config]

    def _show(self, latex: bool, depth: int) -> str:
        return rf"|{self._label(latex)}\rangle" if latex else f"|{self._label(latex)}>"


@frozen(eq=False, repr=False, slots=False)
class Bra(State):
    """A bra ``⟨Φ|`` β_km … β_k1 that knows its quasiparticles."""

    @property
    def kind(self) -> Kind:
        return Kind.BRA

    @copied
    def dag(self) -> Ket:
        return self._mirrored(Ket)

    def _string(self) -> list[Linear]:
        return [self._rows[k] for k in self.config[::-1]]

    def _show(self, latex: bool, depth: int) -> str:
        return rf"\langle {self._label(latex)}|" if latex else f"<{self._label(latex)}|"
