"""Matrix elements in bulk between multiquasiparticle configurations."""

from qpalgebra._elements.backends import BACKENDS, cheapest, prepare
from qpalgebra._elements.bulk import kernels
from qpalgebra._elements.configurations import configs_below, configs_up_to, particle_hole_configs
from qpalgebra._elements.eigenproblem import GeneralizedSolution, solve_generalized
from qpalgebra._elements.interface import Backend, Sums
from qpalgebra._elements.points import Factors, Points, Workload
from qpalgebra._elements.problem import Excitations, Problem, excited_form
from qpalgebra._elements.result import Kernels

__all__ = [
    "BACKENDS",
    "Backend",
    "Excitations",
    "Factors",
    "GeneralizedSolution",
    "Kernels",
    "Points",
    "Problem",
    "Sums",
    "Workload",
    "cheapest",
    "configs_below",
    "configs_up_to",
    "excited_form",
    "kernels",
    "particle_hole_configs",
    "prepare",
    "solve_generalized",
]
