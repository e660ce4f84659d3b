"""What ``project`` returns."""

import math
from collections.abc import Iterable, Iterator

import attrs
import numpy as np

from qpalgebra._elements import Config, as_configs
from qpalgebra._support.checks import Array
from qpalgebra.errors import UnknownKeyError
from qpalgebra.projection._grid import Grid
from qpalgebra.shell import Spin, coupling, doubled


@attrs.frozen(eq=False, repr=False)
class SpinKernels:
    r"""The projected matrices of one spin, not divided by any overlap.

    .. math:: O_{aK,bK'} = \langle a|\, O\, P^J_{KK'}\, P^Z P^N P^\pi\, |b\rangle

    Each array has the axes [a, K, b, K'], with K from −J to J.

    Args:
        spin: J.
        norm: The matrix of O = 1.
        operators: The matrix of each scalar operator by name; also ``kernels["H"]``.
        tensors: For each spherical tensor, those of its components, with μ from −k to k on a
            first axis.
    """

    spin: float
    norm: Array
    operators: dict[str, Array]
    tensors: dict[str, Array]

    def __getitem__(self, name: str) -> Array:
        if name not in self.operators:
            raise UnknownKeyError(
                f"These kernels hold no scalar operator {name!r}. Use one of "
                f"{list(self.operators)}, .norm for the overlaps, or reduced() for a tensor."
            )
        return self.operators[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.operators)

    def __repr__(self) -> str:
        names = [*self.operators, *self.tensors]
        return f"<SpinKernels: J = {self.spin:g}, shape {self.norm.shape}, operators {names}>"


def _as_blocks(blocks: Iterable[SpinKernels]) -> tuple[SpinKernels, ...]:
    return tuple(blocks)


@attrs.frozen(eq=False, repr=False)
class ProjectedKernels:
    """Projected matrices by spin: ``result[J]`` is a :class:`SpinKernels`, for J such as 2 or 2.5.

    Iteration gives the spins.

    Args:
        blocks: The kernels of each spin, ascending.
        protons: The projected Z, or None.
        neutrons: The projected N, or None.
        parity: The projected parity, or None.
        grid: The quadrature whose sum they are.
        points: The number of points that had to be computed.
        bra_configs: The configuration of each row a.
        ket_configs: The configuration of each column b.
    """

    blocks: tuple[SpinKernels, ...] = attrs.field(converter=_as_blocks)
    protons: int | None
    neutrons: int | None
    parity: int | None
    grid: Grid
    points: int
    bra_configs: tuple[Config, ...] = attrs.field(converter=as_configs)
    ket_configs: tuple[Config, ...] = attrs.field(converter=as_configs)

    @property
    def spins(self) -> tuple[float, ...]:
        """The projected J, ascending."""
        return tuple(block.spin for block in self.blocks)

    def __getitem__(self, spin: Spin) -> SpinKernels:
        wanted = doubled(spin, "The spin in result[J]") / 2
        if wanted not in self.spins:
            raise UnknownKeyError(
                f"J = {wanted:g} was not projected. Use one of {self._listed()}, or extend spins."
            )
        return self.blocks[self.spins.index(wanted)]

    def __iter__(self) -> Iterator[float]:
        return iter(self.spins)

    def reduced(self, name: str, bra_spin: Spin, ket_spin: Spin) -> Array:
        r"""The reduced matrix elements of a spherical tensor T of rank k, in Edmonds' convention.

        Between the states :math:`|JM; bK\rangle = P^J_{MK} P^Z P^N P^\pi |b\rangle`,

        .. math:: \langle J_1 M_1; aK| T_\mu |J_2 M_2; bK'\rangle = \frac{\langle J_2 M_2, k\mu
            | J_1 M_1\rangle}{\sqrt{2J_1 + 1}}\, \text{reduced}_{aK,bK'}

        Args:
            name: The tensor's name among the operators.
            bra_spin: :math:`J_1`, which need not have been projected.
            ket_spin: :math:`J_2`. The projected parity is that of the ket too.

        Returns:
            The array [a, K, b, K'].
        """
        block, two_j1 = self[ket_spin], doubled(bra_spin, "bra_spin")
        if name not in block.tensors:
            raise UnknownKeyError(
                f"These kernels hold no SphericalTensor {name!r}. Use one of {list(block.tensors)}."
            )
        components = block.tensors[name]
        two_k, two_j2 = len(components) - 1, round(2 * block.spin)
        bras, _, *columns = block.norm.shape
        elements = np.zeros((bras, two_j1 + 1, *columns), complex)
        for mu, nu in np.ndindex(two_k + 1, two_j2 + 1):
            two_mu, two_nu = 2 * mu - two_k, 2 * nu - two_j2
            if factor := coupling(two_j2, two_nu, two_k, two_mu, two_j1):
                elements[:, (two_j1 + two_mu + two_nu) // 2] += factor * components[mu, :, nu]
        return math.sqrt(two_j1 + 1) * elements

    def _listed(self) -> str:
        return ", ".join(f"{spin:g}" for spin in self.spins)

    def __repr__(self) -> str:
        shape = f"{len(self.bra_configs)} × {len(self.ket_configs)}"
        return f"<ProjectedKernels: J = {self._listed()}; {shape} configurations; {self.grid}>"
