"""Large interactions that keep their structure: time, peak memory and a check of each value.

Each case runs in a process of its own, so that its memory is its own. Name cases to run only those:
``python -m tests.benchmarks.interactions nucleus:3 pairing:160 water:4``.
"""

import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import scipy.linalg
from threadpoolctl import threadpool_limits

import qpalgebra as qp
from qpalgebra import shell
from tests.benchmarks.timing import yardstick

CASES = [
    *(f"nucleus:{shell}" for shell in (3, 5, 8)),
    *(f"pairing:{modes}" for modes in (160, 480, 1600)),
    *(f"water:{count}" for count in (2, 4, 6)),
    *(f"fitted:{count}" for count in (4, 8)),
]


def timed(work):
    """The result, the time, and the peak memory of the process in GB."""
    start = time.perf_counter()
    result = work()
    seconds = time.perf_counter() - start
    return result, seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def wick_ratio(left, right, products, h):
    """<H> / <1> for H = h + Σ w A B, from Wick's theorem on plain matrices.

    A state is its (U, V), and A = ½ Σ A_μν α_μ α_ν with an antisymmetric matrix, plus a number.
    """
    bra = np.vstack(left).T  # β† of the bra, on (c†, c)
    ket = np.vstack(right).conj().T  # β of the ket, on (c, c†)
    # <α_μ α_ν> = Σ {α_μ, β} ({β†, β})⁻¹ {β†, α_ν}, as β ends on the ket and β† on the bra.
    modes = len(h)
    pairs = np.roll(ket, modes, axis=1).T @ np.linalg.solve(bra @ ket.T, bra)
    contraction = pairs.T
    total = (h * contraction[modes:, :modes]).sum()
    for weight, (A, a), (B, b) in products:
        means = (A * contraction).sum() / 2 + a, (B * contraction).sum() / 2 + b
        exchange = ((contraction.T @ A @ contraction) * B).sum() / 2
        total += weight * (means[0] * means[1] - exchange)
    return total


def one_body(matrix):
    return np.block([[0 * matrix, -matrix.T], [matrix, 0 * matrix]]), np.trace(matrix) / 2


def pair_product(strength, amplitudes):
    creator, annihilator = (
        np.kron([[0, 0], [0, 1]], amplitudes),
        np.kron([[1, 0], [0, 0]], amplitudes.T),
    )
    return strength, (creator, 0), (annihilator, 0)


def blocked(state, config):
    U, V = (np.array(matrix, complex) for matrix in state)
    U[:, config], V[:, config] = V[:, config].conj(), U[:, config].conj()
    return U, V


def nucleus(lowest):
    """Three major shells of each species, 57 configurations and 8 angles β."""
    major = [shell.Basis.major_shells(*range(k, k + 3)).proton_orbits for k in (lowest, lowest + 1)]
    basis, chi, strength = shell.Basis(*major), 0.02, 0.15
    h = shell.pairing_plus_quadrupole(basis, pairing=0, quadrupole=0).terms[0].matrix
    Q = [shell.quadrupole(basis, mu).matrix for mu in range(-2, 3)]
    pairs = [shell.pair(basis, species) for species in ("protons", "neutrons")]
    # A Nilsson field with a fixed gap, and each species a third full.
    field, space = basis.space.one_body(h - 2 * Q[2]), basis.space
    for kind, P in enumerate(pairs):
        own = np.flatnonzero(basis.species == kind)
        fermi = np.linalg.eigvalsh((h - 2 * Q[2])[np.ix_(own, own)])[len(own) // 3]
        field -= fermi * space.one_body(np.diag(basis.species == kind)) + P + P.dag()
    state = qp.meanfield.ground_state(field)
    rng = np.random.default_rng(0)
    lengths = [0] + [2] * 20 + [4] * 36
    configs = [tuple(rng.choice(USED, m, replace=False).tolist()) for m in lengths]
    betas = np.linspace(0.02, 0.3, 8)

    def work():
        H = shell.pairing_plus_quadrupole(basis, pairing=strength, quadrupole=chi)
        lists = {"bra_configs": configs, "ket_configs": configs}
        turned = (shell.rotation(basis, 0, beta, 0) * state.ket for beta in betas)
        return [qp.kernels(state.ket.dag(), ket, {"H": H}, **lists) for ket in turned]

    found, seconds, memory = timed(work)
    R = scipy.linalg.expm(-1j * betas[3] * shell.angular_momentum(basis, "y").matrix)
    products = [(-chi / 2, one_body(q.T), one_body(q)) for q in Q]
    products += [pair_product(-strength, P.matrix[len(h) :, len(h) :]) for P in pairs]
    norm, errors = found[3].norm, []
    for rows, columns in (
        (range(1), range(1)),
        (range(1, 21), range(21, 57)),
        (range(21, 40), range(40, 57)),
    ):
        a, b = max(((a, b) for a in rows for b in columns), key=lambda place: abs(norm[place]))
        left = blocked((state.U, state.V), list(configs[a]))
        right = blocked((R @ state.U, R.conj() @ state.V), list(configs[b]))
        errors.append(
            abs(found[3]["H"][a, b] / norm[a, b] / wick_ratio(left, right, products, h) - 1)
        )
    return f"{basis.modes} modes", seconds, memory, max(errors), None


USED = 24


def pairing(modes):
    """``h - G * P * P.dag()`` between two lists of two configurations; P is a sum of strings."""
    space, strength = qp.FockSpace(modes), 0.2
    c, cdag, levels = space.c, space.cdag, np.repeat(np.linspace(-5, 5, modes // 2), 2)
    amplitudes = np.kron(np.eye(modes // 2), [[0, 1], [-1, 0]])
    angles = (np.arctan2(gap, levels) / 2 for gap in (1.0, 1.1))
    left, right = ((np.diag(np.cos(x)), amplitudes * np.sin(x)) for x in angles)
    bra, ket = qp.bogoliubov_state(*left).dag(), qp.bogoliubov_state(*right)
    configs = [(), (modes // 2, modes // 2 + 1)]

    def work():
        P = sum(cdag[k] * cdag[k + 1] for k in range(0, modes, 2))
        H = space.one_body(np.diag(levels)) - strength * P * P.dag()
        return qp.kernels(bra, ket, {"H": H}, bra_configs=configs, ket_configs=configs)

    found, seconds, memory = timed(work)
    products = [pair_product(-strength, amplitudes)]
    expected = [
        [
            wick_ratio(blocked(left, list(a)), blocked(right, list(b)), products, np.diag(levels))
            for b in configs
        ]
        for a in configs
    ]
    return (
        f"{len(c)} modes",
        seconds,
        memory,
        np.abs(found["H"] / found.norm / expected - 1).max(),
        None,
    )


def water(count, fit=False):
    """Build H and one element for water molecules in cc-pVDZ; PySCF gets integrals and energy."""
    from pyscf import gto, scf

    shape = [("O", (0, 0, 0)), ("H", (0, 0.757, 0.587)), ("H", (0, -0.757, 0.587))]
    places = [3.0 * np.array([k % 2, k // 2 % 2, k // 4]) for k in range(count)]
    atoms = [(name, place + spot) for place in places for name, spot in shape]
    mol = gto.M(atom=atoms, basis="cc-pvdz", verbose=0)

    def mean_field():
        return scf.RHF(mol).density_fit() if fit else scf.RHF(mol)

    guess = mean_field()
    guess.mo_coeff = scipy.linalg.eigh(guess.get_hcore(), guess.get_ovlp())[1]
    guess.mo_occ = 2.0 * (np.arange(mol.nao) < mol.nelectron // 2)

    def work():
        H, ket = qp.interop.hamiltonian_from_pyscf(guess), qp.interop.state_from_pyscf(guess)
        return qp.evaluate(ket.dag() * H * ket)

    found, seconds, memory = timed(work)
    expected, theirs, _ = timed(lambda: mean_field().energy_tot(guess.make_rdm1()))
    return f"{mol.nao} orbitals", seconds, memory, abs(found / expected - 1), theirs


def fitted(count):
    return water(count, fit=True)


def measured(case):
    name, size = case.split(":")
    run = {"nucleus": nucleus, "pairing": pairing, "water": water, "fitted": fitted}[name]
    with threadpool_limits(1):
        run({"nucleus": 2, "pairing": 20}.get(name, 1))  # loads the compiled code
        with threadpool_limits(1):  # PySCF's threads exist only now
            return name, *run(int(size))


def main():
    unit = yardstick()
    print(f"a yardstick is {1e3 * unit:.1f} ms")
    for case in sys.argv[1:] or CASES:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            name, size, seconds, memory, error, theirs = pool.submit(measured, case).result()
        line = (
            f"{name:8} {size:13} {seconds:7.2f} s {seconds / unit:7.1f} yardsticks {memory:5.2f} GB"
        )
        line += f"  relative error {error:.0e}"
        print(line + (f"  {seconds / theirs:.1f} × PySCF" if theirs else ""), flush=True)
        assert error < 1e-9


if __name__ == "__main__":
    main()
