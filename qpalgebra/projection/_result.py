"""What ``project`` returns."""

import math
from collections.abc import Iterable, Iterator

import attrs
import numpy as np

from qpalgebra._elements.configurations import Config, as_configs
from qpalgebra._support.checks import Array
from qpalgebra.errors import UnknownKeyError
from qpalgebra.projection._grid import Grid
from qpalgebra.shell._angular import Spin, coupling, doubled


@attrs.frozen(eq=False, repr=False)
class SpinKernels:
    """The projected matrices of one ``spin`` J, not divided by any overlap.

    With P the projector on the particle numbers and the parity, ``norm[a, K, b, K']`` is
    ``<a|P^J_KK' P|b>``, and ``kernels["H"]`` likewise ``<a|H P^J_KK' P|b>``. K runs from −J to J.
    ``tensors`` maps the name of each spherical tensor to such matrices of its components, with
    μ from −k to k on a first axis.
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

    ``grid`` is the quadrature whose sum they are, and ``points`` the number of its points that
    had to be computed. Iteration gives the spins.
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
        """The reduced matrix elements [a, K, b, K'] of a spherical tensor T of rank k.

        Between the states ``|J M; b K⟩ = P^J_MK P |b⟩``, with Edmonds' convention::

            <J1 M1; a K| T_μ |J2 M2; b K'> = <J2 M2, k μ|J1 M1> reduced[a, K, b, K'] / √(2 J1 + 1)

        Only ``ket_spin`` must have been projected. ``parity`` is that of the ket.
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
