import pickle
from fractions import Fraction
from itertools import product

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

from qpalgebra.errors import InputError, NonFiniteError, SizeLimitError
from qpalgebra.shell import Basis, Orbit, clebsch_gordan
from qpalgebra.shell._angular import doubled


def test_modes_are_protons_then_neutrons_with_m_descending():
    basis = Basis(["1s1/2", (0, 1, 3)], [Orbit(0, 1, 1)])
    assert basis.space.modes == 8
    assert basis.n.tolist() == [1, 1, 0, 0, 0, 0, 0, 0]
    assert basis.l.tolist() == [0, 0, 1, 1, 1, 1, 1, 1]
    assert basis.two_j.tolist() == [1, 1, 3, 3, 3, 3, 1, 1]
    assert basis.two_m.tolist() == [1, -1, 3, 1, -1, -3, 1, -1]
    assert basis.species.tolist() == [0, 0, 0, 0, 0, 0, 1, 1]
    assert basis.parities.tolist() == [1, 1, -1, -1, -1, -1, -1, -1]
    assert basis.orbit_modes("neutrons", "0p1/2") == range(6, 8)


@pytest.mark.parametrize(("protons", "neutrons", "modes"), [("", "0d5/2", 0), ("0d5/2", (), 6)])
def test_one_species_may_have_no_orbits(protons, neutrons, modes):
    basis = Basis(protons, neutrons)
    assert (basis.proton_modes, basis.neutron_modes) == (modes, 6 - modes)


def test_a_basis_is_a_frozen_value():
    basis = Basis("0D_5/2, 1s1/2")
    assert basis == Basis(["0d5/2", "1s1/2"], [(0, 2, 5), (1, 0, 1)]) != Basis("1s1/2 0d5/2")
    assert basis.jz.any()
    copy = pickle.loads(pickle.dumps(basis))
    assert copy == basis == eval(repr(basis))
    assert hash(copy) == hash(basis)
    with pytest.raises(attrs.exceptions.FrozenInstanceError):
        basis.proton_orbits = ()
    with pytest.raises(ValueError, match="read-only"):
        copy.jz[0, 0] = 1


@pytest.mark.parametrize("orbital", [0, 6, 7, 21, 22, 40])
def test_names_read_back(orbital):
    orbit = Orbit(3, orbital, 2 * orbital + 1)
    assert Orbit.from_name(orbit.name) == orbit


def test_major_shells_have_the_oscillator_degeneracies():
    assert [Basis.major_shells(k).proton_modes for k in range(5)] == [2, 6, 12, 20, 30]
    assert Basis.major_shells("sd", "pf") == Basis.major_shells(2, 3)


@pytest.mark.parametrize(
    ("make", "error", "cause"),
    [
        (lambda: Basis("0d7/2"), InputError, "2l ± 1"),
        (lambda: Basis("d5/2"), InputError, "not the name"),
        (lambda: Basis("0e5/2"), InputError, "not the name"),
        (lambda: Basis("0d5/2 0d5/2"), InputError, "repeated"),
        (lambda: Basis([]), InputError, "no orbits"),
        (lambda: Basis(24), InputError, "Pass a list"),
        (lambda: Basis([(0, 2, 2.5)]), InputError, "2j is 2.5"),
        (lambda: Basis([(0, 10**9, 2 * 10**9 + 1)]), SizeLimitError, "limit"),
        (lambda: Basis.major_shells("df"), InputError, "not a major shell"),
        (lambda: Basis.major_shells(10**9), SizeLimitError, "limit"),
        (lambda: Basis("0s1/2").orbit_modes("protons", "0p1/2"), InputError, "no orbit 0p1/2"),
        (lambda: Basis("0s1/2").rotation_matrix(0, np.nan, 0), NonFiniteError, "beta"),
        (lambda: Basis("0s1/2").rotation_matrix(1j, 0, 0), InputError, "real"),
    ],
)
def test_bad_bases_are_refused(make, error, cause):
    with pytest.raises(error, match=cause):
        make()


def test_angular_momentum_matrices():
    basis = Basis("0s1/2 0f7/2", "0i13/2")
    x, y, z = basis.jx, basis.jy, basis.jz
    assert_allclose(y[:2, :2], [[0, -0.5j], [0.5j, 0]], rtol=1e-12)
    assert_allclose(x @ y - y @ x, 1j * z, rtol=0, atol=1e-13)
    assert_allclose(
        x @ x + y @ y + z @ z, np.diag(basis.two_j * (basis.two_j + 2) / 4), rtol=0, atol=1e-13
    )
    expected = expm(-0.3j * z) @ expm(-4.1j * y) @ expm(1.7j * z)
    assert_allclose(basis.rotation_matrix(0.3, 4.1, -1.7), expected, rtol=0, atol=1e-13)


@pytest.mark.parametrize("value", [2.5, np.float32(2.5), Fraction(5, 2), "5/2", "2.5"])
def test_spellings_of_a_half_integer(value):
    assert doubled(value, "J") == 5


@pytest.mark.parametrize("value", [2.4, -1, True, None, "1/0", "J", np.nan, np.inf, 1j, [2]])
def test_other_spins_are_refused(value):
    with pytest.raises(InputError, match="half-integer"):
        doubled(value, "J")


def test_clebsch_gordan_coefficients_of_the_tables():
    assert clebsch_gordan(1, 0, 0.5, 0.5, 0.5, 0.5) == pytest.approx(-np.sqrt(1 / 3))
    assert clebsch_gordan(2, 0, 2, 0, 2, 0) == pytest.approx(-np.sqrt(2 / 7))
    assert clebsch_gordan(1.5, 0.5, 1, -1, 1.5, -0.5) == pytest.approx(np.sqrt(8 / 15))
    assert clebsch_gordan(1, 1, 1, 1, 2, 1) == clebsch_gordan(1, 0, 1, 0, 3, 0) == 0


def test_clebsch_gordan_coefficients_stay_orthonormal_at_high_spin():
    table = np.reshape(
        [clebsch_gordan(15, m, 15, -m, j, 0) for j, m in product(range(31), range(-15, 16))],
        (31, 31),
    )
    assert_allclose(table @ table.T, np.eye(31), rtol=0, atol=1e-14)
