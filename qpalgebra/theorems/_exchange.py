"""The exchange of quasiparticle indices (appendix C)."""

from collections.abc import Iterable
from itertools import combinations

import attrs
import numpy as np

from qpalgebra._support.checks import Array, integer, mode_index
from qpalgebra.errors import InputError
from qpalgebra.theorems._inputs import configuration


@attrs.frozen
class IndexExchange:
    """The operator ``T(μ/ν)`` that gives a bra the indices of the ket.

    ``<ket_config| T(μ/ν) = sign <bra_config|``. Made by :func:`index_exchange`.
    """

    #: The number of modes.
    modes: int
    #: The pairs (μ, ν) of a ket index and a bra index that are exchanged.
    pairs: tuple[tuple[int, int], ...]
    #: What the exchanges make of the ket's configuration: the bra's, in some order.
    reordered: tuple[int, ...]
    #: The paper's f_ν: the sign of the permutation from ``reordered`` to the bra's order.
    sign: int

    @property
    def matrix(self) -> Array:
        """The 2N × 2N permutation P. ``P @ T`` takes the place of T in the contractions."""
        order = np.arange(self.modes)
        for pair in self.pairs:
            order[list(pair)] = pair[::-1]
        return np.eye(2 * self.modes)[np.concatenate((order, order + self.modes))]


def index_exchange(
    modes: int, bra_config: Iterable[int], ket_config: Iterable[int]
) -> IndexExchange:
    r"""The exchanges of indices that turn one configuration into another.

    .. math:: \langle \mu| \, T(\mu/\nu) = f_\nu \, \langle \nu|

    Indices on both sides stay; the others are paired in order. The example is the paper's.

    Args:
        modes: The number of modes.
        bra_config: The indices ν.
        ket_config: The indices μ, of the same length.

    Returns:
        The exchanges, with their sign and their matrix.

    >>> exchange = index_exchange(35, (19, 13, 6, 22, 34, 15, 1), (5, 9, 15, 2, 6, 4, 21))
    >>> exchange.pairs
    ((5, 19), (9, 13), (2, 22), (4, 34), (21, 1))
    >>> exchange.reordered, exchange.sign
    ((19, 13, 15, 22, 6, 34, 1), 1)
    """
    modes = integer(modes, "modes", minimum=1)
    bra = configuration(bra_config, modes, "bra_config")
    ket = configuration(ket_config, modes, "ket_config")
    if not len(bra) == len(ket) == len(set(bra)) == len(set(ket)):
        raise InputError(
            f"No exchange of indices turns {tuple(ket)} into {tuple(bra)}. "
            "Pass two configurations of one length, each without a repeated index."
        )
    leaving, arriving = [k for k in ket if k not in bra], [k for k in bra if k not in ket]
    partner = dict(zip(leaving, arriving, strict=True))
    reordered = tuple(partner.get(k, k) for k in ket)
    inversions = sum(i > j for i, j in combinations(map(bra.index, reordered), 2))
    return IndexExchange(modes, tuple(partner.items()), reordered, (-1) ** inversions)


def exchange_generator(modes: int, i: int, j: int) -> Array:
    r"""The generator whose exponential exchanges two modes and leaves the vacuum as it is.

    .. math:: \tfrac12 \alpha K \alpha = -\tfrac{i\pi}{2} (c^\dagger_i - c^\dagger_j)(c_i - c_j)

    Args:
        modes: The number of modes.
        i: One mode.
        j: The other.

    Returns:
        The 2N × 2N matrix K.
    """
    modes = integer(modes, "modes", minimum=1)
    difference = np.zeros(modes)
    difference[mode_index(i, modes, "the exchange")] += 1
    difference[mode_index(j, modes, "the exchange")] -= 1
    generator = np.zeros((2 * modes, 2 * modes), complex)
    generator[modes:, :modes] = -1j * np.pi * np.outer(difference, difference)
    return generator
