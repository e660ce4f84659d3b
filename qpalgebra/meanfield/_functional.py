"""The Hartree–Fock–Bogoliubov energy of a two-body operator, and its mean field."""

from typing import Any, Self

import attrs
import numpy as np
from scipy import sparse

from qpalgebra._algebra import Expression
from qpalgebra._operators import real_if_exact
from qpalgebra._support.checks import Array
from qpalgebra.meanfield._hermitian import hermitian_parts, quadratic_part
from qpalgebra.meanfield._nambu import NambuOperator, nambu_matrix


@attrs.frozen(eq=False)
class EnergyFunctional:
    """E(R), a polynomial of second degree in the generalized density.

    Each interaction is a dense or sparse matrix that acts on a flattened N × N density, or None.
    """

    quadratic: NambuOperator
    particle_hole: Any  # v_ijkl at [(i, k), (l, j)]
    particle_particle: Any  # v_ijkl at [(i, j), (k, l)], for i < j and k < l
    three_creators: Array | None  # of c†c†c†c; its adjoint is implied
    four_creators: Array | None

    @classmethod
    def of(cls, hamiltonian: Expression) -> Self:
        parts = hermitian_parts(hamiltonian, "hamiltonian")
        modes = hamiltonian.space.modes
        others = {
            term.creators: real_if_exact(term.tensor).reshape(modes**2, modes**2)
            for term in parts.others
            if term.tensor.ndim == 4
        }
        particle_hole = particle_particle = None
        if parts.two_body is not None:
            matrix = parts.two_body.matrix
            if np.iscomplexobj(matrix) and not abs(matrix.imag).max():
                matrix = matrix.real
            ordered = np.flatnonzero(np.triu(np.ones((modes, modes)), 1))
            particle_hole, particle_particle = (
                _recoupled(matrix, modes),
                matrix[ordered][:, ordered],
            )
        quadratic = quadratic_part(parts)
        return cls(quadratic, particle_hole, particle_particle, others.get(3), others.get(4))

    @property
    def modes(self) -> int:
        return len(self.quadratic.matrix) // 2

    @property
    def is_real(self) -> bool:
        parts = (self.quadratic.matrix, self.particle_hole, self.three_creators, self.four_creators)
        return not any(np.iscomplexobj(part) for part in parts if part is not None)

    def induced_field(self, change: Array) -> Array:
        """The change of the mean field with the density; its real part for a real density."""
        modes = self.modes
        rho, kappa = change[:modes, :modes], change[:modes, modes:]
        field, pairing = np.zeros((2, modes, modes), change.dtype)
        if self.particle_hole is not None:
            ordered = np.arange(modes)[:, None] < np.arange(modes)
            field = _applied(self.particle_hole, rho)
            pairing[ordered] = _applied(self.particle_particle, kappa[ordered])
            pairing = pairing - pairing.T
        if self.three_creators is not None:
            half = 3 * _applied(self.three_creators.T, kappa.conj())
            field = field + half + half.conj().T
            pairing = pairing + 6 * _applied(self.three_creators, rho.T)
        if self.four_creators is not None:
            pairing = pairing + 12 * _applied(self.four_creators, kappa.conj())
        return nambu_matrix(field, pairing)

    def energy_and_field(self, density: Array) -> tuple[float, Array]:
        """E, and the matrix M with dE = ½ Tr M dR."""
        modes = self.modes
        change = density - np.diag(np.repeat([0.0, 1.0], modes))
        induced = self.induced_field(change)
        energy = self.quadratic.mean(density) + 0.25 * float(np.vdot(induced, change).real)
        bare = self.quadratic.matrix
        return energy, induced + (bare if np.iscomplexobj(density) else bare.real)


def _recoupled(matrix: Any, modes: int) -> Any:
    if isinstance(matrix, np.ndarray):
        swapped = matrix.reshape((modes,) * 4).transpose(0, 2, 3, 1)
        return np.ascontiguousarray(swapped).reshape(matrix.shape)
    entries = matrix.tocoo()
    (i, j), (k, m) = np.divmod(entries.row, modes), np.divmod(entries.col, modes)
    return sparse.csr_array((entries.data, (i * modes + k, m * modes + j)), shape=matrix.shape)


def _applied(matrix: Any, density: Array) -> Array:
    """A real matrix meets the two parts of a complex density in turn, so it is never converted."""
    vector = density.ravel()
    if np.isrealobj(density):
        image = (matrix @ vector).real
    elif np.iscomplexobj(matrix):
        image = matrix @ vector
    else:
        image = matrix @ vector.real.copy() + 1j * (matrix @ vector.imag.copy())
    return image.reshape(density.shape)
