"""The operators of a projection: their monomials, and the symmetries that these must have."""

import itertools
from collections.abc import Iterable, Mapping
from typing import Any

import attrs
import numpy as np

from qpalgebra._algebra import Expression, Kind, require
from qpalgebra._algebra.expression import check_spaces
from qpalgebra._elements.result import named_operators
from qpalgebra._evaluation import two_body_parts
from qpalgebra._support.checks import Array
from qpalgebra.errors import InputError
from qpalgebra.shell._basis import SPECIES, Basis
from qpalgebra.shell._nucleus import check_space

SYMMETRY_TOLERANCE = 1e-10  # of the largest coefficient; a larger violation is refused
ROUNDING = 1e-13  # a symmetry must hold to this level before it may save points

_ONE_SIDED = "or pass check_symmetry=False to get <a|O P|b>, with the projector on the ket alone."


def _components(values: Iterable[Expression]) -> tuple[Expression, ...]:
    components = tuple(values) if isinstance(values, Iterable) else ()
    if not components or isinstance(values, Mapping | set):
        raise InputError(
            f"components is {values!r}. Pass a list of the 2k + 1 operators T_μ, from μ = −k to k."
        )
    for place, component in enumerate(components):
        check_spaces(components[0], require(component, Kind.OPERATOR, f"components[{place}]"))
    return components


@attrs.frozen
class SphericalTensor:
    """The ``components`` T_μ of a spherical tensor of rank k, from μ = −k to k.

    Among the operators of :func:`project` it yields reduced matrix elements.
    """

    components: tuple[Expression, ...] = attrs.field(converter=_components)

    @property
    def rank(self) -> float:
        """The rank k."""
        return (len(self.components) - 1) / 2


@attrs.frozen(eq=False)
class Monomials:
    """Σ_n values[n] Π_k op(strings[k, n]), for strings of four ascending indices.

    With N modes, index i is c†_i, N + i is c_i and 2N is the factor 1: so the order is normal.
    """

    modes: int
    strings: Array
    values: Array

    @staticmethod
    def collected(modes: int, parts: Iterable[tuple[Array, Array]]) -> "Monomials":
        """The sum of normal-ordered strings whose indices are in any order."""
        strings, values = (np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True))
        for i, j in itertools.combinations(range(4), 2):
            present = np.maximum(strings[i], strings[j]) < 2 * modes
            values = values * np.where(present, np.sign(strings[j] - strings[i]), 1)
        shape = (2 * modes + 1,) * 4
        keys = np.ravel_multi_index(tuple(np.sort(strings, axis=0)), shape)
        keys, places = np.unique(keys, return_inverse=True)
        sums = np.zeros(len(keys), complex)
        np.add.at(sums, places, values)
        return Monomials(modes, np.array(np.unravel_index(keys[sums != 0], shape)), sums[sums != 0])

    @staticmethod
    def of(operator: Expression) -> "Monomials":
        """The monomials of an operator of up to two bodies."""
        parts, modes = two_body_parts(operator), operator.space.modes

        def padded(indices: list[Array], values: Array) -> tuple[Array, Array]:
            return np.array(
                indices + [np.full(len(values), 2 * modes)] * (4 - len(indices))
            ), values

        def entries(tensor: Array, offsets: list[int]) -> tuple[Array, Array]:
            found = tensor.nonzero()
            indices = [(i + shift) % (2 * modes) for i, shift in zip(found, offsets, strict=True)]
            return padded(indices, tensor[found])

        terms = [
            padded([], np.array([parts.constant])),
            entries(parts.linear, [modes]),
            entries(parts.quadratic / 2, [modes, modes]),
        ]
        for term in parts.others:
            offsets = [modes * (axis >= term.creators) for axis in range(term.tensor.ndim)]
            terms.append(entries(term.tensor, offsets))
        if parts.two_body is not None:
            from scipy.sparse import coo_array

            matrix = coo_array(parts.two_body.matrix)
            i, j, k, m = *np.divmod(matrix.row, modes), *np.divmod(matrix.col, modes)
            kept = (i < j) & (k < m)
            strings = np.array([i, j, modes + m, modes + k], np.int64)
            terms.append((strings[:, kept], matrix.data[kept]))
        return Monomials.collected(modes, terms)

    @property
    def degrees(self) -> Array:
        return (self.strings < 2 * self.modes).sum(axis=0)

    @property
    def size(self) -> float:
        """The largest coefficient, the constant aside."""
        return float(np.abs(self.values[self.degrees > 0]).max(initial=0))

    def changes(self, charges: Array) -> Array:
        """What each string adds to Σ charges[i] n_i."""
        return np.concatenate([charges, -charges, [0]])[self.strings].sum(axis=0)

    def largest(self, chosen: Array) -> float:
        return float(np.abs(self.values[chosen]).max(initial=0))

    def distance(self, parts: Iterable[tuple[Array, Array]]) -> float:
        """The largest coefficient of the difference from a sum of strings."""
        difference = Monomials.collected(self.modes, [(self.strings, -self.values), *parts])
        return float(np.abs(difference.values).max(initial=0))

    def is_real(self) -> bool:
        return bool((np.abs(self.values.imag) <= ROUNDING * self.size).all())

    def is_hermitian(self) -> bool:
        modes = self.modes
        adjoints = np.r_[modes : 2 * modes, :modes, 2 * modes][self.strings[::-1]]
        return self.distance([(adjoints, self.values.conj())]) <= ROUNDING * self.size

    def ladder_commutator(self, basis: Basis, step: int) -> list[tuple[Array, Array]]:
        """The strings of [J±, ·] for ``step`` ±1. Within an orbit J± moves one mode along."""
        steps = np.diagonal(basis.j_plus, 1)
        raised, lowered = np.r_[0, steps], np.r_[steps, 0]
        factors = np.r_[raised, -lowered, 0] if step > 0 else np.r_[lowered, -raised, 0]
        moves = np.repeat([-step, step, 0], [self.modes, self.modes, 1])
        parts = []
        for leg, indices in enumerate(self.strings):
            strings = self.strings.copy()
            strings[leg] += moves[indices] * (factors[indices] != 0)
            parts.append((strings, self.values * factors[indices]))
        return parts


@attrs.frozen(eq=False)
class Component:
    """One operator whose kernel is computed: a plain one, or T_μ of a tensor."""

    name: str
    operator: Expression
    monomials: Monomials
    two_mu: int | None = None


def components_of(operators: Any, basis: Basis) -> list[Component]:
    """The checked operators, with each tensor taken apart."""
    found = []
    for name, value in named_operators(operators).items():
        tensor = isinstance(value, SphericalTensor)
        members = value.components if tensor else [value]
        for place, member in enumerate(members):
            role = f"The operator {name!r}"
            check_space(require(member, Kind.OPERATOR, role), basis, role)
            two_mu = 2 * place - len(members) + 1 if tensor else None
            found.append(Component(name, member, Monomials.of(member), two_mu))
    return found


def rotation_defect(members: list[Monomials], basis: Basis) -> float:
    """How far the components are from a spherical tensor, beside their largest coefficient."""
    two_k, defect = len(members) - 1, 0.0
    for place, member in enumerate(members):
        two_mu = 2 * place - two_k
        defect = max(defect, member.largest(member.changes(basis.two_m) != two_mu))
        for step in (1, -1):
            factor = np.sqrt((two_k - step * two_mu) * (two_k + step * two_mu + 2)) / 2
            target = members[(place + step) % len(members)]
            expected = attrs.evolve(target, values=factor * target.values)
            defect = max(defect, expected.distance(member.ladder_commutator(basis, step)))
    return defect and defect / (max(member.size for member in members) or defect)


def check_symmetries(
    components: list[Component],
    basis: Basis,
    numbers: list[int | None],
    *,
    parity: bool,
    rotation: bool,
    strict: bool,
) -> float:
    """Refuse operators that break a projected symmetry; if not ``strict``, only false tensors.

    Returns the largest violation, beside the largest coefficient of its operator.
    """
    worst = 0.0
    for name, group in itertools.groupby(components, lambda component: component.name):
        first, *others = group
        members = [component.monomials for component in (first, *others)]
        tensor = first.two_mu is not None
        size = max(member.size for member in members) or 1.0
        defects = {}
        for species, number in enumerate(numbers):
            if number is not None:
                charges = (basis.species == species).astype(int)
                defect = max(member.largest(member.changes(charges) != 0) for member in members)
                defects[f"changes the number of {SPECIES[species]}"] = defect / size
        if parity:
            odd = [member.changes(basis.l) % 2 == 1 for member in members]
            parts = [
                max(m.largest(flags == kind) for m, flags in zip(members, odd, strict=True))
                for kind in (True, False)
            ]
            cause = "has no definite parity" if tensor else "changes the parity"
            defects[cause] = (min(parts) if tensor else parts[0]) / size
        if tensor:
            worst = max(worst, _checked_tensor(name, members, basis, rotation))
        elif rotation:
            defects["is not a scalar under rotations"] = rotation_defect(members, basis)
        for cause, defect in defects.items():
            worst = max(worst, defect)
            if strict and defect > SYMMETRY_TOLERANCE:
                remedy = "Pass it as a SphericalTensor" if "scalar" in cause else "Drop that part"
                raise InputError(
                    f"The operator {name!r} {cause} (by {defect:.1e} of its largest coefficient), "
                    f"so it does not commute with the projector. {remedy}, {_ONE_SIDED}"
                )
    return worst


def _checked_tensor(name: str, members: list[Monomials], basis: Basis, rotation: bool) -> float:
    if not rotation:
        raise InputError(
            f"The operator {name!r} is a SphericalTensor, but no spins are projected. "
            "Pass spins, or pass its components as separate operators."
        )
    defect = rotation_defect(members, basis)
    if defect > SYMMETRY_TOLERANCE:
        raise InputError(
            f"The components of {name!r} do not rotate as a tensor of rank "
            f"{(len(members) - 1) / 2:g} (by {defect:.1e} of their largest coefficient). "
            "List them from μ = −k to k, with Condon–Shortley phases."
        )
    return defect
