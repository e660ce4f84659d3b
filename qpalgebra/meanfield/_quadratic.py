"""The ground state of a quadratic Hamiltonian."""

import attrs
import numpy as np

from qpalgebra._algebra import Expression, Ket, bogoliubov_state
from qpalgebra._gaussian.normal_modes import paired_modes
from qpalgebra._support.checks import Array, read_only
from qpalgebra._support.scalars import optional_parity
from qpalgebra.meanfield import _nambu
from qpalgebra.meanfield._hermitian import quadratic_operator


@attrs.frozen(eq=False, repr=False)
class GroundState:
    """A normalised vacuum ``ket``, its ``energy``, and the energies of its quasiparticles.

    ``quasiparticle_energies[k]`` belongs to ``ket.betadag[k]``, which is
    ``Σ_l U_lk c†_l + V_lk c_l``.
    """

    ket: Ket
    energy: float
    quasiparticle_energies: Array = attrs.field(converter=read_only)
    U: Array = attrs.field(converter=read_only)
    V: Array = attrs.field(converter=read_only)

    @property
    def number_parity(self) -> int:
        """+1 if the state has even particle numbers, −1 if odd ones."""
        return _nambu.number_parity(np.concatenate([self.U, self.V]))

    def __repr__(self) -> str:
        return f"<GroundState: {len(self.U)} modes, energy {self.energy:.10g}>"


def ground_state(hamiltonian: Expression, *, number_parity: int | None = None) -> GroundState:
    """Bring a Hermitian quadratic operator to the form ``H = E_0 + Σ E_k β†_k β_k``.

    The E_k ascend and are not negative. With zero modes the ket is one of the degenerate ground
    states, and exciting a zero mode gives another. Without pairing terms it is a determinant.

    :param number_parity: +1 or −1 asks for the lowest even or odd state. If the ground state is
        of the other kind, the first quasiparticle is blocked, and its energy is negative.

    >>> import qpalgebra as qp
    >>> space = qp.FockSpace(3)
    >>> c, cdag = space.c, space.cdag
    >>> bonds = sum(cdag[i] * c[i + 1] + 1j * cdag[i] * cdag[i + 1] for i in range(2))
    >>> ground = ground_state(bonds + bonds.dag())
    >>> round(ground.energy, 12), ground.quasiparticle_energies.round(12)
    (-2.0, array([0., 2., 2.]))
    """
    wanted = optional_parity(number_parity, "number_parity")
    operator = quadratic_operator(hamiltonian, "hamiltonian", "Use meanfield.hfb for it.")
    modes = len(operator.matrix) // 2
    field, pairing = operator.matrix[:modes, :modes], operator.matrix[:modes, modes:]
    energies, vacuum = paired_modes(field, pairing) if pairing.any() else _unpaired_modes(field)
    order = np.argsort(energies, kind="stable")
    energies, vacuum = np.abs(energies[order]), vacuum[:, order]
    if wanted is not None and wanted != _nambu.number_parity(vacuum):
        energies[0], vacuum = -energies[0], _nambu.excited(vacuum, (0,))
    u, v = vacuum[:modes], vacuum[modes:]
    energy = operator.constant - float(energies.sum()) / 2
    return GroundState(bogoliubov_state(u, v), energy, energies, u, v)


def _unpaired_modes(field: Array) -> tuple[Array, Array]:
    levels, orbitals = np.linalg.eigh(field)
    filled = levels < 0
    return np.abs(levels), np.concatenate([orbitals * ~filled, orbitals.conj() * filled])
