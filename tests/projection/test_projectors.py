import itertools
import pickle

import numpy as np
import pytest

import qpalgebra as qp
from qpalgebra import exact
from qpalgebra.errors import InputError, NotInvertibleError
from qpalgebra.projection import (
    angular_momentum_projector,
    max_spin,
    number_parity_projector,
    number_projector,
    parity_projector,
)
from tests.projection import dense

BASIS = qp.shell.Basis("0s1/2", "0p3/2")
SPACE = BASIS.space
OCCUPIED = dense.occupations(6)
COUNTS = OCCUPIED.sum(axis=1)

DIAGONAL = {
    "empty": (number_projector(SPACE, 0), COUNTS == 0),
    "half": (number_projector(SPACE, 3), COUNTS == 3),
    "full": (number_projector(BASIS, 6), COUNTS == 6),
    "aliased": (number_projector(SPACE, 4, points=3), COUNTS % 3 == 1),
    "neutrons": (number_projector(BASIS, 1, "neutrons"), OCCUPIED[:, 2:].sum(axis=1) == 1),
    "modes": (number_projector(SPACE, 2, modes=[5, 0]), OCCUPIED[:, [0, 5]].all(axis=1)),
    "even": (number_parity_projector(SPACE, 1), COUNTS % 2 == 0),
    "odd protons": (number_parity_projector(BASIS, -1, "protons"), OCCUPIED[:, :2].sum(1) == 1),
    "positive": (parity_projector(BASIS, 1), OCCUPIED[:, 2:].sum(axis=1) % 2 == 0),
    "negative": (parity_projector(BASIS, -1), OCCUPIED[:, 2:].sum(axis=1) % 2 == 1),
}


def spin_matrix(spin, m, k):
    states = dense.multiplets(BASIS, round(2 * spin))
    return states[round(spin + m)] @ states[round(spin + k)].T


def assert_evaluates(projector, matrix, odd):
    bra = SPACE.vacuum.dag() * qp.random.transformation(SPACE, seed=1, odd=odd)
    ket = qp.random.state(SPACE, seed=2, odd=odd)
    H = qp.random.two_body(SPACE, seed=3)
    wanted = exact.matrix(bra) @ exact.matrix(H) @ matrix @ exact.matrix(ket)
    assert qp.evaluate(bra * H * projector * ket) == pytest.approx(wanted, abs=1e-11)
    T = qp.random.transformation(SPACE, seed=4)
    rho = T * SPACE.density([0, 0.5, 1, 2, 0.1, 3]) * T.inv()
    wanted = np.trace(matrix @ exact.matrix(rho))
    assert qp.evaluate(qp.trace(projector * rho)) == pytest.approx(wanted, abs=1e-10)


@pytest.mark.parametrize("name", DIAGONAL)
def test_number_and_parity_projectors(name):
    projector, kept = DIAGONAL[name]
    np.testing.assert_allclose(exact.matrix(projector), np.diag(kept), rtol=0, atol=1e-14)
    assert_evaluates(projector, np.diag(kept), odd=bool(COUNTS[kept.argmax()] % 2))


@pytest.mark.parametrize(("spin", "m", "k"), [(0, 0, 0), (0.5, 0.5, -0.5), (1, -1, 0)])
def test_angular_momentum_projector_on_both_number_parities(spin, m, k):
    projector = angular_momentum_projector(BASIS, spin, m, k)
    assert len(list(projector.points())) == projector.size
    np.testing.assert_allclose(exact.matrix(projector), spin_matrix(spin, m, k), rtol=0, atol=1e-13)
    assert_evaluates(projector, spin_matrix(spin, m, k), odd=spin == 0.5)


def test_adjoint_of_a_coarse_angular_momentum_projector():
    projector = angular_momentum_projector(BASIS, 1.5, 0.5, -1.5, euler=(3, 1, 2))
    matrix = exact.matrix(projector)
    wanted = dense.quadrature(BASIS, np.eye(64), np.eye(64), 1.5, 1, (3, 1, 2))[:, 2, :, 0]
    np.testing.assert_allclose(matrix, wanted, rtol=0, atol=1e-13)
    np.testing.assert_allclose(exact.matrix(projector.dag()), matrix.conj().T, rtol=0, atol=1e-13)


def test_canonical_ensemble_of_free_fermions():
    space, energies = qp.FockSpace(12), np.linspace(-1, 2, 12)
    H, rho = space.one_body(np.diag(energies)), space.density(np.exp(-energies))
    P = number_projector(space, 5)
    totals = np.array([sum(chosen) for chosen in itertools.combinations(energies, 5)])
    mean = qp.evaluate(qp.trace(H * P * rho) / qp.trace(P * rho))
    assert mean == pytest.approx(np.average(totals, weights=np.exp(-totals)), abs=1e-12)


def test_projectors_are_ordinary_expressions():
    for projector in (number_projector(SPACE, 2), angular_momentum_projector(BASIS, 1)):
        assert pickle.loads(pickle.dumps(projector)) == projector
        assert repr(projector.named("P") * SPACE.c[0]) == "P*c[0]"
        with pytest.raises(NotInvertibleError):
            projector.inv()
    assert number_projector(SPACE, 2) != number_projector(SPACE, 4)


def test_max_spin_is_that_of_the_highest_multiplet():
    for protons, neutrons in itertools.product([None, 0, 1, 2], [None, 0, 1, 2, 4]):
        kept = dense.sector(BASIS, protons, neutrons)
        assert max_spin(BASIS, protons, neutrons) == (OCCUPIED @ BASIS.two_m)[kept].max() / 2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: number_projector(SPACE, 7), "only 6 modes"),
        (lambda: number_projector(SPACE, 1.0), "integer"),
        (lambda: number_projector(6, 1), "FockSpace"),
        (lambda: number_projector(SPACE, 1, "protons"), "needs a Basis"),
        (lambda: number_projector(SPACE, 1, modes=[6]), "out of range"),
        (lambda: number_projector(SPACE, 1, points=0), "at least 1"),
        (lambda: number_parity_projector(SPACE, 0), r"\+1 or -1"),
        (lambda: parity_projector(SPACE, 1), "Basis"),
        (lambda: angular_momentum_projector(BASIS, 1, 2), "no projection"),
        (lambda: angular_momentum_projector(BASIS, 1.5), "no projection"),
        (lambda: angular_momentum_projector(BASIS, 1, euler=(2, 2)), "euler"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(InputError, match=message):
        call()
