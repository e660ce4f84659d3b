"""Random files of each format, with the tensors that they stand for worked out term by term."""

from functools import cache
from itertools import combinations_with_replacement, product

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

from qpalgebra import io
from qpalgebra._algebra import OneBody, TwoBody
from qpalgebra.errors import FileFormatError
from qpalgebra.shell import clebsch_gordan

NUCLEUS = {"protons": 1, "neutrons": 2}
MASS = 9  # with the samples' core of 2 protons and 4 neutrons


@attrs.frozen
class Sample:
    text: str
    arrays: tuple


def parts(hamiltonian):
    """h and v of a Hamiltonian."""
    by_type = {type(term): term for term in hamiltonian.terms}
    return by_type[OneBody].matrix, by_type[TwoBody].tensor


def read_arrays(path, **options):
    """What a file of any format stands for, as a tuple of arrays."""
    if path.suffix == ".fcidump":
        result = io.read_fcidump(path, **options)
        return (*parts(result.hamiltonian), result.core_energy)
    if path.suffix in (".txt", ".bin"):
        rows = io.read_taurus(path).frame
        return tuple(np.split(rows[: len(rows) // 2].T, 2))
    space = {"space": path.with_suffix(".sp")} if path.suffix == ".int" else {}
    return parts(io.read_interaction(path, **NUCLEUS, **space).hamiltonian)


def assert_arrays(actual, expected, atol=1e-12):
    for found, wanted in zip(actual, expected, strict=True):
        assert_allclose(found, wanted, rtol=0, atol=atol)


def assert_refused(path, text, line, cause, error=FileFormatError):
    """The error must name the file, the line and the cause."""
    path.write_text(text)
    with pytest.raises(error, match=rf"{path.name}, line {line}\b.*{cause}"):
        read_arrays(path)


def _modes(orbits):
    return [(k, two_m) for k, o in enumerate(orbits) for two_m in range(o[2], -o[2] - 1, -2)]


@cache
def _pair(orbits, a, b, spin, projection):
    """The antisymmetric C for which ½ Σ C c† c† is [c†_a c†_b], coupled but not normalised."""
    modes = _modes(orbits)
    amplitudes = np.zeros((len(modes),) * 2)
    for (i, (p, two_ma)), (j, (q, two_mb)) in product(enumerate(modes), repeat=2):
        if (p, q, two_ma + two_mb) == (a, b, 2 * projection):
            ja, jb = orbits[a][2] / 2, orbits[b][2] / 2
            amplitudes[i, j] = clebsch_gordan(ja, two_ma / 2, jb, two_mb / 2, spin, projection)
    return amplitudes - amplitudes.T


def _hermitian_term(left, right, diagonal):
    """The tensor of A†B, plus its adjoint unless ``diagonal``, for the normalised pairs."""
    term = 2 * np.multiply.outer(left / np.linalg.norm(left), right / np.linalg.norm(right))
    return term if diagonal else term + term.transpose(2, 3, 0, 1)


def _quartets(orbits, rng):
    """Each allowed quartet once, in a random one of its eight orders, with its range of J."""
    pairs = list(combinations_with_replacement(range(len(orbits)), 2))
    for left, right in combinations_with_replacement(pairs, 2):
        sizes = [sorted(orbits[k][2] for k in pair) for pair in (left, right)]
        spins = range(max(b - a for a, b in sizes) // 2, min(map(sum, sizes)) // 2 + 1)
        if spins and not sum(orbits[k][1] for k in left + right) % 2:
            shuffled = rng.permutation([rng.permutation(left), rng.permutation(right)])
            yield (*shuffled.ravel().tolist(), spins, left == right)


def _value(rng):
    return round(rng.choice([-1, 1]) * rng.uniform(0.1, 3), 4)


def kshell(seed=0, protons=((0, 1, 3), (0, 0, 1)), neutrons=((0, 0, 1), (1, 0, 1)), methods=(0, 1)):
    rng = np.random.default_rng(seed)
    orbits = (*((*orbit, -1) for orbit in protons), *((*orbit, 1) for orbit in neutrons))
    modes = _modes(orbits)
    h, v = np.zeros((len(modes),) * 2), np.zeros((len(modes),) * 4)
    one_body, two_body = [], []
    for a, b in combinations_with_replacement(range(len(orbits)), 2):
        if orbits[a][1:] == orbits[b][1:]:
            value = _value(rng)
            one_body.append("{} {} {:.6f}".format(*rng.permutation([a + 1, b + 1]), value))
            for (i, (p, m)), (j, (q, n)) in product(enumerate(modes), repeat=2):
                if {p, q} == {a, b} and m == n:
                    h[i, j] = value * (20 * (MASS - 1) / MASS if methods[0] == 10 else 1)
    for a, b, c, d, spins, diagonal in _quartets(orbits, rng):
        for spin in spins:
            charged = orbits[a][3] + orbits[b][3] != orbits[c][3] + orbits[d][3]
            if charged or (spin % 2 and (a == b or c == d)):
                continue
            value, kinetic = _value(rng), _value(rng)
            line = f"{a + 1} {b + 1} {c + 1} {d + 1} {spin} {value:.6f}"
            two_body.append(f"{line} {kinetic:.6f}" if methods[1] == 10 else line)
            scaled = {0: value, 1: value * (MASS / 8) ** -0.3, 10: value + kinetic * 20 / MASS}
            for m in range(-spin, spin + 1):
                pairs = _pair(orbits, a, b, spin, m), _pair(orbits, c, d, spin, m)
                v += scaled[methods[1]] * _hermitian_term(*pairs, diagonal)
    lines = [
        "! a random interaction",
        f"{len(protons)} {len(neutrons)} 2 4",
        *("{} {} {} {} {}".format(k + 1, *orbit) for k, orbit in enumerate(orbits)),
        f"{len(one_body)} {methods[0]}" + (" 20.0" if methods[0] else ""),
        *one_body,
        f"{len(two_body)} {methods[1]}" + {0: "", 1: " 8 -0.3", 10: " 20.0"}[methods[1]],
        *two_body,
    ]
    return Sample("\n".join(lines) + "\n", (h, v))


@cache
def _isospin_pair(orbits, a, b, spin, m, isospin, tz):
    return sum(
        clebsch_gordan(0.5, s - 0.5, 0.5, t - 0.5, isospin, tz)
        * _pair(orbits * 2, a + s * len(orbits), b + t * len(orbits), spin, m)
        for s, t in product((0, 1), repeat=2)
        if s + t - 1 == tz
    )


def antoine(seed=0, orbits=((0, 1, 3), (1, 1, 1)), kind=2, flag=1):
    rng = np.random.default_rng(seed)
    labels = [1000 * n + 100 * orbital + two_j for n, orbital, two_j in orbits]
    energies = [[_value(rng) for _ in orbits] for _ in range(kind)]
    lines = ["A random interaction", " ".join(map(str, (kind, len(labels), *labels)))]
    lines += [" ".join(f"{energy:.6f}" for energy in row) for row in energies]
    lines.append(f"{flag} 2 4 0.3")
    scale = (8 / MASS) ** 0.3
    h = np.diag(np.repeat(energies[0] + energies[-1], [o[2] + 1 for o in orbits * 2]))
    v = np.zeros((len(h),) * 4)
    for a, b, c, d, spins, diagonal in _quartets(orbits, rng):
        shells = " ".join(str(labels[k]) for k in (a, b, c, d))
        lines.append(f"0 1 {shells} {spins[0]} {spins[-1]}")
        for t in (0, 1):
            row = [_value(rng) if (j + t) % 2 or (a != b and c != d) else 0 for j in spins]
            lines.append(" ".join(f"{value:.6f}" for value in row))
            for (j, value), tz in product(zip(spins, row, strict=True), range(-t, t + 1)):
                for m in range(-j, j + 1) if value else ():
                    pairs = [_isospin_pair(orbits, *p, j, m, t, tz) for p in ((a, b), (c, d))]
                    v += value * _hermitian_term(*pairs, diagonal)
    return Sample("\n".join(lines) + "\n", (h * scale ** (flag == 2), v * scale ** (flag > 0)))


def _integral_lines(array, rng, *, copies, mirror=True, index=lambda k, axis: k + 1):
    """Lines for the array's symmetry classes: one random copy of each, or all."""
    lines, seen = [], set()
    for place in rng.permutation(list(np.ndindex(array.shape))).tolist():
        pairs = [tuple(sorted(place[k : k + 2])) for k in range(0, array.ndim, 2)]
        key = tuple(sorted(pairs) if mirror else pairs)
        if copies or key not in seen:
            numbers = [index(k, axis) for axis, k in enumerate(place)] + [0] * (4 - array.ndim)
            lines.append("{:.15e} {} {} {} {}".format(array[tuple(place)], *numbers))
        seen.add(key)
    return lines


def fcidump(seed=0, size=3, layout="restricted", copies=False):
    """The layout is "restricted", "blocks" (IUHF=1), "alternating" (UHF=.TRUE.) or "offset"."""
    rng = np.random.default_rng(seed)
    factors = rng.normal(size=(2, 4, size, size))
    factors = (factors + factors.swapaxes(2, 3))[[0, int(layout != "restricted")]]
    h, v = np.zeros((2 * size,) * 2), np.zeros((2 * size,) * 4)
    blocks = []
    for s, t in ((0, 0), (1, 1), (0, 1), (1, 0)):
        blocks.append((np.einsum("xij,xkl->ijkl", factors[s, 1:], factors[t, 1:]), s, t))
        v[s::2, t::2, s::2, t::2] = blocks[-1][0].transpose(0, 2, 1, 3)
        h[s::2, s::2] = factors[s, 0]
    blocks = [*blocks[:3], (factors[0, 0], 0, 0), (factors[1, 0], 1, 1)]
    count = 2 * size if layout == "alternating" else size
    flag = {"blocks": " IUHF=1,", "alternating": " UHF=.TRUE.,"}.get(layout, "")
    lines = [
        f"&FCI NORB={count},NELEC=2,MS2=0,",
        "ORBSYM=" + "1," * count,
        f"ISYM=1,{flag}",
        "&END",
    ]
    for array, s, t in blocks[::3] if layout == "restricted" else blocks:
        options = {"copies": copies, "mirror": s == t}
        if layout == "alternating":
            options["index"] = lambda k, axis, spins=(s, t): 2 * k + spins[axis // 2] + 1
        if layout == "offset":
            options["index"] = lambda k, axis, spins=(s, t): k + size * spins[axis // 2] + 1
        lines += _integral_lines(array, rng, **options)
        lines += ["0.0 0 0 0 0"] * (layout == "blocks")
    lines.append("1.250000000000000e+00 0 0 0 0")
    return Sample("\n".join(lines) + "\n", (h, v - v.swapaxes(2, 3), 1.25))


def taurus(seed=0, shells=(1001, 101), odd=False, style=".16e"):
    rng = np.random.default_rng(seed)
    modes = 2 * sum(shell % 100 + 1 for shell in shells)
    a, b = (x - x.T for x in rng.normal(size=(2, modes, modes)))
    U, V = np.split(expm(np.block([[a, b], [b, a]]))[:, :modes], 2)
    if odd:
        U[:, 0], V[:, 0] = V[:, 0].copy(), U[:, 0].copy()
    entries = [format(x, style) for matrix in (U, V) for x in matrix.T.flat]
    return Sample("\n".join([*map(str, (len(shells), *shells, 12345)), *entries, ""]), (U, V))


def taurus_records(U, V, shells=(1001, 101), order="<", marker="i4"):
    """A binary TAURUS file."""
    contents = ([len(shells)], "i4"), (shells, "i4"), ([12345], "i8"), (U.T, "f8"), (V.T, "f8")
    content = b""
    for values, kind in contents:
        record = np.array(values, order + kind).tobytes()
        length = np.array(len(record), order + marker).tobytes()
        content += length + record + length
    return content


WRITERS = {"a.snt": kshell, "a.sho": antoine, "a.fcidump": fcidump, "a.txt": taurus}
