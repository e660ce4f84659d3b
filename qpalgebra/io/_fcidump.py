"""Molecular Hamiltonians in the FCIDUMP format."""

import contextlib
import warnings
from typing import Self

import attrs
import numpy as np

from qpalgebra._algebra import Expression, FockSpace, space_of
from qpalgebra._support.checks import Array
from qpalgebra.errors import IncompleteFileWarning, InputError, SizeLimitError
from qpalgebra.io._integrals import spin_orbital_operator
from qpalgebra.io._namelist import Namelist, read_namelist
from qpalgebra.io._text import (
    DUPLICATE_TOLERANCE,
    LARGEST_VALUE,
    Line,
    PathLike,
    TextFile,
    duplicate_error,
    is_integer,
    without_comment,
)
from qpalgebra.shell._basis import MAX_MODES
from qpalgebra.shell._tensors import check_element_count

_OTHER_LAYOUTS = {
    "TREL": "relativistic spinor integrals",
    "COMPLEX": "complex integrals",
    "IGENERAL": "integrals without the eightfold symmetry",
    "ITGENERAL": "a one-body matrix without symmetry",
    "ST": "similarity-transformed integrals",
}
# The spins of (ij| and |kl) in each block of an IUHF=1 file; None in the one-body blocks.
_SPIN_BLOCKS = ((0, 0), (1, 1), (0, 1), (0, None), (1, None))


@attrs.frozen(eq=False)
class MolecularHamiltonian:
    """The content of an FCIDUMP file."""

    #: The core energy plus the one- and two-body parts. Mode = 2 × orbital + spin, alpha first.
    hamiltonian: Expression = attrs.field(repr=False)
    #: The number of spatial orbitals.
    orbitals: int
    #: NELEC, if the header has it.
    electrons: int | None
    #: MS2: the number of alpha electrons minus that of beta electrons, if the header has it.
    two_sz: int | None
    #: The constant that ``hamiltonian`` includes.
    core_energy: float
    #: Whether the two spins have different orbitals.
    unrestricted: bool

    @property
    def space(self) -> FockSpace:
        """The Fock space of the spin orbitals."""
        return space_of(self.hamiltonian)


@attrs.frozen(eq=False)
class _Rows:
    """Lines ``value i j k l``. The indices count from 0, and −1 marks one that is absent."""

    file: TextFile
    numbers: Array
    values: Array
    indices: Array

    def __getitem__(self, chosen: Array) -> Self:
        return type(self)(
            self.file, self.numbers[chosen], self.values[chosen], self.indices[chosen]
        )

    @property
    def ranks(self) -> Array:
        """How many indices each line has."""
        return (self.indices >= 0).sum(axis=1)

    def line(self, row: int) -> Line:
        """The line of one row."""
        return self.file.line(int(self.numbers[row]))

    def refuse(self, faulty: Array, message: str) -> None:
        """Raise an error at the first faulty row, if there is one."""
        if faulty.any():
            raise self.line(int(faulty.argmax())).error(message)

    def distinct(self, size: int) -> Self:
        """One row for each set of symmetric copies, which must agree."""
        pairs = np.sort(self.indices.reshape(-1, 2, 2) + 1, axis=2) @ [1, size + 1]
        keys = np.sort(pairs, axis=1) @ [1, (size + 1) ** 2]
        _, firsts, copies = np.unique(keys, return_index=True, return_inverse=True)
        origins = firsts[copies]
        expected = self.values[origins]
        conflicts = abs(self.values - expected) > DUPLICATE_TOLERANCE * np.maximum(1, abs(expected))
        if conflicts.any():
            row = int(conflicts.argmax())
            first_line = int(self.numbers[origins[row]])
            raise duplicate_error(self.line(row), self.values[row], first_line, expected[row])
        return self[firsts]

    def with_spins(self, left: int, right: int | None) -> Self:
        """The same rows on spin orbitals."""
        spins = np.array([left, left, right or 0, right or 0])
        return attrs.evolve(self, indices=np.where(self.indices < 0, -1, 2 * self.indices + spins))


def _parse_line(line: Line) -> list[float]:
    if line.fields[0].startswith("("):
        raise line.error("this file holds complex integrals. Only real ones can be read.")
    line.expect((5,), "'value i j k l' with a real value")
    return [line.real(0, "the value"), *(line.integer(k, "an index") for k in range(1, 5))]


def _read_rows(file: TextFile, size: int) -> _Rows:
    """The body of the file. NumPy parses it; if that fails, a slower pass finds the cause."""
    body = without_comment("\n".join(file.lines[file.position :]))
    texts = body.replace(",", " ").replace("D", "e").replace("d", "e").split("\n")
    numbers = np.flatnonzero([bool(text.strip()) for text in texts]) + file.position + 1
    if not len(numbers):
        file.take("the integrals")
    table = np.empty((0, 0))
    with contextlib.suppress(ValueError):
        table = np.loadtxt(texts, ndmin=2, comments=None)
    regular = table.shape == (len(numbers), 5) and (abs(table) <= LARGEST_VALUE).all()
    if not regular or (table[:, 1:] % 1).any():
        table = np.array([_parse_line(line) for line in file])
    indices: Array = table[:, 1:].clip(-1, size + 1).astype(np.int64) - 1
    rows = _Rows(file, numbers, table[:, 0], indices)
    rows.refuse(
        (indices.min(axis=1) < -1) | (indices.max(axis=1) >= size),
        f"an index is an unknown orbital. Use 1 to NORB = {size}, or correct NORB.",
    )
    rows.refuse(
        (rows.ranks == 3) | (np.diff((indices >= 0).astype(np.int8)) > 0).any(axis=1),
        "the zeros among the indices mean nothing. Use 'i j k l', 'i j 0 0', 'i 0 0 0' or "
        "'0 0 0 0', counting orbitals from 1.",
    )
    return rows


def _orbital_count(header: Namelist) -> int:
    """NORB, checked against the limit and against ORBSYM."""
    size = header.integer("NORB", 1)
    if size is None:
        raise header.opening.error("the header has no NORB. Add the number of orbitals.")
    if 2 * size > MAX_MODES:
        raise header.entries["NORB"].error(
            f"NORB = {size} is past the limit of {MAX_MODES // 2} orbitals. Check this header.",
            SizeLimitError,
        )
    symmetries = header.entries.get("ORBSYM", Line(header.opening.path, 0))
    repeats = (field.rpartition("*")[0] for field in symmetries.fields)  # 3*1 is 1, 1, 1
    count = sum(int(repeat) if is_integer(repeat) else 1 for repeat in repeats)
    if 1 < count < size:
        raise symmetries.error(f"ORBSYM has {count} entries, but NORB is {size}. Mend either.")
    return size


def _electron_counts(header: Namelist, orbitals: int) -> tuple[int | None, int | None]:
    electrons, two_sz = header.integer("NELEC", 0), header.integer("MS2")
    if electrons is not None and electrons > 2 * orbitals:
        raise header.entries["NELEC"].error(
            f"NELEC = {electrons} is more particles than the {2 * orbitals} modes. "
            "Correct NELEC or NORB."
        )
    # The parity of MS2 is not checked: programs write MS2=0 for odd NELEC as well.
    if electrons is not None and two_sz and abs(two_sz) > min(electrons, 2 * orbitals - electrons):
        raise header.entries["MS2"].error(
            f"MS2 = {two_sz} is impossible for {electrons} electrons in {orbitals} orbitals. "
            "Correct MS2 or NELEC."
        )
    return electrons, two_sz


def _stops_early(one_body: _Rows, size: int) -> bool:
    """Whether the one-body integrals, which follow the two-body ones, lack their last."""
    i, j = one_body.indices[:, :2].T
    last = size - 1
    return (last not in i and last not in j) or np.array_equal(np.unique(i[i == j]), range(last))


def _core_energy(header: Namelist, constants: _Rows, *, stops_early: bool) -> float:
    """Programs write it last, even if zero. Model Hamiltonians typed by hand often have none."""
    if len(constants.values):
        return float(constants.distinct(0).values[0])
    if "CORE" in header.entries:
        return header.entries["CORE"].expect((1,), "one value of CORE").real(0, "CORE")
    end, remedy = constants.file.end, "if this one is whole, add the line '0.0 0 0 0 0'."
    if stops_early:
        raise end.error(
            "the file ends without the core energy and the last orbital's one-body integral, "
            f"which programs write last, so it seems cut. Get a whole copy; {remedy}"
        )
    message = f"the core energy is absent, and counts as 0. Look for a cut in the file; {remedy}"
    warnings.warn(str(end.error(message)), IncompleteFileWarning, stacklevel=3)
    return 0.0


def _equal_pairs(i: Array, j: Array, k: Array, m: Array) -> Array:
    return ((i == k) & (j == m)) | ((i == m) & (j == k))


def _both_spins(integrals: _Rows) -> list[_Rows]:
    """The integrals of a restricted file, on spin orbitals."""
    two_body = integrals[integrals.ranks == 4]
    # For equal pairs, (ββ|αα) is a symmetric copy of (αα|ββ).
    unequal = two_body[~_equal_pairs(*two_body.indices.T)]
    same_spin = [integrals.with_spins(spin, spin) for spin in (0, 1)]
    return [*same_spin, two_body.with_spins(0, 1), unequal.with_spins(1, 0)]


def _spin_blocks(rows: _Rows, size: int) -> list[_Rows]:
    """The blocks of an IUHF=1 file, which lines of zeros separate, on spin orbitals."""
    ranks = rows.ranks
    sections = np.cumsum(ranks == 0)
    rows.refuse(
        (ranks == 0) & (sections <= len(_SPIN_BLOCKS)) & (rows.values != 0),
        "a line that separates the spin blocks of an unrestricted file must be zero. "
        "Put the core energy last.",
    )
    due = np.array([2 if right is None else 4 for _, right in _SPIN_BLOCKS] + [0, 0])
    rows.refuse(
        (ranks > 1) & (ranks != due[sections]),
        "this integral is in the wrong block of an unrestricted file. The order is (αα|αα), "
        "(ββ|ββ), (αα|ββ), then the one-body α and β blocks and the core energy.",
    )
    return [
        rows[(sections == k) & (ranks > 1)].with_spins(*spins).distinct(2 * size)
        for k, spins in enumerate(_SPIN_BLOCKS)
    ]


def _spin_orbital_rows(header: Namelist, rows: _Rows, size: int) -> _Rows:
    """The integrals of a UHF=.TRUE. file, whose orbitals are alpha and beta in turn."""
    meaning = "In an unrestricted file with UHF=.TRUE., orbitals are alpha and beta in turn."
    if size % 2:
        raise header.entries["NORB"].error(f"NORB = {size} is odd. {meaning} Correct NORB or UHF.")
    rows = rows[(rows.ranks > 1) & (rows.values != 0)]
    flips = ((rows.indices[:, ::2] - rows.indices[:, 1::2]) % 2).any(axis=1)
    rows.refuse(flips, f"this integral flips a spin. {meaning} Check the file's layout.")
    return rows.distinct(size)


def _operator(core_energy: float, parts: list[_Rows], modes: int) -> Expression:
    """The Hamiltonian, from one copy of each integral on spin orbitals."""
    values = np.concatenate([part.values for part in parts])
    i, j, k, m = np.concatenate([part.indices for part in parts]).astype(np.int32).T
    one_body = np.zeros((modes, modes))
    single = k < 0
    one_body[i[single], j[single]] = one_body[j[single], i[single]] = values[single]
    i, j, k, m, values = (column[~single] for column in (i, j, k, m, values))
    # (kl|ij) is the same term as (ij|kl), so four orders of double weight stand for all eight.
    weights = 2 * values / ((1 + (i == j)) * (1 + (k == m)) * (1 + _equal_pairs(i, j, k, m)))
    orders = np.hstack([(i, j, k, m), (j, i, k, m), (i, j, m, k), (j, i, m, k)])
    return spin_orbital_operator(core_energy, one_body, list(orders), np.tile(weights, 4))


def _layout_error(header: Namelist, separators: _Rows, key: str | None) -> InputError:
    count = len(separators.values)
    if key is None:
        return separators.line(0).error(
            "lines of zeros split this file into the spin blocks of an unrestricted one, but its "
            "header does not say so. Add IUHF=1."
        )
    return separators.file.end.error(
        f"{key} on line {header.entries[key].number} marks an unrestricted file, whose spin blocks "
        f"and core energy need 6 lines '0 0 0 0', but it has {count}. Get a whole copy, or remove "
        f"{key} if the file is restricted."
    )


def read_fcidump(path: PathLike) -> MolecularHamiltonian:
    """Read real, restricted or unrestricted integrals from an FCIDUMP file.

    The result's ``hamiltonian`` is ``E + Σ h_ij c†_i c_j + ½ Σ (ij|kl) c†_i c†_k c_l c_j``, on the
    modes 2 × orbital + spin, alpha first. Symmetric copies of an integral may be listed or not.
    """
    file = TextFile(path)
    header = read_namelist(file)
    for key, content in _OTHER_LAYOUTS.items():
        if header.flag(key):
            raise header.entries[key].error(
                f"{key} marks {content}, which cannot be read. Export real, symmetric integrals."
            )
    size = _orbital_count(header)
    marker = next((key for key in ("IUHF", "UHF") if header.flag(key)), None)
    rows = _read_rows(file, size)
    constants, stops_early = rows[rows.ranks == 0], _stops_early(rows[rows.ranks == 2], size)
    blocked = len(constants.values) == len(_SPIN_BLOCKS) + 1
    if marker and blocked:
        parts, constants = _spin_blocks(rows, size), constants[np.array([-1])]
    elif marker == "UHF" and len(constants.values) < 2:
        parts, size = [_spin_orbital_rows(header, rows, size)], size // 2
    elif marker or blocked:
        raise _layout_error(header, constants, marker)
    else:
        parts = _both_spins(rows[rows.ranks > 1].distinct(size))
    electrons, two_sz = _electron_counts(header, size)
    core_energy = _core_energy(header, constants, stops_early=stops_early)
    with header.entries["NORB"].blamed():
        check_element_count(12 * sum(len(part.values) for part in parts))
    hamiltonian = _operator(core_energy, parts, 2 * size)
    return MolecularHamiltonian(hamiltonian, size, electrons, two_sz, core_energy, bool(marker))
