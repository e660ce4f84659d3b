"""One form for everything Gaussian: states, transformations and densities, with exact phase."""

from qpalgebra._gaussian.form import GaussianForm
from qpalgebra._gaussian.operator import Exponent, GaussianOperator
from qpalgebra._gaussian.scale import Scale
from qpalgebra._gaussian.split import SplitForm

__all__ = ["Exponent", "GaussianForm", "GaussianOperator", "Scale", "SplitForm"]
