"""Hypothesis strategies for matrices, transformations, states and whole expressions.

They need the ``hypothesis`` extra. ``space`` is a Fock space, a number of modes, a strategy for
either, or None for :func:`spaces`; use ``hypothesis.strategies.shared`` to give several arguments
one space. An option left at None is drawn too.

Everything is built from a few elementary steps, so a failing case shrinks towards one mode, the
identity, the vacuum, single ``c`` and ``c†``, and small integers. It prints as code that
rebuilds it, given ``import qpalgebra as qp`` and ``import numpy as np``.
"""

from __future__ import annotations

import cmath
import math
from functools import cache, reduce
from operator import mul
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np

from qpalgebra import random
from qpalgebra._algebra import (
    Density,
    Expression,
    FockSpace,
    Ket,
    Transformation,
    bogoliubov_state,
    slater_state,
    trace,
)
from qpalgebra._support.checks import Array, integer
from qpalgebra._support.extras import import_extra
from qpalgebra.errors import InputError

if TYPE_CHECKING:
    from hypothesis import strategies as st
else:
    st = import_extra("hypothesis.strategies", "hypothesis")

__all__ = [
    "canonical_matrices",
    "configurations",
    "densities",
    "expressions",
    "generators",
    "linears",
    "numbers",
    "operators",
    "spaces",
    "states",
    "strings",
    "transformations",
]

Overlap = Literal["regular", "nearly_singular", "singular"]

_BOOLEANS = st.booleans()
_SEEDS = st.integers(0, 2**16)
_SEED_OR_ZERO = st.builds(mul, _BOOLEANS, st.integers(1, 2**16))
_REALS = st.sampled_from([1.0, 0.0, -1.0, 2.0, 0.5]) | st.integers(-2000, 2000).map(
    lambda k: k / 1000
)
# Angles from 0 to 1.2, shuffled so that the simplest one after 0 is 1 and not 0.01.
_COSINES = st.integers(0, 120).map(lambda k: math.cos(100 * k % 121 / 100))
_SMALL = st.integers(8, 128).map(lambda k: 10 ** (-k / 8))  # from 0.1 down to 1e-16
_SPECIAL_COSINES = {"regular": _COSINES, "nearly_singular": _SMALL, "singular": st.just(0.0)}
_OTHER_COSINES = {name: _COSINES | cosines for name, cosines in _SPECIAL_COSINES.items()}


class _InFull(np.ndarray):
    """An array that Hypothesis prints with every digit; a rounded one would not be canonical."""

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(f"np.array({self.tolist()})")

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        plain = np.asarray(array)
        return plain if plain.ndim else plain[()]


@cache
def _below(count: int) -> st.SearchStrategy[int]:
    return st.integers(0, count - 1)


def _space(draw: st.DrawFn, space: Any) -> FockSpace:
    space = spaces() if space is None else space
    space = draw(space) if isinstance(space, st.SearchStrategy) else space
    return space if isinstance(space, FockSpace) else FockSpace(space)


def _option(draw: st.DrawFn, value: bool | None) -> bool:
    return draw(_BOOLEANS) if value is None else value


@cache
def _lists(element: st.SearchStrategy[Any], most: int) -> st.SearchStrategy[list[Any]]:
    return st.lists(element, max_size=most)


def _steps(draw: st.DrawFn, indices: int, most: int) -> list[tuple[int, int, int, complex]]:
    """Steps (seed, μ, ν, z): generic with a positive seed, else elementary.

    Both kinds take the same draws. Hypothesis prefers fewer draws, and so would never shrink a
    shorter generic step to an elementary one.
    """
    return draw(_lists(_one_step(indices), most))


@cache
def _one_step(indices: int) -> st.SearchStrategy[tuple[int, int, int, complex]]:
    return st.tuples(_SEED_OR_ZERO, _below(indices), _below(indices), numbers())


def spaces(min_modes: int = 1, max_modes: int = 4) -> st.SearchStrategy[FockSpace]:
    """Fock spaces.

    Args:
        min_modes: The fewest modes.
        max_modes: The most modes.

    Returns:
        The strategy.
    """
    smallest = integer(min_modes, "min_modes", minimum=1)
    return st.integers(smallest, integer(max_modes, "max_modes", minimum=smallest)).map(FockSpace)


@cache
def numbers() -> st.SearchStrategy[complex]:
    """Real and complex numbers with parts between −2 and 2, often exactly 0 or ±1.

    Returns:
        The strategy.
    """
    return _REALS | st.builds(complex, _REALS, _REALS)


def _step(modes: int, mu: int, nu: int, z: complex, unitary: bool) -> Array:
    """The matrix of exp(z α_μ α_ν), or of its unitary completion: a shear, scaling or rotation."""
    matrix = np.eye(2 * modes, dtype=complex)
    mu_bar, nu_bar = (mu + modes) % (2 * modes), (nu + modes) % (2 * modes)
    if mu % modes == nu % modes:
        factor = cmath.exp(1j * (z.real + z.imag) if unitary else z / 2)
        matrix[mu, mu], matrix[mu_bar, mu_bar] = factor, 1 / factor
    elif not unitary:
        matrix[nu_bar, mu], matrix[mu_bar, nu] = z, -z
    else:
        sine = cmath.rect(math.sin(abs(z)), cmath.phase(z))
        return _rotation(modes, mu, nu, math.cos(abs(z)), sine)
    return matrix


def _rotation(modes: int, mu: int, nu: int, cosine: float, sine: complex) -> Array:
    matrix = np.eye(2 * modes, dtype=complex)
    mu_bar, nu_bar = (mu + modes) % (2 * modes), (nu + modes) % (2 * modes)
    matrix[[mu, nu, mu_bar, nu_bar], [mu, nu, mu_bar, nu_bar]] = cosine
    matrix[nu_bar, mu], matrix[mu_bar, nu] = sine, -sine
    matrix[nu, mu_bar], matrix[mu, nu_bar] = sine.conjugate(), -sine.conjugate()
    return matrix


def _orbital_change(draw: st.DrawFn, modes: int, unitary: bool) -> Array:
    """A canonical matrix that keeps the vacuum."""
    matrix = np.eye(2 * modes, dtype=complex)
    for seed, i, j, z in _steps(draw, modes, 2):
        if seed:
            orbitals = random.orbitals(modes, seed=seed, unitary=unitary)
            matrix[:modes, :modes] = matrix[:modes, :modes] @ orbitals
            matrix[modes:, modes:] = matrix[modes:, modes:] @ np.linalg.inv(orbitals).T
        else:
            matrix = matrix @ _step(modes, modes + i, j, z, unitary)
    return matrix


def _check_options(modes: int, odd: bool | None, overlap: Overlap | None) -> None:
    if overlap is not None and overlap not in get_args(Overlap):
        raise InputError(f"overlap is {overlap!r}. Pass one of {get_args(Overlap)}, or None.")
    if odd and overlap in ("regular", "nearly_singular"):
        raise InputError(f'An odd matrix has a singular X. Leave out overlap="{overlap}".')
    if modes == 1 and (overlap == "nearly_singular" or (overlap == "singular" and odd is False)):
        raise InputError(
            f'No even matrix of one mode has overlap="{overlap}". Use spaces(min_modes=2).'
        )


def _matrix(
    draw: st.DrawFn, space: Any, unitary: bool | None, odd: bool | None, overlap: Overlap | None
) -> Array:
    needs_pair = overlap == "nearly_singular" or (overlap == "singular" and odd is False)
    modes = _space(draw, spaces(2) if space is None and needs_pair else space).modes
    _check_options(modes, odd, overlap)
    unitary = _option(draw, unitary)
    if odd is None and overlap in (None, "singular"):
        odd = draw(_below(4)) == 3 or (modes == 1 and overlap == "singular")
    if overlap is None:
        overlap = (None, None, "regular", "nearly_singular", "singular")[draw(_below(5))]
    matrix = np.eye(2 * modes, dtype=complex)
    if overlap is None:
        for seed, mu, nu, z in _steps(draw, 2 * modes, 4):
            if seed:
                matrix = matrix @ random.canonical_matrix(modes, seed=seed, unitary=unitary)
            else:
                matrix = matrix @ _step(modes, mu, nu, z, unitary)
    else:
        # Bloch and Messiah's form: the cosines are the singular values of X in the unitary case.
        special = _SPECIAL_COSINES[overlap]
        cosines = [draw(special), *draw(_lists(_OTHER_COSINES[overlap], max(1, modes // 2 - 1)))]
        for pair, cosine in enumerate(cosines[: modes // 2]):
            sine = math.sqrt(1 - cosine**2)
            matrix = matrix @ _rotation(modes, 2 * pair, 2 * pair + 1, cosine, sine)
    if odd:
        matrix[[modes - 1, -1]] = matrix[[-1, modes - 1]]
    if overlap is not None:
        before, after = (_orbital_change(draw, modes, unitary) for _ in range(2))
        matrix = before @ matrix @ after
    return matrix if matrix.imag.any() else matrix.real.copy()


@st.composite
def canonical_matrices(
    draw: st.DrawFn,
    space: Any = None,
    *,
    unitary: bool | None = None,
    odd: bool | None = None,
    overlap: Overlap | None = None,
) -> Array:
    r"""Matrices with :math:`\mathbb{T} \sigma \mathbb{T}^T = \sigma`, sparse and generic.

    Args:
        space: A Fock space, a number of modes, a strategy for either, or None to draw one.
        unitary: Whether they are unitary. False lifts the constraint, and still shrinks to the
            identity.
        odd: Whether the determinant is −1.
        overlap: The smallest singular value of X, which decides the overlap with the vacuum:
            ``"regular"`` (of order one), ``"nearly_singular"`` (0.1 to 1e-16, evenly in the
            logarithm) or ``"singular"``.

    Returns:
        A strategy for real and complex arrays ``[[U, V], [Y, X]]``.
    """
    return _matrix(draw, space, unitary, odd, overlap).view(_InFull)


@st.composite
def generators(draw: st.DrawFn, space: Any = None) -> Array:
    r"""Matrices for :math:`\frac12 \sum K_{\mu\nu} \alpha_\mu \alpha_\nu`, with no symmetry.

    Args:
        space: A Fock space, a number of modes, a strategy for either, or None to draw one.

    Returns:
        A strategy for 2N × 2N arrays K, large enough to wind the phase of the exponential.
    """
    size = 2 * _space(draw, space).modes
    matrix = np.zeros((size, size), complex)
    for seed, mu, nu, z in _steps(draw, size, 4):
        if seed:
            matrix += z / 2 * random.generator(size // 2, seed=seed)
        else:
            matrix[mu, nu] += z
    if draw(_BOOLEANS):
        matrix += 4j * draw(_REALS) * random.generator(size // 2, seed=draw(_SEEDS), hermitian=True)
    return matrix.view(_InFull)


@st.composite
def transformations(
    draw: st.DrawFn,
    space: Any = None,
    *,
    unitary: bool | None = None,
    odd: bool | None = None,
    overlap: Overlap | None = None,
) -> Transformation:
    r"""The transformations of :func:`canonical_matrices`, with any phase.

    Args:
        space: A Fock space, a number of modes, a strategy for either, or None to draw one.
        unitary: As for :func:`canonical_matrices`.
        odd: Whether they change number parity.
        overlap: As for :func:`canonical_matrices`.

    Returns:
        A strategy for T with :math:`T \alpha T^{-1} = \mathbb{T} \alpha`.
    """
    transformation = Transformation.from_matrix(_matrix(draw, space, unitary, odd, overlap))
    return transformation * cmath.exp(2j * draw(_REALS)) if draw(_BOOLEANS) else transformation


def _configuration(draw: st.DrawFn, modes: int, max_size: int | None) -> tuple[int, ...]:
    free = list(range(modes))
    most = modes if max_size is None else min(modes, integer(max_size, "max_size", minimum=0))
    return tuple(free.pop(k % len(free)) for k in draw(_lists(_below(modes), most)))


@st.composite
def configurations(
    draw: st.DrawFn, space: Any = None, *, max_size: int | None = None
) -> tuple[int, ...]:
    """Tuples of different quasiparticle indices, in any order.

    Args:
        space: A Fock space, a number of modes, a strategy for either, or None to draw one.
        max_size: The most indices; by default the number of modes.

    Returns:
        A strategy for arguments of ``excite``.
    """
    return _configuration(draw, _space(draw, space).modes, max_size)


def _state(
    draw: st.DrawFn,
    space: Any,
    unitary: bool | None = None,
    odd: bool | None = None,
    overlap: Overlap | None = None,
) -> Ket:
    matrix = _matrix(draw, space, unitary, odd, overlap)
    modes = len(matrix) // 2
    if np.abs(matrix @ matrix.conj().T - np.eye(2 * modes)).max() < 1e-14:
        return bogoliubov_state(matrix[modes:, modes:].T, matrix[modes:, :modes].T)
    return Transformation.from_matrix(matrix) * FockSpace(modes).vacuum


@st.composite
def states(
    draw: st.DrawFn,
    space: Any = None,
    *,
    unitary: bool | None = None,
    odd: bool | None = None,
    overlap: Overlap | None = None,
) -> Ket:
    r"""Quasiparticle vacua :math:`T |0\rangle`.

    Args:
        space: A Fock space, a number of modes, a strategy for either, or None to draw one.
        unitary: Whether T is unitary, so that they are normalised.
        odd: Whether number parity is odd.
        overlap: As for :func:`canonical_matrices`.

    Returns:
        A strategy for kets.
    """
    return _state(draw, space, unitary, odd, overlap)


def _density(draw: st.DrawFn, space: FockSpace) -> Density:
    return space.density([draw(numbers()) for _ in range(space.modes)])


@st.composite
def densities(draw: st.DrawFn, space: Any = None) -> Density:
    r"""Diagonal densities :math:`\prod_k (1 - n_k + p_k n_k)`.

    Args:
        space: A Fock space, a number of modes, a strategy for either, or None to draw one.

    Returns:
        A strategy for densities whose p may be zero, negative or complex.
    """
    return _density(draw, _space(draw, space))


def _linear(draw: st.DrawFn, space: FockSpace) -> Expression:
    index, seed = draw(_below(4 * space.modes)), draw(_SEEDS)
    return space.alpha[index] if index < 2 * space.modes else random.linear(space, seed=seed)


@st.composite
def linears(draw: st.DrawFn, space: Any = None) -> Expression:
    r"""Linear operators :math:`\sum v_\mu \alpha_\mu`.

    Args:
        space: A Fock space, a number of modes, a strategy for either, or None to draw one.

    Returns:
        A strategy for a single c or c†, or a generic combination.
    """
    return _linear(draw, _space(draw, space))


@st.composite
def strings(draw: st.DrawFn, space: Any = None, *, max_size: int = 6) -> Expression:
    r"""Products :math:`\gamma_1 \cdots \gamma_K` of linear operators.

    Args:
        space: A Fock space, a number of modes, a strategy for either, or None to draw one.
        max_size: The largest K. The empty product is the identity.

    Returns:
        A strategy for operators.
    """
    space = _space(draw, space)
    factors = draw(st.lists(linears(space), max_size=integer(max_size, "max_size", minimum=0)))
    return reduce(mul, factors, space.identity)


@st.composite
def _factors(draw: st.DrawFn, space: FockSpace) -> tuple[Expression, int, int]:
    """An operator, its number parity, and the rank of its tensors."""
    kind = draw(_below(11))
    if kind < 4:
        return _linear(draw, space), 1, 0
    if kind < 6:
        transformation = draw(transformations(space))
        return transformation, transformation.form.parity, 0
    if kind == 6:
        return _density(draw, space), 0, 0
    if kind == 10:
        pair = _linear(draw, space) * _linear(draw, space)
        return draw(numbers()) + pair + random.one_body(space, seed=draw(_SEEDS)), 0, 2
    make = (random.one_body, random.quadratic, random.two_body)[kind - 7]
    return make(space, seed=draw(_SEEDS)), 0, 4 if kind == 9 else 2


def _product(draw: st.DrawFn, space: FockSpace, max_size: int) -> tuple[Expression, int]:
    product, parity, rank = space.identity, 0, 0
    most = integer(max_size, "max_size", minimum=0)
    for factor, its_parity, its_rank in draw(st.lists(_factors(space), max_size=most)):
        if rank + its_rank <= 8:
            product, parity, rank = product * factor, parity + its_parity, rank + its_rank
    return product, parity


@st.composite
def operators(draw: st.DrawFn, space: Any = None, *, max_size: int = 5) -> Expression:
    """Products of linear operators, transformations, densities, tensors and short sums.

    The ranks of the tensors add up to at most 8.

    Args:
        space: A Fock space, a number of modes, a strategy for either, or None to draw one.
        max_size: The most factors.

    Returns:
        A strategy for operators.
    """
    return _product(draw, _space(draw, space), max_size)[0]


def _side(draw: st.DrawFn, space: FockSpace) -> Ket:
    kind = draw(_below(6))
    if kind == 5:
        orbitals = _orbital_change(draw, space.modes, True)[: space.modes, : space.modes]
        state = slater_state(orbitals, draw(_below(space.modes + 1)))
    else:
        state = _state(draw, space) if kind else space.vacuum
    return state.excite(*_configuration(draw, space.modes, None)) if draw(_BOOLEANS) else state


def _closed(draw: st.DrawFn, space: FockSpace, max_size: int) -> Expression:
    """A matrix element or a trace; seldom one that number parity makes zero."""
    operator, parity = _product(draw, space, max_size)
    sides = () if draw(_below(5)) == 4 else (_side(draw, space), _side(draw, space))
    parity += sum(side.form.parity + len(side.config) for side in sides)
    if parity % 2 and draw(_below(8)) < 7:
        operator = operator * _linear(draw, space)
    if not sides:
        return trace(_density(draw, space) * operator)
    return sides[0].dag() * operator * sides[1]


@st.composite
def expressions(draw: st.DrawFn, space: Any = None, *, max_size: int = 5) -> Expression:
    """Scalar expressions: matrix elements and traces of :func:`operators`, and their arithmetic.

    States may be odd, excited, orthogonal or nearly so. The denominator of a ratio is the norm
    of a state, and so never zero.

    Args:
        space: A Fock space, a number of modes, a strategy for either, or None to draw one.
        max_size: The most factors of each operator.

    Returns:
        A strategy for scalar expressions.
    """
    space = _space(draw, space)
    scalar, kind = _closed(draw, space, max_size), draw(_below(12))
    if kind == 8:
        return scalar.dag()
    if kind == 9:
        return scalar + draw(numbers()) * _closed(draw, space, max_size)
    if kind == 10:
        return scalar * _closed(draw, space, max_size)
    if kind == 11:
        state = _side(draw, space)
        return scalar / (state.dag() * state)
    return scalar
