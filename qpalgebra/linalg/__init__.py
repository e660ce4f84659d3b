"""Pfaffians of real and complex antisymmetric matrices, one at a time or stacked."""

from qpalgebra._support.on_use import loaded_on_use
from qpalgebra.linalg._pfaffian import pfaffian, slogpf

__all__ = ["pfaffian", "slogpf"]

# For the other packages. These are compiled, so they load numba, on first use.
__getattr__ = loaded_on_use(
    __name__, {"_elimination": ["eliminate"], "_complete_pivoting": ["reduce_to_blocks"]}
)
