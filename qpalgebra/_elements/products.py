"""Reduce any bra, operator and ket to polynomials between single Gaussian states."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qpalgebra._algebra import (
    Expression,
    GaussianFactor,
    Kind,
    Linear,
    Product,
    Projector,
    State,
    Sum,
    Tensor,
)
from qpalgebra._evaluation import expand
from qpalgebra._gaussian import Scale
from qpalgebra._gaussian.operator import MILD_STRETCH
from qpalgebra._support.canonical import inverse
from qpalgebra._support.checks import Array
from qpalgebra.errors import KindError, RangeError

Atoms = tuple[Expression, ...]


class Sandwich(NamedTuple):
    """``left * polynomial * right``, with transformations and projectors on the outside."""

    left: Atoms
    polynomial: Expression
    right: Atoms


def sandwiches(op: Expression, name: str) -> list[Sandwich]:
    """An operator as a sum of sandwiches. A polynomial is one, with nothing on the outside."""
    terms = expand(op)
    if not any(isinstance(a, GaussianFactor | Projector) for _, atoms in terms for a in atoms):
        return [Sandwich((), op, ())]
    space = op.space
    groups: dict[object, tuple[Atoms, list[Expression], Atoms]] = {}
    for weight, atoms in terms:
        factors = [atom for atom in atoms if atom.kind is Kind.SCALAR]
        atoms = tuple(atom for atom in atoms if atom.kind is not Kind.SCALAR)
        inner = [k for k, a in enumerate(atoms) if not isinstance(a, GaussianFactor | Projector)]
        start, stop = (inner[0], inner[-1] + 1) if inner else (0, 0)
        passed: list[GaussianFactor] = []
        for atom in atoms[start:stop]:
            if isinstance(atom, GaussianFactor):
                passed.append(atom)
            elif isinstance(atom, Linear | Tensor):
                for factor in reversed(passed):
                    atom = atom._conjugated(_matrix(factor, f"The operator {name!r}")) or atom
                factors.append(atom)
            else:
                raise KindError(
                    f"The operator {name!r} has {atom!r} among its polynomial factors, where "
                    "kernels cannot take it. Use evaluate; a projector may stand first or last."
                )
        left, right = atoms[:start], (*passed, *atoms[stop:])
        key = tuple(map(id, left)), tuple(map(id, right))
        product = Product(space, Kind.OPERATOR, (*factors, space.identity), weight)
        groups.setdefault(key, (left, [], right))[1].append(product)
    return [
        Sandwich(left, Sum(space, Kind.OPERATOR, tuple(parts), name=name), right)
        for left, parts, right in groups.values()
    ]


class Side:
    """A bra or a ket, with the quasiparticles that its configurations refer to if ``excited``."""

    def __init__(self, state: Expression, excited: bool) -> None:
        self.state, self.terms = state, expand(state)
        self.is_bra = state.kind is Kind.BRA
        modes = state.space.modes
        self.rows: Array = np.zeros((0, 2 * modes))
        if not excited or not self.terms:
            return
        atoms = [atom for atom in self.terms[0][1] if atom.kind is not Kind.SCALAR]
        core = atoms.pop(0 if self.is_bra else -1)
        gaussian = all(isinstance(atom, GaussianFactor) for atom in atoms)
        if len(self.terms) > 1 or not gaussian or not isinstance(core, State):
            raise KindError(
                f"{state!r} has no quasiparticles for its configurations to refer to. Pass a "
                "vacuum, which may be excited, scaled or transformed; take a sum term by term, and "
                "move other factors into the operators."
            )
        frame = core._quasiparticles()
        self.rows = frame[:modes] if self.is_bra else frame[modes:]
        self.rows = self._carried(atoms)

    def count(self, outer: Atoms) -> int:
        """The number of ``products``."""
        return sum(
            math.prod(atom.size for atom in atoms + outer if isinstance(atom, Projector))
            for _, atoms in self.terms
        )

    def products(self, outer: Atoms) -> Iterator[tuple[Expression, Array]]:
        """The single Gaussian states that make up this one after ``outer``, with their rows."""
        for weight, atoms in self.terms:
            for scale, chosen in _points(weight, atoms + outer if self.is_bra else outer + atoms):
                added = chosen[len(atoms) :] if self.is_bra else chosen[: len(outer)]
                yield (
                    Product(self.state.space, self.state.kind, chosen, scale),
                    self._carried(added),
                )

    def _carried(self, factors: Sequence[Expression]) -> Array:
        """The quasiparticles, taken through transformations that act on the state."""
        rows = self.rows
        for factor in (factors if self.is_bra else factors[::-1]) if len(rows) else ():
            assert isinstance(factor, GaussianFactor)
            matrix = _matrix(factor, f"The configurations of {self.state!r}")
            rows = rows @ (inverse(matrix) if self.is_bra else matrix)
        return rows


def _matrix(factor: GaussianFactor, what: str) -> Array:
    gaussian = factor._gaussian
    if not gaussian.spinor_norm:
        raise KindError(
            f"{what} cannot be taken through {factor!r}, which has a p = 0 and no inverse. "
            "Use evaluate for these elements."
        )
    if gaussian.matrix is None or gaussian.stretch > MILD_STRETCH:
        raise RangeError(
            f"{what} would lose digits on the way through {factor!r}, which is strongly "
            "non-unitary. Use evaluate for these elements."
        )
    return gaussian.matrix


def _points(weight: Scale, atoms: Atoms) -> Iterator[tuple[Scale, Atoms]]:
    """Replace each projector by each of its transformations in turn."""
    for place, atom in enumerate(atoms):
        if isinstance(atom, Projector):
            for share, point in atom.points():
                yield from _points(weight * share, (*atoms[:place], point, *atoms[place + 1 :]))
            return
    yield weight, atoms
