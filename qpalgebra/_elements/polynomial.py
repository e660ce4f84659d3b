"""Operators up to two-body as arrays, in the form that the kernels contract.

Indices run over the 2N operators α and one more, the *marker*. Terms of odd rank carry the marker
as a first factor, which makes them even; its one partner is an extra quasiparticle in the bra.
"""

from functools import cached_property
from typing import Any

import attrs
import numpy as np
import scipy.sparse

from qpalgebra._operators import real_if_exact
from qpalgebra._support.checks import Array


def real_or_none(array: Array | None) -> Array | None:
    """``real_if_exact`` for an array that may be absent."""
    return None if array is None else real_if_exact(array)


def all_real(*values: Any) -> bool:
    """Whether none of these numbers or arrays has a complex type. None counts as real."""
    return not any(map(np.iscomplexobj, values))


@attrs.frozen(eq=False)
class DenseQuartic:
    """``Σ v_ijkl c†_i c†_j c_k c_l`` over ``i < j`` and ``k < l``, times ``factor``.

    ``v`` is antisymmetric in both pairs. The rows of ``frame``, if given, stand for the α.
    """

    tensor: Array = attrs.field(converter=real_if_exact)
    factor: complex
    frame: Array | None = attrs.field(default=None, converter=real_or_none)

    @property
    def is_real(self) -> bool:
        return all_real(self.tensor, self.factor, self.frame)


@attrs.frozen(eq=False, slots=False)
class SparseQuartic:
    """A normal-ordered quartic term as a symmetric sparse matrix between pairs of α.

    The term is ``Σ matrix[a, b] (pair a)(pair b) / 6``: each product of four α appears once for
    each way to cut it in two pairs. Pair ``a`` is ``modes[pairs[:, a]]``; the pairs are sorted.
    """

    matrix: Any
    modes: Array
    pairs: Array
    frame: Array | None = attrs.field(default=None, converter=real_or_none)

    @property
    def is_real(self) -> bool:
        return all_real(self.matrix.data, self.frame)

    @cached_property
    def index_lists(self) -> list[Array]:
        """For compiled code: the matrix's pattern; the pairs; each first α of a pair, and where
        its pairs start; and the plain count 0, 1, 2, …"""
        firsts, starts = np.unique(self.pairs[0], return_index=True)
        starts = np.append(starts, self.pairs.shape[1])
        count = np.arange(max(self.matrix.nnz, self.pairs.shape[1]))
        lists = self.matrix.indptr, self.matrix.indices, *self.pairs, firsts, starts, count
        return [array.astype(np.uint32) for array in lists]


Quartic = DenseQuartic | SparseQuartic


def sparse_quartic(indices: Array, values: Array, frame: Array | None) -> SparseQuartic:
    """``Σ values α α α α``, with the four different indices of each term in a column."""
    modes, local = np.unique(indices.ravel(), return_inverse=True)
    local = local.reshape(indices.shape)
    # Pair k and pair 5 - k of these make up all four, in an order of the sign given.
    first, second = local[[0, 0, 0, 1, 1, 2]], local[[1, 2, 3, 2, 3, 3]]
    signs = np.sign(second - first)
    signs = np.array([[1], [-1], [1], [1], [-1], [1]]) * signs * signs[::-1]
    keys = np.minimum(first, second) * len(modes) + np.maximum(first, second)
    pairs, places = np.unique(keys.ravel(), return_inverse=True)
    entries = (signs * real_if_exact(values)).ravel()
    matrix = scipy.sparse.csr_array((entries, (places, places.reshape(6, -1)[::-1].ravel())))
    return SparseQuartic(matrix, modes, np.array(np.divmod(pairs, len(modes))), frame)


@attrs.frozen(eq=False)
class KernelOperator:
    """``constant + Σ quadratic_μν α_μ α_ν + Σ quartics``, the middle term antisymmetrised.

    ``ranks`` holds the highest even and the highest odd rank, or None where there is none.
    """

    constant: complex
    quadratic: Array | None = attrs.field(converter=real_or_none)
    quartics: tuple[Quartic, ...]
    ranks: tuple[int | None, int | None]

    @property
    def is_real(self) -> bool:
        plain = all_real(self.constant, self.quadratic)
        return plain and all(term.is_real for term in self.quartics)

    def packed_rank(self, odd: int) -> int:
        """The highest rank of the even or of the odd terms, counting the marker."""
        return (self.ranks[odd] or 0) + odd


IDENTITY = KernelOperator(1.0, None, (), (0, None))
