"""Spin, translations and point groups as dense matrices, written from their definitions."""

import itertools

import attrs
import numpy as np

import qpalgebra as qp
from qpalgebra import exact, projection


def orbital_matrix(orbitals):
    """The dense operator c†_j → Σ_i R_ij c†_i, from its action on the basis states."""
    space = qp.FockSpace(len(orbitals))
    creators = np.array([exact.matrix(c) for c in space.cdag])
    moved, vacuum = np.tensordot(orbitals.T, creators, 1), exact.matrix(space.vacuum)
    before = after = vacuum[:, None]
    for old, new in zip(creators, moved, strict=True):
        before, after = np.hstack([before, old @ before]), np.hstack([after, new @ after])
    return after @ before.T


def spin_matrix(modes, spin, m, k):
    """Σ |S M⟩⟨S K|, by lowering the states that S+ annihilates."""
    space = qp.FockSpace(modes)
    raising = exact.matrix(space.one_body(np.kron(np.eye(modes // 2), [[0, 1], [0, 0]]))).real
    sz = np.diag(raising @ raising.T - raising.T @ raising) / 2
    candidates = np.eye(2**modes)[:, sz == spin]
    values, vectors = np.linalg.eigh(candidates.T @ raising.T @ raising @ candidates)
    states = {spin: candidates @ vectors[:, values < 0.5]}
    for above in np.arange(spin, -spin, -1):
        states[above - 1] = raising.T @ states[above] / np.sqrt((spin + above) * (spin - above + 1))
    return states[m] @ states[k].T


def shift(shape, steps, per_site):
    sites = np.arange(np.prod(shape)).reshape(shape)
    sources = np.roll(sites, steps, range(len(shape))).ravel()
    return np.kron(np.eye(len(sources))[sources], np.eye(per_site))


def translation_matrix(modes, shape, momentum):
    sites = np.prod(shape)
    return sum(
        np.exp(-2j * np.pi * np.sum(np.multiply(momentum, steps) / shape))
        * orbital_matrix(shift(shape, steps, modes // sites))
        / sites
        for steps in np.ndindex(*shape)
    )


def triangle(per_site):
    """The permutations of three sites, and the characters of their three representations."""
    permutations = [np.eye(3)[list(order)] for order in itertools.permutations(range(3))]
    characters = {
        "trivial": [1] * 6,
        "sign": [round(np.linalg.det(p)) for p in permutations],
        "standard": [np.trace(p) - 1 for p in permutations],
    }
    return [np.kron(p, np.eye(per_site)) for p in permutations], characters


def hubbard(shape, repulsion=4.0):
    """The Hubbard model on a periodic lattice, with hopping −1."""
    modes = 2 * int(np.prod(shape))
    space = qp.FockSpace(modes)
    hopping = -sum(shift(shape, step, 2) for step in np.eye(len(shape), dtype=int))
    n = [space.cdag[i] * space.c[i] for i in range(modes)]
    double = sum(n[i] * n[i + 1] for i in range(0, modes, 2))
    return space.one_body(hopping + hopping.T) + repulsion * double


def determinant(sites, up, down, rng, *, real=False):
    """A random determinant with so many electrons of each spin."""
    orbitals = np.zeros((sites, 2, sites, 2), float if real else complex)
    for spin in range(2):
        matrix = rng.normal(size=(sites, sites, 2)) @ [1, 0 if real else 1j]
        orbitals[:, spin, :, spin] = np.linalg.qr(matrix)[0]
    occupied = [*range(0, 2 * up, 2), *range(1, 2 * down, 2)]
    order = occupied + [k for k in range(2 * sites) if k not in occupied]
    return qp.slater_state(orbitals.reshape(2 * sites, -1)[:, order], up + down)


@attrs.frozen(eq=False, repr=False)
class Listed(qp.Projector):
    """A user's own weighted transformations."""

    terms: tuple

    @property
    def size(self):
        return len(self.terms)

    def points(self):
        return iter(self.terms)

    def dag(self):
        return Listed(self.space, tuple((np.conj(w), T.dag()) for w, T in self.terms))


def dense(expr):
    """``exact.matrix``, kept with the expression."""
    if "_dense" not in vars(expr):
        vars(expr)["_dense"] = exact.matrix(expr)
    return vars(expr)["_dense"]


SPACE = qp.FockSpace(6)
HUBBARD = hubbard((3,))
TRIANGLE, CHARACTERS = triangle(2)
_RNG = np.random.default_rng(0)
STATES = [
    qp.random.state(SPACE, seed=0),
    qp.random.state(SPACE, seed=1, odd=True),
    determinant(3, 1, 1, _RNG),
    determinant(3, 2, 1, _RNG, real=True),
    qp.random.transformation(SPACE, seed=2) * SPACE.vacuum.excite(1, 2),
    SPACE.vacuum.excite(0, 2, 4),
    1j * determinant(3, 1, 1, _RNG, real=True).excite(0, 3),
    qp.slater_state(np.linalg.qr(_RNG.normal(size=(6, 6)))[0], 2),
]
PROJECTORS = [
    projection.number_projector(SPACE, 2),
    projection.number_projector(SPACE, 3),
    projection.number_projector(SPACE, 3, points=2),
    projection.number_projector(SPACE, 1, modes=[0, 2, 4]),
    projection.number_projector(SPACE, 1, modes=[0, 1]),
    projection.spin_projector(SPACE, 0),
    projection.spin_projector(SPACE, 1, 0, 1),
    projection.spin_projector(SPACE, 1, 0, 1).dag(),
    projection.spin_projector(SPACE, 0.5, 0.5),
    projection.spin_projector(SPACE, 0.5, 0.5, -0.5, euler=(2, 1, 3)).dag(),
    projection.translation_projector(SPACE, 3, 0),
    projection.translation_projector(SPACE, 3, 1),
    projection.translation_projector(SPACE, 2, 1),
    projection.group_projector(TRIANGLE, CHARACTERS["standard"]),
    Listed(
        SPACE, ((0.5, 2j * SPACE.swap(0, 2)), (-0.25j, qp.exp(0.2 * SPACE.cdag[1] * SPACE.c[4])))
    ),
    Listed(SPACE, tuple((w, qp.random.transformation(SPACE, seed=5, odd=w < 0)) for w in (1, -2))),
]
