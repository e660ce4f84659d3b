"""exp(z H) for many z, from one diagonalisation of a Hermitian quadratic H.

With H = W Σ E_k (n_k − ½) W†, the exponential only rescales the variables of W† ket. That form is
remembered, so each z costs one product with W.
"""

from __future__ import annotations

import math

import numpy as np
from attrs import evolve, frozen

from qpalgebra._gaussian import annihilators
from qpalgebra._gaussian import form as forms
from qpalgebra._gaussian.build import exponential, intertwiners
from qpalgebra._gaussian.form import GaussianForm
from qpalgebra._gaussian.normal_modes import normal_modes
from qpalgebra._gaussian.operator import MILD_STRETCH, GaussianOperator
from qpalgebra._gaussian.precision import EPSILON
from qpalgebra._gaussian.scale import ONE, Scale
from qpalgebra._gaussian.spectral import rescaled
from qpalgebra._gaussian.vacuum import MAX_BACKLOG, Vacuum
from qpalgebra._support.canonical import exchange_halves
from qpalgebra._support.checks import Array
from qpalgebra._support.remember import Remembered, lazy

_ASYMMETRY = 16 * EPSILON
_LOG_STRETCH_PER_SLICE = 4.0
_LARGEST_GROWTH = 1e3  # of a rounding error under the rescaling
_in_eigenbasis = Remembered(8)


class Eigenbasis:
    """The operator H with [H, α] = ``generator`` · α, for a Hermitian generator, and trace 0."""

    def __init__(self, generator: Array) -> None:
        self.generator, self.modes = generator, len(generator) // 2
        self.conserves = not generator[: self.modes, self.modes :].any()
        self.bound = float(np.abs(generator).sum(axis=1).max())  # on the energies

    @staticmethod
    def of(generator: Array) -> tuple[complex, Eigenbasis] | None:
        """A phase and a Hermitian operator, if their product has this generator."""
        i, j = np.unravel_index(np.abs(generator).argmax(), generator.shape)
        size = abs(generator[i, j])
        square = complex(generator[i, j] / size * (generator[j, i] / size)) if size else 0
        for phase in (1, 1j, square**0.5) if square else ():
            matrix = generator / phase
            if np.abs(matrix - matrix.conj().T).max() <= _ASYMMETRY * size:
                matrix = (matrix + matrix.conj().T) / 2
                return phase, Eigenbasis(matrix if matrix.imag.any() else matrix.real.copy())
        return None

    @lazy
    def solution(self) -> tuple[Array, Array]:
        """The energies E_k, and the canonical matrix of W."""
        return normal_modes(self.generator)

    @lazy
    def rotation(self) -> GaussianForm:
        """The form of W, with any phase."""
        matrix = self.solution[1]
        if self.conserves:
            return forms.orbital_form(matrix[self.modes :, self.modes :].T)
        # W is a normalised state of 2N variables, times the square root of the dimension.
        rows = intertwiners(matrix) / math.sqrt(2)
        return annihilators.unit_vacuum(rows).scaled(Scale.of(1, self.modes).root(2))

    @lazy
    def back(self) -> GaussianForm:
        return forms.adjoint(self.rotation)


@frozen(eq=False, slots=False)
class Flow:
    """factor · exp(z H), where H is the operator of ``basis``."""

    basis: Eigenbasis
    z: complex
    factor: Scale = ONE

    backlog = MAX_BACKLOG // 2

    def adjoint(self) -> Flow:
        return Flow(self.basis, self.z.conjugate(), self.factor.conjugate())

    def inverse(self) -> Flow:
        return Flow(self.basis, -self.z, ONE / self.factor)

    def scaled(self, factor: Scale) -> Flow:
        return Flow(self.basis, self.z, self.factor * factor)

    @property
    def _logs(self) -> Array:
        return (self.z if self.z.imag else self.z.real) * self.basis.solution[0]

    @property
    def _weights(self) -> Array:
        with np.errstate(all="ignore"):
            return np.exp(np.concatenate((-self._logs, self._logs)))

    @lazy
    def stretch(self) -> float:
        if not self.z.real:
            return 1.0
        with np.errstate(all="ignore"):
            squares = np.abs(self._weights) ** 2 @ np.abs(self.basis.solution[1]) ** 2
        return math.sqrt(squares.max()) if np.isfinite(squares).all() else math.inf

    @lazy
    def matrix(self) -> Array:
        frame = self.basis.solution[1]
        with np.errstate(all="ignore"):
            return frame.conj().T * self._weights @ frame

    def carry(self, rows: Array) -> Array:
        return rows @ self.matrix

    def _evolved(self, form: GaussianForm) -> GaussianForm:
        """The diagonal factor between W and W†, times a ket or an operator."""
        logs = np.pad(self._logs, (0, form.size - self.basis.modes))
        return rescaled(form, logs).scaled(self.factor * Scale.from_log(-logs.sum() / 2))

    def _is_stable(self, before: GaussianForm, after: GaussianForm) -> bool:
        """Whether the result is deaf to rounding in the eigenbasis.

        It is not if the ket is nearly orthogonal to the states that the rescaling brings out.
        """
        noise = np.triu(np.random.default_rng(0).normal(size=before.matrix.shape), 1)
        noise *= EPSILON * (before.matrix != 0)
        again = self._evolved(evolve(before, matrix=before.matrix + noise - noise.T))
        if not after.scale or (again.flips != after.flips).any():
            return False
        change = abs(complex(again.scale / after.scale) - 1)
        change = max(change, np.abs(again.matrix - after.matrix).max())
        return change <= _LARGEST_GROWTH * EPSILON * math.sqrt(self.basis.modes)

    def applied(self, vacuum: Vacuum) -> Vacuum | None:
        """The flow times a ket, or None if that needs the care of ``full``."""
        basis, form, size = self.basis, vacuum.form, vacuum.form.matrix.nbytes
        before = _in_eigenbasis.get(
            (basis, form), lambda: forms.multiply(basis.back, form, basis.modes), size
        )
        after = self._evolved(before)
        if self.stretch > MILD_STRETCH and not self._is_stable(before, after):
            return None
        result = forms.multiply(basis.rotation, after, basis.modes)
        _in_eigenbasis.get((basis, result), lambda: after, size)  # for a next step in time
        return Vacuum(vacuum.frame.carried(self), form=result)

    @lazy
    def full(self) -> GaussianOperator:
        basis = self.basis
        if basis.conserves:  # an orbital rotation is cheap as it is
            z = self.z if self.z.imag else self.z.real
            return exponential(z * exchange_halves(basis.generator.T)).scaled(self.factor)
        form = forms.multiply(basis.rotation, self._evolved(basis.back), basis.modes)
        result = GaussianOperator(form, self.factor * self.factor, self.matrix)
        if self.stretch <= MILD_STRETCH:
            return result
        repeats = math.floor(np.abs(self._logs.real).max() / _LOG_STRETCH_PER_SLICE * 1.2) + 1
        root = Flow(basis, self.z / repeats, self.factor.root(repeats))
        return evolve(result, root=root.full, repeats=repeats)
