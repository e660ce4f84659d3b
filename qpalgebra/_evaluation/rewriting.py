"""Rewrite polynomial operators: in normal order, as a generator, or by their parts."""

from collections import defaultdict
from functools import reduce
from operator import mul

import numpy as np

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
)
from qpalgebra._algebra.expression import check_spaces
from qpalgebra._evaluation.collected import scalars_of
from qpalgebra._operators import (
    Monomial,
    Spelling,
    normal_blocks,
    normal_ordered,
    polynomial_terms,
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
