import itertools

import numpy as np
import pytest

import qpalgebra as qp
from qpalgebra import errors
from qpalgebra.exact import matrix
from qpalgebra.meanfield import ground_state


def chain(sites, hopping, pairing, mu=0.0, ring=False):
    space = qp.FockSpace(sites)
    c, cdag = space.c, space.cdag
    links = [(i, (i + 1) % sites) for i in range(sites if ring else sites - 1)]
    bonds = sum(hopping * cdag[i] * c[j] + pairing * cdag[i] * cdag[j] for i, j in links)
    return bonds + bonds.dag() - mu * space.one_body(np.eye(sites))


def assert_diagonalizes(hamiltonian, ground):
    dense, ket = matrix(hamiltonian), matrix(ground.ket)
    tolerance = 1e-13 * np.abs(dense).sum(axis=0).max()
    assert np.linalg.norm(ket) == pytest.approx(1, abs=1e-13)
    rebuilt = ground.energy * np.eye(len(ket), dtype=complex)
    for k, energy in enumerate(ground.quasiparticle_energies):
        beta = matrix(ground.ket.beta[k])
        assert np.abs(beta @ ket).max() < 1e-13
        rebuilt += energy * matrix(ground.ket.betadag[k]) @ beta
    assert np.abs(rebuilt - dense).max() <= tolerance


def rotated(energies, seed, real=False):
    space = qp.FockSpace(len(energies))
    state = qp.random.state(space, seed=seed, real=real, odd=seed % 2 == 1)
    return sum(e * state.betadag[k] * state.beta[k] for k, e in enumerate(energies))


CASES = {
    "kitaev": chain(6, -1, 1),
    "kitaev, tiny mu": chain(6, -1, 1, mu=1e-9),
    "kitaev, complex": chain(5, -1, np.exp(0.3j), mu=1e-9),
    "three sites": chain(3, 1, 1j),
    "ring with zero modes": chain(4, 1, 0, ring=True),
    "ring with flux": chain(5, np.exp(0.2j), 0, mu=0.3, ring=True),
    "pairing only": chain(5, 0, 1j),
    "zero": 0 * qp.FockSpace(3).identity,
    "constant": 2.5 * qp.FockSpace(2).identity,
    "one filled mode": qp.FockSpace(1).c[0] * qp.FockSpace(1).cdag[0],
    "huge": 1e150 * chain(4, 1, 1j),
    "minute": 1e-150 * chain(4, 1, 1j),
    "zero modes, complex": rotated([0, 0, 0, 1, 1], 1),
    "zero modes, real": rotated([0, 0, 2, 2, 2], 2, real=True),
    "graded": rotated([1e-17, 1e-14, 1e-9, 1e-9, 1], 3),
    **{f"random {n}": qp.random.quadratic(n, seed=n, hermitian=True) - 3 for n in range(1, 6)},
}


@pytest.mark.parametrize("name", CASES)
def test_quasiparticles_rebuild_the_hamiltonian(name):
    ground = ground_state(CASES[name])
    assert_diagonalizes(CASES[name], ground)
    assert ground.quasiparticle_energies[0] >= 0
    assert (np.diff(ground.quasiparticle_energies) >= 0).all()


@pytest.mark.parametrize(
    ("name", "sign"), list(itertools.product(["kitaev", "random 4", "ring with flux"], [1, -1]))
)
def test_lowest_state_of_a_number_parity(name, sign):
    ground, dense = ground_state(CASES[name], number_parity=sign), matrix(CASES[name])
    sector = np.array([(-1) ** state.bit_count() == sign for state in range(len(dense))])
    assert_diagonalizes(CASES[name], ground)
    assert ground.number_parity == sign
    assert np.linalg.norm(matrix(ground.ket)[sector]) == pytest.approx(1, abs=1e-13)
    assert ground.energy == pytest.approx(
        np.linalg.eigvalsh(dense[sector][:, sector])[0], abs=1e-12
    )


def test_three_sites_have_energies_0_2_2():
    energies = ground_state(chain(3, 1, 1j)).quasiparticle_energies
    np.testing.assert_allclose(energies, [0, 2, 2], rtol=0, atol=1e-14)


@pytest.mark.parametrize(("mu", "phase"), list(itertools.product([0, 1e-9], [1, 1j])))
def test_long_kitaev_chain(mu, phase):
    hamiltonian = chain(60, -1, phase, mu)
    ground = ground_state(hamiltonian)
    assert ground.quasiparticle_energies[0] < 1e-14
    band = 2 + mu * np.cos(np.pi * np.arange(59, 0, -1) / 60)  # first order in mu
    np.testing.assert_allclose(ground.quasiparticle_energies[1:], band, rtol=0, atol=1e-13)
    for ket in (ground.ket, ground.ket.excite(0)):
        mean = qp.evaluate(ket.dag() * hamiltonian * ket)
        assert mean == pytest.approx(-59 - 30 * mu, abs=1e-11)


def test_zero_modes_without_pairing_leave_a_determinant():
    ket = matrix(ground_state(CASES["ring with zero modes"]).ket)
    assert len({int(state).bit_count() for state in np.flatnonzero(np.abs(ket) > 1e-14)}) == 1


@pytest.mark.parametrize("particles", range(6))
def test_a_given_number_of_particles(particles):
    H = qp.random.one_body(5, seed=3, hermitian=True) + 0.7
    dense, counts = matrix(H), np.array([state.bit_count() for state in range(32)])
    lowest = np.linalg.eigvalsh(dense[np.ix_(counts == particles, counts == particles)])[0]
    ground = ground_state(H, particles=particles)
    assert ground.energy == pytest.approx(lowest, rel=1e-12)
    assert np.abs(matrix(ground.ket)[counts != particles]).max() < 1e-14
    assert (np.diff(ground.quasiparticle_energies) >= 0).all()
    for k, step in [((), 0), *enumerate(ground.quasiparticle_energies)]:
        vector = matrix(ground.ket.excite(k))
        assert np.linalg.norm(vector) == pytest.approx(1, rel=1e-12)
        np.testing.assert_allclose(dense @ vector, (lowest + step) * vector, rtol=0, atol=1e-12)


def test_numbers_of_particles_that_cannot_be_met():
    space = qp.FockSpace(3)
    pair, number = space.cdag[0] * space.cdag[1], space.one_body(np.eye(3))
    with pytest.raises(errors.InputError, match="pairing terms"):
        ground_state(number + 1e-9 * (pair + pair.dag()), particles=2)
    with pytest.raises(errors.InputError, match="number_parity"):
        ground_state(number, particles=2, number_parity=-1)
    for count in (4, -1, 1.5):
        with pytest.raises(errors.InputError, match="particles"):
            ground_state(number, particles=count)


def test_bad_input_is_refused():
    space = qp.FockSpace(3)
    c, cdag = space.c, space.cdag
    for op in (cdag[0] * c[1], cdag[0] * cdag[1], cdag[0] * c[0] + 1j, 1e12 + cdag[0] * c[1]):
        with pytest.raises(errors.InputError, match="not Hermitian"):
            ground_state(op)
    for op in (c[0] + cdag[0], cdag[0] * c[0] * cdag[1] * c[1], space.swap(0, 1)):
        with pytest.raises(errors.NotQuadraticError):
            ground_state(op)
    for op in (np.eye(3), space.vacuum):
        with pytest.raises(errors.KindError):
            ground_state(op)
    with pytest.raises(errors.InputError, match="number_parity"):
        ground_state(cdag[0] * c[0], number_parity=0)
