"""The sum over all contractions, which both Gaudin's and Wick's theorem state."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from qpalgebra._support.checks import finite_array, integer
from qpalgebra.errors import ShapeError, SizeLimitError

#: The longest string that is expanded term by term: 13!! = 135135 terms.
MAX_WICK_OPERATORS = 14

Pairing = tuple[tuple[int, int], ...]


def _pairings(places: tuple[int, ...]) -> Iterator[tuple[int, Pairing]]:
    if not places:
        yield 1, ()
    for k in range(1, len(places)):
        for sign, rest in _pairings(places[1:k] + places[k + 1 :]):
            yield (sign if k % 2 else -sign), ((places[0], places[k]), *rest)


def wick_pairings(count: int) -> Iterator[tuple[int, Pairing]]:
    """The :math:`(K - 1)!!` ways to pair K operators; an odd K has none.

    Args:
        count: The number K. More than 14 raise ``SizeLimitError``.

    Returns:
        An iterator over ``(sign, pairs)``, where a pair holds the places of two operators.

    >>> list(wick_pairings(4))
    [(1, ((0, 1), (2, 3))), (-1, ((0, 2), (1, 3))), (1, ((0, 3), (1, 2)))]
    """
    count = integer(count, "count", minimum=0)
    if count > MAX_WICK_OPERATORS:
        raise SizeLimitError(
            f"A string of {count} operators is past the limit of {MAX_WICK_OPERATORS} for an "
            "expansion term by term. qpalgebra.linalg.pfaffian gives the same sum in cubic time."
        )
    return iter(()) if count % 2 else _pairings(tuple(range(count)))


def wick_sum(contractions: ArrayLike, *, check: bool = True) -> complex:
    r"""The signed sum, term by term, of the products of all contractions of a string.

    .. math:: \sum_\mathrm{pairings} \pm \prod_{(a, b)} C_{ab} = \mathrm{Pf}\, C

    Args:
        contractions: Entry [a, b] joins the operators at the places a < b; the rest is not read.
            For α_μ1 … α_μK pass ``C[numpy.ix_(mu, mu)]``.
        check: Whether to validate the input.

    Returns:
        The sum, which is the Pfaffian of the upper triangle.

    >>> wick_sum([[0, 1, 2, 3], [0, 0, 4, 5], [0, 0, 0, 6], [0, 0, 0, 0]])
    (8+0j)
    """
    matrix = finite_array(contractions, "contractions") if check else np.asarray(contractions)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ShapeError(
            f"contractions has shape {matrix.shape}. Pass a K × K matrix, for K operators."
        )
    pairings = wick_pairings(len(matrix))
    entries = matrix.tolist()
    return complex(
        sum(sign * math.prod(entries[a][b] for a, b in pairs) for sign, pairs in pairings)
    )
