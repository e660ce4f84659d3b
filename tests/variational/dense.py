"""Small systems, with projectors as dense matrices that use no quadrature."""

import functools

import numpy as np
from scipy.linalg import null_space

import qpalgebra as qp
from qpalgebra.exact import matrix

# Eight modes with both parities, and few enough for dense matrices.
BASIS = qp.shell.Basis("0p1/2 1s1/2", "0p3/2")


@functools.cache
def nuclear_hamiltonian(real=False):
    """A scalar without degeneracies: random forces between all coupled pairs."""
    rng, channels = np.random.default_rng(1), {}
    orbits = [("protons", "0p1/2"), ("protons", "1s1/2"), ("neutrons", "0p3/2")]
    for place, a in enumerate(orbits):
        for b in orbits[place:]:
            first, second = (qp.shell.Orbit.from_name(name) for _, name in (a, b))
            least, most = abs(first.two_j - second.two_j) // 2, (first.two_j + second.two_j) // 2
            for spin in range(least, most + 1, 2 if a == b else 1):
                pairs = [
                    qp.shell.coupled_pair(BASIS, a, b, spin, m) for m in range(-spin, spin + 1)
                ]
                key = spin, a[0], b[0], (first.l + second.l) % 2
                channels.setdefault(key, []).append([pair.matrix[8:, 8:] for pair in pairs])
    v = np.zeros((8,) * 4, complex)
    for members in channels.values():
        g = rng.normal(size=(len(members), 2 * len(members))).view(complex)
        v += np.einsum("ab,amij,bmkl->ijkl", g + g.conj().T, members, members) / 2
    return (
        BASIS.space.two_body(v.real if real else v)
        + 0.7 * qp.shell.number(BASIS, orbit="1s1/2")
        - 2
    )


def hubbard_ring(sites, repulsion=4.0, flux=0.0):
    space = qp.FockSpace(2 * sites)
    hopping = -np.exp(1j * flux) * np.roll(np.eye(2 * sites), 2, axis=0)
    n = [space.cdag[k] * space.c[k] for k in range(2 * sites)]
    return space.one_body(hopping + hopping.conj().T) + repulsion * sum(
        n[2 * i] * n[2 * i + 1] for i in range(sites)
    )


def basis_state(modes, occupied):
    return qp.slater_state(np.eye(modes)[:, list(occupied)], len(occupied))


def apart(sets, counts, seed):
    """A random determinant with so many particles in each set of modes."""
    rng, columns = np.random.default_rng(seed), []
    for own, count in zip(sets, counts, strict=True):
        orbitals = np.zeros((sum(map(len, sets)), count), complex)
        orbitals[list(own)] = rng.normal(size=(len(own), 2 * count)).view(complex)
        columns.append(orbitals)
    return qp.slater_state(np.linalg.qr(np.hstack(columns))[0])


def paired_apart(sets, odd, seed):
    """A random vacuum with a good number parity in each set of modes."""
    rng, modes = np.random.default_rng(seed), sum(map(len, sets))
    generator = np.zeros((2 * modes,) * 2, complex)
    for own in sets:
        rows = np.r_[list(own), modes + np.array(own)]
        generator[np.ix_(rows, rows)] = rng.normal(size=(len(rows), 2 * len(rows))).view(complex)
    op = qp.FockSpace(modes).quadratic(generator)
    return qp.exp(0.4 * (op - op.dag())) * basis_state(modes, [own[0] for own in sets[:odd]])


def occupations(modes):
    return (np.arange(2**modes)[:, None] >> np.arange(modes)) & 1


def charge_matrix(charges, value, period=1000):
    return np.diag((occupations(len(charges)) @ charges - value) % period == 0).astype(float)


def multiplets(raising, spin):
    """All states of one spin, as [M ascending, basis state, multiplet]."""
    space = qp.FockSpace(len(raising))
    up = matrix(space.one_body(raising))
    z = (up @ up.conj().T - up.conj().T @ up) / 2
    rows = [null_space(np.vstack([up, z - spin * np.eye(len(z))]))]
    for _ in range(round(2 * spin)):
        lowered = up.conj().T @ rows[-1]
        rows.append(lowered / np.linalg.norm(lowered, axis=0))
    return np.array(rows[::-1])


@functools.cache
def nuclear_multiplets(spin):
    return multiplets(BASIS.j_plus, spin)


@functools.cache
def spin_multiplets(sites, spin):
    return multiplets(np.kron(np.eye(sites), [[0, 1], [0, 0]]), spin)


def rotation_matrix(states, m, k):
    """P^J_MK from the multiplets of J."""
    spin = (len(states) - 1) / 2
    return states[round(spin + m)] @ states[round(spin + k)].conj().T


def vector(ket):
    return np.ravel(matrix(ket))


def gradient(hamiltonian, ket, projector):
    """E and G by their definition."""
    state, modes = vector(ket), ket.space.modes
    projected = state if projector is None else projector @ state
    norm, acted = np.vdot(state, projected), matrix(hamiltonian) @ projected
    energy = np.vdot(state, acted) / norm
    creators = [matrix(ket.betadag[k]) for k in range(modes)]
    once = [creator @ state for creator in creators]
    residual = (acted - energy * projected) / norm
    return energy, np.array([[np.vdot(a @ b, residual) for b in once] for a in creators])


def lowest(hamiltonian, projector):
    """The exact energies in the range of a projector."""
    values, vectors = np.linalg.eigh(projector)
    states = vectors[:, values > 0.5]
    return np.linalg.eigvalsh(states.conj().T @ matrix(hamiltonian) @ states)
