"""The result of a mixing calculation."""

import math
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from qpalgebra._elements.configurations import Config
from qpalgebra._support.checks import Array, integer
from qpalgebra._support.scalars import real_number
from qpalgebra.errors import InputError, UnknownKeyError
from qpalgebra.mixing._levels import Level, NormSpectrum, Transition, spin_parity
from qpalgebra.mixing._plot import draw_level_scheme
from qpalgebra.shell._angular import Spin, coupling, doubled

_WEAKEST_SHOWN = 0.05  # of the strongest transition
_DEGENERATE = 1e-10  # of the largest energy; no decay links levels this close
_ROUNDING = 1e-16  # of the largest squared matrix element


@attrs.frozen(eq=False, repr=False)
class Spectrum:
    """Levels by ascending energy, which a position or a label picks out.

    ``spectrum["2+"]`` is the lowest 2⁺ level, and ``spectrum["5/2-_2"]`` the second 5/2⁻.
    ``states`` holds the (position in kets, configuration) of each state that was mixed, and
    ``norms`` what was dropped for each J and parity. ``reduced_e2[f, i]`` is ``<f||E2||i>``
    between ``levels``, in Edmonds' convention, or None if it was not computed.
    """

    levels: tuple[Level, ...]
    states: tuple[tuple[int, Config], ...]
    norms: tuple[NormSpectrum, ...]
    reduced_e2: Array | None

    def __len__(self) -> int:
        return len(self.levels)

    def __iter__(self) -> Iterator[Level]:
        return iter(self.levels)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, int | np.integer | slice):
            return self.levels[key]
        return self.levels[self._position(key)]

    def _position(self, key: Level | str) -> int:
        label = (key if "_" in key else f"{key}_1") if isinstance(key, str) else None
        for position, level in enumerate(self.levels):
            if level is key or (label and level.label == label):
                return position
        counts = ", ".join(f"{n.kept} of {spin_parity(n.spin, n.parity)}" for n in self.norms)
        raise UnknownKeyError(
            f"This spectrum has no level {key!r}; it has {counts}. Pass one of its levels, or a "
            'label such as "2+" or "5/2-_2".'
        )

    def energies(self, spin: Spin, parity: int | None = None) -> Array:
        """The ascending energies of one J, and of one parity if given."""
        wanted = doubled(spin, "spin") / 2
        if not any(n.spin == wanted and parity in (None, n.parity) for n in self.norms):
            solved = ", ".join(spin_parity(n.spin, n.parity) for n in self.norms)
            raise UnknownKeyError(
                f"J = {spin} with parity {parity} was not computed. Use one of {solved}."
            )
        found = (x for x in self.levels if x.spin == wanted and parity in (None, x.parity))
        return np.array([level.energy for level in found])

    def _e2(self) -> Array:
        if self.reduced_e2 is None:
            raise InputError(
                "This spectrum has no E2 matrix elements. Pass oscillator_length to mix, such as "
                "shell.oscillator_length(mass_number)."
            )
        return self.reduced_e2

    def be2(self, initial: Level | str, final: Level | str) -> float:
        """``B(E2; i → f) = |<f||E2||i>|² / (2 J_i + 1)``, in e² fm⁴ if b was given in fm."""
        start, end = self._position(initial), self._position(final)
        return float(abs(self._e2()[end, start]) ** 2 / (2 * self.levels[start].spin + 1))

    def quadrupole_moment(self, level: Level | str) -> float:
        """The spectroscopic moment ``sqrt(16π/5) <J J| E2_0 |J J>``, in e fm²."""
        position = self._position(level)
        two_j = round(2 * self.levels[position].spin)
        factor = math.sqrt(16 * math.pi / 5 / (two_j + 1)) * coupling(two_j, two_j, 4, 0, two_j)
        return factor * float(self._e2()[position, position].real) + 0.0

    def transitions(
        self, max_levels: int | None = None, *, min_strength: float | None = 0.0
    ) -> list[Transition]:
        """The downward E2 transitions among the lowest levels, by initial and final energy.

        Those up to ``min_strength`` are left out; None stands for a twentieth of the strongest.
        """
        levels = self._lowest(max_levels)
        squares = np.abs(self._e2()[: len(levels), : len(levels)].T) ** 2
        noise = _ROUNDING * np.abs(self._e2()).max(initial=0.0) ** 2
        energies = np.array([level.energy for level in levels])
        gaps = np.subtract.outer(energies, energies)
        squares *= gaps > _DEGENERATE * np.abs(energies).max(initial=0.0)
        strengths = squares / np.array([2 * x.spin + 1 for x in levels])[:, None]
        if min_strength is None:
            min_strength = _WEAKEST_SHOWN * strengths.max(initial=0.0)
        floor = max(real_number(min_strength, "min_strength"), noise)
        pairs = np.argwhere(strengths > floor).tolist()
        return [Transition(levels[i], levels[f], float(strengths[i, f])) for i, f in pairs]

    def _lowest(self, max_levels: int | None) -> tuple[Level, ...]:
        if max_levels is None:
            return self.levels
        return self.levels[: integer(max_levels, "max_levels", minimum=1)]

    def _shown(self, max_levels: int | None, min_strength: float | None) -> list[Transition]:
        if self.reduced_e2 is None:
            return []
        return self.transitions(max_levels, min_strength=min_strength)

    def table(self, max_levels: int | None = 20, *, min_strength: float | None = None) -> str:
        """The lowest levels as text, with their quadrupole moments and their decays' B(E2).

        ``min_strength`` is as in :meth:`transitions`.
        """
        levels, decays = self._lowest(max_levels), self._shown(max_levels, min_strength)
        lines = [f"{'level':<10}{'energy':>14}{'excitation':>12}"]
        if self.reduced_e2 is not None:
            lines[0] += f"{'Q':>10}   B(E2) to"
        for level in levels:
            line = f"{level.label:<10}{level.energy:14.5f}{level.excitation:12.5f}"
            if self.reduced_e2 is not None:
                own = (f"{t.final.label}: {t.strength:.4g}" for t in decays if t.initial is level)
                line += f"{self.quadrupole_moment(level):z10.3f}   {', '.join(own)}"
            lines.append(line.rstrip())
        if len(levels) < len(self):
            lines.append(f"and {len(self) - len(levels)} higher levels")
        if empty := [spin_parity(n.spin, n.parity) for n in self.norms if not n.kept]:
            lines.append(f"no levels of {', '.join(empty)}")
        return "\n".join(lines)

    def plot(
        self, max_levels: int | None = 10, *, min_strength: float | None = None, ax: Any = None
    ) -> Any:
        """Draw the level scheme on the matplotlib axes ``ax``, or on new ones, and return them.

        Each J and parity has a column. Arrows show B(E2) values, chosen as in :meth:`table`.
        """
        levels, decays = self._lowest(max_levels), self._shown(max_levels, min_strength)
        return draw_level_scheme(levels, decays, ax)

    def __str__(self) -> str:
        return self.table()

    def __repr__(self) -> str:
        lowest = f", lowest {self[0].label} at {self[0].energy:.10g}" if self.levels else ""
        return f"<Spectrum: {len(self)} levels from {len(self.states)} states{lowest}>"
