"""The compiled steps that make a gate and apply it; ``gates`` states the formulas.

The matrices are small, so each step would take NumPy longer to start than to do.
"""

import numpy as np

from qpalgebra._support.checks import Array
from qpalgebra._support.jit import jit


@jit()
def gathered(
    weights: Array, vectors: Array, most_modes: int
) -> tuple[Array, Array, bool, complex, float]:
    """Σ w (u · α)(v · α) as a constant + ½ αKα, on no more than ``most_modes`` modes or on none.

    The axes of ``vectors`` run over u and v, the terms, c and c†, and the modes.

    Returns:
        The modes, K, whether K is real, the constant, and about the norm of the terms, which may
        cancel in K.
    """
    terms, modes = len(weights), vectors.shape[3]
    hits, touched, count = np.empty(modes, np.int64), np.empty(modes, np.int64), 0
    for i in range(modes):
        hits[i] = 0
    for row in range(4 * terms):
        for i in range(modes):
            hits[i] += vectors[row & 1, row >> 2, row >> 1 & 1, i] != 0
    for i in range(modes):
        touched[count] = i
        count += hits[i] > 0
    count = count if count <= most_modes else 0
    size, on_left, on_right = 2 * count, 0.0, 0.0
    quadratic, constant, is_real = np.empty((size, size), np.complex128), 0j, True
    for mu in range(size * size):
        quadratic[mu // size, mu % size] = 0
    for term in range(terms):
        for mu in range(size):
            u = vectors[0, term, int(mu >= count), touched[mu % count]] * weights[term]
            v = vectors[1, term, int(mu >= count), touched[mu % count]]
            on_left, on_right = on_left + (u * u.conjugate()).real, on_right + abs(v) ** 2
            for nu in range(size if u != 0 else 0):
                quadratic[mu, nu] += u * vectors[1, term, int(nu >= count), touched[nu % count]]
    for mu in range(size):
        constant += quadratic[mu, (mu + count) % size] * 0.5
    for mu in range(size):
        for nu in range(mu + 1):
            entry = quadratic[mu, nu] - quadratic[nu, mu]
            quadratic[nu, mu], quadratic[mu, nu] = -entry, entry
            is_real = is_real and entry.imag == 0
    return touched[:count], quadratic, is_real, constant, (on_left * on_right / terms) ** 0.5


@jit()
def past_flips(matrix: Array, of_rows: Array, of_columns: Array) -> Array:
    """A matrix over α, with c ↔ −c† on the flipped modes of its rows and of its columns."""
    modes, size = len(of_rows), len(matrix)
    result = np.empty((size, size), np.complex128)
    for mu in range(size):
        for nu in range(size):
            down, across = of_rows[mu % modes], of_columns[nu % modes]
            entry = matrix[(mu + modes * down) % size, (nu + modes * across) % size]
            result[mu, nu] = entry if down == across else -entry
    return result


@jit(fastmath={"contract"})
def changes(matrix: Array, modes: Array, local: Array) -> tuple[Array, Array, Array]:
    """The rows S of A', and two factors of A'_RR − A_RR, of which the second is in real parts.

    ``local`` is [[U, V], [Y, X]]. A real product of such thin factors is the quicker one.
    """
    count, size = len(modes), len(matrix)
    # Gauss–Jordan steps turn [A_SR, D, V − A_SS X, 1] into D⁻¹ times that.
    square, block, unit, width = size, size + count, size + 2 * count, size + 3 * count
    system, left = np.empty((count, width), np.complex128), np.empty((size, count), np.complex128)
    for a in range(count):
        for j in range(size):
            system[a, j] = left[j, a] = matrix[modes[a], j]
        for b in range(2 * count):
            system[a, square + b] = local[a, b]
            for k in range(count):
                system[a, square + b] -= system[a, modes[k]] * local[count + k, b]
        for b in range(count):
            system[a, unit + b] = a == b
            system[a, modes[b]] = left[modes[b], a] = 0
    for k in range(count):
        best, largest = k, 0.0
        for a in range(k, count):
            if abs(system[a, square + k]) > largest:
                best, largest = a, abs(system[a, square + k])
        reciprocal = 1 / system[best, square + k]
        for j in range(width):
            entry = system[best, j] * reciprocal
            system[best, j] = system[k, j]
            system[k, j] = entry
        for a in range(count):
            weight = system[a, square + k]
            for j in range(width if weight != 0 and a != k else 0):
                system[a, j] -= weight * system[k, j]

    rows, right = np.empty((count, size), np.complex128), np.empty((2 * count, 2 * size))
    for a in range(count):
        for j in range(size):
            rows[a, j] = 0
        for b in range(count):
            coupling = 0j  # twice that of −Y D⁻¹, which is antisymmetric but for rounding
            for k in range(count):
                coupling += local[count + b, k] * system[k, unit + a]
                coupling -= local[count + a, k] * system[k, unit + b]
            for j in range(size if coupling != 0 and a != b else 0):
                rows[a, j] += coupling * left[j, b]
        for j in range(size):
            real, imag = rows[a, j].real / 2, rows[a, j].imag / 2
            right[2 * a, 2 * j], right[2 * a, 2 * j + 1] = real, imag
            right[2 * a + 1, 2 * j], right[2 * a + 1, 2 * j + 1] = -imag, real
            rows[a, j] = system[a, j]
        for b in range(count):
            rows[a, modes[b]] = (system[b, block + a] - system[a, block + b]) * 0.5
    return rows, left, right


@jit()
def complete(change: Array, old: Array, modes: Array, rows: Array, bound: float) -> bool:
    """Turn A'_RR − A_RR into A', and tell whether all is within the bound. All is in real parts."""
    size, excess = len(old), 0
    for i in range(size):
        for j in range(2 * size):
            change[i, j] += old[i, j]
            excess += abs(change[i, j]) > bound
        change[i, 2 * i] = change[i, 2 * i + 1] = 0
    for a in range(len(modes)):
        for j in range(2 * size):
            change[j >> 1, 2 * modes[a] + (j & 1)] = -rows[a, j]
            change[modes[a], j] = rows[a, j]
            excess += abs(rows[a, j]) > bound
    return excess == 0
