import numpy as np
import pytest
from hypothesis import Phase, find, given, settings
from hypothesis import strategies as st

import qpalgebra as qp
import qpalgebra.strategies as qs
from qpalgebra import errors, exact, theorems
from qpalgebra._algebra import Kind, Ratio, Sum, Trace
from tests.theorems import cases, fock
from tests.theorems.fock import assert_close

SEARCH = settings(max_examples=1000, derandomize=True, phases=[Phase.generate])
SHRINK = settings(SEARCH, phases=[Phase.generate, Phase.shrink])


def smallest_of_x(T):
    return np.linalg.svd(T[len(T) // 2 :, len(T) // 2 :])[1][-1]


def is_unitary(T):
    return np.allclose(T @ T.conj().T, np.eye(len(T)), rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    ("options", "holds"),
    [
        ({}, lambda T: np.linalg.cond(T) < 1e6),
        ({"unitary": True}, is_unitary),
        ({"odd": True}, lambda T: np.isclose(np.linalg.det(T), -1, rtol=1e-12, atol=1e-13)),
        ({"odd": False}, lambda T: np.isclose(np.linalg.det(T), 1, rtol=1e-12, atol=1e-13)),
        ({"overlap": "regular", "unitary": True}, lambda T: smallest_of_x(T) > 0.3),
        ({"overlap": "nearly_singular", "unitary": True}, lambda T: smallest_of_x(T) < 0.101),
        ({"overlap": "singular"}, lambda T: smallest_of_x(T) < 1e-13),
        ({"overlap": "singular", "odd": False}, lambda T: smallest_of_x(T) < 1e-13),
    ],
)
@given(data=st.data())
def test_canonical_matrices_keep_their_promises(options, holds, data):
    T = data.draw(qs.canonical_matrices(**options))
    assert_close(T @ fock.sigma(len(T) // 2) @ T.T, fock.sigma(len(T) // 2))
    assert holds(T)


@pytest.mark.parametrize(
    "feature",
    [
        lambda T: not is_unitary(T) and np.iscomplexobj(T) and T.all(),
        lambda T: np.linalg.det(T).real < 0,
        lambda T: np.linalg.det(T).real > 0 and smallest_of_x(T) == 0,
        lambda T: 1e-12 < smallest_of_x(T) < 1e-6,
    ],
)
def test_hard_matrices_come_by_default(feature):
    assert feature(find(qs.canonical_matrices(), feature, settings=SEARCH))


@given(qs.transformations(unitary=True))
def test_unitary_transformations(T):
    assert is_unitary(exact.matrix(T))


@given(qs.states(3, unitary=True, odd=True))
def test_odd_normalised_states(state):
    assert_close(np.linalg.norm(exact.matrix(state)[[1, 2, 4, 7]]), 1)


@given(qs.configurations(qp.FockSpace(5), max_size=3))
def test_configurations(config):
    assert len(set(config)) == len(config) <= 3
    assert set(config) <= set(range(5))


@given(qs.expressions())
def test_expressions_are_scalars_with_a_value(expr):
    assert expr.kind is Kind.SCALAR
    assert np.isfinite(exact.matrix(expr))


@pytest.mark.parametrize("node", [Ratio, Sum, Trace])
def test_expressions_of_each_shape_can_be_nonzero(node):
    def wanted(expr):
        return isinstance(expr, node) and abs(exact.matrix(expr)) > 0.1

    assert wanted(find(qs.expressions(), wanted, settings=SEARCH))


def test_the_simplest_examples():
    def simplest(strategy):
        return find(strategy, lambda _: True, settings=SHRINK)

    assert_close(simplest(qs.canonical_matrices()), np.eye(2))
    assert_close(exact.matrix(simplest(qs.states())), [1, 0])
    vacuum = qp.FockSpace(1).vacuum
    assert simplest(qs.expressions()) == vacuum.dag() * vacuum
    assert simplest(qs.strings()) == qp.FockSpace(1).identity
    assert simplest(qs.configurations()) == ()


def test_a_string_shrinks_to_named_operators():
    string = find(qs.strings(), lambda s: np.trace(exact.matrix(s)) != 0, settings=SHRINK)
    assert repr(string) == "1"
    string = find(qs.strings(), lambda s: exact.matrix(s)[-1, 0] != 0, settings=SHRINK)
    assert repr(string) == "cdag[0]"


def test_the_printed_c2_shrinks_to_a_small_case():
    def printed_c2_fails(matrices):
        T1, T2, T3 = matrices
        try:
            C1, C2, _ = theorems.three_contractions(T1, T2, T3)
        except errors.ZeroDenominatorError:
            return False
        sigma = fock.sigma(len(T3) // 2)
        return not np.allclose(C1 @ sigma @ T3 @ sigma, C2, rtol=1e-12, atol=1e-13)

    T1, T2, T3 = find(st.tuples(*[cases.regular_matrices] * 3), printed_c2_fails, settings=SHRINK)
    assert len(T3) <= 4
    assert_close([T1, T2], [np.eye(len(T3))] * 2)


@pytest.mark.parametrize(
    "options",
    [
        {"overlap": "small"},
        {"overlap": "regular", "odd": True},
        {"overlap": "nearly_singular", "space": 1},
        {"space": "three"},
    ],
)
def test_impossible_options(options):
    with pytest.raises(errors.InputError):
        find(qs.canonical_matrices(**options), lambda _: True, settings=SEARCH)
