"""``project``: the checks of its arguments, and the assembly of its result."""

import math
import os
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np

from qpalgebra._algebra import Expression, Kind
from qpalgebra._elements.memory import check_memory
from qpalgebra._elements.result import Kernels
from qpalgebra._support.checks import Array
from qpalgebra._support.progress import Progress
from qpalgebra._support.scalars import optional_parity
from qpalgebra.errors import InputError, PrecisionWarning, RangeError
from qpalgebra.projection._checkpoint import Checkpoint, digest
from qpalgebra.projection._grid import Grid
from qpalgebra.projection._job import make_job
from qpalgebra.projection._operators import (
    ROUNDING,
    Component,
    SphericalTensor,
    check_symmetries,
    components_of,
)
from qpalgebra.projection._quadrature import plan, resolved_grid
from qpalgebra.projection._result import ProjectedKernels, SpinKernels
from qpalgebra.projection._run import Job, run
from qpalgebra.projection._states import Side, side
from qpalgebra.shell._angular import Spin
from qpalgebra.shell._basis import Basis, checked_basis
from qpalgebra.shell._nucleus import doubled_spins, nucleon_counts

_INTEGRANDS = {"pairs": "PairIntegrand", "doubles": "DoublesIntegrand", "bulk": "BulkIntegrand"}


def project(
    bra: Expression,
    ket: Expression,
    operators: Mapping[str, Expression | SphericalTensor] | None = None,
    *,
    basis: Basis,
    protons: int | None = None,
    neutrons: int | None = None,
    spins: Iterable[Spin] | Spin | None = None,
    parity: int | None = None,
    bra_configs: Any = None,
    ket_configs: Any = None,
    grid: Grid | None = None,
    executor: Executor | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Progress = False,
    check_symmetry: bool = True,
) -> Any:
    """Projected overlaps and matrices of ``operators`` between lists of configurations.

    The result is a :class:`ProjectedKernels`, in which ``result[J].norm[a, K, b, K']`` is
    ``⟨a| P^J_KK' P^Z P^N P^π |b⟩`` and ``result[J]["H"]`` is the same with H left of the
    projectors. K runs from −J to J. Whichever of ``protons``, ``neutrons``, ``parity`` and
    ``spins`` is left out is not projected; without ``spins`` the result is a ``Kernels``, with
    ``result.norm[a, b]``.

    :param operators: Operators of up to two bodies, by name. Each must commute with the
        projectors, or be a :class:`SphericalTensor`. Any other is refused, unless
        ``check_symmetry`` is False: the result is then still ``⟨a| O P |b⟩``, which is not
        ``⟨a| P O P |b⟩``.
    :param bra_configs: Tuples of quasiparticle indices, like ``ket_configs``; by default the
        state alone.
    :param grid: The quadrature. The default is exact for the basis and the particle numbers.
    :param executor: Any ``concurrent.futures.Executor``. The result does not depend on it.
    :param checkpoint: A file for the partial sums, from which the same call resumes.
    :param progress: True for a bar, or a function of the points done and their total.

    Two neutrons in the two states of highest m of an f7/2 orbit have J = 6:

    >>> import qpalgebra as qp
    >>> basis = qp.shell.Basis([], "0f7/2")
    >>> ket = qp.slater_state(np.eye(8), 2)
    >>> result = project(ket.dag(), ket, basis=basis, neutrons=2, spins=[4, 6])
    >>> [round(float(abs(result[J].norm).sum()), 10) for J in result]
    [0.0, 1.0]
    """
    checked_basis(basis)
    numbers = nucleon_counts(basis, protons, neutrons)
    two_spins = None if spins is None else doubled_spins(spins, numbers)
    parity = optional_parity(parity)
    grid = Grid() if grid is None else grid
    if not isinstance(grid, Grid):
        raise InputError(f"grid is {grid!r}. Pass a Grid, or leave it out for an exact one.")
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise InputError(
            f"executor is {executor!r}. Pass a concurrent.futures.Executor, such as "
            "ProcessPoolExecutor(4)."
        )
    bras, kets = side(bra, Kind.BRA, bra_configs, basis), side(ket, Kind.KET, ket_configs, basis)
    components = components_of(operators, basis)
    violation = check_symmetries(
        components,
        basis,
        numbers,
        parity=parity is not None,
        rotation=two_spins is not None,
        strict=check_symmetry,
    )
    totals = _zeros(len(components) + 1, len(bras.configs), len(kets.configs), two_spins or [0])
    quadrature = plan(
        basis,
        bras,
        kets,
        components,
        numbers=numbers,
        parity=parity,
        two_spins=two_spins,
        grid=grid,
        symmetric=violation <= ROUNDING,
    )
    job = make_job(basis, bras, kets, components, quadrature)
    saved = None
    if checkpoint is not None:
        settings: dict[str, Any] = {"protons": numbers[0], "neutrons": numbers[1]}
        settings |= {"spins": two_spins, "parity": parity, "grid": grid}
        saved = Checkpoint(checkpoint, _fingerprint(job, bras, kets, components, settings))
    computed = [totals[two_j] for two_j in quadrature.orientations.two_spins]
    run(job, computed, executor, saved, progress)
    _check_range(computed, bras, kets)
    quadrature.complete(computed)

    if two_spins is None:
        norm, *matrices = totals[0][:, :, 0, :, 0]
        named = {c.name: matrix for c, matrix in zip(components, matrices, strict=True)}
        return Kernels(norm, named, bras.configs, kets.configs)
    return ProjectedKernels(
        tuple(_block(two_j, total, components) for two_j, total in totals.items()),
        numbers[0],
        numbers[1],
        parity,
        resolved_grid(basis, numbers, two_spins, grid),
        quadrature.size,
        bras.configs,
        kets.configs,
    )


def _zeros(outputs: int, bras: int, kets: int, two_spins: list[int]) -> dict[int, Array]:
    """The arrays [operator, a, K, b, K'] of the result, if they fit into memory."""
    widths = [two_j + 1 for two_j in two_spins]
    scratch = 16 * outputs * bras * kets * (widths[-1] + 1) ** 2
    check_memory((outputs * sum(width**2 for width in widths), bras, kets), scratch)
    return {width - 1: np.zeros((outputs, bras, width, kets, width), complex) for width in widths}


def _check_range(totals: list[Array], bras: Side, kets: Side) -> None:
    remedy = "slogevaluate(ket.dag() * ket) tells the size of a state."
    if not all(np.isfinite(total).all() for total in totals):
        raise RangeError(
            "The projected kernels overflow double precision. Scale down the bra, the ket or the "
            f"operators; {remedy}"
        )
    size = bras.state.form.scale.log_abs + kets.state.form.scale.log_abs
    if -math.inf < size < math.log(sys.float_info.min / sys.float_info.epsilon):
        warnings.warn(
            f"The projected kernels carry a factor of about exp({size:.6g}), at which double "
            f"precision underflows. Scale up the bra or the ket; {remedy}",
            PrecisionWarning,
            stacklevel=3,
        )


def _block(two_j: int, total: Array, components: list[Component]) -> SpinKernels:
    scalars: dict[str, Array] = {}
    tensors: dict[str, Array] = {}
    for place, component in enumerate(components, start=1):
        if component.two_mu is None:
            scalars[component.name] = total[place]
        elif component.name not in tensors:  # the first component has μ = −k
            tensors[component.name] = total[place : place + 1 - component.two_mu]
    return SpinKernels(two_j / 2, total[0], scalars, tensors)


def _fingerprint(
    job: Job, bras: Side, kets: Side, components: list[Component], settings: dict[str, Any]
) -> dict[str, str]:
    """A digest of each input, and of the division into tasks that follows from them."""

    def state_parts(states: Side) -> Iterator[Any]:
        for form in states.forms:
            yield from (np.array(form.scale.mantissa), form.scale.exponent, form.flips, form.matrix)

    def operator_parts() -> Iterator[Any]:
        for c in components:
            yield from (c.name, c.two_mu, c.monomials.strings, c.monomials.values)

    turned = job.quadrature.orientations
    layout = [_INTEGRANDS[job.backend.name], job.task_size, job.task_arcs, job.quadrature.size]
    return {
        "basis": digest([job.basis]),
        **{name: digest([value]) for name, value in settings.items()},
        "bra_configs": digest(bras.configs),
        "ket_configs": digest(kets.configs),
        "bra": digest(state_parts(bras)),
        "ket": digest(state_parts(kets)),
        "operators": digest(operator_parts()),
        "the library's version": digest([*layout, turned.alpha, turned.gamma, turned.offset]),
    }
