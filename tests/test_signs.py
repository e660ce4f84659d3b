"""Signs, conjugates and transposes on paths that random expressions rarely reach."""

import warnings

import numpy as np
import pytest
import scipy.linalg

import qpalgebra as qp
from qpalgebra._gaussian.build import _spectral_norm
from qpalgebra._symmetry import changes_charge
from qpalgebra.errors import ZeroDenominatorError
from qpalgebra.exact import matrix
from qpalgebra.theorems._denominators import invert
from tests.catalogue import normal
from tests.linalg.test_pfaffian import antisymmetric, assert_same, exact_slogpf, from_upper


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize(("size", "block"), [(6, 3), (8, 3), (10, 5)])
def test_pfaffians_whose_entries_each_need_an_exponent(size, block, dtype):
    # An odd number of pivots shows a sign that is wrong in each, and shuffling moves their places.
    A = antisymmetric(size, dtype)
    A[:block, :block] *= 1e200
    A[block:, block:] *= 1e200
    A[:block, block:] *= 1e-200
    for seed in range(3):
        order = np.random.default_rng(seed).permutation(size)
        shuffled = from_upper(A)[np.ix_(order, order)]
        assert_same(qp.linalg.slogpf(shuffled), exact_slogpf(shuffled))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("particles", [1, 2, 5])
def test_the_adjoint_and_the_inverse_of_a_cold_factor_that_is_not_hermitian(particles, seed):
    rng, space = np.random.default_rng(seed), qp.FockSpace(6)
    h, C = normal(rng, 6, 6), qp.random.orbitals(6, seed=seed)
    R, d = qp.exp(8 * space.one_body(h)), qp.slater_state(C, particles)
    # The dense exponential keeps each particle number apart, and so each one's own scale.
    sector = np.flatnonzero([bin(state).count("1") == particles for state in range(64)])
    generator, state = matrix(space.one_body(h))[np.ix_(sector, sector)], matrix(d).ravel()[sector]
    for factor, exponent in ((R.dag(), 8 * generator.conj().T), (R.inv(), -8 * generator)):
        expected = np.vdot(state, scipy.linalg.expm(exponent) @ state)
        assert qp.evaluate(d.dag() * (factor * d)) == pytest.approx(expected, rel=1e-9)
        assert qp.evaluate((d.dag() * factor) * d) == pytest.approx(expected, rel=1e-9)


def test_a_large_entry_that_leaves_the_determinant_alone_is_no_small_denominator():
    triangular = np.array([[1, 1e14], [0, 1]])
    with warnings.catch_warnings(action="error"):
        inverse = invert(triangular, abs(triangular), "The overlap")
    np.testing.assert_array_equal(inverse, [[1, -1e14], [0, 1]])
    with pytest.raises(ZeroDenominatorError):
        invert(triangular, abs(triangular).T, "The overlap")


def test_normal_order_lists_creators_before_annihilators():
    space = qp.FockSpace(3)
    op = qp.random.quadratic(space, seed=0)
    _, *terms = qp.normal_order(op).terms
    moved = [matrix(qp.commutator(space.one_body(np.eye(3)), term)) for term in terms]
    for change, commutator, term in zip((2, 0, -2), moved, terms, strict=True):
        np.testing.assert_allclose(commutator, change * matrix(term), rtol=0, atol=1e-13)


@pytest.mark.parametrize("axis", [0, 1])
def test_orbitals_of_very_different_lengths_are_not_taken_for_dependent(axis):
    sizes = np.expand_dims([1e-30, 1, 1e20], axis)
    R = qp.random.orbitals(3, seed=0)
    inverse = qp.Transformation.from_orbitals(R * sizes).matrix[:3, :3]
    np.testing.assert_allclose(inverse, R.conj().T / sizes.T, rtol=1e-12)


@pytest.mark.parametrize("seed", range(5))
def test_the_norm_that_decides_the_branch_of_an_exponential(seed):
    generator = normal(np.random.default_rng(seed), 12, 12)
    assert _spectral_norm(generator) == pytest.approx(np.linalg.norm(generator, 2), rel=0.02)


def test_a_determinant_has_one_particle_number_and_needs_no_contour():
    charges = np.ones(6, int)
    assert not changes_charge(qp.random.slater(6, 3, seed=0).form, charges)
    assert changes_charge(qp.random.state(6, seed=0).form, charges)
