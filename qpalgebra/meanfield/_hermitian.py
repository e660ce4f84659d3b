"""From a Hermitian expression to its matrices, with the checks on the way."""

from typing import Any

import numpy as np

from qpalgebra._algebra import Expression, Kind, require
from qpalgebra._evaluation.rewriting import TwoBodyParts, two_body_parts
from qpalgebra._operators import real_if_exact
from qpalgebra._support.canonical import exchange_halves
from qpalgebra.errors import InputError, KindError, NotQuadraticError
from qpalgebra.meanfield._nambu import NambuOperator

_TOLERANCE = 1e-10


def _largest(array: Any) -> float:
    return float(abs(array).max())


def hermitian_parts(op: Expression, name: str) -> TwoBodyParts:
    """The parts of a Hermitian operator of up to two bodies, with no term of odd degree."""
    parts = two_body_parts(require(op, Kind.OPERATOR, name))
    others = {
        (term.creators, term.tensor.ndim - term.creators): term.tensor for term in parts.others
    }
    matrix = _nambu(parts)
    # Each part beside its adjoint.
    pairs: dict[str, Any] = {"quadratic part": (matrix, matrix.conj().T)}
    if parts.two_body is not None:
        pairs["two-body part"] = parts.two_body.matrix, parts.two_body.matrix.conj().T
    for (creators, annihilators), tensor in others.items():
        adjoint = others.get((annihilators, creators), np.zeros(1)).conj().T
        pairs[f"term with {creators} creators and {annihilators} annihilators"] = tensor, adjoint
    allowed = _TOLERANCE * max(_largest(part) for part, _ in pairs.values())
    odd = [parts.linear, *(tensor for tensor in others.values() if tensor.ndim % 2)]
    if max(map(_largest, odd)) > allowed:
        raise NotQuadraticError(
            f"{name} has terms of odd degree in c and c†, which mix even and odd states, as no "
            "quasiparticle vacuum does. Leave them out."
        )
    defects = {what: _largest(part - adjoint) for what, (part, adjoint) in pairs.items()}
    defects["constant"] = abs(parts.constant.imag) - _TOLERANCE * abs(parts.constant)
    for what, defect in defects.items():
        if defect > allowed:
            raise InputError(
                f"{name} is not Hermitian: its {what} differs from the adjoint by {defect:.3g}. "
                "Add the conjugate terms, as in op + op.dag()."
            )
    return parts


def _nambu(parts: TwoBodyParts) -> Any:
    return exchange_halves(parts.quadratic.T - parts.quadratic).T / 2


def quadratic_part(parts: TwoBodyParts) -> NambuOperator:
    """The constant and the quadratic terms of a Hermitian operator."""
    matrix = _nambu(parts)
    constant = parts.constant + np.trace(exchange_halves(parts.quadratic)) / 4
    return NambuOperator(float(constant.real), real_if_exact((matrix + matrix.conj().T) / 2))


def quadratic_operator(op: Expression, name: str, remedy: str) -> NambuOperator:
    """A Hermitian operator that has only a constant and a quadratic part."""
    require(op, Kind.OPERATOR, name)
    try:
        parts = hermitian_parts(op, name)
    except KindError as error:
        raise NotQuadraticError(f"{name} is not quadratic. {error}") from None
    if parts.others or (parts.two_body is not None and _largest(parts.two_body.matrix)):
        raise NotQuadraticError(f"{name} has terms of degree 4 in c and c†. {remedy}")
    return quadratic_part(parts)
