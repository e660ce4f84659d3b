"""Rewrite polynomial operators: in normal order, as a generator, or by their parts."""

from collections import defaultdict
from functools import reduce
from operator import mul

import numpy as np
from attrs import frozen

from qpalgebra._algebra import (
    Expression,
    Ket,
    Kind,
    Linear,
    NormalTerm,
    OneBody,
    Space,
    TwoBody,
    require,
    space_of,
)
from qpalgebra._algebra.expression import check_spaces
from qpalgebra._evaluation.collected import scalars_of
from qpalgebra._gaussian.scale import Scale
from qpalgebra._operators import (
    Blocks,
    Monomial,
    Spelling,
    collect,
    normal_blocks,
    normal_ordered,
    plain_number,
    polynomial_terms,
    sum_two_body,
)
from qpalgebra._support.canonical import inverse
from qpalgebra._support.checks import Array
from qpalgebra.errors import KindError


def _node(space: Space, creators: int, tensor: Array, frame: Array | None) -> Expression:
    modes, shape = space.modes, (creators, tensor.ndim - creators)
    if tensor.ndim == 0:
        return tensor.item() * space.identity
    if tensor.ndim == 1:
        vector = np.pad(tensor, (modes, 0) if creators else (0, modes))
        return Linear(space, vector if frame is None else vector @ frame)
    if shape == (1, 1) and frame is None:
        return OneBody(space, tensor)
    if shape == (2, 2):
        return TwoBody(space, space.two_body(-4 * tensor).matrix, frame=frame)
    return NormalTerm(space, tensor, creators, frame=frame)


def _string(space: Space, monomial: Monomial) -> Expression:
    letters = [space.cdag[k] for k in monomial[0]] + [space.c[k] for k in monomial[1]]
    return reduce(mul, letters, space.identity)


def normal_order(op: Expression, vacuum: Ket | None = None) -> Expression:
    """The same operator with every creator left of every annihilator, and like terms gathered.

    With ``vacuum``, the order is that of its quasiparticles β† and β, so the constant term is
    the operator's mean value there. A few products of single c and c† come back as such products;
    anything else comes back as one tensor for each number of creators and annihilators.

    >>> import qpalgebra as qp
    >>> space = qp.FockSpace(2)
    >>> qp.normal_order(space.c[0] * space.cdag[0])
    1 - cdag[0]*c[0]
    """
    space = require(op, Kind.OPERATOR, "The argument of normal_order").space
    frame = None
    if vacuum is not None:
        if not isinstance(vacuum, Ket) or vacuum.config:
            raise KindError(f"vacuum is {vacuum!r}. Pass an unexcited ket, such as ket.vacuum.")
        check_spaces(op, vacuum)
        frame = vacuum._quasiparticles()
    terms, spell = polynomial_terms(op, scalars_of(op)), Spelling()
    spelled = [(weight, *letters) for weight, atoms in terms if (letters := spell(atoms))]
    if frame is None and len(spelled) == len(terms):
        weights: dict[Monomial, complex] = defaultdict(complex)
        for weight, factor, indices in spelled:
            for monomial, count in normal_ordered(indices, space.modes).items():
                weights[monomial] += weight * factor * count
        parts = [
            weights[key] * _string(space, key)
            for key in sorted(weights, key=lambda key: (len(key[0]) + len(key[1]), key))
            if weights[key]
        ]
    else:
        blocks = normal_blocks(terms, op, None if frame is None else inverse(frame))
        parts = [_node(space, key[0], tensor, frame) for key, tensor in blocks.items()]
    return sum(parts[1:], parts[0]) if parts else 0 * space.identity


def _take_quadratic(blocks: Blocks, modes: int) -> tuple[complex, Array]:
    """Remove the constant and the quadratic blocks, and return them as a number and a matrix K."""
    zero = np.zeros((modes, modes))
    lower, mixed, upper = (blocks.pop(key, zero) for key in ((0, 2), (1, 1), (2, 0)))
    return complex(blocks.pop((0, 0), 0)), 2 * np.block([[lower, zero], [mixed, upper]])


@frozen(eq=False)
class TwoBodyParts:
    """constant + linear · α + ½ α · quadratic · α + two_body + Σ others, all in normal order.

    ``quadratic`` is 2 [[t(c c), 0], [h, t(c†c†)]]. ``others`` are the terms of rank 3, and those
    of rank 4 that change the particle number.
    """

    constant: complex
    linear: Array
    quadratic: Array
    two_body: TwoBody | None
    others: tuple[NormalTerm, ...]


def two_body_parts(op: Expression) -> TwoBodyParts:
    """The parts of an operator of up to two bodies. A sparse interaction stays sparse."""
    space = require(op, Kind.OPERATOR, "An operator").space
    interactions, rest = [], []
    terms = polynomial_terms(op, scalars_of(op))
    # Typed strings become a sparse interaction, where normal_blocks would need a dense one.
    spell = Spelling()
    typed = [(Scale.of(weight), tuple(atoms)) for weight, atoms in terms if spell(atoms)]
    terms = [term for term in terms if not spell(term[1])]
    terms += [(plain_number(w), list(atoms)) for w, atoms in collect(typed, space, always=True)]
    for weight, factors in terms:
        if len(factors) == 1 and isinstance(factors[0], TwoBody) and factors[0].frame is None:
            interactions.append(factors[0].matrix if weight == 1 else weight * factors[0].matrix)
        else:
            rest.append((weight, factors))
    blocks = normal_blocks(rest, op)
    if max(map(sum, blocks), default=0) > 4:
        raise KindError(
            f"{op!r} has terms of more than two bodies. Use evaluate for its matrix elements."
        )
    constant, quadratic = _take_quadratic(blocks, space.modes)
    linear = np.concatenate([blocks.pop(key, np.zeros(space.modes)) for key in ((0, 1), (1, 0))])
    if (2, 2) in blocks:
        interactions.append(space_of(op).two_body(-4 * blocks.pop((2, 2))).matrix)
    others = tuple(NormalTerm(space, tensor, key[0]) for key, tensor in blocks.items())
    two_body = sum_two_body(space, interactions) if interactions else None
    return TwoBodyParts(constant, linear, quadratic, two_body, others)
