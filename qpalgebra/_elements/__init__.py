"""Matrix elements in bulk between multiquasiparticle configurations."""

from qpalgebra._elements.bulk import kernels
from qpalgebra._elements.configurations import configs_below, configs_up_to, particle_hole_configs
from qpalgebra._elements.eigenproblem import GeneralizedSolution, solve_generalized
from qpalgebra._elements.result import Kernels

__all__ = [
    "GeneralizedSolution",
    "Kernels",
    "configs_below",
    "configs_up_to",
    "kernels",
    "particle_hole_configs",
    "solve_generalized",
]
