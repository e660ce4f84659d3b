import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qpalgebra as qp
from qpalgebra import errors
from qpalgebra._algebra import Identity
from qpalgebra.interop import _to_openfermion, from_openfermion, to_openfermion

of = pytest.importorskip("openfermion")


def their_matrix(op, modes):
    """OpenFermion's own matrix, whose mode 0 is the highest bit of the index, in our order."""
    matrix = of.get_sparse_operator(op, modes).toarray()
    order = np.arange(2**modes).reshape((2,) * modes).T.ravel()
    return matrix[np.ix_(order, order)]


def normal(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def random_operator(rng, modes, lengths, count):
    op = of.FermionOperator()
    for length in rng.choice(lengths, count):
        term = zip(*(rng.integers(top, size=length).tolist() for top in (modes, 2)), strict=True)
        op += of.FermionOperator(tuple(term), complex(normal(rng)))
    return op


def leaves(expr):
    return [leaf for child in expr.children for leaf in leaves(child)] or [expr]


def only(expr, cls):
    (leaf,) = (leaf for leaf in leaves(expr) if isinstance(leaf, cls))
    return leaf


@pytest.mark.parametrize("count", [1, 3, 12, 150])
@pytest.mark.parametrize("seed", range(3))
def test_fermion_operator_in_and_out(seed, count):
    op = random_operator(np.random.default_rng(seed), 4, range(7), count)
    expected = their_matrix(op, 4)
    converted = from_openfermion(op, 4)
    assert_allclose(qp.exact.matrix(converted), expected, rtol=0, atol=1e-12)
    back = to_openfermion(converted)
    assert back.is_normal_ordered()
    assert back == of.normal_ordered(op)


def test_matrix_element_between_odd_non_unitary_states():
    op = random_operator(np.random.default_rng(5), 5, range(7), 200)
    space = qp.FockSpace(5)
    bra = space.vacuum.dag() * qp.random.transformation(space, seed=1, odd=True)
    for odd in (False, True):
        ket = qp.random.transformation(space, seed=2, odd=odd) * space.vacuum
        expected = qp.exact.matrix(bra) @ their_matrix(op, 5) @ qp.exact.matrix(ket)
        assert_allclose(qp.evaluate(bra * from_openfermion(op) * ket), expected, rtol=1e-11)


def test_thousands_of_terms_become_a_few_tensors():
    op = random_operator(np.random.default_rng(0), 8, [2, 3, 4, 4, 4], 3000)
    long = of.FermionOperator("7^ 6^ 5^ 2 1 0", 0.5)
    terms = from_openfermion(op + long).terms
    tensors = {(t.creators, t.tensor.ndim) for t in terms if isinstance(t, qp.NormalTerm)}
    assert tensors == {(0, 3), (1, 3), (2, 3), (3, 3), (0, 4), (1, 4), (3, 4), (4, 4)}
    # Beside those: the constant, the linear, quadratic and two-body parts, and the long string.
    assert len(terms) == len(tensors) + 5
    assert [len(t.children) for t in terms if len(t.children) > 1] == [6]


def test_hubbard_model_stays_sparse():
    op = of.fermi_hubbard(10, 10, 1.0, 4.0)
    converted = from_openfermion(op)
    assert {type(leaf) for leaf in leaves(converted)} == {qp.OneBody, qp.TwoBody}
    assert only(converted, qp.TwoBody).matrix.nnz == 4 * 100
    assert to_openfermion(converted).terms == of.normal_ordered(op).terms


def test_one_term_makes_no_large_dense_tensor():
    op = of.FermionOperator("79^ 5^ 3^ 1", 2j) + of.FermionOperator("70^ 4^ 2 0")
    converted = from_openfermion(op)
    assert {type(leaf) for leaf in leaves(converted)} == {qp.Linear, qp.TwoBody}
    assert to_openfermion(converted).terms == op.terms


def test_small_terms_survive_both_ways():
    op = of.FermionOperator()
    op.terms = {((k + 1, 1), (k, 0)): 10.0 ** (-40 * k) for k in range(7)}
    op.terms[(3, 1), (2, 1), (1, 0), (0, 0)] = 1e-30j
    assert to_openfermion(from_openfermion(op)).terms == op.terms


@pytest.mark.parametrize("modes", [4, 5])
def test_interaction_operator(modes):
    rng = np.random.default_rng(1)
    op = of.InteractionOperator(0.3 - 1j, normal(rng, 4, 4), normal(rng, 4, 4, 4, 4))
    before = op.two_body_tensor.copy()
    converted = from_openfermion(op, qp.FockSpace(modes))
    expected = their_matrix(of.get_fermion_operator(op), modes)
    assert_allclose(qp.exact.matrix(converted), expected, rtol=0, atol=1e-12)
    assert {type(leaf) for leaf in leaves(converted)} == {Identity, qp.OneBody, qp.TwoBody}
    assert op.two_body_tensor.flags.writeable and np.array_equal(op.two_body_tensor, before)


@pytest.mark.parametrize("paired", [False, True])
def test_quadratic_hamiltonian(paired):
    rng = np.random.default_rng(2)
    h, delta = normal(rng, 2, 4, 4)
    op = of.QuadraticHamiltonian(h + h.conj().T, delta - delta.T if paired else None, 1.5, 0.7)
    op.add_chemical_potential(0.2)
    converted, expected = from_openfermion(op), their_matrix(op, 4)
    assert_allclose(qp.exact.matrix(converted), expected, rtol=0, atol=1e-12)
    assert_allclose(
        qp.meanfield.ground_state(converted).energy,
        np.linalg.eigvalsh(expected)[0],
        rtol=1e-12,
        atol=1e-13,
    )


def test_majorana_form_differs_by_the_order_of_the_operators():
    op = of.random_quadratic_hamiltonian(4, seed=3)
    blocked, constant = op.majorana_form()
    order = np.arange(8).reshape(2, 4).T.ravel()
    matrix, own_constant = qp.interop.majorana_matrix(from_openfermion(op))
    assert_allclose(matrix, blocked[np.ix_(order, order)], rtol=0, atol=1e-12)
    assert_allclose(own_constant, constant, rtol=1e-12)


def test_other_tensor_classes():
    rng = np.random.default_rng(4)
    keys = [(1,), (0, 1), (0, 0), (1, 0, 1), (1, 0, 1, 0), (0, 1, 1, 1, 0)]
    polynomial = of.PolynomialTensor({key: normal(rng, *(3,) * len(key)) for key in keys})
    for op in (polynomial, of.random_diagonal_coulomb_hamiltonian(3, seed=4)):
        expected = their_matrix(of.get_fermion_operator(op), 3)
        assert_allclose(qp.exact.matrix(from_openfermion(op)), expected, rtol=0, atol=1e-12)


def test_majorana_operator():
    rng = np.random.default_rng(6)
    terms = [t for n in range(7) for t in itertools.combinations(range(7), n)]
    op = of.MajoranaOperator.from_dict({term: complex(normal(rng)) for term in terms})
    converted = from_openfermion(op)
    assert converted.space.modes == 4
    assert_allclose(
        qp.exact.matrix(converted), their_matrix(of.jordan_wigner(op), 4), rtol=0, atol=1e-12
    )
    for a, gamma in enumerate(qp.interop.majoranas(2)):
        expected = their_matrix(of.jordan_wigner(of.MajoranaOperator((a,))), 2)
        assert np.array_equal(qp.exact.matrix(gamma), expected)


def test_empty_and_constant_operators():
    for op, value in [(of.FermionOperator(), 0), (of.FermionOperator((), 2j), 2j)]:
        converted = from_openfermion(op)
        assert np.array_equal(qp.exact.matrix(converted), value * np.eye(2))
        assert to_openfermion(converted).terms == op.terms


def outward_cases():
    space = qp.FockSpace(4)
    c, cdag = space.c, space.cdag
    T, ket = qp.random.transformation(space, seed=1, odd=True), qp.random.state(space, seed=2)
    h, v = qp.random.one_body(space, seed=3), qp.random.two_body(space, seed=4)
    lone = np.zeros((4,) * 4, complex)
    lone[0, 1, 2, 3] = 2j
    return {
        "linear": qp.random.linear(space, seed=5),
        "quadratic": qp.random.quadratic(space, seed=6),
        "tensors": h + v - 3,
        "sparse product": c[1] * space.two_body(lone) * space.one_body(np.diag([1, 2, 3, 4])),
        "dense product": h * v,
        "quasiparticles": ket.betadag[0] * ket.beta[1] * ket.beta[2],
        "conjugated": T(v),
        "sandwiched": T * (h + c[0]) * T.inv(),
        "normal ordered": qp.normal_order(v, ket),
        "normal term": qp.normal_order(space.two_body(lone) * c[0]) * cdag[2],
        "scalar factor": (ket.dag() * h * ket) * cdag[0] * c[3],
    }


@pytest.mark.parametrize("name", outward_cases())
def test_expressions_outwards(name):
    op = outward_cases()[name]
    converted = to_openfermion(op)
    assert converted.is_normal_ordered()
    assert_allclose(their_matrix(converted, 4), qp.exact.matrix(op), rtol=0, atol=1e-11)


def test_refusals(monkeypatch):
    sympy = pytest.importorskip("sympy")
    space = qp.FockSpace(3)
    with pytest.raises(errors.SpaceMismatchError, match="4 modes"):
        from_openfermion(of.FermionOperator("3^ 0"), space)
    with pytest.raises(errors.InputError, match="symbols"):
        from_openfermion(of.FermionOperator("1^ 0", sympy.Symbol("t")))
    with pytest.raises(errors.NonFiniteError, match=r"\(1, 1\)"):
        from_openfermion(of.FermionOperator("1^ 0", np.nan))
    with pytest.raises(errors.SizeLimitError):
        from_openfermion(of.FermionOperator("1000000^"))
    rdm = of.InteractionRDM(np.eye(2), np.zeros((2,) * 4))
    for foreign in (of.QubitOperator("X0"), of.BosonOperator("0^"), rdm, "0^ 1"):
        with pytest.raises(errors.InputError, match=type(foreign).__name__):
            from_openfermion(foreign)
    for expr in (space.vacuum, space.swap(0, 1), space.density([1, 2, 3]), 1.0):
        with pytest.raises(errors.KindError):
            to_openfermion(expr)
    monkeypatch.setattr(_to_openfermion, "MAX_OUTPUT_TERMS", 8)
    with pytest.raises(errors.SizeLimitError, match="more than 8"):
        to_openfermion(qp.random.one_body(space, seed=0))
