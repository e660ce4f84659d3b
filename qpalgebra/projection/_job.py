"""The choice among the integrands, and the size of a task.

Times are estimates for one point on one core, in seconds. Nothing but the speed and the rounding
depends on them, and they depend on the inputs alone.
"""

import math
from typing import NamedTuple

from qpalgebra._elements.configurations import Config
from qpalgebra._gaussian.form import adjoint, multiply
from qpalgebra.projection._bulk import BulkIntegrand
from qpalgebra.projection._doubles import DoublesIntegrand, bra_legs, listing, pair_operator
from qpalgebra.projection._operators import Component
from qpalgebra.projection._pairs import PairIntegrand, wick_forms
from qpalgebra.projection._quadrature import Quadrature
from qpalgebra.projection._run import Integrand, Job
from qpalgebra.projection._states import Side
from qpalgebra.shell import Basis

_SHORTEST_TASK = 0.1
_POINTS_PER_TASK = 200  # at least, so that sending the operators to a worker costs little
_TASK_PER_OUTPUT_ENTRY = 5e-7  # a hundred times what it takes to add up a task's result
_MOST_ORIENTATIONS = 4096
_TASK_BYTES = 2**23  # of its result, beyond the first arc's
_REFERENCE_OVERLAP = 0.01  # of the product of the norms
_DOUBLES_MODES = 64  # beyond which a dense two-body operator takes over 100 MB
_DOUBLES_STRETCH = 4.0  # a less unitary frame would cost the transformed operators digits


class Problem(NamedTuple):
    """What the integrand is made of."""

    basis: Basis
    bras: Side
    kets: Side
    components: list[Component]

    @property
    def elements(self) -> int:
        return len(self.bras.forms) * len(self.kets.forms) * (len(self.components) + 1)

    @property
    def quartics(self) -> int:
        return sum(bool((c.monomials.degrees > 2).any()) for c in self.components)

    @property
    def even(self) -> bool:
        return not any((c.monomials.degrees % 2).any() for c in self.components)

    @property
    def configs(self) -> list[list[Config]]:
        """The bra's and the ket's configurations, counted from their vacua."""
        return [[c + side.state.config for c in side.configs] for side in (self.bras, self.kets)]

    @property
    def lengths(self) -> list[int]:
        return [max(map(len, configs), default=0) for configs in self.configs]

    @property
    def used(self) -> list[int]:
        return [len(set().union(*configs)) for configs in self.configs]


def _sweep_time(modes: int) -> float:
    return 3e-6 + 1.2e-9 * modes**3


def _pair_time(problem: Problem, gauge_points: int) -> float:
    if not problem.even:
        return math.inf
    terms = sum(len(component.monomials.values) for component in problem.components)
    pairs = len(problem.bras.forms) * len(problem.kets.forms)
    return pairs * (_sweep_time(problem.basis.modes) + 1e-9 * terms + 1e-5 / gauge_points)


def _doubles_time(problem: Problem, gauge_points: int) -> float:
    bra, ket, modes = problem.bras.state, problem.kets.state, problem.basis.modes
    if not (
        problem.even
        and max(problem.lengths) <= 2
        and modes <= _DOUBLES_MODES
        and bra.form.parity == ket.form.parity
        and max(bra._stretch, ket._stretch) <= _DOUBLES_STRETCH
    ):
        return math.inf
    outputs, (left, right) = len(problem.components) + 1, problem.used
    time = outputs * (1e-5 + 1.5e-8 * modes**3 + 3e-4 / gauge_points)
    if min(problem.lengths) == 2:
        transform = modes * left * (modes**2 + modes * left + right * left * (1 + right / modes))
        time += problem.quartics * (1.5e-5 * modes + 1.5e-10 * modes * transform)
        time += outputs * (left * right) ** 2 * (1e-9 + 1e-8 / gauge_points)
    return time


def _bulk_time(problem: Problem, gauge_points: int) -> float:
    modes, used = problem.basis.modes, sum(problem.used)
    transform = problem.quartics * (1e-3 + 2e-10 * modes**2 * used**2 * (modes + used / 2))
    if sum(problem.lengths) < 4:  # too few quasiparticles to contract with all four legs
        transform = 0
    return 2e-3 + 5e-8 * modes**3 + transform + 3e-8 * problem.elements


def _pair_integrand(problem: Problem) -> Integrand:
    basis, bras, kets, components = problem
    forms = wick_forms([component.monomials for component in components], basis.modes)
    return PairIntegrand(bras.forms, kets.forms, basis.proton_modes, len(components), *forms)


def _doubles_integrand(problem: Problem) -> Integrand:
    bra, ket = problem.bras.state.vacuum, problem.kets.state.vacuum
    bra_configs, ket_configs = problem.configs
    bras, kets = listing(bra_configs, mirrored=True), listing(ket_configs, mirrored=False)
    legs = bra_legs(bra)
    operators = [pair_operator(c.monomials, legs, bras, kets) for c in problem.components]
    shape = len(operators) + 1, len(bra_configs), len(ket_configs)
    return DoublesIntegrand(bra, ket, bras, kets, shape, problem.basis.proton_modes, operators)


def _bulk_integrand(problem: Problem) -> Integrand:
    from qpalgebra._elements.engine import KernelEngine
    from qpalgebra._elements.operators import kernel_operator

    basis, bra, ket = problem.basis, problem.bras.state.vacuum, problem.kets.state.vacuum
    operators = [kernel_operator(c.operator, c.name) for c in problem.components]
    engine = KernelEngine(basis.modes, operators, *problem.configs)
    squares = [multiply(adjoint(s.form), s.form, basis.modes).scale.log_abs for s in (bra, ket)]
    reference = _REFERENCE_OVERLAP * math.exp(min(sum(squares) / 2, 700))
    return BulkIntegrand(bra.dag(), ket, basis.proton_modes, engine, reference)


# Each integrand's time, which is infinite where it does not apply, and its constructor.
ROUTES = {
    "pairs": (_pair_time, _pair_integrand),
    "doubles": (_doubles_time, _doubles_integrand),
    "bulk": (_bulk_time, _bulk_integrand),
}


def fastest_route(problem: Problem, gauge_points: int) -> str:
    return min(ROUTES, key=lambda route: ROUTES[route][0](problem, gauge_points))


def make_job(problem: Problem, quadrature: Quadrature) -> Job:
    """The fastest integrand, in tasks that are long beside the cost of handing them out."""
    gauge_points = quadrature.gauge.size
    time, make = ROUTES[fastest_route(problem, gauge_points)]
    widths = sum((two_j + 1) ** 2 for two_j in quadrature.orientations.two_spins)
    duration = max(_SHORTEST_TASK, _TASK_PER_OUTPUT_ENTRY * problem.elements * widths)
    point_time = max(time(problem, gauge_points), 1e-6)
    points = max(duration / point_time, min(_POINTS_PER_TASK, 1 / point_time))
    size = min(math.ceil(points / gauge_points), _MOST_ORIENTATIONS)
    arc_bytes = 16 * problem.elements * len(quadrature.orientations.two_ks)
    return Job(problem.basis, quadrature, make(problem), size, _TASK_BYTES // (arc_bytes + 1) + 1)
