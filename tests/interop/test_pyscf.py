from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

import qpalgebra as qp
from qpalgebra import errors
from qpalgebra.interop import hamiltonian_from_integrals, hamiltonian_from_pyscf, state_from_pyscf

pytest.importorskip("pyscf")
from pyscf import ao2mo, dft, fci, gto, mcscf, scf, sgx

H3 = "H 0 0 0; H 0 0.1 1.0; H 0.9 0 1.6"
H4 = H3 + "; H 1.2 1.4 2.0"
WATER = "O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587"


def molecule(atom, basis="sto-3g", **options):
    return gto.M(atom=atom, basis=basis, verbose=0, **options)


@cache
def water():
    return scf.RHF(molecule(WATER)).run()


def energy(H, ket):
    return qp.evaluate(ket.dag() * H * ket)


def sector_energies(H, alpha, beta):
    bits = np.arange(2**H.space.modes)[:, None] >> np.arange(H.space.modes) & 1
    kept = (bits[:, 0::2].sum(axis=1) == alpha) & (bits[:, 1::2].sum(axis=1) == beta)
    return np.linalg.eigvalsh(qp.exact.matrix(H)[np.ix_(kept, kept)])


def complex_ghf():
    """Spin-orbit coupling in the core Hamiltonian, and complex orbitals that mix the spins."""
    mean_field = scf.GHF(molecule(WATER, charge=1, spin=1)).x2c1e().run(max_cycle=3)
    generator = np.random.default_rng(0).normal(size=(14, 14, 2)) @ [0.1, 0.1j]
    mean_field.mo_coeff = mean_field.mo_coeff @ expm(generator - generator.conj().T)
    return mean_field


MEAN_FIELDS = {
    "RHF": water,
    "RHF with symmetry": lambda: scf.RHF(molecule(WATER, symmetry=True)).run(),
    "ROHF": lambda: scf.ROHF(molecule(WATER, spin=2)).run(),
    "ROHF of negative spin": lambda: scf.ROHF(molecule(H3, spin=-1)).run(),
    "one electron": lambda: scf.RHF(molecule("H 0 0 0", "6-31g", spin=1)).run(),
    "UHF": lambda: scf.UHF(molecule(WATER, charge=1, spin=1)).run(),
    "GHF": lambda: scf.GHF(molecule(H3, spin=1)).run(),
    "complex GHF": complex_ghf,
    "density fitting": lambda: scf.RHF(molecule(H4)).density_fit("weigend").run(),
    "fitted Newton steps": lambda: scf.RHF(molecule(H4)).newton().density_fit("weigend").run(),
    "pseudopotential": lambda: scf.RHF(
        molecule("Na 0 0 0; H 0 0 1.9", "lanl2dz", ecp={"Na": "lanl2dz"})
    ).run(),
}


@pytest.mark.parametrize("name", MEAN_FIELDS)
def test_energy_and_spin_of_a_mean_field(name):
    mean_field = MEAN_FIELDS[name]()
    H, ket = hamiltonian_from_pyscf(mean_field), state_from_pyscf(mean_field)
    expected = (
        mean_field.energy_tot(mean_field.make_rdm1()) if "complex" in name else mean_field.e_tot
    )
    assert_allclose(qp.evaluate(ket.dag() * ket), 1, rtol=1e-12)
    assert_allclose(energy(H, ket), expected, rtol=1e-11)
    if "GHF" not in name:
        counts = np.diag(qp.transition_densities(ket.dag(), ket).rho).reshape(-1, 2).sum(axis=0)
        assert_allclose(counts, mean_field.mol.nelec, rtol=0, atol=1e-11)


def test_partial_approximations_give_the_exact_hamiltonian():
    mol = water().mol
    for source in (scf.RHF(mol).density_fit("weigend", only_dfj=True), sgx.sgx_fit(scf.RHF(mol))):
        found = energy(hamiltonian_from_pyscf(source), state_from_pyscf(water()))
        assert_allclose(found, water().e_tot, rtol=1e-11)


def test_spectrum_is_that_of_full_ci():
    mol = molecule(H4)
    expected = fci.FCI(scf.RHF(mol).run()).kernel(nroots=5)[0]
    assert_allclose(
        sector_energies(hamiltonian_from_pyscf(mol), 2, 2)[:5], expected, rtol=0, atol=1e-9
    )


def test_two_mean_fields_share_a_basis():
    mol = molecule(H4)
    left, right = scf.RHF(mol).run(), scf.UHF(mol).run()
    generators = np.random.default_rng(1).normal(size=(2, 4, 4))
    right.mo_coeff = [c @ expm(g - g.T) for c, g in zip(right.mo_coeff, generators, strict=True)]
    # PySCF's CI vector of the second determinant, in the orbitals of the first.
    first = np.zeros((6, 6))
    first[0, 0] = 1
    rotations = [c.T @ left.get_ovlp() @ left.mo_coeff for c in right.mo_coeff]
    second = fci.addons.transform_ci(first, (2, 2), rotations)
    h1 = left.mo_coeff.T @ left.get_hcore() @ left.mo_coeff
    h2 = fci.direct_spin1.absorb_h1e(h1, ao2mo.full(mol, left.mo_coeff), 4, (2, 2), 0.5)
    element = fci.direct_spin1.contract_2e(h2, second, 4, (2, 2))[0, 0]
    expected = [second[0, 0], element + mol.energy_nuc() * second[0, 0]]
    assert abs(expected[0]) > 1e-3
    for orbitals in (None, left.mo_coeff, right.mo_coeff[1]):
        bra, ket = state_from_pyscf(left, orbitals).dag(), state_from_pyscf(right, orbitals)
        found = [
            qp.evaluate(bra * ket),
            qp.evaluate(bra * hamiltonian_from_pyscf(mol, orbitals) * ket),
        ]
        assert_allclose(found, expected, rtol=1e-10)


def test_own_orbitals_give_a_basis_state_and_its_quasiparticles():
    mean_field = scf.ROHF(molecule(H3, spin=1)).run()
    ket = state_from_pyscf(mean_field, mean_field.mo_coeff)
    assert_allclose(qp.exact.matrix(ket), np.eye(64)[0b000111], rtol=0, atol=1e-12)
    for k in range(6):
        expected = ket.space.c[k] if k < 3 else ket.space.cdag[k]
        assert_allclose(ket.betadag[k].vector, expected.vector, rtol=0, atol=1e-12)


def test_truncated_orbitals():
    orbitals = water().mo_coeff[:, :6]
    H, ket = hamiltonian_from_pyscf(water(), orbitals), state_from_pyscf(water(), orbitals)
    assert H.space.modes == 12
    assert_allclose(energy(H, ket), water().e_tot, rtol=1e-11)
    with pytest.raises(errors.InputError, match="outside the span"):
        state_from_pyscf(water(), water().mo_coeff[:, 1:])


def dimer():
    """The Hubbard model of two sites without its repulsion, and the integrals for U = 4."""
    mol = gto.M(verbose=0)
    mol.nelectron, mol.incore_anyway = 2, True
    repulsion = np.zeros((2,) * 4)
    repulsion[0, 0, 0, 0] = repulsion[1, 1, 1, 1] = 4
    mean_field = scf.RHF(mol)
    mean_field.get_hcore = lambda *_: np.array([[0.0, -1], [-1, 0]])
    mean_field.get_ovlp = lambda *_: np.eye(2)
    return mean_field, repulsion


@pytest.mark.parametrize("given", [1, 4, 8, "get_jk"])
def test_model_hamiltonian(given):
    mean_field, repulsion = dimer()
    if given == "get_jk":
        mean_field.get_jk = lambda mol, dm, *_, **__: scf.hf.dot_eri_dm(repulsion, dm)
    else:
        mean_field._eri = ao2mo.restore(given, repulsion, 2)
    H = hamiltonian_from_pyscf(mean_field.run())
    assert_allclose(sector_energies(H, 1, 1)[0], 2 - np.sqrt(8), rtol=1e-12)
    assert_allclose(energy(H, state_from_pyscf(mean_field)), mean_field.e_tot, rtol=0, atol=1e-12)


def test_a_model_without_integrals_is_refused_by_name():
    mean_field, _ = dimer()
    with pytest.raises(errors.InputError, match="_eri is None"):
        hamiltonian_from_pyscf(mean_field)
    mean_field.get_veff = lambda mol, dm, *_, **__: 2 * np.diag(np.diag(dm))
    with pytest.raises(errors.InputError, match="_eri is None"):
        hamiltonian_from_pyscf(mean_field.run())


@pytest.mark.parametrize("kind", [scf.hf.RHF, scf.rohf.ROHF, scf.uhf.UHF, scf.ghf.GHF])
def test_an_overridden_get_jk_gives_its_own_hamiltonian(kind):
    class Halved(kind):
        def get_jk(self, *args, **options):
            return [matrix / 2 for matrix in super().get_jk(*args, **options)]

    mean_field = Halved(molecule(H4, spin=0 if kind is scf.hf.RHF else 2)).run()
    H, ket = hamiltonian_from_pyscf(mean_field), state_from_pyscf(mean_field)
    assert_allclose(energy(H, ket), mean_field.e_tot, rtol=1e-11)


@pytest.mark.parametrize("fitted", [False, True])
def test_a_potential_that_no_hamiltonian_gives_is_refused(fitted):
    plain = scf.RHF(molecule(H4))
    plain = plain.density_fit() if fitted else plain
    changes = {
        "get_veff": lambda mol, dm, *_, **__: (1 + 1e-6) * plain.get_veff(mol, dm),
        "get_jk": lambda mol, dm, *_, **__: (plain.get_j(mol, dm), 0.9 * plain.get_k(mol, dm)),
    }
    for name, function in changes.items():
        with pytest.raises(errors.InputError, match=f"overridden {name}"):
            hamiltonian_from_pyscf(plain.copy().set(**{name: function}))
    with pytest.raises(errors.InputError, match="overridden get_veff"):
        hamiltonian_from_pyscf(dft.RKS(plain.mol).set(get_veff=changes["get_veff"]))


@pytest.mark.parametrize("kind", [dft.RKS, dft.UKS])
def test_a_coulomb_fit_is_not_used_for_exchange(kind):
    exact = scf.RHF(molecule(WATER, "def2-svp")).run()
    mol, ket = exact.mol, state_from_pyscf(exact)
    for source in (kind(mol, xc="pbe").density_fit(), kind(mol).density_fit("def2-universal-jfit")):
        assert_allclose(energy(hamiltonian_from_pyscf(source), ket), exact.e_tot, rtol=1e-11)
        assert source._eri is None
        assert source.with_df._cderi is None
    expected = scf.RHF(mol).density_fit("def2-svp-jkfit").energy_tot(exact.make_rdm1())
    for xc in ("pbe", "b3lyp"):
        H = hamiltonian_from_pyscf(kind(mol, xc=xc).density_fit("def2-svp-jkfit"))
        assert_allclose(energy(H, ket), expected, rtol=1e-11)


@pytest.mark.parametrize("fitted", [False, True])
def test_a_large_molecule_is_never_unpacked(fitted, monkeypatch):
    monkeypatch.setattr(qp.TwoBody, "matrix", None)
    mean_field = scf.UHF(molecule(H4, "aug-cc-pvdz"))
    mean_field = (mean_field.density_fit() if fitted else mean_field).run()
    H, ket = hamiltonian_from_pyscf(mean_field), state_from_pyscf(mean_field)
    assert_allclose(energy(H, ket), mean_field.e_tot, rtol=1e-11)
    # Slater's rule, for orbital 0 to orbital 5 with spin up, and 1 to 4 with spin down.
    (a, b), transform = mean_field.mo_coeff, mean_field.with_df.ao2mo if fitted else None
    orbitals = a[:, [5]], a[:, [0]], b[:, [4]], b[:, [1]]
    expected = transform(orbitals) if fitted else ao2mo.general(mean_field.mol, orbitals)
    found = qp.kernels(ket.dag(), ket, {"H": H}, bra_configs=[(10, 0, 9, 3)])["H"]
    assert abs(expected.item()) > 1e-5
    assert_allclose(found, expected, rtol=1e-8)


def test_integrals_in_another_order_are_noticed():
    h, eri = np.diag([1.0, 2, 4]), ao2mo.restore(1, mcscf.CASCI(water(), 3, 2).get_h2eff(), 3)
    turn = expm(1j * np.ones((3, 3)))
    mixed = np.einsum("pqrs,pi,qj,rk,sl->ijkl", eri, turn.conj(), turn, turn.conj(), turn)
    for chemists in (eri, mixed):
        expected = qp.exact.matrix(hamiltonian_from_integrals(h, chemists))
        others = {"physicists": (0, 2, 1, 3), "openfermion": (0, 2, 3, 1)}
        for order, axes in others.items():
            with pytest.warns(errors.IndexOrderWarning, match=f"order='{order}'") as caught:
                hamiltonian_from_integrals(h, chemists.transpose(axes))
            assert caught[0].filename == __file__
            hamiltonian_from_integrals(h, chemists.transpose(axes), order="chemists")
            found = hamiltonian_from_integrals(h, chemists.transpose(axes), order=order)
            assert_allclose(qp.exact.matrix(found), expected, rtol=0, atol=1e-13)
    assert eri.flags.writeable
    with pytest.raises(errors.InputError, match="packed"):
        hamiltonian_from_integrals(h, ao2mo.restore(8, eri, 3), order="physicists")
    with pytest.raises(errors.InputError, match="order is"):
        hamiltonian_from_integrals(h, eri, order="dirac")


@pytest.mark.parametrize("orbitals", [1, 2, 3])
@pytest.mark.parametrize("packing", ["s1", "s2ij", "s2kl", "s4", "s8", "matrix", "flat", "list"])
def test_active_space_in_every_packing(packing, orbitals):
    casci = mcscf.CASCI(water(), orbitals, 2)
    one_body, core = casci.get_h1eff()
    whole = ao2mo.restore(1, casci.get_h2eff(), orbitals)
    forms = {"matrix": whole.reshape(orbitals**2, -1), "flat": whole.ravel()}
    forms["list"] = ao2mo.restore(4, whole, orbitals).tolist()
    two_body = forms[packing] if packing in forms else ao2mo.restore(packing, whole, orbitals)
    H = hamiltonian_from_integrals(one_body, two_body, core)
    expected = fci.direct_spin1.kernel(one_body, whole, orbitals, 2, ecore=core)[0]
    assert_allclose(sector_energies(H, 1, 1)[0], expected, rtol=1e-12)


@pytest.mark.parametrize("stack", [tuple, np.array])
def test_unrestricted_integrals(stack):
    mol = molecule(H3, spin=1)
    a, b = scf.UHF(mol).run().mo_coeff
    one_body = [c.T @ scf.hf.get_hcore(mol) @ c for c in (a, b)]
    one_body[1] = one_body[1] + np.diag([0.3, 0, -0.2])
    two_body = [ao2mo.general(mol, (p, p, q, q)) for p, q in ((a, a), (a, b), (b, b))]
    H = hamiltonian_from_integrals(one_body, stack(two_body))
    for electrons in ((2, 1), (1, 2)):
        expected = fci.direct_uhf.kernel(one_body, two_body, 3, electrons)[0]
        assert_allclose(sector_energies(H, *electrons)[0], expected, rtol=1e-10)


def test_complex_integrals():
    mol = molecule(H3, spin=1)
    mean_field = scf.ROHF(mol).run()
    generator = np.random.default_rng(2).normal(size=(3, 3, 2)) @ [1, 1j]
    c = mean_field.mo_coeff @ expm(generator - generator.conj().T)
    two_body = np.einsum("pqrs,pi,qj,rk,sl->ijkl", mol.intor("int2e"), c.conj(), c, c.conj(), c)
    H = hamiltonian_from_integrals(
        c.conj().T @ mean_field.get_hcore() @ c, two_body, mol.energy_nuc()
    )
    assert_allclose(sector_energies(H, 2, 1)[0], fci.FCI(mean_field).kernel()[0], rtol=1e-10)


def test_refusals():
    mol = molecule(H4)
    with pytest.raises(errors.InputError, match="run"):
        state_from_pyscf(scf.RHF(mol))
    with pytest.raises(errors.InputError, match="not one determinant"):
        state_from_pyscf(scf.addons.smearing_(scf.RHF(mol), sigma=0.3).run())
    for foreign in (mol, scf.DHF(mol), mcscf.CASCI(water(), 2, 2), None):
        with pytest.raises(errors.InputError, match="Cannot convert"):
            state_from_pyscf(foreign)
    with pytest.raises(errors.InputError, match="not orthonormal"):
        hamiltonian_from_pyscf(mol, np.eye(4))
    with pytest.raises(errors.ShapeError, match="one matrix for both spins"):
        hamiltonian_from_pyscf(mol, scf.UHF(mol).run().mo_coeff)
    with pytest.raises(errors.InputError, match="linearly dependent"):
        hamiltonian_from_pyscf(molecule("He 0 0 0; ghost-He 0 0 1e-6"))
    with pytest.raises(errors.SizeLimitError):
        hamiltonian_from_pyscf(molecule(WATER, "cc-pv5z"))
    with pytest.raises(errors.ShapeError, match="no packing"):
        hamiltonian_from_integrals(np.eye(3), np.zeros(20))
    with pytest.raises(errors.ShapeError, match="one_body"):
        hamiltonian_from_integrals(np.zeros((3, 2, 2)), np.zeros(6))
    with pytest.raises(errors.InputError, match="packed and complex"):
        hamiltonian_from_integrals(np.eye(2), np.full(6, 1j))
