"""From an expression to its terms, and from a polynomial to one collected form."""

from qpalgebra._operators.blocks import Blocks, normal_blocks, plain_number, polynomial_terms
from qpalgebra._operators.collect import Term, collect, sum_two_body
from qpalgebra._operators.normal_form import expand
from qpalgebra._operators.ordering import (
    MAX_TERMS,
    Monomial,
    Spelling,
    normal_ordered,
    real_if_exact,
)

__all__ = [
    "MAX_TERMS",
    "Blocks",
    "Monomial",
    "Spelling",
    "Term",
    "collect",
    "expand",
    "normal_blocks",
    "normal_ordered",
    "plain_number",
    "polynomial_terms",
    "real_if_exact",
    "sum_two_body",
]
