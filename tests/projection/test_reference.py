"""Outside values. ``python -m tests.benchmarks.projection exact`` compares all 6 × 6 blocks."""

import numpy as np
import pytest

import qpalgebra as qp

EXACT_FILES = {"exact_mg24_a_b": ("mg24_a", "mg24_b"), "exact_mg25": ("mg25", "mg25")}
TAURUS_GRID = qp.Grid(protons=5, neutrons=5, euler=(18, 12, 18))


def magnesium(data, bra, ket, neutrons=4, **options):
    """``project`` between two of the stored states."""
    usdb = qp.io.read_interaction(data / "interactions/usdb.sho", protons=4, neutrons=neutrons)
    bra, ket = (qp.io.read_taurus(data / f"taurus/{name}.bin", usdb.basis) for name in (bra, ket))
    options |= {"basis": usdb.basis, "protons": 4, "neutrons": neutrons}
    return qp.project(bra.dag(), ket, {"H": usdb.hamiltonian}, **options)


def deviations(data, name, rows=range(6), columns=range(6), **options):
    """The largest error in each array of a file; with spins, in the rows and columns given."""
    stored = np.load(data / f"taurus/{name}.npz")
    bras, kets = ([row[row >= 0] for row in stored[key]] for key in ("bra_configs", "ket_configs"))
    arguments = (data, *EXACT_FILES[name], int(stored["n"]))
    plain = magnesium(*arguments, bra_configs=bras, ket_configs=kets)
    phase = plain.norm[0, 0] / abs(plain.norm[0, 0])
    pairs = {"zn": (plain, ...)}
    spins = [int(key.removeprefix("norm_2j")) / 2 for key in stored if key.startswith("norm_2j")]
    configs = {"bra_configs": [bras[k] for k in rows], "ket_configs": [kets[k] for k in columns]}
    result = magnesium(*arguments, spins=spins, **configs, **options)
    for spin in spins:
        every_k = range(round(2 * spin) + 1)
        pairs[f"2j{2 * spin:g}"] = result[spin], np.ix_(rows, every_k, columns, every_k)
    return {
        f"{kind}_{suffix}": abs(found / phase - stored[f"{kind}_{suffix}"][part]).max()
        for suffix, (block, part) in pairs.items()
        for kind, found in (("norm", block.norm), ("hamiltonian", block["H"]))
    }


@pytest.mark.parametrize(
    ("name", "rows", "columns"),
    [("exact_mg24_a_b", [0, 4], [2, 5]), ("exact_mg25", [3, 5], [0, 4])],
)
def test_exact_arrays(data, name, rows, columns):
    errors = deviations(data, name, rows, columns)
    assert len(errors) == len(np.load(data / f"taurus/{name}.npz")) - 4
    assert max(errors.values()) < 1e-8, errors


def test_taurus_example(data):
    block = magnesium(data, "mg24_a", "mg24_b", spins=range(5), grid=TAURUS_GRID)[0]
    assert abs(block.norm.item()) == pytest.approx(0.06298548, abs=5e-9)
    assert (block["H"] / block.norm).item() == pytest.approx(-85.28221, abs=5e-6)


def test_odd_nucleus(data):
    block = magnesium(data, "mg25", "mg25", neutrons=5, spins=[2.5])[2.5]
    assert block.norm[0, 0, 0, 0] == pytest.approx(0.00441368, abs=5e-9)
    assert (block["H"] / block.norm)[0, 0, 0, 0] == pytest.approx(-92.40655, abs=5e-6)


def test_projected_vacuum(data):
    block = magnesium(data, "mg24_a", "mg24_a", spins=[0])[0]
    assert (block["H"] / block.norm).item() == pytest.approx(-84.70678, abs=5e-6)


def test_two_quasiparticle_lists_in_the_sd_shell(data, route):
    stored = np.load(data / "taurus/exact_mg24_a_b.npz")
    configs = {
        key: [row[row >= 0] for row in stored[key][:4]] for key in ("bra_configs", "ket_configs")
    }
    result = magnesium(data, "mg24_a", "mg24_b", **configs)
    phase = result.norm[0, 0] / abs(result.norm[0, 0])
    np.testing.assert_allclose(
        result["H"] / phase, stored["hamiltonian_zn"][:4, :4], rtol=0, atol=1e-9
    )
