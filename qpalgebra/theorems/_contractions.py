"""Gaudin's contractions and their limits, the generalized Wick theorem (sections II and III)."""

import numpy as np
from numpy.typing import ArrayLike

from qpalgebra._support.canonical import exchange_halves
from qpalgebra._support.checks import Array
from qpalgebra.theorems._denominators import anticommuting, invert, rounding_scale
from qpalgebra.theorems._inputs import canonical_matrices, probabilities


def _density_weights(p: Array) -> tuple[Array, Array]:
    """Columns (a, b), at most 1 in modulus, with ρ = diag(p, 1/p) = a / b; p may be 0 or ∞."""
    large = np.abs(p) > 1
    full = np.where(large, 1.0, p)
    empty = np.where(np.isinf(p), 0.0, 1 / np.where(large & np.isfinite(p), p, 1.0))
    return np.concatenate((full, empty))[:, None], np.concatenate((empty, full))[:, None]


def _statistical(p: Array, bra: Array, ket: Array, ket_scale: Array | None) -> Array:
    """``(ket + ρ bra)⁻¹``, with each row multiplied through so that it stays finite."""
    a, b = _density_weights(p)
    scale = None if ket_scale is None else abs(b) * ket_scale + abs(a) * rounding_scale(bra)
    return invert(b * ket + a * bra, scale, "The partition function") * b.T


def _vacuum(bra: Array, ket_rows: Array, ket_scale: Array | None) -> Array:
    """``[X1ᵀ; Y1ᵀ] (U2 X1ᵀ + V2 Y1ᵀ)⁻¹``, from the upper rows ``[U2, V2]`` of the ket."""
    modes = len(ket_rows)
    columns = exchange_halves(bra[modes:]).T
    scale = None
    if ket_scale is not None:
        scale = ket_scale[:modes] @ exchange_halves(rounding_scale(bra)[modes:]).T
    return columns @ invert(ket_rows @ columns, scale, "The overlap of the bra and the ket")


def gaudin_contractions(M: ArrayLike, *, check: bool = True) -> Array:
    r"""Gaudin's contractions in a Gaussian density ρ.

    .. math:: C_{\mu\nu} = \frac{\mathrm{Tr}[\rho \alpha_\mu \alpha_\nu]}{\mathrm{Tr}\rho}
        = [(1 + M)^{-1} \sigma]_{\mu\nu}

    Args:
        M: The canonical matrix in α ρ = M ρ α, which is that of the *inverse* of ρ. For ρ T⁻¹
            pass ``M @ T``.
        check: Whether to validate the input and to test the denominator.

    Returns:
        The 2N × 2N matrix C.

    >>> gaudin_contractions([[0.25, 0], [0, 4]])
    array([[0. , 0.8],
           [0.2, 0. ]])
    """
    (matrix,) = canonical_matrices(check, M=M)
    one = np.eye(len(matrix))
    resolvent = _statistical(np.ones(len(one) // 2), matrix, one, one if check else None)
    return anticommuting(exchange_halves(resolvent))


def statistical_contractions(
    p: ArrayLike, T1: ArrayLike | None = None, T2: ArrayLike | None = None, *, check: bool = True
) -> Array:
    r"""The contractions in a diagonal density ρ, between two transformations.

    .. math:: C_{\mu\nu} = \frac{\mathrm{Tr}[\rho T_1^{-1} \alpha_\mu \alpha_\nu T_2]}
        {\mathrm{Tr}[\rho T_1^{-1} T_2]} = [(1 + T_2^{-1} \rho T_1)^{-1} \sigma]_{\mu\nu}

    Args:
        p: The probabilities of ρ, whose matrix is diag(p, 1/p), or one for all modes. Each may be
            0 (an empty mode), any complex number, or ``numpy.inf`` (an occupied mode); the limits
            are taken exactly.
        T1: The canonical matrix on the left; by default the identity.
        T2: The same on the right.
        check: Whether to validate the input and to test the denominator.

    Returns:
        The 2N × 2N matrix C.

    >>> statistical_contractions([0, 1, np.inf])[3:, :3].diagonal()  # occupations
    array([0. , 0.5, 1. ])
    """
    if T1 is None and T2 is None:
        T1 = np.eye(2 * len(probabilities(p, None, check, infinite=True)))
    bra, ket = canonical_matrices(check, T1=T1, T2=T2)
    weights = probabilities(p, len(bra) // 2, check, infinite=True)
    resolvent = _statistical(weights, bra, ket, rounding_scale(ket) if check else None)
    return anticommuting(resolvent @ exchange_halves(ket))


def wick_contractions(T1: ArrayLike, T2: ArrayLike | None = None, *, check: bool = True) -> Array:
    r"""The contractions between two vacua: the limit p → 0 of Gaudin's.

    .. math:: C_{\mu\nu} = \frac{\langle 0| T_1^{-1} \alpha_\mu \alpha_\nu T_2 |0\rangle}
        {\langle 0| T_1^{-1} T_2 |0\rangle}, \qquad
        C = \begin{pmatrix} X_1^T \\ Y_1^T \end{pmatrix} (U_2 X_1^T + V_2 Y_1^T)^{-1}
        \begin{pmatrix} V_2 & U_2 \end{pmatrix}

    Args:
        T1: The bra's canonical matrix ``[[U, V], [Y, X]]``.
        T2: The ket's. Without it, C is ``[[0, 1], [0, −X1⁻¹ Y1]]``.
        check: Whether to validate the input and to test the denominator.

    Returns:
        The 2N × 2N matrix C.

    >>> wick_contractions(np.eye(2))
    array([[0., 1.],
           [0., 0.]])
    """
    bra, ket = canonical_matrices(check, T1=T1, T2=T2)
    rows = ket[: len(ket) // 2]
    left = _vacuum(bra, rows, rounding_scale(ket) if check else None)
    return anticommuting(left @ exchange_halves(rows))


def three_contractions(
    T1: ArrayLike | None,
    T2: ArrayLike | None,
    T3: ArrayLike,
    p: ArrayLike | None = None,
    *,
    check: bool = True,
) -> tuple[Array, Array, Array]:
    r"""The contractions around T₃ in Tr[ρ T₁⁻¹ … T₃ … T₂] / Tr[ρ T₁⁻¹ T₃ T₂].

    .. math:: C^{(1)} = (1 + T_3^{-1} T_2^{-1} \rho T_1)^{-1} \sigma, \qquad
        C^{(2)} = C^{(1)} T_3^T, \qquad C^{(3)} = T_3 C^{(1)} T_3^T

    The paper prints C⁽²⁾ with T₃ in the place of its inverse.

    Args:
        T1: The canonical matrix on the left, or None for the identity.
        T2: The same on the right.
        T3: The canonical matrix in the middle.
        p: As in :func:`statistical_contractions`. Without it the limit p → 0 is taken: the overlap
            between ``<0| T1⁻¹`` and ``T2 |0>``.
        check: Whether to validate the input and to test the denominator.

    Returns:
        The matrices with both operators left of T₃, one on each side, and both to the right.
    """
    bra, ket, middle = canonical_matrices(check, T1=T1, T2=T2, T3=T3)
    modes = len(bra) // 2
    scale = rounding_scale(ket) @ rounding_scale(middle) if check else None
    if p is None:
        ket = ket[:modes]
        moved = ket @ middle
        left = _vacuum(bra, moved, scale)
    else:
        moved = ket @ middle
        left = _statistical(probabilities(p, modes, check, infinite=True), bra, moved, scale)
    first = anticommuting(left @ exchange_halves(moved))
    if np.sqrt(np.abs(first).max()) > np.abs(middle).max():
        # Large contractions cancel in a Wick sum only if all three carry the same rounding.
        second = first @ middle.T
        return first, second, middle @ second
    # moved σ T3ᵀ = ket σ: a strong T3 is not multiplied by its inverse.
    right = exchange_halves(ket)
    return first, left @ right, anticommuting((middle @ left) @ right)
