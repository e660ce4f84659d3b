"""Exponentials of quadratic operators on a few modes, applied in O(N²).

Behind its flips a form is exp(½ xᵀAx), which the rows of (∂ − A x) annihilate. A gate on the
modes S replaces (∂_S, x_S) by [[U, V], [Y, X]] (∂_S, x_S). With D = U − A_SS Y, and R for the
other variables, the new annihilators give

    A'_SS = D⁻¹ (A_SS X − V),    A'_SR = D⁻¹ A_SR,    A'_RR = A_RR − A_SRᵀ Y D⁻¹ A_SR.

The scale changes by a square root of det D. Its sign comes from the gate's action on the small
state exp(½ x_Sᵀ A_SS x_S), whose largest amplitude also says which of S to flip, so that D is
never near singular.
"""

from __future__ import annotations

import cmath
import math

import numpy as np
from attrs import frozen

from qpalgebra._gaussian import form as forms
from qpalgebra._gaussian.build import exponential
from qpalgebra._gaussian.exponent import generator_matrix
from qpalgebra._gaussian.form import GaussianForm
from qpalgebra._gaussian.scale import Scale
from qpalgebra._support import canonical
from qpalgebra._support.checks import Array, read_only
from qpalgebra._support.remember import lazy

_DENSE_WORK = 2**17  # steps × m² × 2ᵐ on m modes, up to which amplitudes are quicker than forms
_LARGEST_PART = 4.0  # of an entry; above the bound of `bounded`, so that it is seldom needed


def _two_mode_amplitudes(K: list[list[complex]], pair: complex) -> tuple[complex, complex]:
    """Those of |00⟩ and |11⟩, on which ½ αKα is mean + [[gap, lowers], [raises, −gap]]."""
    on_empty, on_full = (K[0][2] + K[1][3]) / 2, (K[2][0] + K[3][1]) / 2
    mean, gap = (on_empty + on_full) / 2, (on_empty - on_full) / 2
    lowers, raises = (K[1][0] - K[0][1]) / 2, (K[2][3] - K[3][2]) / 2
    root = cmath.sqrt(gap * gap + lowers * raises)
    even, odd = cmath.cosh(root), cmath.sinh(root) / root if root else 1
    empty, full = even + odd * (gap + lowers * pair), even * pair + odd * (raises - gap * pair)
    return cmath.exp(mean) * empty, cmath.exp(mean) * full


def _largest_amplitude(quadratic: Array, pairs: Array) -> tuple[Scale, Array]:
    """Of exp(½ αKα) exp(½ xᵀAx): a large amplitude, and the occupations that it belongs to."""
    modes = len(pairs)
    if modes == 1:
        return Scale.from_log(complex(quadratic[0, 1]) / 2), np.zeros(1, bool)
    if modes == 2:
        empty, full = _two_mode_amplitudes(quadratic.tolist(), complex(pairs[0, 1]))
        return Scale.of(max(empty, full, key=abs)), np.full(2, abs(full) > abs(empty))
    if steps := _DENSE_WORK // (modes**2 << modes):
        from qpalgebra._gaussian.few_modes import largest_amplitude

        amplitude, occupied = largest_amplitude(quadratic, pairs, steps)
        if occupied >= 0:
            return Scale.of(amplitude), np.array([occupied >> i & 1 for i in range(modes)], bool)
    state = forms.multiply(exponential(quadratic).form, forms.unflipped(pairs), modes)
    return state.scale, state.flips


def _compilable(array: Array) -> Array:
    """In the one type and layout that the steps are compiled for."""
    return np.ascontiguousarray(array, complex)


@frozen(eq=False, slots=False)
class Gate:
    """exp(½ Σ K_μν α_μ α_ν), where α runs over the c and then the c† of the ascending ``modes``."""

    modes: Array
    quadratic: Array

    backlog = 1

    @lazy
    def matrix(self) -> Array:
        """The canonical matrix on those modes."""
        from scipy.linalg import expm

        with np.errstate(all="ignore"):
            return expm(generator_matrix(self.quadratic))

    @lazy
    def stretch(self) -> float:
        return canonical.stretch(self.matrix)

    @lazy
    def norm(self) -> float:
        """A bound on the matrix's spectral norm, which is 1 for a unitary one."""
        return math.sqrt(np.abs(self.matrix @ self.matrix.conj().T).sum(axis=1).max())

    def adjoint(self) -> Gate:
        return Gate(self.modes, canonical.adjoint_frame(self.quadratic).T)

    def inverse(self) -> Gate:
        return Gate(self.modes, -self.quadratic)

    def carry(self, rows: Array) -> Array:
        """G L G⁻¹ for the linear operators L in the rows, which may be overwritten."""
        rows = rows.astype(np.result_type(rows, self.matrix), copy=False)
        columns = np.concatenate((self.modes, self.modes + rows.shape[1] // 2))
        rows[:, columns] = rows[:, columns] @ self.matrix
        return rows

    def act(self, form: GaussianForm) -> GaussianForm:
        """The gate times a ket or an operator."""
        from qpalgebra._gaussian.gate_steps import changes, complete, past_flips

        modes, flips, old = self.modes, form.flips, read_only(_compilable(form.matrix))
        before = flips[modes]
        quadratic = past_flips(_compilable(self.quadratic), before, before)
        amplitude, turned = _largest_amplitude(quadratic, old.take(modes, 0).take(modes, 1))
        if changed := modes[turned].tolist():
            # The new flips stand right of the old ones, and each passes those above it.
            passed = sum(np.count_nonzero(flips[mode + 1 :]) for mode in changed)
            amplitude, flips = -amplitude if passed % 2 else amplitude, flips.copy()
            flips[modes] = before ^ turned
        local = past_flips(_compilable(self.matrix), before, flips[modes])
        rows, left, right = changes(old, modes, local)
        parts = left.view(float) @ right
        is_bounded = complete(parts, old.view(float), modes, rows.view(float), _LARGEST_PART)
        result = GaussianForm(form.scale * amplitude, parts.view(complex), flips)
        return result if is_bounded else forms.bounded(result)
