"""Wick expansions as formulas: text, LaTeX and SymPy."""

from qpalgebra._evaluation.formulas.expansion import wick
from qpalgebra._evaluation.formulas.formula import WickExpansion

__all__ = ["WickExpansion", "wick"]
