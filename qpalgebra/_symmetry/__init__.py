"""Symmetries as sums over single-particle matrices: projectors, their fewest points, and runs."""

from qpalgebra._symmetry.contour import (
    LARGEST_LOG_RADIUS,
    balanced,
    changes_charge,
    excited_form,
    log_radii,
    state_log_radii,
    weighted,
)
from qpalgebra._symmetry.gauge import Gauge
from qpalgebra._symmetry.groups import checked_group
from qpalgebra._symmetry.multiplets import Multiplets, exact_euler, raising_matrix, small_d
from qpalgebra._symmetry.planning import Mixing, plan
from qpalgebra._symmetry.projectors import (
    ChargeProjector,
    GroupProjector,
    OrbitalProjector,
    RotationProjector,
    SpinProjector,
    TranslationProjector,
    in_bulk,
)
from qpalgebra._symmetry.quadrature import Quadrature
from qpalgebra._symmetry.selection import Integrand, States

__all__ = [
    "LARGEST_LOG_RADIUS",
    "ChargeProjector",
    "Gauge",
    "GroupProjector",
    "Integrand",
    "Mixing",
    "Multiplets",
    "OrbitalProjector",
    "Quadrature",
    "RotationProjector",
    "SpinProjector",
    "States",
    "TranslationProjector",
    "balanced",
    "changes_charge",
    "checked_group",
    "exact_euler",
    "excited_form",
    "in_bulk",
    "log_radii",
    "plan",
    "raising_matrix",
    "small_d",
    "state_log_radii",
    "weighted",
]
