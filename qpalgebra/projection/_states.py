"""The states of a projection as Gaussian forms, and the symmetries that they really have."""

from typing import Any, NamedTuple

import attrs
import numpy as np

from qpalgebra._algebra import (
    Expression,
    GaussianFactor,
    Ket,
    Kind,
    Linear,
    require,
)
from qpalgebra._elements.configurations import Config, checked_configs
from qpalgebra._evaluation import expand, slogevaluate
from qpalgebra._gaussian import GaussianForm, Scale
from qpalgebra._gaussian.form import apply_string
from qpalgebra._support.checks import Array
from qpalgebra.errors import KindError
from qpalgebra.projection._operators import ROUNDING
from qpalgebra.shell._basis import Basis
from qpalgebra.shell._nucleus import check_space


class Selection(NamedTuple):
    """Each state's charge equals its entry of ``residues`` modulo ``period``; exactly for 0."""

    period: int
    residues: Array


@attrs.frozen(eq=False)
class Side:
    """The bra's or the ket's states, both as kets: ``forms`` are the excitations of ``state``."""

    state: Ket
    configs: tuple[Config, ...]
    forms: list[GaussianForm]

    def selection(self, charges: Array) -> Selection:
        """What the states fix of Σ charges[i] n_i."""
        period = 0
        for form in self.forms:
            added = np.where(form.flips, -charges, charges)
            i, j = np.nonzero(np.abs(form.matrix) > ROUNDING)
            period = int(np.gcd.reduce(added[i] + added[j], initial=period))
        return Selection(period, np.array([charges[form.flips].sum() for form in self.forms], int))

    def real_phases(self) -> Array | None:
        """The states' phases, if each is a phase times a real vector."""
        if any(np.abs(form.matrix.imag).max() > ROUNDING for form in self.forms):
            return None
        return np.array([form.scale.phase or 1 for form in self.forms], complex)

    def same_states(self, other: "Side") -> bool:
        return len(self.forms) == len(other.forms) and all(
            a.scale == b.scale and (a.flips == b.flips).all() and (a.matrix == b.matrix).all()
            for a, b in zip(self.forms, other.forms, strict=True)
        )


def side(expression: Any, kind: Kind, configs: Any, basis: Basis) -> Side:
    """A user's bra or ket and its configurations, checked."""
    role = "bra" if kind is Kind.BRA else "ket"
    check_space(require(expression, kind, role), basis, f"The {role}")
    checked = checked_configs(configs, basis.modes, f"{role}_configs")
    ket = expression.dag() if kind is Kind.BRA else expression
    state = single_ket(ket, f"The {role}", excited=any(checked))
    return Side(state, checked, [_excited(state.excite(*config)) for config in checked])


def _excited(ket: Ket) -> GaussianForm:
    if len(set(ket.config)) < len(ket.config):
        return _zero(ket.form)
    vectors = [operator.vector for operator in ket._string()]
    return apply_string(ket.form, np.array(vectors)) if vectors else ket.form


def _zero(form: GaussianForm) -> GaussianForm:
    return GaussianForm(Scale.of(0), np.zeros_like(form.matrix), form.flips)


def single_ket(ket: Expression, role: str, *, excited: bool) -> Ket:
    """One product of scalars, linear and Gaussian factors with a ket, multiplied out.

    If it is to be ``excited``, its factors must carry the quasiparticles along.
    """
    if isinstance(ket, Ket):
        return ket
    terms = expand(ket)
    if not terms:
        return attrs.evolve(ket.space.vacuum, form=_zero(ket.space.vacuum.form))
    scale, atoms = terms[0]
    *factors, state = (atom for atom in atoms if atom.kind is not Kind.SCALAR)
    simple = all(isinstance(factor, Linear | GaussianFactor) for factor in factors)
    if len(terms) > 1 or not simple or not isinstance(state, Ket):
        raise KindError(
            f"{role} must be one Gaussian state, with no sum, projector or tensor in it. "
            "Project its terms one at a time, or list them as configurations."
        )
    for phase, log_size in (slogevaluate(atom) for atom in atoms if atom.kind is Kind.SCALAR):
        scale *= Scale.from_log(log_size) * phase if phase else 0
    while factors and isinstance(carried := factors[-1] * state, Ket):
        state = carried
        factors.pop()
    if not factors:
        return attrs.evolve(state, form=state.form.scaled(scale))
    if excited:
        raise KindError(
            f"{role} has no quasiparticles for its configurations to excite, because of its "
            f"factor {factors[-1]!r}. Pass a state such as T * space.vacuum or ket.excite(k)."
        )
    form = _excited(state)
    for factor in factors[::-1]:
        if isinstance(factor, Linear):
            form = apply_string(form, factor.vector[None])
        elif isinstance(factor, GaussianFactor):
            form = factor._gaussian.act(form)
    return Ket(ket.space, form.scaled(scale), None)
