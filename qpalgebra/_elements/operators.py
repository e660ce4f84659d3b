"""The former name of the collected form."""

from qpalgebra._evaluation import polynomial as kernel_operator

__all__ = ["kernel_operator"]
