"""The formulas of Perez-Martin and Robledo's paper, as functions of matrices.

``T``, ``T1``, ``T2`` and ``T3`` are canonical matrices ``[[U, V], [Y, X]]``, as in
``Transformation.matrix``. The bra is ``<0| T1⁻¹`` and the ket ``T2 |0>``.

By default the input is validated. A denominator that cannot be told from zero raises
``ZeroDenominatorError``, and one that leaves fewer than nine digits gives a ``PrecisionWarning``.
``check=False`` skips all this: only an exactly singular denominator raises.
"""

from qpalgebra.theorems._contractions import (
    gaudin_contractions,
    statistical_contractions,
    three_contractions,
    wick_contractions,
)
from qpalgebra.theorems._exchange import IndexExchange, exchange_generator, index_exchange
from qpalgebra.theorems._matrices import (
    density_matrix,
    exponential_matrix,
    log_determinant_derivative,
    matrix_from_w,
    transposed_contractions,
    w_matrix,
)
from qpalgebra.theorems._multiquasiparticle import MultiquasiparticleOverlap
from qpalgebra.theorems._overlaps import (
    density_partition_function,
    norm_overlap,
    norm_overlap_squared,
    partition_function,
    partition_function_squared,
    partition_ratio_squared,
)
from qpalgebra.theorems._wick_sum import wick_pairings, wick_sum

__all__ = [
    "IndexExchange",
    "MultiquasiparticleOverlap",
    "density_matrix",
    "density_partition_function",
    "exchange_generator",
    "exponential_matrix",
    "gaudin_contractions",
    "index_exchange",
    "log_determinant_derivative",
    "matrix_from_w",
    "norm_overlap",
    "norm_overlap_squared",
    "partition_function",
    "partition_function_squared",
    "partition_ratio_squared",
    "statistical_contractions",
    "three_contractions",
    "transposed_contractions",
    "w_matrix",
    "wick_contractions",
    "wick_pairings",
    "wick_sum",
]
