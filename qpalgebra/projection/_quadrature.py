"""The points of a projection that must be computed, and how their sum gives the whole grid's.

If the states have a symmetry, the integrand repeats within the range of an angle. One period is
then summed, and the elements in which the periods cancel are set to zero. Real or Hermitian
integrands come in conjugate pairs of points, of which one is computed.
"""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import attrs
import numpy as np

from qpalgebra._support.checks import Array
from qpalgebra._symmetry.multiplets import exact_euler, small_d, tilts
from qpalgebra._symmetry.projectors import unit_roots
from qpalgebra.projection._grid import Grid, farthest, max_two_j
from qpalgebra.projection._operators import Component
from qpalgebra.projection._states import Side
from qpalgebra.shell._basis import Basis
from qpalgebra.shell._nucleus import species_modes


class Circle(NamedTuple):
    """The angles 2πk / ``points``, of which the first of ``folds`` equal arcs is computed."""

    points: int = 1
    folds: int = 1

    @property
    def kept(self) -> int:
        return self.points // self.folds

    def phases(self, charges: Array | int) -> Array:
        """exp(iφ charges), with the computed angles on the first axis."""
        return unit_roots(np.multiply.outer(np.arange(self.kept), charges), self.points)


def _folded(points: int, period: int, *, at_least: bool = False) -> Circle:
    """So many points, or ``at_least`` so many, for states whose charge is fixed modulo a period."""
    if at_least and period:
        points += -points % period
    return Circle(points, math.gcd(points, period))


@attrs.frozen(eq=False)
class Gauge:
    """The points of the number and parity projectors.

    A point multiplies each mode by a row of ``outer``, and the protons also by an entry of
    ``inner``. Its weight is the product of the two weights. ``allowed`` masks the kets.
    """

    outer: Array
    outer_weights: Array
    inner: Array
    inner_weights: Array
    allowed: Array

    @property
    def size(self) -> int:
        return len(self.outer) * len(self.inner)

    def phases(self, proton_modes: int, points: Array | int) -> Array:
        """Each mode's phase, on a last axis, at points counted with ``inner`` fastest."""
        j, k = np.divmod(points, len(self.inner))
        is_proton = np.arange(self.outer.shape[1]) < proton_modes
        return self.outer[j] * np.where(is_proton, self.inner[k][..., None], 1)

    def parts(self, most: int) -> Iterator["Gauge"]:
        """The same points in groups of at most ``most``."""
        inner_step = min(most, len(self.inner))
        outer_step = most // inner_step
        for j in range(0, len(self.outer), outer_step):
            for k in range(0, len(self.inner), inner_step):
                rows, entries = slice(j, j + outer_step), slice(k, k + inner_step)
                outer = self.outer[rows], self.outer_weights[rows]
                yield Gauge(*outer, self.inner[entries], self.inner_weights[entries], self.allowed)


def gauge_points(
    basis: Basis, kets: Side, numbers: list[int | None], parity: int | None, grid: Grid
) -> Gauge:
    """The fewest gauge points that give the sum over ``grid``, or the exact sum."""
    charges = [(basis.species == species).astype(int) for species in range(2)]
    values = [number or 0 for number in numbers]
    circles = [Circle(), Circle()]
    counts = (grid.protons, grid.neutrons)
    for k, (number, modes) in enumerate(zip(numbers, species_modes(basis), strict=True)):
        if number is not None:
            period = kets.selection(charges[k]).period
            points = counts[k] or farthest(number, modes) + 1
            circles[k] = _folded(points, period, at_least=counts[k] is None)
    if None not in numbers and counts == (None, None):
        # The total number moves in steps of two, and once it is fixed Z has less room.
        total = sum(values)
        room = (max(0, total - basis.neutron_modes), min(total, basis.proton_modes))
        by_total = [
            Circle(max(abs(end - values[0]) for end in room) + 1),
            _folded(farthest(total, basis.modes) + 1, 2, at_least=True),
        ]
        if math.prod(c.kept for c in by_total) < math.prod(c.kept for c in circles):
            circles, charges[1], values[1] = by_total, charges[0] + charges[1], total
    charges.append(basis.l % 2)
    values.append(int(parity == -1))
    circles.append(_folded(2, kets.selection(charges[2]).period) if parity else Circle())

    allowed = np.ones(len(kets.forms), bool)
    for circle, charge, value in zip(circles, charges, values, strict=True):
        if circle.folds > 1:
            allowed &= (kets.selection(charge).residues - value) % circle.folds == 0
    weights = [c.phases(-value) / c.kept for c, value in zip(circles, values, strict=True)]
    outer = circles[1].phases(charges[1])[:, None] * circles[2].phases(charges[2])
    return Gauge(
        outer.reshape(-1, basis.modes),
        np.outer(weights[1], weights[2]).ravel(),
        circles[0].phases(1),
        weights[0],
        allowed,
    )


def resolved_grid(
    basis: Basis, numbers: list[int | None], two_spins: list[int] | None, grid: Grid
) -> Grid:
    """``grid`` with exact counts for those left out, and None for what is not projected."""
    counts = (grid.protons, grid.neutrons)
    protons, neutrons = (
        None if number is None else count or farthest(number, modes) + 1
        for number, count, modes in zip(numbers, counts, species_modes(basis), strict=True)
    )
    if two_spins is None:
        return Grid(protons, neutrons)
    highest = max_two_j(basis, numbers, counts)
    wanted = max((two_j for two_j in two_spins if two_j <= highest), default=0)
    return Grid(protons, neutrons, grid.euler or exact_euler(wanted, highest))


class Arc(NamedTuple):
    """Orientations that share the points ``tilt`` of β and ``twist`` of γ.

    ``turns`` lists the points of α, and ``copies`` how many grid points each stands for.
    """

    tilt: int
    twist: int
    turns: Array
    copies: Array


@attrs.frozen(eq=False, slots=False)
class Orientations:
    """The points of the angular-momentum projector. Without spins there is the identity alone.

    ``offset`` is added to every γ. ``real`` and ``hermitian`` say which conjugate points are left
    out.
    """

    two_spins: list[int]
    alpha: Circle
    betas: Array
    beta_weights: Array
    gamma: Circle
    offset: float = 0.0
    real: bool = False
    hermitian: bool = False

    @functools.cached_property
    def two_ks(self) -> Array:
        """Every 2K that one of the spins has, ascending."""
        return np.unique(np.concatenate([[], *map(projections, self.two_spins)])).astype(int)

    @property
    def size(self) -> int:
        return len(self.betas) * sum(len(self._turns(k)[0]) for k in range(self.gamma.kept))

    def _turns(self, twist: int) -> tuple[Array, Array]:
        """The points of α that are the first among their images, and the numbers of images."""
        i = np.arange(self.alpha.kept)
        k = np.full_like(i, twist)
        images = [(i, k)] + [(-k, -i)] * self.hermitian
        images += [(-a, -c) for a, c in images if self.real]
        places = np.array([c % self.gamma.kept * len(i) + a % len(i) for a, c in images])
        first = places[0] == places.min(axis=0)
        return i[first], len(images) / (places == places[0]).sum(axis=0)[first]

    def arcs(self, longest: int) -> Iterator[Arc]:
        """All orientations to compute, in arcs of at most ``longest``."""
        for tilt in range(len(self.betas)):
            for twist in range(self.gamma.kept):
                turns, copies = self._turns(twist)
                parts = -(-len(turns) // longest)
                for part in range(parts):
                    yield Arc(tilt, twist, turns[part::parts], copies[part::parts])

    def angles(self, arc: Arc) -> tuple[Array, float, float]:
        """The α of an arc, its β and its γ."""
        gamma = self.offset + math.tau * arc.twist / self.gamma.points
        return math.tau * arc.turns / self.alpha.points, float(self.betas[arc.tilt]), gamma

    def fourier_weights(self, arc: Arc) -> Array:
        """The weights [K, α] of the sum over α."""
        alphas = self.angles(arc)[0]
        return np.exp(0.5j * np.outer(self.two_ks, alphas)) * (arc.copies / self.alpha.kept)

    def accumulate(self, totals: list[Array], arc: Arc, sums: Array) -> None:
        """Add an arc's ``sums[K, operator, a, b]`` to ``totals[J][operator, a, K, b, K']``."""
        _, beta, gamma = self.angles(arc)
        share, two_ks = self.beta_weights[arc.tilt] / self.gamma.kept, self.two_ks
        for two_j, total in zip(self.two_spins, totals, strict=True):
            own = projections(two_j)
            phases = (two_j + 1) * share * np.exp(0.5j * gamma * own)
            rows = sums[np.searchsorted(two_ks, own)].transpose(1, 2, 0, 3)
            total += rows[..., None] * (_ascending_small_d(two_j, beta) * phases)[:, None]


@functools.lru_cache(maxsize=64)
def _ascending_small_d(two_j: int, beta: float) -> Array:
    return small_d(two_j, beta)[::-1, ::-1]


def projections(two_j: int) -> Array:
    """2K, from −J to J."""
    return np.arange(-two_j, two_j + 1, 2)


@attrs.frozen(eq=False)
class Quadrature:
    """The points to compute, and the masks and phases that complete their sum.

    ``bra_ks[operator, a]`` and ``ket_ks[b]`` are the 2K of the states, modulo twice the folds of
    α and γ; None where nothing is known. ``phases[a, b]`` are those of a real integrand's sum.
    """

    gauge: Gauge
    orientations: Orientations
    bra_ks: Array | None = None
    ket_ks: Array | None = None
    phases: Array | None = None

    @property
    def size(self) -> int:
        return self.gauge.size * self.orientations.size

    def complete(self, totals: list[Array]) -> None:
        """Turn the sums over the computed points into those over the whole grid, in place."""
        turned = self.orientations
        for two_j, total in zip(turned.two_spins, totals, strict=True):
            two_ks = projections(two_j)
            total *= self.gauge.allowed[:, None]
            if self.ket_ks is not None:
                total *= (two_ks - self.ket_ks[:, None]) % (2 * turned.gamma.folds) == 0
            if self.bra_ks is not None:
                allowed = (two_ks - self.bra_ks[..., None]) % (2 * turned.alpha.folds) == 0
                total *= allowed[..., None, None]
            for matrix in total:
                if self.phases is not None:
                    phases = self.phases[:, None, :, None]
                    matrix[...] = (matrix * phases.conj()).real * phases
                if turned.hermitian:
                    matrix += matrix.transpose(2, 3, 0, 1).conj()
                    matrix /= 2


def plan(
    basis: Basis,
    bras: Side,
    kets: Side,
    components: list[Component],
    *,
    numbers: list[int | None],
    parity: int | None,
    two_spins: list[int] | None,
    grid: Grid,
    symmetric: bool,
) -> Quadrature:
    """The cheapest way to the sum over ``grid``. ``symmetric`` operators break no symmetry."""
    gauge = gauge_points(basis, kets, numbers, parity, grid)
    euler = resolved_grid(basis, numbers, two_spins, grid).euler
    if two_spins is None or euler is None:
        return Quadrature(gauge, Orientations([0], Circle(), np.zeros(1), np.ones(1), Circle()))
    if grid.euler is None:  # no state has a higher spin
        highest = max_two_j(basis, numbers, (grid.protons, grid.neutrons))
        two_spins = [two_j for two_j in two_spins if two_j <= highest]

    period, ket_ks = kets.selection(basis.two_m)
    alpha, gamma = Circle(euler[0]), _folded(euler[2], period // 2, at_least=grid.euler is None)
    bra_ks = None
    if symmetric:
        period, residues = bras.selection(basis.two_m)
        alpha = _folded(euler[0], period // 2, at_least=grid.euler is None)
        two_mus = np.array([0] + [component.two_mu or 0 for component in components])
        bra_ks = residues - two_mus[:, None]

    bra_phases, ket_phases, phases = bras.real_phases(), kets.real_phases(), None
    real = all(component.monomials.is_real() for component in components)
    if real and bra_phases is not None and ket_phases is not None:
        phases = np.outer(bra_phases.conj(), ket_phases)
    # The inverse of (α, β, γ) is (π − γ, β, −π − α), which is on the grid if γ starts at π. That
    # start changes nothing on an exact grid, nor on one with an even number of points.
    hermitian = (
        symmetric
        and alpha == gamma
        and (grid.euler is None or gamma.points % 2 == 0)
        and bras.same_states(kets)
        and all(c.two_mu is None and c.monomials.is_hermitian() for c in components)
    )
    orientations = Orientations(
        two_spins,
        alpha,
        *tilts(euler[1]),
        gamma,
        math.pi * hermitian,
        phases is not None,
        hermitian,
    )
    return Quadrature(gauge, orientations, bra_ks, ket_ks, phases)
