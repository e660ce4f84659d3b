import itertools
import tracemalloc

import numpy as np
import pytest
from scipy import sparse

import qpalgebra as qp
from qpalgebra import errors, shell
from qpalgebra.exact import matrix
from qpalgebra.meanfield import ground_state, hfb

pytestmark = pytest.mark.filterwarnings("error::qpalgebra.errors.ConvergenceWarning")

SD = shell.Basis.major_shells("sd")
SD_MODEL = shell.pairing_plus_quadrupole(SD)


def mean(op, ket):
    return qp.evaluate(ket.dag() * op * ket).real


def variance(op, ket):
    return mean(op * op, ket) - mean(op, ket) ** 2


def sd_solution(protons, neutrons, starts=2, **options):
    return hfb(SD_MODEL, basis=SD, protons=protons, neutrons=neutrons, starts=starts, **options)


def assert_dense_minimum(hamiltonian, solution, constraints):
    """Energy, constraints, H20 = 0 and a diagonal H11, all from Fock-space matrices."""
    assert solution.converged
    ket, routhian = matrix(solution.ket), matrix(hamiltonian)
    assert np.vdot(ket, routhian @ ket) == pytest.approx(solution.energy, abs=1e-11)
    for name, (op, value) in constraints.items():
        assert np.vdot(ket, matrix(op) @ ket) == pytest.approx(value, abs=1e-8)
        routhian = routhian - solution.multipliers[name] * matrix(op)
    creators = [matrix(op) for op in solution.ket.betadag]
    single = np.array([creator @ ket for creator in creators])
    shifted = routhian - np.vdot(ket, routhian @ ket) * np.eye(len(ket))
    np.testing.assert_allclose(
        single.conj() @ shifted @ single.T,
        np.diag(solution.quasiparticle_energies),
        rtol=0,
        atol=1e-7,
    )
    for first, second in itertools.combinations(creators, 2):
        assert abs(np.vdot(first @ (second @ ket), routhian @ ket)) < 1e-7


def random_hamiltonian(modes, seed, real=False):
    options = {"hermitian": True, "real": real}
    one_body = qp.random.one_body(modes, seed=seed, **options)
    return one_body + 3 * qp.random.two_body(modes, seed=seed + 50, **options)


@pytest.mark.parametrize(("particles", "real"), list(itertools.product(range(7), [False, True])))
def test_random_interactions_at_every_filling(particles, real):
    hamiltonian = random_hamiltonian(6, particles, real)
    number = hamiltonian.space.one_body(np.eye(6))
    solution = hfb(hamiltonian, particles=particles, starts=2)
    assert_dense_minimum(hamiltonian, solution, {"particles": (number, particles)})
    assert solution.number_parity == (-1) ** particles


@pytest.mark.parametrize("seed", range(3))
def test_terms_that_change_the_particle_number(seed):
    """A unitary image of H has three and four creators, and the same minimum."""
    hamiltonian = random_hamiltonian(5, seed) + qp.random.quadratic(5, seed=seed, hermitian=True)
    turned = qp.exp(1j * qp.random.quadratic(5, seed=seed + 9, hermitian=True))(hamiltonian)
    solution = hfb(turned, starts=4)
    assert_dense_minimum(turned, solution, {})
    assert solution.energy == pytest.approx(hfb(hamiltonian, starts=4).energy, abs=1e-9)


def test_one_body_and_pair_constraints():
    hamiltonian = random_hamiltonian(6, 1, real=True)
    space = hamiltonian.space
    pair = space.cdag[0] * space.cdag[1]
    pairs = [(qp.random.one_body(6, seed=3, hermitian=True) + 2, 2.2), (pair + pair.dag(), 0.3)]
    solution = hfb(hamiltonian, particles=2, constraints=pairs, starts=2)
    wanted = {"particles": (space.one_body(np.eye(6)), 2), 0: pairs[0], 1: pairs[1]}
    assert_dense_minimum(hamiltonian, solution, wanted)


@pytest.mark.parametrize("seed", range(4))
def test_quadratic_hamiltonian_gives_the_exact_ground_state(seed):
    hamiltonian = qp.random.quadratic(5, seed=seed, hermitian=True)
    solution = hfb(hamiltonian, starts=1)
    assert solution.energy == pytest.approx(np.linalg.eigvalsh(matrix(hamiltonian))[0], abs=1e-11)
    expected = ground_state(hamiltonian).quasiparticle_energies
    np.testing.assert_allclose(solution.quasiparticle_energies, expected, rtol=0, atol=1e-9)


def pairing_model(levels, strength):
    space, pairs = qp.FockSpace(2 * len(levels)), len(levels)
    amplitudes = sparse.csr_array(sparse.kron(sparse.eye(pairs), [[0, 1], [-1, 0]]).reshape(1, -1))
    interaction = space.two_body(-strength * (amplitudes.T @ amplitudes))
    return space.one_body(np.diag(np.repeat(levels, 2))) + interaction


def degenerate_bcs_energy(pairs, filled, strength):
    return -strength * filled * (pairs - filled + filled / pairs)


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_degenerate_pairing_model_in_any_unit(unit):
    hamiltonian = unit * pairing_model(np.zeros(6), 0.5)
    even, odd = (hfb(hamiltonian, particles=count, starts=1) for count in (4, 5))
    assert even.energy / unit == pytest.approx(degenerate_bcs_energy(6, 2, 0.5), abs=1e-9)
    assert odd.energy / unit == pytest.approx(degenerate_bcs_energy(5, 2, 0.5), abs=1e-9)


def test_a_sparse_interaction_stays_sparse():
    hamiltonian = pairing_model(np.zeros(50), 0.1)
    tracemalloc.start()
    solution = hfb(hamiltonian, particles=40, starts=1, real=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert solution.energy == pytest.approx(degenerate_bcs_energy(50, 20, 0.1), abs=1e-8)
    assert peak < 8 * 100**4 / 20


@pytest.mark.parametrize("strength", [0, 0.05, 0.2, 0.33, 1 / 3 - 1e-4, 1 / 3 + 1e-4, 0.34, 1])
def test_through_the_collapse_of_pairing(strength):
    """Two levels of two pairs each, 1 apart. With the Fock term, pairing sets in at G = 1/3."""
    solution = hfb(pairing_model([-0.5, -0.5, 0.5, 0.5], strength), particles=4, starts=1)
    cosine = 1 / max(3 * strength, 1)
    expected = -2 * cosine - strength * (5 - 3 * cosine**2)
    assert solution.converged
    assert solution.energy == pytest.approx(expected, abs=1e-9)
    assert solution.multipliers["particles"] == pytest.approx(-strength / 2, abs=1e-5)


def test_a_complex_minimum_of_a_real_hamiltonian():
    space = qp.FockSpace(4)
    c, cdag = space.c, space.cdag
    first, second = (1j * (cdag[k] * c[k + 1] - cdag[k + 1] * c[k]) for k in (0, 2))
    hamiltonian = -first * second + 5 * (cdag[0] * c[0] * cdag[1] * c[1])
    assert hfb(hamiltonian, particles=2, starts=3).energy == pytest.approx(-1, abs=1e-9)
    restricted = hfb(hamiltonian, particles=2, starts=3, real=True)
    assert np.isrealobj(restricted.U)
    assert restricted.energy > -0.9


def hartree_fock_energy(hamiltonian, basis, count):
    """A plain damped self-consistent iteration on dense arrays, from a triaxial start."""
    one_body, two_body = hamiltonian.terms
    h, v = one_body.matrix.real, two_body.tensor.real
    field = -shell.quadrupole(basis, 0).matrix - 0.3 * shell.quadrupole(basis, 2).matrix
    field, rho = (field + field.T).real, np.zeros_like(h)
    for _ in range(400):
        for block in (slice(basis.proton_modes), slice(basis.proton_modes, None)):
            orbitals = np.linalg.eigh(field[block, block])[1][:, :count]
            rho[block, block] = orbitals @ orbitals.T
        induced = np.einsum("ijkl,lj->ik", v, rho)
        field = 0.7 * field + 0.3 * (h + induced)
    return np.sum((h + induced / 2) * rho)


def test_minimum_of_mg24_from_the_defaults(data):
    usdb = qp.io.read_interaction(data / "interactions/usdb.sho", protons=4, neutrons=4)
    solution = hfb(usdb.hamiltonian, basis=usdb.basis, protons=4, neutrons=4)
    # The outside value lies 2.3e-6 below this determinant, as 2e-7 of a nucleon too many would.
    assert solution.energy == pytest.approx(-80.959672, abs=3e-6)
    expected = hartree_fock_energy(usdb.hamiltonian, usdb.basis, 4)
    assert solution.energy == pytest.approx(expected, abs=1e-9)
    assert mean(usdb.hamiltonian, solution.ket) == pytest.approx(expected, abs=1e-9)
    assert solution.quasiparticle_energies.min() > 1


def test_water_has_its_hartree_fock_energy(data):
    water = qp.io.read_fcidump(data / "molecules/h2o_sto3g.fcidump")
    solution = hfb(water.hamiltonian, particles=water.electrons, starts=2)
    expected = np.load(data / "molecules/h2o_sto3g.npz")["e_scf"]
    assert solution.energy == pytest.approx(expected, abs=1e-8)


def test_species_stay_apart_with_exact_zeros():
    solution = sd_solution(2, 5)
    for bogoliubov in (solution.U, solution.V):
        assert np.isrealobj(bogoliubov)
        assert not bogoliubov[:12, 12:].any()
        assert not bogoliubov[12:, :12].any()
    assert (np.diff(solution.quasiparticle_energies.reshape(2, 12)) >= 0).all()
    for angles, sign in (((np.pi, 0), 1), ((0, np.pi), -1)):
        assert mean(shell.gauge_rotation(SD, *angles), solution.ket) == pytest.approx(sign)
    assert mean(shell.number(SD, "neutrons"), solution.ket) == pytest.approx(5, abs=1e-9)


def test_mixed_species_gain_proton_neutron_pairing():
    basis = shell.Basis("0p3/2")
    pair = shell.pair(basis, "proton-neutron")
    options = {"basis": basis, "protons": 2, "neutrons": 2, "starts": 2}
    mixed = hfb(-pair * pair.dag(), mix_species=True, **options)
    numbers = {name: (shell.number(basis, name), 2) for name in ("protons", "neutrons")}
    assert_dense_minimum(-pair * pair.dag(), mixed, numbers)
    assert mixed.energy == pytest.approx(degenerate_bcs_energy(4, 2, 0.5), abs=1e-9)
    assert hfb(-pair * pair.dag(), **options).energy > mixed.energy + 1


@pytest.mark.parametrize("moments", [-2.0, 0.0, (3.0, 0.8)])
def test_deformation_is_held_in_the_principal_axes(moments):
    ket = sd_solution(4, 4, quadrupole=moments, real=False, starts=1).ket
    found = [qp.evaluate(ket.dag() * shell.quadrupole(SD, mu) * ket) for mu in range(3)]
    q20, q22 = moments if isinstance(moments, tuple) else (moments, 0)
    np.testing.assert_allclose(found, [q20, 0, q22], rtol=0, atol=1e-8)


def test_a_multiplier_is_the_slope_of_the_energy():
    low, middle, high = (sd_solution(2, 2, quadrupole=q, axial=True) for q in (1.999, 2, 2.001))
    assert middle.multipliers["Q20"] == pytest.approx((high.energy - low.energy) / 0.002, abs=1e-5)


def test_cranking():
    jy = shell.angular_momentum(SD, "y")
    solution = sd_solution(2, 2, constraints=[(jy, 3.0)], starts=1)
    assert mean(jy, solution.ket) == pytest.approx(3, abs=1e-8)
    assert solution.multipliers[0] > 0


@pytest.mark.parametrize(("neutrons", "jz"), [(4, 0), (4, 2), (5, "5/2"), (5, -0.5)])
def test_axial_states_and_quasiparticles_have_sharp_jz(neutrons, jz):
    solution = sd_solution(4, neutrons, jz=jz, starts=1, real=True)
    operator = shell.angular_momentum(SD, "z")
    assert mean(operator, solution.ket) == pytest.approx(2.5 if jz == "5/2" else jz, abs=1e-12)
    assert abs(variance(operator, solution.ket)) < 1e-11
    for u, v in zip(solution.U.T, solution.V.T, strict=True):
        assert len({*SD.two_m[u != 0], *-SD.two_m[v != 0]}) == 1


def test_axial_blocking_finds_the_lowest_band_head():
    heads = [sd_solution(4, 5, jz=jz, starts=3).energy for jz in (0.5, 1.5, 2.5)]
    assert max(heads) > min(heads) + 0.1
    assert sd_solution(4, 5, axial=True, starts=3).energy == pytest.approx(min(heads), abs=1e-8)


@pytest.mark.parametrize(("neutrons", "parity"), list(itertools.product([2, 3], [1, -1])))
def test_spatial_parity(neutrons, parity):
    basis = shell.Basis([], "0p3/2 0p1/2 1s1/2")
    hamiltonian = shell.pairing_plus_quadrupole(basis, energies=[0, 1, 2])
    solution = hfb(hamiltonian, basis=basis, protons=0, neutrons=neutrons, parity=parity, starts=2)
    assert_dense_minimum(hamiltonian, solution, {"neutrons": (shell.number(basis), neutrons)})
    ket = matrix(solution.ket)
    np.testing.assert_allclose(matrix(shell.parity(basis)) @ ket, parity * ket, rtol=0, atol=1e-12)


def test_blocking_a_chosen_quasiparticle():
    core, operator = sd_solution(4, 4, axial=True).ket, shell.angular_momentum(SD, "z")
    for index in (12, 16):
        solution = sd_solution(4, 5, axial=True, initial=core.excite(index))
        assert mean(operator, solution.ket) == pytest.approx(mean(operator, core.excite(index)))
        assert mean(shell.number(SD), solution.ket) == pytest.approx(9, abs=1e-8)
    with pytest.raises(errors.InputError, match="number parity of the protons"):
        sd_solution(4, 5, initial=core.excite(0))
    with pytest.raises(errors.InputError, match="the jz is"):
        sd_solution(4, 4, initial=core, jz=2)
    with pytest.raises(errors.InputError, match="breaks a symmetry"):
        sd_solution(4, 4, initial=shell.rotation(SD, 0, 1.0) * core, axial=True)


@pytest.mark.parametrize("filled", [0, 2, 4, 8])
def test_a_determinant_with_any_particle_number_can_start(filled):
    hamiltonian = pairing_model(np.zeros(4), 1.0)
    start = qp.slater_state(qp.random.orbitals(8, seed=1, unitary=False), filled)
    solution = hfb(hamiltonian, particles=4, initial=start)
    assert solution.energy == pytest.approx(degenerate_bcs_energy(4, 2, 1.0), abs=1e-9)


def test_the_seed_fixes_the_state():
    first, again, other = (sd_solution(2, 2, starts=1, seed=seed) for seed in (3, 3, 4))
    np.testing.assert_array_equal(first.V, again.V)
    assert not np.allclose(first.V, other.V, rtol=1e-12, atol=1e-13)


@pytest.mark.parametrize("options", [{"max_iterations": 2}, {"quadrupole": 7.0}])
def test_failure_is_reported(options):
    with pytest.warns(errors.ConvergenceWarning, match="not converged"):
        solution = sd_solution(2, 2, starts=1, **options)
    assert not solution.converged
    assert "NOT converged" in repr(solution)
    assert solution.energy == pytest.approx(mean(SD_MODEL, solution.ket), abs=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"protons": 13}, "only 12 modes"),
        ({"protons": 2.5}, "integer"),
        ({"neutrons": None}, "neutrons is None"),
        ({"basis": None}, "needs a basis"),
        ({"basis": shell.Basis("0p3/2")}, "belongs to"),
        ({"particles": 4}, "without a basis"),
        ({"jz": 0.5}, "half-integer"),
        ({"jz": 9}, "broken pair"),
        ({"parity": -1}, "broken pair"),
        ({"quadrupole": 50}, "Q20 is to have"),
        ({"quadrupole": (1, 1), "axial": True}, "Q22 is to have"),
        ({"quadrupole": (1, 2, 3)}, "Pass a real Q20"),
        ({"constraints": [(shell.isospin(SD, "x"), 0.5)]}, "release the symmetry"),
        ({"constraints": [(shell.quadrupole(SD, 2), 1)]}, "not Hermitian"),
        ({"constraints": [(SD_MODEL, 1)]}, "degree 4"),
        ({"constraints": (shell.number(SD), 4)}, "list of pairs"),
        ({"initial": SD.space.vacuum.excite(0, 0)}, "is zero"),
        ({"initial": SD.space.vacuum.dag()}, "one ket"),
        ({"tolerance": 0}, "tolerance"),
        ({"starts": 0}, "starts"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(errors.InputError, match=message):
        hfb(SD_MODEL, **{"basis": SD, "protons": 2, "neutrons": 2, **options})


def test_a_non_hermitian_interaction_is_refused():
    space = qp.FockSpace(4)
    for op in (qp.random.two_body(4, seed=0), space.c[0] * space.c[1] * space.c[2] * space.c[3]):
        with pytest.raises(errors.InputError, match="not Hermitian"):
            hfb(op, particles=2)
