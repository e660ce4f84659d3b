"""The frozen classes that users write. They hold structure and do not evaluate."""

from qpalgebra._algebra.constructors import (
    bogoliubov_state,
    restore_bogoliubov,
    restore_canonical,
    slater_state,
)
from qpalgebra._algebra.expression import (
    Expression,
    Identity,
    Product,
    Ratio,
    Space,
    Sum,
    check_spaces,
)
from qpalgebra._algebra.factors import Density, GaussianFactor
from qpalgebra._algebra.functions import Trace, anticommutator, commutator, require, trace
from qpalgebra._algebra.linear import Linear, LinearFamily
from qpalgebra._algebra.projector import Projector
from qpalgebra._algebra.space import FockSpace, Transformation, bogoliubov_frame, space_of
from qpalgebra._algebra.states import Bra, Ket, State
from qpalgebra._algebra.tensors import (
    MAX_TENSOR_ENTRIES,
    LegGroup,
    NormalTerm,
    OneBody,
    Quadratic,
    Tensor,
    TwoBody,
    check_tensor_size,
    locked_interaction,
)
from qpalgebra._algebra.tree import Kind, fold, postorder

__all__ = [
    "MAX_TENSOR_ENTRIES",
    "Bra",
    "Density",
    "Expression",
    "FockSpace",
    "GaussianFactor",
    "Identity",
    "Ket",
    "Kind",
    "LegGroup",
    "Linear",
    "LinearFamily",
    "NormalTerm",
    "OneBody",
    "Product",
    "Projector",
    "Quadratic",
    "Ratio",
    "Space",
    "State",
    "Sum",
    "Tensor",
    "Trace",
    "Transformation",
    "TwoBody",
    "anticommutator",
    "bogoliubov_frame",
    "bogoliubov_state",
    "check_spaces",
    "check_tensor_size",
    "commutator",
    "fold",
    "locked_interaction",
    "postorder",
    "require",
    "restore_bogoliubov",
    "restore_canonical",
    "slater_state",
    "space_of",
    "trace",
]
