"""The projectors on spin, momentum and finite groups, and the plans of their products."""

import functools
import itertools
import pickle

import numpy as np
import pytest

import qpalgebra as qp
from qpalgebra import _symmetry, exact
from qpalgebra.errors import InputError
from qpalgebra.projection import (
    group_projector,
    number_projector,
    spin_projector,
    translation_projector,
)
from tests.projection import lattice

SPACE = qp.FockSpace(6)
TRIANGLE, CHARACTERS = lattice.triangle(2)
close = functools.partial(np.testing.assert_allclose, rtol=0, atol=1e-13)


@pytest.mark.parametrize("labels", [(0, 0, 0), (0.5, 0.5, -0.5), (1, -1, 0), (1.5, 0.5, 0.5)])
def test_spin_projector(labels):
    projector, wanted = spin_projector(SPACE, *labels), lattice.spin_matrix(6, *labels)
    assert abs(wanted).max() > 0.1
    close(exact.matrix(projector), wanted)
    assert pickle.loads(pickle.dumps(projector)) == projector


@pytest.mark.parametrize(
    ("shape", "momentum"), [((3,), (1,)), ((6,), (-1,)), ((2, 3), (1, 2)), ((3, 1), (5, 0))]
)
def test_translation_projector(shape, momentum):
    projector = translation_projector(SPACE, shape, momentum)
    close(exact.matrix(projector), lattice.translation_matrix(6, shape, momentum))


def test_a_translation_moves_particles_forwards():
    ket = translation_projector(SPACE, 6, 1) * SPACE.vacuum.excite(0)
    amplitudes = [qp.evaluate(SPACE.vacuum.excite(x).dag() * ket) for x in range(6)]
    close(amplitudes, np.exp(-2j * np.pi * np.arange(6) / 6) / 6)


def test_group_projectors_resolve_the_identity():
    skew = np.eye(6) + 0.3j * np.eye(6, k=1)
    for matrices in (TRIANGLE, [skew @ m @ np.linalg.inv(skew) for m in TRIANGLE]):
        projectors = [group_projector(matrices, row) for row in CHARACTERS.values()]
        dense = [exact.matrix(projector) for projector in projectors]
        close(sum(dense), np.eye(64))
        for projector, matrix in zip(projectors, dense, strict=True):
            close(matrix @ matrix, matrix)
            close(exact.matrix(projector.dag()), matrix.conj().T)
    cyclic = [lattice.shift((3,), (r,), 2) for r in range(3)]
    projector = group_projector(cyclic, np.exp(2j * np.pi * np.arange(3) / 3))
    close(exact.matrix(projector), lattice.translation_matrix(6, (3,), (1,)))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: spin_projector(qp.FockSpace(5), 0), "pair up"),
        (lambda: spin_projector(SPACE, 0.5), "M is 0, which is no projection"),
        (lambda: spin_projector(qp.shell.Basis("0s1/2"), 0), "angular_momentum_projector"),
        (lambda: translation_projector(SPACE, (2, 2), (0, 0)), "share 6 modes"),
        (lambda: translation_projector(SPACE, (2, 3), 0), "2 axes"),
        (lambda: translation_projector(SPACE, 3, np.pi), "integer"),
        (lambda: group_projector([], []), "Pass a list"),
        (lambda: group_projector(TRIANGLE, [2, 0, -1]), "each element"),
        (lambda: group_projector(TRIANGLE[1:], [1] * 5), "no identity"),
        (lambda: group_projector(TRIANGLE[:5], [1] * 5), "no group"),
        (lambda: group_projector([np.eye(2), np.diag([1, 0])], [1, 1]), "no inverse"),
        (lambda: group_projector([*TRIANGLE, TRIANGLE[2]], [1] * 7), "more often"),
        (lambda: group_projector(TRIANGLE, [3, 1, 1, 0, 0, 1]), "irreducible"),
        (lambda: group_projector(TRIANGLE, [2, -1, -1, 0, 0, 0]), "irreducible"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(InputError, match=message):
        call()


FACTORS = [
    number_projector(SPACE, 2),
    number_projector(SPACE, 3, points=2),
    number_projector(SPACE, 1, modes=[0, 2, 4]),
    number_projector(SPACE, 1, modes=[0, 1]),
    spin_projector(SPACE, 1, 0, 1),
    spin_projector(SPACE, 1, 0, 1).dag(),
    spin_projector(SPACE, 0.5, 0.5, -0.5, euler=(2, 1, 3)).dag(),
    translation_projector(SPACE, 3, 1),
    translation_projector(SPACE, 2, 0),
    group_projector(TRIANGLE, CHARACTERS["standard"]),
]


def test_plans_of_products_equal_them_between_the_states():
    rng = np.random.default_rng(0)
    kets = [
        qp.random.state(SPACE, seed=0),
        qp.random.state(SPACE, seed=1, odd=True),
        lattice.determinant(3, 1, 1, rng),
        lattice.determinant(3, 2, 1, rng),
    ]
    dense, vectors = [exact.matrix(p) for p in FACTORS], [exact.matrix(ket) for ket in kets]
    dense_point = functools.cache(
        lambda data: lattice.orbital_matrix(np.frombuffer(data, complex).reshape(6, 6))
    )
    for chosen in itertools.product(range(len(FACTORS)), repeat=2):
        side = rng.integers(len(kets))
        known = _symmetry.Integrand(kets=_symmetry.States([kets[side].form]))
        quadrature = _symmetry.plan(SPACE, [FACTORS[k] for k in chosen], known)
        if quadrature.size > 60:
            continue
        (weights,), matrices = quadrature.spelled_out()
        points = (dense_point(m.astype(complex).tobytes()) @ vectors[side] for m in matrices)
        total = sum(map(np.multiply, weights.ravel(), points), 0j * vectors[side])
        (allowed,) = quadrature.allowed()
        close(total * allowed.item(), dense[chosen[0]] @ dense[chosen[1]] @ vectors[side])
