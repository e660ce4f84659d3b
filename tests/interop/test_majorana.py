from functools import reduce

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag, expm
from scipy.stats import ortho_group

import qpalgebra as qp
from qpalgebra import errors, interop

X, Y, Z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def gammas(modes):
    """Pauli strings; mode 0 is the last factor, as it is the lowest bit."""
    return np.array(
        [
            reduce(np.kron, [np.eye(2)] * (modes - 1 - k) + [pauli] + [Z] * k)
            for k in range(modes)
            for pauli in (X, Y)
        ]
    )


def dense_hamiltonian(A):
    gamma = gammas(len(A) // 2)
    return 0.25j * np.einsum("ab,aij,bjk->ik", A, gamma, gamma)


def dense_covariance(rho):
    gamma = gammas(len(rho).bit_length() - 1)
    products = np.einsum("ij,ajk,bki->ab", rho, gamma, gamma) / np.trace(rho)
    return 0.5j * (products - products.T)


def projector(ket):
    vector = qp.exact.matrix(ket)
    return np.outer(vector, vector.conj())


def covariance_of(values, seed):
    rotation = ortho_group.rvs(2 * len(values), random_state=seed)
    return rotation @ block_diag(*([[0, v], [-v, 0]] for v in values)) @ rotation.T


def test_majoranas_are_pauli_strings():
    assert np.array_equal([qp.exact.matrix(g) for g in interop.majoranas(3)], gammas(3))


def test_hamiltonian_of_any_matrix():
    A = np.random.default_rng(0).normal(size=(6, 6, 2)) @ [1, 1j]
    op = interop.hamiltonian_from_majorana(A)
    assert_allclose(qp.exact.matrix(op), dense_hamiltonian(A), rtol=0, atol=1e-13)


def test_majorana_matrix():
    op = qp.random.quadratic(3, seed=1, hermitian=True) + 0.4
    A, constant = interop.majorana_matrix(op)
    assert np.isrealobj(A) and np.array_equal(A, -A.T)
    assert_allclose(
        dense_hamiltonian(A) + constant * np.eye(8), qp.exact.matrix(op), rtol=0, atol=1e-13
    )
    with pytest.raises(errors.NotQuadraticError):
        interop.majorana_matrix(qp.random.two_body(3, seed=1, hermitian=True))
    with pytest.raises(errors.InputError, match="Hermitian"):
        interop.majorana_matrix(1j * op)


def kets():
    space = qp.FockSpace(4)
    even, odd = (qp.random.state(space, seed=2, odd=odd) for odd in (False, True))
    return {
        "vacuum": space.vacuum,
        "full": space.vacuum.excite(0, 1, 2, 3),
        "even": even,
        "odd": odd,
        "excited": 3j * even.excite(2, 0, 1),
        "determinant": qp.random.slater(space, 3, seed=3),
        "not normalised": qp.random.transformation(space, seed=4) * odd,
    }


@pytest.mark.parametrize("name", kets())
def test_pure_states_there_and_back(name):
    ket = kets()[name]
    rho = projector(ket)
    expected = dense_covariance(rho)
    for state in (ket, ket.dag(), ket * ket.dag()):
        assert_allclose(interop.covariance_matrix(state), expected, rtol=0, atol=1e-12)
    rho /= np.trace(rho)
    assert_allclose(projector(interop.state_from_covariance(expected)), rho, rtol=0, atol=1e-12)
    assert_allclose(
        qp.exact.matrix(interop.density_from_covariance(expected)), rho, rtol=0, atol=1e-12
    )


@pytest.mark.parametrize("odd", [False, True])
def test_phase_is_that_of_bogoliubov_state(odd):
    ket = qp.random.state(4, seed=5, odd=odd)
    rebuilt = interop.state_from_covariance(dense_covariance(projector(ket)))
    assert_allclose(qp.exact.matrix(rebuilt), qp.exact.matrix(ket), rtol=0, atol=1e-12)


def test_covariance_of_a_superposition():
    ket = kets()["even"] + 0.5j * kets()["determinant"].excite(3) + kets()["odd"]
    assert_allclose(
        interop.covariance_matrix(ket), dense_covariance(projector(ket)), rtol=0, atol=1e-12
    )


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("energies", [[0.3, -1, 2], [0, 0, 1], [0, 0, 0], [1, 1, -1], [0, 1e-9, 9]])
def test_thermal_states_there_and_back(energies, seed):
    A = covariance_of(energies, seed)
    rho = expm(-dense_hamiltonian(A))
    rho /= np.trace(rho)
    expected = dense_covariance(rho)
    thermal = qp.exp(-interop.hamiltonian_from_majorana(A))
    assert_allclose(interop.covariance_matrix(thermal), expected, rtol=0, atol=1e-12)
    assert_allclose(
        qp.exact.matrix(interop.density_from_covariance(expected)), rho, rtol=0, atol=1e-12
    )


def test_partly_pure_density():
    covariance = covariance_of([1, 0, -0.4, -1], 6)
    rho = qp.exact.matrix(interop.density_from_covariance(covariance))
    assert_allclose(dense_covariance(rho), covariance, rtol=0, atol=1e-12)
    assert_allclose(
        np.linalg.eigvalsh(rho), [0] * 12 + [0.15, 0.15, 0.35, 0.35], rtol=0, atol=1e-12
    )


def test_many_modes():
    pure = covariance_of(np.ones(60), 7)
    assert_allclose(
        interop.covariance_matrix(interop.state_from_covariance(pure)), pure, rtol=0, atol=1e-11
    )
    mixed = covariance_of(np.linspace(-1, 1, 41), 8)
    density = interop.density_from_covariance(mixed)
    assert_allclose(qp.evaluate(qp.trace(density)), 1, rtol=1e-11)
    assert_allclose(interop.covariance_matrix(density), mixed, rtol=0, atol=1e-11)


def test_rounded_covariance_needs_a_tolerance():
    exact = covariance_of([1, 1, -1], 9)
    with pytest.raises(errors.InputError, match="tolerance"):
        interop.state_from_covariance(exact.round(4))
    ket = interop.state_from_covariance(exact.round(4), tolerance=1e-3)
    assert_allclose(dense_covariance(projector(ket)), exact, rtol=0, atol=1e-4)


def test_refusals():
    with pytest.raises(errors.InputError, match="density_from_covariance"):
        interop.state_from_covariance(covariance_of([1, 0.5], 0))
    with pytest.raises(errors.InputError, match="above 1"):
        interop.density_from_covariance(covariance_of([1.01, 0.5], 0))
    for matrix in (np.eye(4), 1j * covariance_of([1, 1], 0)):
        with pytest.raises(errors.NotAntisymmetricError):
            interop.density_from_covariance(matrix)
    with pytest.raises(errors.ShapeError):
        interop.state_from_covariance(np.zeros((3, 3)))
    with pytest.raises(errors.InputError, match="Hermitian"):
        interop.covariance_matrix(qp.random.transformation(2, seed=0))
    with pytest.raises(errors.ZeroDenominatorError):
        interop.covariance_matrix(qp.FockSpace(2).vacuum.excite(0, 0))
    with pytest.raises(errors.KindError):
        interop.covariance_matrix(np.eye(4))
