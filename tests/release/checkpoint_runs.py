"""The runs whose checkpoints 0.1 left in ``checkpoints_1``, and 0.2 in ``checkpoints_2``.

A checkpoint is tied to the bits of its inputs. So these are read from ``inputs.npz``, and hold
short binary fractions, with which every machine's arithmetic is exact.
"""

import functools
from pathlib import Path

import qpalgebra as qp

FOLDER = Path(__file__).parent / "checkpoints_1"
BASIS = qp.shell.Basis("0p3/2 0p1/2")
PAIRS = [(), (0, 1), (0, 3), (2, 5), (6, 7), (8, 11), (7, 9), (1, 4)]
MANY = [(k, m) for k in range(6) for m in range(k + 1, 7)]


def project_runs():
    """The arguments of ``project``, for each way in which the release divided its work."""
    saved = qp.io.load(FOLDER / "inputs.npz")
    nucleus = {"basis": BASIS, "protons": 2, "neutrons": 2, "operators": {"H": saved["H"]}}
    generic = nucleus | {"bra": saved["a"].dag(), "ket": saved["b"]}
    real = nucleus | {"bra": saved["real"].dag(), "ket": saved["real"]}
    fine = {"spins": [0, 2], "grid": qp.Grid(2, 2, (20, 30, 24))}
    e2 = qp.projection.SphericalTensor(saved[f"Q{mu}"] for mu in range(5))
    return {
        "vacua": generic | fine,
        "symmetric": real | {"spins": [0, 1], "grid": qp.Grid(4, 4, (40, 30, 40))},
        "doubles": generic | {"spins": [0], "bra_configs": MANY, "ket_configs": MANY},
        "long": generic
        | {
            "spins": [0],
            "grid": qp.Grid(2, 2, (6, 5, 6)),
            "bra_configs": [*(c + d for c in PAIRS for d in PAIRS[4:6] if not {*c} & {*d}), *PAIRS],
            "ket_configs": [*(c + d for c in PAIRS for d in PAIRS[1:] if not {*c} & {*d})],
        },
        "odd_with_tensor": generic
        | fine
        | {
            "neutrons": 1,
            "spins": [0.5],
            "operators": {"H": saved["H"], "E2": e2},
            "bra_configs": [(6,)],
            "ket_configs": [(7,)],
        },
        "numbers_only": generic,
    }


def second_runs():
    """The calls whose checkpoints of format 2 are in ``checkpoints_2``."""
    saved, space = qp.io.load(FOLDER / "inputs.npz"), BASIS.space
    momentum = qp.projection.translation_projector(space, (3, 2), (1, 0))
    lists = [saved["a"].dag(), saved["real"].dag() * momentum], [saved["b"], saved["real"]]
    kernels = functools.partial(qp.kernels, *lists, {"H": saved["H"]})
    return {
        "project": functools.partial(qp.project, **project_runs()["odd_with_tensor"]),
        "gauge": functools.partial(kernels, projector=qp.projection.number_projector(space, 4)),
        "groups": functools.partial(
            kernels, projector=qp.projection.spin_projector(space, 1) * momentum
        ),
    }


def mix_run():
    """The arguments of ``mix``."""
    saved = qp.io.load(FOLDER / "inputs.npz")
    return {
        "kets": [saved["first"], saved["second"]],
        "hamiltonian": saved["H"],
        "basis": BASIS,
        "protons": 2,
        "neutrons": 2,
        "spins": [0, 2],
    }


def arrays(result):
    """Every array of a result of ``project``."""
    blocks = [result[J] for J in result] if hasattr(result, "spins") else [result]
    return [m for b in blocks for m in (b.norm, b["H"], *getattr(b, "tensors", {}).values())]
