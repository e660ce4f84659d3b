"""The check that matrices form a finite group, and that characters belong to it."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qpalgebra._algebra import FockSpace
from qpalgebra._support.checks import Array, finite_array, square_matrix
from qpalgebra._symmetry.projectors import GroupProjector
from qpalgebra.errors import InputError, ShapeError

_TOLERANCE = 1e-10


def checked_group(matrices: Any, characters: ArrayLike) -> GroupProjector:
    """(d / ``|G|``) Σ χ(g)* R_g, if that is a projector."""
    listed = list(matrices) if isinstance(matrices, Iterable) else []
    if not listed:
        raise InputError(f"matrices is {matrices!r}. Pass a list with the matrix of each element.")
    shape = square_matrix(listed[0], "matrices[0]").shape
    stack = np.array([finite_array(m, f"matrices[{k}]", shape) for k, m in enumerate(listed)])
    values = finite_array(characters, "characters")
    if values.shape != (len(stack),):
        raise ShapeError(
            f"characters has shape {values.shape}, for {len(stack)} matrices. Pass one number for "
            "each element, not for each class."
        )
    weights = np.abs(values).max() / len(values) * values.conj()

    table, firsts = _multiplication_table(stack)
    merged, square = np.zeros((2, len(stack)), complex)
    np.add.at(merged, firsts, weights)
    np.add.at(square, table, np.outer(weights, weights))
    is_central = np.abs(merged[table] - merged[table.T]).max() <= _TOLERANCE
    if not values.any() or not is_central or np.abs(square - merged).max() > _TOLERANCE:
        raise InputError(
            "characters are not those of one irreducible representation of these matrices. Pass "
            "a row of the character table, with one entry for each matrix, in their order and to "
            "full precision. For several representations, add their projectors."
        )
    return GroupProjector(FockSpace(shape[0]), stack, weights)


def _multiplication_table(stack: Array) -> tuple[Array, Array]:
    """The first matrix that equals each product, and each matrix. They are told apart by x·R y."""
    from scipy.spatial import KDTree

    rng, modes = np.random.default_rng(0), stack.shape[1]
    x, y = rng.normal(size=(2, modes, 2)) @ [1, 1j] / modes**0.25
    left, right = x @ stack, stack @ y
    tolerance = _TOLERANCE * np.abs(stack).max() ** 2
    tree = KDTree(_coordinates(left @ y))
    firsts = np.array([min(near) for near in tree.query_ball_point(tree.data, tolerance)])
    if tree.query(_coordinates(np.array([x @ y])))[0] > tolerance:
        raise InputError("matrices holds no identity. List every element of the group.")
    gaps, table = tree.query(_coordinates(left @ right.T))
    if gaps.max() > tolerance:
        g, h = np.unravel_index(gaps.argmax(), gaps.shape)
        raise InputError(
            f"matrices[{g}] @ matrices[{h}] is not among the matrices, so they form no group. List "
            "every element, to full precision; where a product differs by a sign, as in rotations "
            "of spin, list each matrix with both signs."
        )
    table = firsts[table]
    counts = np.bincount(firsts)
    if any(len(set(row)) < np.count_nonzero(counts) for row in table.tolist()):
        raise InputError("One of the matrices has no inverse. Pass the elements of a group.")
    if counts.max() > counts[firsts].min():
        raise InputError(
            f"matrices[{counts.argmax()}] is listed more often than others. List each element once."
        )
    return table, firsts


def _coordinates(numbers: Array) -> Array:
    return np.stack([numbers.real, numbers.imag], axis=-1)
