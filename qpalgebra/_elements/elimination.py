"""Elements of long configurations, one at a time, from a pivoted factorization of S.

Row operations ``E`` bring S to 2 × 2 blocks with pivots ``d_1 … d_n``, largest first. With ``w_p``
the wedge product of rows ``2p`` and ``2p + 1`` of ``E``, and ``D = d_1 ⋯ d_{n-2}``::

    X = Σ_{p<n} w_p d_{n-1} / d_p        Y = w_n + X d_n / (2 d_{n-1})
    Pf S = D d_{n-1} d_n      without two: D (d_n X + d_{n-1} w_n)      without four: D X ∧ Y

This is the paper's inverse form, arranged so that only ratios below about one appear: a singular
S, as in the Slater–Condon limit, needs no other route.
"""

import numpy as np

from qpalgebra._elements.tiles import Group
from qpalgebra._support.checks import Array
from qpalgebra._support.jit import jit

_FAST = {"contract", "reassoc"}
# Helpers that only compiled code calls need no wrappers, which are much of the compile time.
_INNER = {"fastmath": _FAST, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}


def run_elimination(
    ranks: Array,
    values: Array,
    starts: Array,
    binomials: Array,
    bras: Group,
    kets: Group,
    weights: tuple[complex, complex],
    out: Array,
    outputs: Array,
) -> bool:
    """As ``run_lanes``, for four or more quasiparticles in all."""
    ket_length = kets.indices.shape[1]
    size = ket_length + bras.indices.shape[1]
    indices = np.empty((len(bras.indices), len(kets.indices), size), np.intp)
    indices[..., :ket_length], indices[..., ket_length:] = kets.indices, bras.indices[:, None]
    elements = np.zeros((len(ranks), len(bras.indices), len(kets.indices)), values.dtype)
    _eliminate_each(
        indices.reshape(-1, size),
        ranks,
        bool(ranks.any()),
        values,
        starts.astype(np.uintp),
        binomials,
        np.empty((4, size), np.uintp),
        *np.empty((4, size, size), values.dtype),
        np.empty(size // 2, values.dtype),
        elements.reshape(len(ranks), -1),
    )
    with np.errstate(all="ignore"):
        elements *= np.outer(bras.signs, kets.signs)
        places = np.ix_(outputs, bras.places, kets.places)
        out[places] += weights[0] * elements.real + weights[1] * elements.imag
    return bool(np.isfinite(out[places]).all())


@jit(fastmath=_FAST, no_cfunc_wrapper=True, _nrt=False)
def _eliminate_each(
    indices: Array,
    ranks: Array,
    with_minors: bool,
    values: Array,
    starts: Array,
    binomials: Array,
    address: Array,
    matrix: Array,
    rows: Array,
    x: Array,
    y: Array,
    pivots: Array,
    elements: Array,
) -> None:
    size = indices.shape[1]
    for pair in range(len(indices)):
        for i in range(size):
            for position in range(4):
                address[position, i] = binomials[position + 1, indices[pair, i]]
            for j in range(i):
                matrix[j, i] = values[address[0, j] + address[1, i]]
                matrix[i, j] = -matrix[j, i]
        leading = _factorize(matrix, rows, pivots, with_minors)
        if leading == 0:
            continue
        last, before = pivots[-1], pivots[-2]
        if with_minors:
            _wedges(rows, pivots, x, y)
        for k in range(len(ranks)):
            element = values[starts[k + 1, 0]] * before * last
            for j in range(size if ranks[k] > 0 else 0):
                for i in range(j):
                    minor = before * y[j, i] + 0.5 * last * x[j, i]
                    element += values[starts[k + 1, 1] + address[0, i] + address[1, j]] * minor
            if ranks[k] > 2:
                element += _quartic(values, starts[k + 1, 2], address, x, y)
            elements[k, pair] = leading * element


@jit(**_INNER)
def _factorize(matrix: Array, rows: Array, pivots: Array, with_rows: bool) -> complex:
    """Fill ``pivots`` and ``rows`` (``E``) by complete pivoting, and return ``D det E``."""
    size = len(matrix)
    for i in range(size):
        matrix[i, i] = 0
        for j in range(size):
            rows[i, j] = i == j
    leading = rows[0, 0]
    for k in range(0, size, 2):
        largest, first, second = 0.0, k, k + 1
        for i in range(k, size):
            for j in range(i + 1, size):
                entry = abs(matrix[i, j].real) + abs(matrix[i, j].imag)
                if not entry <= largest:
                    largest, first, second = entry, i, j
        for here, there in ((k, first), (k + 1, second)):
            if here != there:
                leading = -leading
                for j in range(size):
                    rows[here, j], rows[there, j] = rows[there, j], rows[here, j]
                    matrix[here, j], matrix[there, j] = matrix[there, j], matrix[here, j]
                for i in range(k, size):
                    matrix[i, here], matrix[i, there] = matrix[i, there], matrix[i, here]
        pivot = pivots[k // 2] = matrix[k, k + 1]
        if k < size - 4:
            leading *= pivot
        if leading == 0:
            break
        if largest < 1e-300:
            continue
        inverse = 1 / pivot
        for i in range(k + 2, size):
            a, b = matrix[k + 1, i] * inverse, -matrix[k, i] * inverse
            for j in range(i + 1, size):
                matrix[i, j] += a * matrix[k, j] + b * matrix[k + 1, j]
                matrix[j, i] = -matrix[i, j]
            if with_rows:
                for j in range(size):
                    rows[i, j] += a * rows[k, j] + b * rows[k + 1, j]
    return leading


@jit(**_INNER)
def _wedges(rows: Array, pivots: Array, x: Array, y: Array) -> None:
    """``X_ij`` and ``Y_ij`` for ``i < j``, stored at ``[j, i]``."""
    size = len(rows)
    for j in range(size):
        for i in range(j):
            x[j, i] = rows[-4, i] * rows[-3, j] - rows[-3, i] * rows[-4, j]
    for k in range(0, size - 4, 2):
        share = pivots[-2] / pivots[k // 2]
        for j in range(size):
            a, b = share * rows[k + 1, j], share * rows[k, j]
            for i in range(j):
                x[j, i] += a * rows[k, i] - b * rows[k + 1, i]
    ratio = 0.5 * pivots[-1] / pivots[-2] if pivots[-2] != 0 else pivots[-2]
    for j in range(size):
        for i in range(j):
            y[j, i] = rows[-2, i] * rows[-1, j] - rows[-1, i] * rows[-2, j] + ratio * x[j, i]


@jit(**_INNER)
def _quartic(values: Array, start: int, address: Array, x: Array, y: Array) -> complex:
    """``Σ h_ijkl (X ∧ Y)_ijkl`` over ``i < j < k < m``."""
    total = values.dtype.type(0)
    for m in range(np.uintp(3), np.uintp(len(x))):
        for k in range(np.uintp(2), m):
            for j in range(np.uintp(1), k):
                base = start + address[3, m] + address[2, k] + address[1, j]
                for i in range(j):
                    total += values[base + address[0, i]] * (
                        (x[j, i] * y[m, k] + y[j, i] * x[m, k])
                        - (x[k, i] * y[m, j] + y[k, i] * x[m, j])
                        + (x[m, i] * y[k, j] + y[m, i] * x[k, j])
                    )
    return total
