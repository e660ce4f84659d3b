from functools import partial

import numpy as np
import pytest

import qpalgebra as qp
from qpalgebra import errors, exact, random
from tests.theorems import fock
from tests.theorems.fock import assert_close

SIZED = {"slater": {"particles": 2}, "configuration": {"size": 3}}


def numbers(value):
    return exact.matrix(value) if hasattr(value, "space") else np.asarray(value)


@pytest.mark.parametrize("name", random.__all__)
def test_the_seed_decides(name):
    make = partial(getattr(random, name), **SIZED.get(name, {}))
    first = numbers(make(qp.FockSpace(4), seed=1))
    np.testing.assert_array_equal(numbers(make(4, seed=np.random.default_rng(1))), first)
    assert not np.allclose(numbers(make(4, seed=2)), first, rtol=1e-12, atol=1e-13)


@pytest.mark.parametrize("name", sorted(set(random.__all__) - {"density", "configuration"}))
def test_real_or_complex(name):
    make = partial(getattr(random, name), 4, seed=0, **SIZED.get(name, {}))
    assert np.abs(numbers(make(real=True)).imag).max() < 1e-14
    assert np.abs(numbers(make()).imag).max() > 1e-2


@pytest.mark.parametrize("modes", [1, 2, 5, 60])
@pytest.mark.parametrize("unitary", [False, True])
@pytest.mark.parametrize("odd", [False, True])
def test_canonical_matrix(modes, unitary, odd):
    T = random.canonical_matrix(modes, seed=modes, unitary=unitary, odd=odd)
    assert_close(T @ fock.sigma(modes) @ T.T, fock.sigma(modes))
    assert_close(np.linalg.det(T), -1 if odd else 1)
    assert np.allclose(T @ T.conj().T, np.eye(2 * modes), rtol=1e-12, atol=1e-13) == unitary
    assert np.linalg.cond(T) < 10
    assert (np.linalg.svd(T[modes:, modes:])[1][-1] < 0.1) == odd


@pytest.mark.parametrize("odd", [False, True])
def test_a_state_is_normalised_and_generic(odd):
    vector = exact.matrix(random.state(4, seed=0, odd=odd))
    assert_close(np.linalg.norm(vector), 1)
    assert list(abs(vector) > 1e-6) == [k.bit_count() % 2 == odd for k in range(16)]


def test_a_slater_determinant_has_its_particles():
    vector = exact.matrix(random.slater(4, 3, seed=0))
    assert_close(np.linalg.norm(vector), 1)
    assert list(abs(vector) > 1e-6) == [k.bit_count() == 3 for k in range(16)]


@pytest.mark.parametrize("make", [random.one_body, random.quadratic, random.two_body])
@pytest.mark.parametrize("hermitian", [False, True])
def test_hermitian_operators(make, hermitian):
    dense = exact.matrix(make(3, seed=0, hermitian=hermitian))
    assert np.allclose(dense, dense.conj().T, rtol=1e-12, atol=1e-13) == hermitian


def test_a_configuration_has_no_repeats():
    assert sorted(random.configuration(6, 6, seed=0)) == list(range(6))


@pytest.mark.parametrize(
    "call",
    [
        lambda: random.state(0),
        lambda: random.state(2.0),
        lambda: random.state(2, seed=-1),
        lambda: random.state(2, seed="one"),
        lambda: random.slater(2, 3),
        lambda: random.configuration(2, -1),
        lambda: random.two_body(1000),
    ],
)
def test_bad_input(call):
    with pytest.raises(errors.InputError):
        call()
