"""The norm of a Gaussian ket, and orthonormal quasiparticles for it, from its form alone.

Behind its flips the ket is exp(½ xᵀAx), which the rows of (∂ − A x) annihilate. With the
triangular R in R†R = 1 + A†A, the rows of R⁻ᵀ (∂ − A x) are orthonormal, and the norm is
``|scale| √|det R|``.
"""

from __future__ import annotations

import numpy as np

from qpalgebra._gaussian.form import GaussianForm, through_flips
from qpalgebra._gaussian.scale import Scale
from qpalgebra._support.canonical import exchange_halves
from qpalgebra._support.checks import Array
from qpalgebra._support.remember import lazy

_BLOCK = 16


class Metric:
    """What does not depend on a ket's scale."""

    def __init__(self, form: GaussianForm) -> None:
        self._matrix, self._flips = form.matrix, form.flips

    @lazy
    def _triangle(self) -> Array:
        from scipy.linalg.lapack import ztpqrt

        # The QR factors of [1; A]: forming 1 + A†A would square the condition number.
        modes = len(self._flips)
        unit = np.eye(modes, dtype=complex, order="F")
        return ztpqrt(0, min(_BLOCK, modes), unit, self._matrix, overwrite_a=True)[0]

    @lazy
    def length(self) -> Scale:
        """The norm of the ket over the modulus of its scale."""
        return Scale.from_log(np.log(np.abs(self._triangle.diagonal())).sum() / 2)

    def _solved(self, columns: Array) -> Array:
        from scipy.linalg.lapack import ztrtrs

        return ztrtrs(self._triangle, columns, trans=1)[0]

    def created(self, vectors: Array) -> Array:
        """The rows y with ``L|ket⟩ = Σ y_k β†_k|ket⟩``, for the operators L in the rows."""
        derivative, variable = through_flips(vectors, self._flips)
        return self._solved((variable + derivative @ self._matrix).T).T

    def frame(self) -> Array:
        """The rows β and β† of a unitary Bogoliubov transformation with the ket as its vacuum."""
        rows = self._solved(np.hstack((np.eye(len(self._flips)), -self._matrix)))
        annihilators = np.hstack(through_flips(rows, self._flips))
        return np.vstack((annihilators, exchange_halves(annihilators.conj())))
