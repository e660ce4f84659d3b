"""The generalized eigenproblem of a Hamiltonian and a norm that may be singular."""

import attrs
import numpy as np
from numpy.typing import ArrayLike

from qpalgebra._support.checks import Array, finite_array, read_only
from qpalgebra._support.scalars import fraction
from qpalgebra.errors import InputError, ShapeError


@attrs.frozen(eq=False, repr=False)
class GeneralizedSolution:
    """The solutions of ``H f = E N f``, and the directions that were left out.

    ``energies`` ascend. Column ``k`` of ``vectors`` belongs to ``energies[k]``; ``f† N f = 1``,
    and its largest entry is positive. ``norm_eigenvalues`` holds all eigenvalues of ``N``, largest
    first. Those up to ``threshold`` were dropped, and their eigenvectors are the columns of
    ``dropped_vectors``.
    """

    energies: Array
    vectors: Array
    norm_eigenvalues: Array
    dropped_vectors: Array
    threshold: float

    @property
    def kept(self) -> int:
        """The number of independent states."""
        return len(self.energies)

    @property
    def dropped(self) -> int:
        """The number of directions left out."""
        return len(self.norm_eigenvalues) - self.kept

    @property
    def dropped_eigenvalues(self) -> Array:
        """The norm eigenvalues of the directions left out, largest first."""
        return self.norm_eigenvalues[self.kept :]

    def __repr__(self) -> str:
        lowest = f", lowest energy {self.energies[0]:.10g}" if self.kept else ""
        return (
            f"<GeneralizedSolution: {self.kept} states kept, {self.dropped} dropped "
            f"with norm up to {self.threshold:.3g}{lowest}>"
        )


def solve_generalized(
    hamiltonian: ArrayLike, norm: ArrayLike, *, cutoff: float = 1e-4, tolerance: float = 1e-6
) -> GeneralizedSolution:
    """Solve ``H f = E N f`` where the norm's eigenvalues exceed ``cutoff`` times the largest.

    Eigenvalues at the level of rounding are dropped whatever the cut-off. Both matrices must be
    Hermitian to ``tolerance`` times their largest entry, and the norm positive semidefinite.
    Arrays [a, K, b, K'] count as matrices between the pairs (a, K), with K running fastest.

    >>> solution = solve_generalized([[2, 2], [2, 2]], [[1, 1], [1, 1]])
    >>> solution.energies.round(12), solution.dropped
    (array([2.]), 1)
    """
    cutoff, tolerance = fraction(cutoff, "cutoff"), fraction(tolerance, "tolerance")
    overlaps = _hermitian(norm, "norm", tolerance)
    energy = _hermitian(hamiltonian, "hamiltonian", tolerance)
    if energy.shape != overlaps.shape:
        raise ShapeError(
            f"hamiltonian has shape {energy.shape} and norm has shape {overlaps.shape}. "
            "Pass the matrices of one list of configurations."
        )
    weights, directions = np.linalg.eigh(overlaps)
    weights, directions = weights[::-1], directions[:, ::-1]
    largest = np.abs(weights).max(initial=0.0)
    threshold = float(max(cutoff, len(weights) * np.finfo(float).eps) * largest)
    if weights.min(initial=0.0) < -max(threshold, tolerance * largest):
        raise InputError(
            f"norm has the eigenvalue {weights[-1]:.3g}, beside a largest of {weights[0]:.3g}, so "
            "it is not the overlap matrix of a set of states. Use ket.dag() as the bra, and check "
            "that the Hamiltonian is the first argument."
        )
    kept = int(np.count_nonzero(weights > threshold))
    orthonormal = directions[:, :kept] / np.sqrt(weights[:kept])
    energies, mixing = np.linalg.eigh(orthonormal.conj().T @ energy @ orthonormal)
    vectors = orthonormal @ mixing
    if kept:
        leading = vectors[np.abs(vectors).argmax(axis=0), np.arange(kept)]
        vectors *= np.abs(leading) / leading
    return GeneralizedSolution(
        energies=read_only(energies),
        vectors=read_only(vectors),
        norm_eigenvalues=read_only(weights.copy()),
        dropped_vectors=read_only(directions[:, kept:].copy()),
        threshold=threshold,
    )


def _hermitian(value: ArrayLike, name: str, tolerance: float) -> Array:
    matrix = finite_array(value, name, copy=False)
    if matrix.ndim == 4 and matrix.shape[:2] == matrix.shape[2:]:
        matrix = matrix.reshape((matrix.shape[0] * matrix.shape[1],) * 2)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ShapeError(
            f"{name} has shape {matrix.shape}. Pass a square matrix, with the same "
            "configurations on both sides."
        )
    defect = np.abs(matrix - matrix.conj().T)
    if defect.max(initial=0.0) > tolerance * np.abs(matrix).max(initial=0.0):
        row, column = np.unravel_index(defect.argmax(), defect.shape)
        raise InputError(
            f"{name} is not Hermitian: [{row}, {column}] is {matrix[row, column]:.6g} and "
            f"[{column}, {row}] is {matrix[column, row]:.6g}. Use the same states as bras and as "
            "kets, or raise tolerance if this is noise."
        )
    if np.iscomplexobj(matrix) and not matrix.imag.any():
        matrix = matrix.real
    return (matrix + matrix.conj().T) / 2
