import pickle
from functools import reduce
from operator import mul

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

import qpalgebra as qp
from qpalgebra._gaussian.circuit import Circuit
from qpalgebra._gaussian.gates import Gate
from qpalgebra.exact import matrix
from tests.lattices.dense import assert_close, complex_normal, kets

space = qp.FockSpace(6)
c, cdag = space.c, space.cdag
one_bond = np.zeros((6, 6), complex)
one_bond[1, 4] = 2j
GENERATORS = {
    "hopping": 0.7 * (cdag[4] * c[1] - cdag[1] * c[4]),
    "an exchange": np.pi / 2 * (cdag[0] * c[3] - cdag[3] * c[0]),
    "pairing, many turns": 20.3j * (cdag[0] * cdag[5] + c[5] * c[0]),
    "a full turn": 2j * np.pi * (cdag[2] * c[2] - 0.5),
    "Majoranas": 1.1 * (c[1] + cdag[1]) * (1j * (c[2] - cdag[2])),
    "not unitary": 0.3 - 1.2 * c[3] * cdag[3] + (0.4 + 1j) * cdag[3] * cdag[2],
    "a matrix": space.one_body(one_bond + one_bond.T),
}


@pytest.mark.parametrize("generator", GENERATORS.values(), ids=GENERATORS)
def test_a_gate_is_the_dense_exponential(generator):
    gate, dense = qp.exp(generator), expm(matrix(generator))
    assert isinstance(gate._held, Circuit)
    assert_close(matrix(gate), dense)
    assert_close(matrix(gate.dag()), dense.conj().T)
    assert_close(matrix((2j * gate).inv()), np.linalg.inv(2j * dense))
    assert_close(matrix(gate**-2), np.linalg.inv(dense @ dense))
    assert_close(matrix(gate(c[3])) @ dense, dense @ matrix(c[3]))
    assert pickle.loads(pickle.dumps(gate)) == gate
    for ket in kets(space):
        moved, bra = gate * ket, ket.dag() * gate
        assert (type(moved), type(bra), moved.config) == (qp.Ket, qp.Bra, ket.config)
        assert_close(matrix(moved.excite(4)), dense @ matrix(ket.excite(4)))
        assert_close(matrix(moved), dense @ matrix(ket))
        assert_close(matrix(bra), matrix(ket.dag()) @ dense)
        assert_close(matrix(moved.beta[1]) @ dense, dense @ matrix(ket.beta[1]))
        assert_close(dense @ matrix(bra.betadag[1]), matrix(ket.dag().betadag[1]) @ dense)


@pytest.mark.parametrize(
    ("count", "angle"), [(1, 1), (2, 0), (2, 90), (3, 0), (4, 9), (6, 0), (6, 90), (7, 1), (8, 9)]
)
def test_gates_on_more_modes(count, angle):
    """A large angle on many modes takes the way that needs no amplitudes."""
    rng, wide = np.random.default_rng(count), qp.FockSpace(8)
    modes = np.sort(rng.permutation(8)[:count])
    small, large = 0.2 * complex_normal(rng, 2 * count, 2 * count), np.zeros((16, 16), complex)
    small += 1j * angle * qp.random.generator(count, seed=0, hermitian=True)
    large[np.ix_([*modes, *modes + 8], [*modes, *modes + 8])] = small
    dense = expm(matrix(wide.quadratic(large)))
    for ket in kets(wide)[:3]:
        result = qp.Ket(wide, Gate(modes, small).act(ket.form), None)
        assert_close(matrix(result), dense @ matrix(ket))


def test_products_of_gates_with_gates_and_full_transformations():
    wide = qp.FockSpace(8)
    bonds = [wide.cdag[i] * wide.alpha[(5 * i + 3) % 16] for i in range(5)]
    generators = [(0.4 + 0.3j) * bond - 0.6 * bond.dag() for bond in bonds]
    gates, dense = [qp.exp(op) for op in generators], [expm(matrix(op)) for op in generators]
    T, ket = qp.random.transformation(wide, seed=0), qp.random.state(wide, seed=1).excite(3)
    assert isinstance((gates[0] * gates[1])._held, Circuit)
    for order in ([0, 1], [0, 1, 2, 3, 4], [5, 1], [2, 5, 3]):
        product = reduce(mul, [[*gates, T][k] for k in order])
        expected = reduce(np.matmul, [[*dense, matrix(T)][k] for k in order])
        assert_close(matrix(product * ket), expected @ matrix(ket))
        assert_close(matrix(product.inv()), np.linalg.inv(expected))


def test_a_strong_gate_keeps_its_small_amplitudes():
    ket = qp.random.state(space, seed=0)
    value = qp.evaluate(space.vacuum.excite(0, 1).dag() * (qp.exp(-60 * cdag[0] * c[0]) * ket))
    assert_allclose(value, np.exp(-60) * matrix(ket)[3], rtol=1e-11)


def test_a_generator_whose_terms_cancel_has_their_error():
    number, ket = cdag[0] * c[0], qp.random.state(space, seed=0)
    with pytest.warns(qp.PrecisionWarning):
        qp.evaluate(ket.dag() * qp.exp((1e9 + 0.3) * 1j * number - 1e9j * number) * ket)


def test_many_gates_do_not_drift():
    """The same rotations of a determinant's orbitals give its phase too."""
    chain, rng = qp.FockSpace(12), np.random.default_rng(0)
    orbitals = qp.random.orbitals(chain, seed=0)[:, :5].copy()
    ket = qp.slater_state(orbitals)
    for t, (i, j) in ((rng.uniform(-3, 3), rng.permutation(12)[:2]) for _ in range(1500)):
        hop = chain.cdag[i] * chain.c[j] + chain.cdag[j] * chain.c[i]
        ket = qp.exp(1j * t * hop) * ket
        orbitals[[i, j]] = np.cos(t) * orbitals[[i, j]] + 1j * np.sin(t) * orbitals[[j, i]]
    assert_allclose(qp.evaluate(qp.slater_state(orbitals).dag() * ket), 1, rtol=1e-12)
    assert_allclose(ket.V[:, :5], orbitals.conj(), rtol=0, atol=1e-12)
    assert not ket.U[:, :5].any()
