"""Canonical matrices: the W matrix (section II), exponentials and their identities (A and B)."""

import numpy as np
from numpy.typing import ArrayLike

from qpalgebra._support.canonical import canonical_matrix, sigma
from qpalgebra._support.checks import Array, finite_array, square_matrix
from qpalgebra.errors import RangeError
from qpalgebra.theorems._contractions import gaudin_contractions
from qpalgebra.theorems._inputs import canonical_matrices, generator_matrix, probabilities


def w_matrix(
    A: ArrayLike,
    B: ArrayLike,
    C: ArrayLike | None = None,
    D: ArrayLike | None = None,
    *,
    check: bool = True,
) -> Array:
    r"""The paper's matrix W of a set of quasiparticles.

    .. math:: W = \begin{pmatrix} A & C^* \\ B & D^* \end{pmatrix}, \qquad
        \beta = A^\dagger c + B^\dagger c^\dagger, \qquad \bar\beta = C^T c + D^T c^\dagger

    With the defaults β̄ is the adjoint of β, and A and B are Ring and Schuck's U and V.

    Args:
        A: The N × N coefficients of c in β.
        B: Those of c† in β.
        C: Those of c in β̄; by default B.
        D: Those of c† in β̄; by default A.
        check: Whether to validate the input.

    Returns:
        The 2N × 2N matrix W.
    """
    values = {"A": A, "B": B, "C": B if C is None else C, "D": A if D is None else D}
    shape = square_matrix(A, "A").shape if check else None
    a, b, c, d = (
        finite_array(value, name, shape) if check else np.asarray(value)
        for name, value in values.items()
    )
    matrix = np.block([[a, c.conj()], [b, d.conj()]])
    if check:
        canonical_matrix(matrix, "W = [[A, C*], [B, D*]]")
    return matrix


def matrix_from_w(W: ArrayLike, *, check: bool = True) -> Array:
    r"""The matrix :math:`T = W^\dagger` of the transformation that takes (c, c†) to (β, β̄).

    Args:
        W: A matrix as from :func:`w_matrix`.
        check: Whether to validate the input.

    Returns:
        The canonical matrix T.
    """
    (matrix,) = canonical_matrices(check, W=W)
    return np.conjugate(matrix.T)


def density_matrix(p: ArrayLike, *, check: bool = True) -> Array:
    r"""The matrix :math:`M = \mathrm{diag}(p, 1/p)` in α ρ = M ρ α, for a diagonal density ρ.

    Args:
        p: The N probabilities, none of them zero.
        check: Whether to validate the input.

    Returns:
        The 2N × 2N matrix M.

    >>> density_matrix([4]).diagonal()
    array([4.  , 0.25])
    """
    weights = probabilities(p, None, check)
    with np.errstate(all="ignore"):
        diagonal = np.concatenate((weights, 1 / weights))
    if check and not np.isfinite(diagonal).all():
        raise RangeError(
            f"1/p is infinite for p[{np.abs(weights).argmin()}], so the density has no matrix. "
            "statistical_contractions takes p itself, zeros included."
        )
    return np.diag(diagonal)


def exponential_matrix(K: ArrayLike, *, check: bool = True) -> Array:
    r"""The canonical matrix of exp(½ α K α).

    .. math:: T = \exp(-\sigma K_A), \qquad K_A = (K - K^T) / 2

    Args:
        K: Any 2N × 2N matrix.
        check: Whether to validate the input.

    Returns:
        The 2N × 2N matrix T.

    >>> exponential_matrix([[0, 1], [-1, 0]]).round(4)
    array([[2.7183, 0.    ],
           [0.    , 0.3679]])
    """
    from scipy.linalg import expm

    generator = generator_matrix(K, "K", check)
    with np.errstate(over="ignore", invalid="ignore"):
        matrix = expm(sigma(len(generator) // 2) @ (generator.T - generator) / 2)
    if check and not np.isfinite(matrix).all():
        raise RangeError(
            "The matrix exp(−σ K_A) overflows. qpalgebra.exp holds such a transformation "
            "without forming its matrix."
        )
    return matrix


def transposed_contractions(M: ArrayLike, T: ArrayLike, *, check: bool = True) -> Array:
    r"""The transposed contractions of ρ T⁻¹, by appendix A's relation C + Cᵀ = σ.

    .. math:: \sigma (1 + T^T M^T)^{-1} = \sigma - (1 + M T)^{-1} \sigma

    Args:
        M: The canonical matrix in α ρ = M ρ α.
        T: The canonical matrix of T.
        check: Whether to validate the input and to test the denominator.

    Returns:
        The 2N × 2N matrix Cᵀ.
    """
    density, transformation = canonical_matrices(check, M=M, T=T)
    return sigma(len(density) // 2) - gaudin_contractions(density @ transformation, check=check)


def log_determinant_derivative(
    M: ArrayLike, S: ArrayLike, at: complex = 1.0, *, check: bool = True
) -> complex:
    r"""The derivative of appendix B, for T(λ) = exp(−λ σ S_A).

    .. math:: \frac{d}{d\lambda} \mathrm{Tr} \ln(1 + M T(\lambda))
        = \mathrm{Tr}[(1 + M T(\lambda))^{-1} \sigma S_A]

    The paper's other term, Tr σ S_A, is zero.

    Args:
        M: The canonical matrix in α ρ = M ρ α.
        S: The 2N × 2N generator, with the antisymmetric part S_A.
        at: The value of λ.
        check: Whether to validate the input and to test the denominator.

    Returns:
        The derivative.
    """
    (density,) = canonical_matrices(check, M=M)
    generator = generator_matrix(S, "S", check, len(density))
    step = finite_array(at, "at", ()) if check else at
    product = density @ exponential_matrix(step * generator, check=check)
    contractions = gaudin_contractions(product, check=check)
    return complex(np.sum(contractions * (generator.T - generator)) / 2)
