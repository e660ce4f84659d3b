"""The public entry to the kernels."""

import warnings
from collections.abc import Iterable, Mapping, Sized
from typing import Any

import numpy as np

from qpalgebra._algebra import Expression, Kind, require
from qpalgebra._algebra.expression import check_spaces
from qpalgebra._elements.configurations import checked_configs
from qpalgebra._elements.memory import check_memory
from qpalgebra._elements.products import Sandwich, Side, sandwiches
from qpalgebra._elements.result import Kernels, named_operators
from qpalgebra._elements.workers import thread_count
from qpalgebra._evaluation import split_overlap
from qpalgebra._gaussian import SplitForm
from qpalgebra._support.progress import Progress, progress_meter
from qpalgebra.errors import PrecisionWarning


def kernels(
    bra: Expression,
    ket: Expression,
    operators: Mapping[str, Expression] | None = None,
    *,
    bra_configs: Iterable[Iterable[int]] | None = None,
    ket_configs: Iterable[Iterable[int]] | None = None,
    threads: int | None = None,
    progress: Progress = False,
) -> Kernels:
    """The norm matrix, and the matrix of each named operator, between two lists of configurations.

    For ``a = (k1, …, km)`` and ``b = (l1, …, ln)`` the element of ``O`` is
    ``⟨bra| β_km … β_k1 O β†_l1 … β†_ln |ket⟩``, with each state's own quasiparticles. Nothing is
    divided by an overlap, and the states may be orthogonal. A list defaults to ``[()]``.

    Operators are polynomials of up to two bodies, possibly times transformations or a projector.
    The result does not depend on ``threads``, which defaults to ``NUMBA_NUM_THREADS``,
    ``OMP_NUM_THREADS`` or the number of cores. ``progress`` is True for a bar, or a function of
    ``(done, total)``. A job that does not fit in memory raises ``SizeLimitError`` at once.

    >>> import numpy as np, qpalgebra as qp
    >>> ket = qp.slater_state(np.eye(2), 1)
    >>> hopping = ket.space.one_body([[1, 3], [3, 2]])
    >>> configs = [(), (1, 0)]
    >>> result = kernels(ket.dag(), ket, {"h": hopping}, bra_configs=configs, ket_configs=configs)
    >>> result["h"].real
    array([[1., 3.],
           [3., 2.]])
    """
    require(bra, Kind.BRA, "bra")
    require(ket, Kind.KET, "ket")
    check_spaces(bra, ket)
    named = named_operators(operators)
    for name, op in named.items():
        check_spaces(require(op, Kind.OPERATOR, f"The operator {name!r}"), ket)
    threads = thread_count(threads)
    modes, outputs = ket.space.modes, 1 + len(named)
    check_memory((outputs, _known_length(bra_configs), _known_length(ket_configs)), 0)
    bras = checked_configs(bra_configs, modes, "bra_configs")
    kets = checked_configs(ket_configs, modes, "ket_configs")
    shape = outputs, len(bras), len(kets)
    left, right = Side(bra, any(bras)), Side(ket, any(kets))

    # These two import SciPy and numba.
    from qpalgebra._elements.engine import KernelEngine
    from qpalgebra._elements.operators import kernel_operator

    # The polynomial parts share one pass with the norm. Each other part has its own states.
    nothing = 0 * ket.space.identity
    polynomials, jobs = [], []
    for place, (name, op) in enumerate(named.items(), 1):
        parts = sandwiches(op, name)
        plain = [part.polynomial for part in parts if not part.left and not part.right]
        polynomials.append(kernel_operator(plain[0] if plain else nothing, name))
        for part in parts:
            if part.left or part.right:
                inner = [kernel_operator(part.polynomial, name)]
                engine = KernelEngine(modes, inner, bras, kets, norm=False)
                jobs.append((part, engine, slice(place, place + 1)))
    engine = KernelEngine(modes, polynomials, bras, kets)
    jobs.append((Sandwich((), nothing, ()), engine, slice(None)))
    check_memory(shape, max(job[1].work_bytes for job in jobs))

    out = np.zeros(shape, complex)
    pairs = sum(left.count(part.left) * right.count(part.right) for part, _, _ in jobs)
    elements = len(bras) * len(kets)
    finished = shown = 0
    log_sizes = []
    with progress_meter(progress, elements, "element") as advance:

        def report(fraction: float) -> None:
            nonlocal shown
            done = int(elements * (finished + fraction) / pairs) if finished < pairs else elements
            if done > shown:
                advance(done - shown)
                shown = done

        for part, engine, places in jobs:
            for one_bra, bra_rows in left.products(part.left):
                for one_ket, ket_rows in right.products(part.right):
                    split = split_overlap(one_bra, one_ket)
                    engine.add(
                        out[places], split, bra_rows, ket_rows, threads=threads, report=report
                    )
                    log_sizes.append(_log_size(split))
                    finished += 1
        report(0)
    if -np.inf < (largest := max(log_sizes, default=0)) < np.log(np.finfo(float).tiny):
        warnings.warn(
            f"The kernels of {bra!r} and {ket!r} carry a factor of about exp({largest:.6g}), which "
            "underflows double precision. Multiply the bra and the ket by large numbers.",
            PrecisionWarning,
            stacklevel=2,
        )
    return Kernels(out[0], dict(zip(named, out[1:], strict=True)), bras, kets)


def _known_length(configs: Any) -> int:
    return len(configs) if isinstance(configs, Sized) and getattr(configs, "ndim", True) else 1


def _log_size(split: SplitForm) -> float:
    """The overlap's logarithm without the pivots that are zero but for rounding."""
    sizes = np.abs(split.pivots)
    return split.scale.log_abs + float(np.log(sizes[sizes > 1e-12]).sum())
