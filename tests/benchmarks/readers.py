"""Time and peak memory of the readers, each in a fresh process that is capped at 2 GB.

``sdpf-mu.snt`` must load in under 5 s and 500 MB. Names on the command line select rows.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from functools import partial
from itertools import combinations_with_replacement
from pathlib import Path

import numpy as np

from qpalgebra import io
from qpalgebra.errors import InputError
from qpalgebra.shell import Basis, pair_spins
from tests.benchmarks.timing import DATA

SECONDS, MEGABYTES, CAP = 5, 500, 2 * 10**9


def load(path, peer=False):
    """Seconds for the reading, peak megabytes, and the modes or the error."""
    if peer:
        from pyscf.tools import fcidump
    elif sys.platform == "linux":
        resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP))
    start = time.perf_counter()
    try:
        if peer:
            outcome = 2 * fcidump.read(str(path), verbose=False)["NORB"]
        elif path.suffix == ".fcidump":
            outcome = io.read_fcidump(path).space.modes
        else:
            outcome = io.read_interaction(path, protons=4, neutrons=4).basis.modes
    except InputError as error:
        outcome = type(error).__name__
    elapsed = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return elapsed, peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6, outcome


def columns(texts):
    """Texts of one length as rows of bytes."""
    return np.frombuffer("".join(texts).encode(), np.uint8).reshape(len(texts), -1)


def write_fcidump(orbitals, path):
    """A file in which no integral vanishes."""
    rng = np.random.default_rng(0)
    pairs = columns([f"{i + 1:4}{j + 1:4}" for i, j in np.transpose(np.tril_indices(orbitals))])
    values = columns([f"\n{value:24.16e}" for value in rng.normal(size=1000)])
    with open(path, "wb") as stream:
        stream.write(f"&FCI NORB={orbitals},\n&END".encode())
        for count, pair in enumerate(pairs, 1):
            parts = rng.choice(values, count), np.tile(pair, (count, 1)), pairs[:count]
            stream.write(np.hstack(parts).tobytes())
        zeros = columns(["   0   0"] * len(pairs))
        stream.write(np.hstack((rng.choice(values, len(pairs)), pairs, zeros)).tobytes())
        stream.write(b"\n0.0 0 0 0 0\n")


def write_no_core(shells, path):
    """A ``.snt`` file with every element of so many major shells."""
    orbits = Basis.major_shells(*range(shells)).orbits
    half, channels = len(orbits) // 2, {}
    for (a, left), (b, right) in combinations_with_replacement(enumerate(orbits, 1), 2):
        for spin in pair_spins(left.two_j, right.two_j, identical=a == b):
            key = (a > half) + (b > half), (left.l + right.l) % 2, spin
            channels.setdefault(key, []).append(f"{a} {b}")
    rng = np.random.default_rng(0)
    elements = [
        f"{bra} {ket} {spin} {rng.normal():.6f}\n"
        for (_, _, spin), pairs in channels.items()
        for bra, ket in combinations_with_replacement(pairs, 2)
    ]
    rows = (f"{k} {o.n} {o.l} {o.two_j} {2 * (k > half) - 1}\n" for k, o in enumerate(orbits, 1))
    path.write_text(
        f"{half} {half} 0 0\n{''.join(rows)}0 0\n{len(elements)} 0\n{''.join(elements)}"
    )


def write_wrong(path):
    """A table of another kind, of 3 GB."""
    with open(path, "wb") as stream:
        stream.write(b"time,value\n" + b"0.125,2.5\n" * 10**6)
        stream.truncate(3 * 10**9)


FILES = {
    "usdb.sho": None,
    "sdpf-mu.snt": None,
    **{f"shells{n}.snt": partial(write_no_core, n) for n in (4, 5, 6, 7)},
    "wrong.snt": write_wrong,
    **{f"orbitals{n}.fcidump": partial(write_fcidump, n) for n in (30, 60, 120)},
}


def in_fresh_process(work, *arguments):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(work, arguments)


def main():
    print("file                  read s  peak MB  PySCF s  modes")
    for name in sys.argv[1:] or FILES:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder if FILES[name] else DATA / "interactions", name)
            if FILES[name]:
                in_fresh_process(FILES[name], path)  # a child inherits its parent's peak
            seconds, megabytes, outcome = in_fresh_process(load, path)
            compared = name in ("orbitals30.fcidump", "orbitals60.fcidump")
            peer = f"{in_fresh_process(load, path, True)[0]:.2f}" if compared else ""
        print(f"{name:20} {seconds:7.2f} {megabytes:8.0f} {peer:>8}  {outcome}", flush=True)
        if name == "sdpf-mu.snt" and (seconds > SECONDS or megabytes > MEGABYTES):
            sys.exit(f"{name} is past {SECONDS} s or {MEGABYTES} MB")


if __name__ == "__main__":
    main()
