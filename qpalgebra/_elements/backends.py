"""The choice among the back ends."""

import math

from qpalgebra._elements.doubles import Doubles
from qpalgebra._elements.general import Bulk
from qpalgebra._elements.interface import Backend
from qpalgebra._elements.pairs import Pairs
from qpalgebra._elements.points import Workload
from qpalgebra._elements.problem import Problem

BACKENDS: dict[str, type[Backend]] = {kind.name: kind for kind in (Pairs, Doubles, Bulk)}
_ONE_POINT = Workload()


def cheapest(problem: Problem, workload: Workload = _ONE_POINT) -> tuple[str, float]:
    """The name of the fastest back end, and its seconds for a point."""
    costs = {name: kind.cost(problem, workload) for name, kind in BACKENDS.items()}
    return min(costs.items(), key=lambda item: item[1])


def prepare(problem: Problem, workload: Workload = _ONE_POINT, name: str | None = None) -> Backend:
    """The fastest back end, or the one of this ``name``, set up for the problem."""
    kind = BACKENDS[name or cheapest(problem, workload)[0]]
    if kind.cost(problem, workload) == math.inf:
        raise ValueError(f"The back end {kind.name!r} does not apply to this problem.")
    return kind(problem, workload)
