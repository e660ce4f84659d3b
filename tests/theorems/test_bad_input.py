import contextlib

import numpy as np
import pytest
from hypothesis import given

import qpalgebra.strategies as qs
from qpalgebra import errors, random, theorems
from tests.theorems import fock

ONE = np.eye(4)
TAKE_A_MATRIX = {
    "gaudin": theorems.gaudin_contractions,
    "statistical": lambda T: theorems.statistical_contractions(0.5, ONE, T),
    "wick": theorems.wick_contractions,
    "three": lambda T: theorems.three_contractions(ONE, ONE, T),
    "multiquasiparticle": theorems.MultiquasiparticleOverlap,
    "w": theorems.matrix_from_w,
    "relation": lambda T: theorems.transposed_contractions(ONE, T),
    "derivative": lambda T: theorems.log_determinant_derivative(T, ONE),
}


def pair_rotation(angle):
    K = np.zeros((4, 4))
    K[0, 1] = K[2, 3] = angle
    return theorems.exponential_matrix(K - K.T)


@pytest.mark.parametrize("function", TAKE_A_MATRIX.values(), ids=TAKE_A_MATRIX)
@pytest.mark.parametrize(
    ("matrix", "error"),
    [
        (2 * ONE, errors.NotCanonicalError),
        (np.nan * ONE, errors.NonFiniteError),
        (np.eye(3), errors.ShapeError),
        (np.ones(4), errors.ShapeError),
        ("T", errors.InputError),
    ],
)
def test_bad_matrices(function, matrix, error):
    with pytest.raises(error):
        function(matrix)


@pytest.mark.parametrize(
    ("call", "error"),
    [
        (lambda: theorems.wick_contractions(ONE, np.eye(6)), errors.ShapeError),
        (lambda: theorems.wick_contractions(None), errors.InputError),
        (lambda: theorems.statistical_contractions([1, 2, 3], ONE), errors.ShapeError),
        (lambda: theorems.statistical_contractions(0.5), errors.ShapeError),
        (lambda: theorems.statistical_contractions([np.inf, np.nan]), errors.NonFiniteError),
        (lambda: theorems.statistical_contractions(["a", "b"]), errors.InputError),
        (lambda: theorems.density_matrix([1, np.inf]), errors.NonFiniteError),
        (lambda: theorems.density_matrix([1, 0]), errors.RangeError),
        (lambda: theorems.exponential_matrix([[0, 1e4], [0, 0]]), errors.RangeError),
        (lambda: theorems.w_matrix(np.eye(2), np.eye(2)), errors.NotCanonicalError),
        (lambda: theorems.w_matrix(np.eye(2), np.eye(3)), errors.ShapeError),
        (lambda: theorems.MultiquasiparticleOverlap(ONE).norm((2,), (0,)), errors.ModeIndexError),
        (lambda: theorems.MultiquasiparticleOverlap(ONE).norm((-1,), (0,)), errors.ModeIndexError),
        (lambda: theorems.MultiquasiparticleOverlap(ONE).norm(0, 0), errors.InputError),
        (lambda: theorems.index_exchange(3, (0, 1), (2,)), errors.InputError),
        (lambda: theorems.index_exchange(3, (0, 0), (1, 2)), errors.InputError),
        (lambda: theorems.wick_sum(np.ones((2, 3))), errors.ShapeError),
    ],
)
def test_bad_arguments(call, error):
    with pytest.raises(error):
        call()


@given(qs.canonical_matrices(overlap="singular"))
def test_singular_x_is_refused(T):
    one = np.eye(len(T))
    for call in (
        lambda: theorems.wick_contractions(T),
        lambda: theorems.wick_contractions(one, T),
        lambda: theorems.statistical_contractions(0, T),
        lambda: theorems.three_contractions(one, one, T),
        lambda: theorems.MultiquasiparticleOverlap(T),
    ):
        with pytest.raises(errors.ZeroDenominatorError, match="evaluate"):
            call()


@pytest.mark.parametrize("seed", range(5))
def test_denominators_that_are_only_rounding_are_refused(seed):
    T = random.canonical_matrix(2, seed=seed)
    identity = T @ np.linalg.inv(T)
    for call in (
        lambda: theorems.wick_contractions(T, pair_rotation(np.pi / 2) @ T),
        lambda: theorems.gaudin_contractions(-identity),
        lambda: theorems.gaudin_contractions(random.canonical_matrix(3, seed=seed, odd=True)),
        lambda: theorems.MultiquasiparticleOverlap(identity).contractions((0,), (1,)),
        lambda: theorems.MultiquasiparticleOverlap(identity).statistical_contractions(-1),
    ):
        with pytest.raises(errors.ZeroDenominatorError):
            call()


def test_a_nearly_zero_denominator_warns():
    with pytest.warns(errors.PrecisionWarning, match="relative error"):
        contractions = theorems.wick_contractions(pair_rotation(np.pi / 2 - 1e-11))
    assert abs(contractions[2, 3]) == pytest.approx(1e11, rel=1e-3)


def test_the_formulas_warn_from_the_same_error_as_evaluate():
    with pytest.warns(errors.PrecisionWarning, match="relative error"):
        theorems.wick_contractions(pair_rotation(np.pi / 2 - 1e-8))
    generator = np.zeros((4, 4), complex)
    generator[2:, :2] = 2 * np.diag([40, 1j * np.pi])  # the trace is (1 + e⁴⁰)(1 − 1)
    with pytest.warns(errors.PrecisionWarning, match="small beside its factors"):
        theorems.partition_function(generator)


def test_unchecked_calls_refuse_only_exact_zeros():
    T = pair_rotation(np.pi / 2 - 1e-14)
    assert abs(theorems.wick_contractions(T, check=False)[2, 3]) > 1e13
    with pytest.raises(errors.ZeroDenominatorError):
        theorems.wick_contractions(fock.sigma(2), check=False)


def test_results_do_not_alias_the_shared_inverse():
    overlap = theorems.MultiquasiparticleOverlap(random.canonical_matrix(3, seed=0))
    before = overlap.contractions((0,), (1,))
    overlap.vacuum_contractions[:] = 0
    overlap.woodbury_matrices((0, 1))[1][:] = 0
    np.testing.assert_array_equal(overlap.contractions((0,), (1,)), before)


@pytest.mark.parametrize("seed", range(10))
def test_an_unchecked_singular_denominator_never_looks_regular(seed):
    even, odd = (random.canonical_matrix(3, seed=seed + k, odd=bool(k)) for k in range(2))
    for call in (
        lambda: theorems.wick_contractions(even, odd, check=False),
        lambda: theorems.gaudin_contractions(odd, check=False),
        lambda: theorems.three_contractions(even, even, odd, check=False),
    ):
        with contextlib.suppress(errors.ZeroDenominatorError):
            assert np.abs(call()).max() > 1e12
