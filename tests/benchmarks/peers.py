"""Other programs, side by side with ours on one thread.

    python -m tests.benchmarks.peers --taurus-pav EXECUTABLE --libgnme EXECUTABLE

docs/performance.md says how to build them.
"""

import argparse
import os
import re
import shutil
import subprocess
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import qpalgebra as qp
from tests.benchmarks.kernels import unrestricted_doubles
from tests.benchmarks.timing import DATA, best_time
from tests.projection.test_reference import TAURUS_GRID, magnesium

ONE_THREAD = {**os.environ, "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
# TAURUS_pav reads each value from column 31, in sections of a fixed number of lines.
TAURUS_SECTIONS = (
    {"interaction": "usdb", "centre of mass": 0, "reduced file": 0, "processes a team": 0},
    {"case": 0, "part": 0, "read operators": 0, "write rotated": 0, "overlap cut": "0.000E-00"}
    | {"states as text": 0, "occupation cut": "0.000E-00", "empty states": 0},
    {"Z": 4, "N": 4, "points in Z": 5, "points in N": 5, "points in A": 0, "no short cuts": 0},
    {"least 2J": 0, "most 2J": 8, "alpha": 18, "beta": 12, "gamma": 18, "no short cuts": 0},
    {"parity": 0, "no short cuts": 0},
)


def run(*command, **options):
    options |= {"env": ONE_THREAD, "capture_output": True, "text": True, "check": True}
    return subprocess.run(command, **options).stdout


def taurus_card(*sections):
    return "\n".join(
        "section\n-------\n" + "".join(f"{key:30}{value}\n" for key, value in section.items())
        for section in sections
    )


def taurus_pav(executable, rounds):
    """Two states of 24Mg on 5 × 5 × 18 × 12 × 18 points, J = 0 to 4, reading the files included."""
    card = taurus_card(*TAURUS_SECTIONS)
    ours = partial(magnesium, DATA, "mg24_a", "mg24_b", spins=range(5), grid=TAURUS_GRID)
    block = ours()[0]
    expected = abs(block.norm.item()), (block["H"] / block.norm).item().real
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(DATA / "interactions/usdb.sho", folder)
        for name, side in (("mg24_a", "left"), ("mg24_b", "right")):
            shutil.copy(DATA / f"taurus/{name}.bin", Path(folder, f"{side}_wf.bin"))
        for _ in range(rounds):
            start = time.perf_counter()
            output = run(executable, input=card, cwd=folder)
            theirs, mine = time.perf_counter() - start, best_time(ours, 2)
            found = re.search(r"^ +0 +0 +0 +-?(0\.\d+) +(-\d+\.\d+)", output, re.MULTILINE)
            np.testing.assert_allclose(expected, list(map(float, found.groups())), rtol=2e-7)
            print(f"TAURUS_pav {theirs:.1f} s, ours {mine:.2f} s: {theirs / mine:.0f} times")


def libgnme(executable, rounds, count=2000, sample=200):
    """Overlap and H between 2000 × 2000 doubles; libgnme's time is extrapolated from 200 × 200."""
    rng = np.random.default_rng(0)
    H = sum(
        part(48, seed=1, hermitian=True, real=True)
        for part in (qp.random.one_body, qp.random.two_body)
    )
    theirs, ours = [], []
    for _ in range(rounds):
        found = re.search(r"set-up ([\d.]+) s, ([\d.]+) us", run(executable, str(sample)))
        theirs.append(float(found[1]) + float(found[2]) * 1e-6 * count**2)
    for _ in range(10):
        (left, bras), (right, kets) = (unrestricted_doubles(rng, count) for _ in range(2))
        bra, ket = qp.slater_state(left, 10), qp.slater_state(right, 10)
        lists = {"bra_configs": bras, "ket_configs": kets, "threads": 1}
        ours.append(best_time(partial(qp.kernels, bra.dag(), ket, {"H": H}, **lists), 2))
    ratios = min(theirs) / np.array(ours)
    print(f"libgnme {min(theirs):.0f} to {max(theirs):.0f} s")
    print(f"ours, over ten pairs of states, {min(ours):.2f} to {max(ours):.2f} s")
    print(f"{ratios.min():.0f} to {ratios.max():.0f} times, median {np.median(ratios):.0f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--taurus-pav", type=os.path.abspath)
    parser.add_argument("--libgnme", type=os.path.abspath)
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    if not (arguments.taurus_pav or arguments.libgnme):
        parser.error("name at least one executable")
    with threadpool_limits(1):
        for peer, executable in ((taurus_pav, arguments.taurus_pav), (libgnme, arguments.libgnme)):
            if executable:
                peer(executable, arguments.rounds)
