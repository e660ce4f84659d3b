"""The states to be mixed: vacua, each with its configurations."""

from typing import Any

import attrs
import numpy as np

from qpalgebra._algebra import Expression, Ket, Kind, require
from qpalgebra._elements.configurations import Config, checked_configs, is_ordered
from qpalgebra._evaluation import slogevaluate
from qpalgebra._gaussian.scale import Scale
from qpalgebra._support.checks import Array
from qpalgebra.errors import InputError
from qpalgebra.meanfield import GroundState
from qpalgebra.projection._states import single_ket
from qpalgebra.shell._basis import Basis
from qpalgebra.shell._nucleus import check_space


@attrs.frozen(eq=False)
class Family:
    """A normalised ket and its configurations, which are the ``rows`` of the mixed states."""

    position: int
    ket: Ket
    configs: tuple[Config, ...]
    rows: slice

    def inverse_norms(self) -> Array:
        """One over each configuration's norm, which is not 1 if the frame is not unitary."""
        factors = np.ones(len(self.configs))
        for row, config in enumerate(self.configs):
            if config:
                state = self.ket.excite(*config)
                vanishes = len(set(state.config)) < len(state.config)
                factors[row] = 0.0 if vanishes else np.exp(-_log_norm(state))
        return factors


def _log_norm(ket: Expression) -> float:
    return slogevaluate(ket.dag() * ket)[1] / 2


def families_of(kets: Any, configs: Any, basis: Basis) -> list[Family]:
    """The checked states. A ket with an empty list of configurations is left out."""
    listed = list(kets) if is_ordered(kets) else [kets]
    families, start = [], 0
    for position, (entry, own) in enumerate(
        zip(listed, _per_ket(configs, len(listed)), strict=True)
    ):
        name = f"kets[{position}]"
        ket = require(entry.ket if isinstance(entry, GroundState) else entry, Kind.KET, name)
        check_space(ket, basis, name)
        checked = checked_configs(own[1], basis.modes, own[0])
        state = single_ket(ket, name, excited=any(checked))
        log_norm = _log_norm(state)
        if log_norm == -np.inf:
            raise InputError(f"{name} is zero. Leave it out.")
        if checked:
            rows = slice(start, start := start + len(checked))
            unit = attrs.evolve(state, form=state.form.scaled(Scale.from_log(-log_norm)))
            families.append(Family(position, unit, checked, rows))
    if not families:
        raise InputError("There is nothing to mix. Pass at least one ket and one configuration.")
    return families


def check_number_parity(families: list[Family], nucleons: int) -> None:
    """Refuse states that all project to zero, as even ones do for an odd nucleus."""
    excess = (
        family.ket.form.parity + len(family.ket.config) + len(config) - nucleons
        for family in families
        for config in family.configs
    )
    if all(count % 2 for count in excess):
        raise InputError(
            f"Every state has an {'even' if nucleons % 2 else 'odd'} number parity, and so no part "
            f"with {nucleons} nucleons. Check protons and neutrons, block a quasiparticle, or pass "
            "configurations of odd length."
        )


def _per_ket(configs: Any, count: int) -> list[tuple[str, Any]]:
    """Each ket's list with its name. One list for all is nested two deep, and a list each three."""
    if is_ordered(configs):
        configs = [list(entry) if is_ordered(entry) else entry for entry in configs]
        if any(is_ordered(entry) and any(map(is_ordered, entry)) for entry in configs):
            if len(configs) != count:
                raise InputError(
                    f"configs holds {len(configs)} lists for {count} kets. Pass one list of "
                    "configurations for each ket, or a single one for all."
                )
            return [(f"configs[{position}]", entry) for position, entry in enumerate(configs)]
    return [("configs", configs)] * count
