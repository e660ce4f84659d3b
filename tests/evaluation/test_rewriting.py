import itertools
import pickle

import numpy as np
import pytest

import qpalgebra as qp
from qpalgebra._evaluation import expand
from qpalgebra.exact import matrix
from tests.catalogue import alphas, assert_close, kets, normal, operators

space = qp.FockSpace(4)
c, cdag = space.c, space.cdag
POLYNOMIALS = ["creator", "linear", "one-body", "quadratic", "conjugated two-body", "cubic"]


@pytest.mark.parametrize(("a", "b"), list(itertools.product(POLYNOMIALS, repeat=2)))
def test_normal_order_keeps_the_operator(a, b):
    (A, dense_A), (B, dense_B) = operators()[a], operators()[b]
    assert_close(matrix(qp.normal_order(A * B)), dense_A @ dense_B)


def test_normal_order_in_quasiparticles_starts_with_the_mean_value():
    (op, dense), (ket, vector) = operators()["two-body"], kets()["paired"]
    ordered = qp.normal_order(op, vacuum=ket)
    assert_close(matrix(ordered), dense)
    assert_close(matrix(ordered.terms[0]), vector.conj() @ dense @ vector * np.eye(16))
    for term in ordered.terms[1:]:
        assert_close(vector.conj() @ matrix(term) @ vector, 0)


@pytest.mark.parametrize("kind", ["excited", "typed", "paired"])
def test_normal_order_for_an_excited_state(kind):
    determinant = qp.random.slater(4, 2, seed=0)
    ket = {
        "excited": determinant.excite(3, 0),
        "typed": cdag[3] * c[0] * qp.slater_state(np.eye(4), 2),
        "paired": kets()["paired"][0].excite(2),
    }[kind]
    (op, dense), vector = operators()["two-body"], matrix(ket)
    ordered = qp.normal_order(op, vacuum=ket)
    assert_close(matrix(ordered), dense)
    assert_close(matrix(ordered.terms[0]), vector.conj() @ dense @ vector * np.eye(16))
    for term in ordered.terms[1:]:  # each has a β on its right or a β† on its left
        assert (
            min(abs(matrix(term) @ vector).max(), abs(vector.conj() @ matrix(term)).max()) < 1e-12
        )
    with pytest.raises(qp.errors.InputError, match="zero"):
        qp.normal_order(op, vacuum=determinant.excite(1, 1))


def test_short_strings_stay_readable():
    assert repr(qp.normal_order(c[1] * c[0] * cdag[1])) == "-c[0] - cdag[1]*c[0]*c[1]"
    assert repr(qp.normal_order(qp.anticommutator(c[0], cdag[1]))) == "0"


@pytest.mark.parametrize("lengths", [(1, 2), (2, 4), (3,), (0, 1, 2, 3, 4, 5)])
def test_typed_sums_are_collected(lengths):
    rng, total, dense = np.random.default_rng(0), 0, 0
    for weight in normal(rng, 600):
        term, dense_term = weight * space.identity, weight * np.eye(16)
        for mu in rng.integers(8, size=rng.choice(lengths)):
            term, dense_term = term * space.alpha[mu], dense_term @ alphas(4)[mu]
        total, dense = total + term, dense + dense_term
    assert sum(len(atoms) < 5 for _, atoms in expand(total)) < 30
    ket, vector = kets()["sum"]
    assert_close(qp.evaluate(ket.dag() * total * ket), vector.conj() @ dense @ vector)


def test_long_and_deep_expressions_need_no_recursion():
    weights, total, h = np.random.default_rng(0).normal(size=10**5), 0, np.zeros((4, 4))
    for k, weight in enumerate(weights.tolist()):
        term = weight * cdag[k % 4] * c[k // 4 % 4]
        total = total + term if k % 2 else term + total
        h[k % 4, k // 4 % 4] += weight
    ket, vector = kets()["paired"]
    assert_close(
        qp.evaluate(ket.dag() * total * ket), vector.conj() @ matrix(space.one_body(h)) @ vector
    )
    assert "99995 more terms" in repr(total)
    nested, value = qp.trace(space.identity), 16
    for _ in range(3000):
        nested, value = 0.5j * nested + 1, 0.5j * value + 1
    assert_close(qp.evaluate(pickle.loads(pickle.dumps(nested)).dag()), np.conj(value))
    assert len(repr(nested)) < 200


def test_doubled_sums_stay_small():
    total = cdag[0] * c[0] + cdag[1] * c[1]
    for _ in range(80):
        total = total + total
    assert pickle.loads(pickle.dumps(total)) == total
    assert qp.evaluate(qp.trace(total)) == 2.0**84


def test_typed_generator_in_a_large_space():
    wide = qp.FockSpace(120)
    turn = qp.exp(1j * (wide.cdag[5] * wide.c[5]) ** 2)
    ket = wide.vacuum.excite(5)
    assert_close(qp.evaluate(ket.dag() * turn * ket), np.exp(1j))


def test_small_factors_are_never_dropped():
    A, dense = operators()["two-body"]
    assert 1e9 * (1e-9 * A) is A
    tiny = 1e-200 * (1e-200 * qp.trace(A + cdag[0] * c[1]))
    assert_close(qp.evaluate(10**400 * tiny), np.trace(dense))


def test_string_of_sums_is_one_pfaffian():
    rng, string, dense = np.random.default_rng(0), 1, np.eye(16)
    for weights in normal(rng, 40, 8) / 3:
        string = string * sum(w * op for w, op in zip(weights, space.alpha, strict=True))
        dense = dense @ np.tensordot(weights, alphas(4), 1)
    ket, vector = kets()["paired"]
    assert len(expand(string)) == 1
    expected = vector.conj() @ dense @ vector
    assert_close(qp.evaluate(ket.dag() * string * ket) / expected, 1, 1e-9)


@pytest.mark.parametrize("name", [*POLYNOMIALS, "two-body"])
@pytest.mark.parametrize("quadratic", ["one-body", "quadratic"])
def test_normal_order_of_a_commutator(quadratic, name):
    (A, a), (B, b) = operators()[quadratic], operators()[name]
    for vacuum in (None, kets()["paired"][0]):
        assert_close(
            matrix(qp.normal_order(2j * qp.commutator(B, A), vacuum)), 2j * (b @ a - a @ b)
        )


def test_commutators_need_no_tensor_of_higher_rank():
    rng, large = np.random.default_rng(0), qp.FockSpace(120)
    a, b = normal(rng, 2, 120, 120)
    ordered = qp.normal_order(qp.commutator(large.one_body(a), large.one_body(b)))
    assert_close(ordered.matrix, a @ b - b @ a)
    shell = qp.FockSpace(24)
    V, number = qp.random.two_body(shell, seed=0), shell.one_body(np.eye(24))
    assert qp.normal_order(qp.commutator(V, number)) == 0 * shell.identity
