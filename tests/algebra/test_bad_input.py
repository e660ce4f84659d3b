import numpy as np
import pytest
import scipy.sparse

import qpalgebra as qp
from qpalgebra import errors

space = qp.FockSpace(3)
c, cdag, vac = space.c, space.cdag, space.vacuum
T = qp.random.transformation(space, seed=0)
H = qp.random.two_body(space, seed=0)
determinant = qp.random.slater(space, 1, seed=0)
wide = qp.FockSpace(40)
long_strings = sum(wide.c[k] * wide.c[k + 1] * wide.cdag[0] ** 3 for k in range(39))

CASES = {
    errors.ShapeError: [
        (lambda: space.one_body(np.eye(4)), r"\(4, 4\).*\(3, 3\)"),
        (lambda: space.linear([1, 2]), r"\(6,\)"),
        (lambda: qp.OneBody(space, np.eye(4)), r"\(4, 4\).*\(3, 3\)"),
        (lambda: space.two_body(scipy.sparse.eye(4)), r"\(9, 9\)"),
        (lambda: qp.Transformation.from_matrix(np.eye(3)), "2N × 2N"),
        (lambda: qp.bogoliubov_state(np.eye(2), np.zeros((2, 3))), "V has shape"),
        (lambda: qp.slater_state(np.ones((2, 3)), 1), "C has shape"),
    ],
    errors.NonFiniteError: [
        (lambda: space.density([1, np.nan, 0]), r"p holds nan at index \(1,\)"),
        (lambda: qp.Linear(space, np.full(6, np.nan)), "v holds nan"),
        (lambda: np.inf * T, "inf"),
        (lambda: c[0] + float("nan"), "nan"),
        (lambda: space.two_body(np.nan * scipy.sparse.eye(9)), "NaN"),
    ],
    errors.SpaceMismatchError: [
        (lambda: c[0] * wide.c[0], r"FockSpace\(3\).*FockSpace\(40\)"),
        (lambda: c[0] + wide.c[0], r"FockSpace\(3\).*FockSpace\(40\)"),
        (lambda: T(wide.c[0]), "same space"),
        (lambda: qp.contractions(vac.dag(), wide.vacuum), "same space"),
    ],
    errors.ModeIndexError: [
        (lambda: c[3], "0 to 2"),
        (lambda: cdag[-1], "-1 of cdag"),
        (lambda: vac.excite(0, 7), "7"),
        (lambda: vac.beta[3], "beta"),
        (lambda: space.swap(0, 3), "swap"),
    ],
    errors.KindError: [
        (lambda: vac * vac, "a ket.*a ket"),
        (lambda: vac * c[0], "dag"),
        (lambda: vac + c[0], "Cannot add"),
        (lambda: vac + 1, "Cannot add"),
        (lambda: c[0] / T, "inv"),
        (lambda: vac**2, "no powers"),
        (lambda: qp.evaluate(c[0]), "must be a scalar"),
        (lambda: qp.trace(vac), "must be an operator"),
        (lambda: qp.exp(np.eye(3)), "ndarray"),
        (lambda: float(vac.dag() * vac), "evaluate"),
        (lambda: qp.normal_order(T * c[0]), "not a polynomial"),
    ],
    errors.NotInvertibleError: [
        (lambda: space.density([1, 0, 1]).inv(), "projector"),
        (lambda: (vac * vac.dag()).inv(), "projects"),
        (lambda: c[0].inv(), "squares to zero"),
        (lambda: (0 * T).inv(), "no inverse"),
        (lambda: qp.Transformation.from_orbitals(np.arange(9).reshape(3, 3) / 7), "dependent"),
    ],
    errors.NotQuadraticError: [
        (lambda: qp.exp(cdag[0] * c[0] + 1e-30 * H), "degree 4"),
        (lambda: qp.exp(c[0] + cdag[0]), "degree 1"),
        (lambda: qp.exp(T), "quadratic"),
    ],
    errors.ZeroDenominatorError: [
        (lambda: c[0] / 0, "divided by 0"),
        (lambda: qp.evaluate(1 / (vac.dag() * vac.excite(0, 1))), "is zero"),
        (lambda: qp.evaluate(1 / (determinant.dag() * determinant.excite(0, 1))), "is zero"),
        (lambda: qp.transition_densities(vac.dag(), vac.excite(0, 1)), "is zero"),
    ],
    errors.SizeLimitError: [
        (lambda: qp.evaluate(qp.trace(long_strings**5)), "1000000"),
        (lambda: qp.evaluate(qp.trace(H**4)), "add up to 16"),
        (lambda: qp.normal_order(wide.one_body(np.eye(40)) ** 3), "entries"),
        (lambda: qp.FockSpace(10**6), "4096"),
        (lambda: H ** (10**9), "power"),
    ],
    errors.RouteError: [(lambda: qp.evaluate(qp.trace(T), "fast"), "auto, wick")],
    errors.InputError: [
        (lambda: qp.FockSpace(0), "at least 1"),
        (lambda: qp.TwoBody(space, np.ones((3,) * 4)), "space.two_body"),
        (lambda: qp.TwoBody(space, scipy.sparse.eye(9, format="csr")), "space.two_body"),
        (lambda: qp.Transformation(np.eye(6)), "from_matrix"),
        (lambda: qp.Transformation(space, np.eye(6)), "from_matrix"),
        (lambda: c[1.0], "integer"),
        (lambda: T**0.5, "not an integer"),
        (lambda: space.one_body("h"), "array of numbers"),
        (lambda: qp.slater_state(np.eye(3), 4), "do not fit"),
    ],
}


@pytest.mark.parametrize(
    ("error", "call", "message"),
    [(error, *case) for error, cases in CASES.items() for case in cases],
)
def test_error_names_the_cause(error, call, message):
    with pytest.raises(error, match=message) as caught:
        call()
    assert isinstance(caught.value, qp.QPAlgebraError)
    assert isinstance(caught.value, ValueError)


@pytest.mark.parametrize("foreign", ["text", None, [1], np.array(["text"])])
def test_foreign_operands_are_left_to_python(foreign):
    for combine in (lambda: T * foreign, lambda: foreign + T, lambda: T / foreign):
        with pytest.raises(TypeError):
            combine()


@pytest.mark.parametrize(
    ("cls", "shape"),
    [(qp.Linear, 6), (qp.Density, 3), (qp.OneBody, (3, 3)), (qp.Quadratic, (6, 6))],
)
def test_a_class_called_directly_keeps_its_own_copy(cls, shape):
    array = np.ones(shape)
    node = cls(space, array)
    before = qp.exact.matrix(node)
    array *= 2
    assert (qp.exact.matrix(node) == before).all()
