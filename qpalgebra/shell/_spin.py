"""Spherical tensors of the nucleons' spins, and of adding one nucleon."""

from itertools import product
from math import pi, sqrt

import numpy as np
from numpy.typing import ArrayLike

from qpalgebra._algebra import Expression, OneBody
from qpalgebra._support.checks import Array, finite_array, integer
from qpalgebra.errors import InputError
from qpalgebra.shell._angular import coupling
from qpalgebra.shell._basis import Basis, OrbitLike, checked_basis

ORBITAL_G = (1.0, 0.0)
SPIN_G = (5.586, -3.826)


def _spin_matrix(basis: Basis, mu: int) -> Array:
    """The spherical component s_μ between all modes of one n and l, whatever their species."""
    parts = {
        two_s: np.array(
            [
                coupling(2 * orbital, two_m - two_s, 1, two_s, two_j)
                for orbital, two_j, two_m in np.c_[basis.l, basis.two_j, basis.two_m].tolist()
            ]
        )
        for two_s in (1, -1)
    }
    matrix = np.zeros((basis.modes, basis.modes))
    for after, before in product(parts, repeat=2):
        if after == before + 2 * mu:
            element = sqrt(0.75) * coupling(1, before, 2, 2 * mu, 1)
            matrix += element * np.outer(parts[after], parts[before])
    for labels, step in ((basis.n, 0), (basis.l, 0), (basis.two_m, 2 * mu)):
        matrix *= np.subtract.outer(labels, labels) == step
    return matrix


def magnetic_dipole(
    basis: Basis,
    mu: int = 0,
    *,
    orbital_g: ArrayLike = ORBITAL_G,
    spin_g: ArrayLike = SPIN_G,
) -> OneBody:
    r"""A spherical component of the M1 operator, in nuclear magnetons.

    .. math:: M1_\mu = \sqrt{3 / 4\pi} \sum (g_l \, l_\mu + g_s \, s_\mu)

    Args:
        basis: The orbits.
        mu: The component: −1, 0 or 1.
        orbital_g: :math:`g_l` of protons and neutrons.
        spin_g: :math:`g_s` of protons and neutrons; by default those of free nucleons.

    Returns:
        A one-body operator.
    """
    if abs(integer(mu, "mu")) > 1:
        raise InputError(f"mu is {mu}. Pass -1, 0 or 1.")
    species = checked_basis(basis).species
    g_l = finite_array(orbital_g, "orbital_g", (2,))[species, None]
    g_s = finite_array(spin_g, "spin_g", (2,))[species, None]
    total = (basis.jz, -basis.j_plus / sqrt(2), basis.j_plus.T / sqrt(2))[mu]
    spin = _spin_matrix(basis, int(mu)) * (species[:, None] == species)
    return basis.space.one_body(sqrt(3 / (4 * pi)) * (g_l * (total - spin) + g_s * spin))


def gamow_teller_components(basis: Basis, created: int) -> list[Expression]:
    """Σ σ_μ t for μ = −1, 0, 1, where t turns a nucleon into one of the species ``created``."""
    turned = np.outer(basis.species == created, basis.species != created)
    return [basis.space.one_body(2 * _spin_matrix(basis, mu) * turned) for mu in (-1, 0, 1)]


def creator_components(basis: Basis, species: str, orbit: OrbitLike) -> list[Expression]:
    """The c†_jm of one orbit, from m = −j to j."""
    return [basis.space.cdag[mode] for mode in basis.orbit_modes(species, orbit)[::-1]]
