"""Symmetry generators, pair operators and rotations on a shell-model basis."""

import numpy as np

from qpalgebra._algebra import Expression, OneBody, Quadratic, Transformation
from qpalgebra._support.checks import Array
from qpalgebra._support.scalars import real_number
from qpalgebra.errors import InputError
from qpalgebra.shell._angular import Spin, doubled, pair_spins
from qpalgebra.shell._basis import (
    Basis,
    OrbitLike,
    as_orbit,
    checked_basis,
    species_index,
)
from qpalgebra.shell._tensors import pair_amplitudes, separable_force

_COMPONENTS = ("x", "y", "z", "+", "-")


def _component(raising: Array, diagonal: Array, component: str) -> Array:
    if not isinstance(component, str) or component not in _COMPONENTS:
        raise InputError(f"The component is {component!r}. Pass one of {_COMPONENTS}.")
    lowering = raising.T
    matrices = ((raising + lowering) / 2, (raising - lowering) / 2j, diagonal, raising, lowering)
    return matrices[_COMPONENTS.index(component)]


def _casimir(basis: Basis, raising: Array, diagonal: Array) -> Expression:
    factors = (diagonal, raising * np.sqrt(0.5), raising.T * np.sqrt(0.5))
    return separable_force(basis, 1.0, factors)


def _selected(basis: Basis, species: str | None) -> Array:
    """1 on the modes of a species, or of both, and 0 elsewhere."""
    if species is None:
        return np.ones(checked_basis(basis).modes)
    return (checked_basis(basis).species == species_index(species)).astype(float)


def angular_momentum(basis: Basis, component: str, species: str | None = None) -> OneBody:
    r"""A component of the angular momentum, with :math:`J_\pm = J_x \pm i J_y`.

    Args:
        basis: The shell-model basis.
        component: ``"x"``, ``"y"``, ``"z"``, ``"+"`` or ``"-"``.
        species: ``"protons"`` or ``"neutrons"``; by default both.

    Returns:
        The one-body operator, in units of ħ.
    """
    weights = _selected(basis, species)
    return basis.space.one_body(weights * _component(basis.j_plus, basis.jz, component))


def angular_momentum_squared(basis: Basis) -> Expression:
    """The operator :math:`J^2 = J_x^2 + J_y^2 + J_z^2`, with the eigenvalues J(J + 1).

    Args:
        basis: The shell-model basis.

    Returns:
        A one-body plus a two-body operator.
    """
    return _casimir(checked_basis(basis), basis.j_plus, basis.jz)


def number(basis: Basis, species: str | None = None, orbit: OrbitLike | None = None) -> OneBody:
    r"""The number of nucleons :math:`\sum_i c^\dagger_i c_i`, over all modes or some.

    Args:
        basis: The shell-model basis.
        species: ``"protons"`` or ``"neutrons"``; by default both.
        orbit: The one orbit to count, such as ``"0d5/2"``; by default all.

    Returns:
        The one-body operator.
    """
    weights = _selected(basis, species)
    if orbit is not None:
        wanted = as_orbit(orbit)
        weights *= (basis.n == wanted.n) & (basis.l == wanted.l) & (basis.two_j == wanted.two_j)
        if not weights.any():
            raise InputError(
                f"The {species or 'nucleons'} have no orbit {wanted.name}. Use one of {basis}."
            )
    return basis.space.one_body(np.diag(weights))


def _isospin_raising(basis: Basis) -> Array:
    if set(basis.proton_orbits) != set(basis.neutron_orbits):
        raise InputError(
            f"Isospin rotations lead out of {basis}, so only Tz exists there. "
            "Give protons and neutrons the same orbits."
        )
    matrix = np.zeros((basis.modes, basis.modes))
    for orbit in basis.proton_orbits:
        matrix[basis.orbit_modes("neutrons", orbit), basis.orbit_modes("protons", orbit)] = 1
    return matrix


def isospin(basis: Basis, component: str) -> OneBody:
    """A component of the isospin, with :math:`T_z = (N - Z)/2`.

    So :math:`T_+` turns a proton into a neutron. All but :math:`T_z` need the same orbits for both
    species, in any order.

    Args:
        basis: The shell-model basis.
        component: ``"x"``, ``"y"``, ``"z"``, ``"+"`` or ``"-"``.

    Returns:
        The one-body operator.
    """
    diagonal = np.diag(checked_basis(basis).species - 0.5)
    if isinstance(component, str) and component == "z":
        return basis.space.one_body(diagonal)
    return basis.space.one_body(_component(_isospin_raising(basis), diagonal, component))


def isospin_squared(basis: Basis) -> Expression:
    """The operator :math:`T^2 = T_x^2 + T_y^2 + T_z^2`, with the eigenvalues T(T + 1).

    Args:
        basis: A basis with the same orbits for both species.

    Returns:
        A one-body plus a two-body operator.
    """
    return _casimir(checked_basis(basis), _isospin_raising(basis), np.diag(basis.species - 0.5))


def _pair_creator(basis: Basis, amplitudes: Array) -> Quadratic:
    matrix = np.zeros((2 * basis.modes, 2 * basis.modes))
    matrix[basis.modes :, basis.modes :] = amplitudes
    return basis.space.quadratic(matrix)


def monopole_amplitudes(basis: Basis, species: str) -> Array:
    """The antisymmetric C of :func:`pair`, which is ``½ Σ C_ij c†_i c†_j``."""
    modes = np.arange(checked_basis(basis).modes)
    amplitudes = np.zeros((basis.modes, basis.modes))
    amplitudes[modes, modes + basis.two_m] = (-1) ** (basis.l + (basis.two_j - basis.two_m) // 2)
    if isinstance(species, str) and species == "proton-neutron":
        mixed = _isospin_raising(basis) @ amplitudes
        return (mixed - mixed.T) * np.sqrt(0.5)
    return amplitudes * (basis.species == species_index(species))


def pair(basis: Basis, species: str) -> Quadratic:
    r"""The monopole pair creator, which pairs each mode with its time reverse.

    .. math:: P^\dagger = \sum_{nlj, \, m > 0} (-1)^{l + j - m} c^\dagger_{nljm} c^\dagger_{nlj-m}

    Args:
        basis: The shell-model basis.
        species: ``"protons"``, ``"neutrons"``, or ``"proton-neutron"`` for the member of the same
            isospin triplet that has Tz = 0.

    Returns:
        The quadratic operator.
    """
    return _pair_creator(basis, monopole_amplitudes(basis, species))


def coupled_pair(
    basis: Basis,
    first: tuple[str, OrbitLike],
    second: tuple[str, OrbitLike],
    spin: Spin,
    projection: Spin = 0,
) -> Quadratic:
    r"""The creator of a normalised pair of nucleons with good angular momentum.

    .. math:: A^\dagger_{JM}(ab) = \frac{1}{\sqrt{1 + \delta_{ab}}} \sum_{m_a m_b}
        \langle j_a m_a, j_b m_b | J M \rangle c^\dagger_{a m_a} c^\dagger_{b m_b}

    Args:
        basis: The shell-model basis.
        first: The species and the orbit of a, as in ``("protons", "0d5/2")``.
        second: Those of b.
        spin: J.
        projection: M.

    Returns:
        The quadratic operator.
    """
    for nucleon in (first, second):
        if not isinstance(nucleon, tuple | list) or len(nucleon) != 2:
            raise InputError(f'An orbit is {nucleon!r}. Pass a pair like ("protons", "0d5/2").')
    a, b = (checked_basis(basis).orbit_modes(*nucleon) for nucleon in (first, second))
    two_j, two_m = doubled(spin, "spin"), doubled(projection, "projection", signed=True)
    allowed = pair_spins(len(a) - 1, len(b) - 1, identical=a == b)
    if two_j % 2 or two_m % 2 or two_j // 2 not in allowed or abs(two_m) > two_j:
        raise InputError(
            f"These orbits have no pair with J = {spin} and M = {projection}. "
            f"Use a J of {list(allowed)} and an integer M from −J to J."
        )
    rows, columns, values = pair_amplitudes(a, b, two_j // 2, two_m // 2)
    amplitudes = np.zeros((basis.modes, basis.modes))
    np.add.at(amplitudes, (rows, columns), values)
    return _pair_creator(basis, amplitudes)


def parity(basis: Basis) -> Transformation:
    r"""Space inversion, :math:`c^\dagger_i \to (-1)^{l_i} c^\dagger_i`.

    Args:
        basis: The shell-model basis.

    Returns:
        The transformation, which leaves the vacuum as it is.
    """
    return Transformation.from_orbitals(np.diag(checked_basis(basis).parities))


def rotation(basis: Basis, alpha: float, beta: float = 0.0, gamma: float = 0.0) -> Transformation:
    r"""The rotation :math:`e^{-i\alpha J_z} e^{-i\beta J_y} e^{-i\gamma J_z}`.

    Args:
        basis: The shell-model basis.
        alpha: The Euler angle of the last rotation, about z, in radians.
        beta: That of the rotation about y.
        gamma: That of the first rotation, about z.

    Returns:
        The transformation. A full turn gives −1 on an odd state.
    """
    return Transformation.from_orbitals(checked_basis(basis).rotation_matrix(alpha, beta, gamma))


def gauge_rotation(basis: Basis, protons: float = 0.0, neutrons: float = 0.0) -> Transformation:
    r"""The gauge rotation :math:`\exp(i \varphi_p Z + i \varphi_n N)`.

    Args:
        basis: The shell-model basis.
        protons: The angle :math:`\varphi_p`, in radians.
        neutrons: The angle :math:`\varphi_n`.

    Returns:
        The transformation.
    """
    angles = np.array([real_number(protons, "protons"), real_number(neutrons, "neutrons")])
    return Transformation.from_orbitals(np.diag(np.exp(1j * angles[checked_basis(basis).species])))
