"""The size of a task."""

import math

from qpalgebra._elements import Excitations, Problem, Workload, prepare
from qpalgebra.projection._operators import Component
from qpalgebra.projection._quadrature import Quadrature
from qpalgebra.projection._run import Job
from qpalgebra.projection._states import Side
from qpalgebra.shell import Basis

_SHORTEST_TASK = 0.1
_POINTS_PER_TASK = 200  # at least, so that sending the operators to a worker costs little
_TASK_PER_OUTPUT_ENTRY = 5e-7  # a hundred times what it takes to add up a task's result
_MOST_ORIENTATIONS = 4096
_TASK_BYTES = 2**23  # of its result, beyond the first arc's


def make_job(
    basis: Basis, bras: Side, kets: Side, components: list[Component], quadrature: Quadrature
) -> Job:
    """The fastest back end, in tasks that are long beside the cost of handing them out."""
    problem = Problem(*([Excitations(s.state, s.configs)] for s in (bras, kets)), components)
    gauge_points, elements = quadrature.gauge.size, math.prod(problem.shape)
    backend = prepare(problem, Workload(quadrature.orientations.size, 1, gauge_points))
    widths = sum((two_j + 1) ** 2 for two_j in quadrature.orientations.two_spins)
    duration = max(_SHORTEST_TASK, _TASK_PER_OUTPUT_ENTRY * elements * widths)
    point_time = max(backend.seconds_per_point, 1e-6)
    points = max(duration / point_time, min(_POINTS_PER_TASK, 1 / point_time))
    size = min(math.ceil(points / gauge_points), _MOST_ORIENTATIONS)
    arc_bytes = 16 * elements * len(quadrature.orientations.two_ks)
    return Job(basis, quadrature, backend, size, _TASK_BYTES // (arc_bytes + 1) + 1)
