"""Complex numbers side by side in vector registers, and small matrices of them.

A *cell* ``cells[k]`` has the shape (2, lanes): the real and then the imaginary parts of one number
for each point. Its rows are 64 bytes long, so there are 8 lanes in double precision and 16 in
single. A *view* ``(start, row_step, column_step)`` is the matrix whose entry [i, j] is the cell
``start + i * row_step + j * column_step``. Import this module inside functions only.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import models, register_model

from qpalgebra._support.cache_lines import CACHE_LINE
from qpalgebra._support.checks import Array
from qpalgebra._support.jit import jit
from qpalgebra._support.simd import broadcast, entry_address, fused_add, intrinsic

View = tuple[int, int, int]


class _Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"qpalgebra.Lanes({dtype})")


def _part(dtype: Any) -> Any:
    number = ir.DoubleType() if dtype.bitwidth == 64 else ir.FloatType()
    return ir.VectorType(number, 8 * CACHE_LINE // dtype.bitwidth)


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.ArrayType(_part(kind.dtype), 2))


def _parts(builder: Any, value: Any) -> list[Any]:
    return [builder.extract_value(value, k) for k in range(2)]


def _joined(builder: Any, real: Any, imag: Any) -> Any:
    value = builder.insert_value(ir.ArrayType(real.type, 2)(ir.Undefined), real, 0)
    return builder.insert_value(value, imag, 1)


def _addresses(context: Any, builder: Any, kind: Any, cells: Any, index: Any) -> list[Any]:
    part = _part(kind.dtype)
    first = entry_address(
        context, builder, kind, cells, builder.mul(index, index.type(2 * part.count))
    )
    real = builder.bitcast(first, part.as_pointer())
    return [real, builder.gep(real, [index.type(1)])]


@intrinsic
def load(typing: Any, cells: Any, index: Any) -> Any:
    """Cell number ``index`` of the flattened array."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        places = _addresses(context, builder, cells, *args)
        return _joined(builder, *(builder.load(place, align=4) for place in places))

    return _Lanes(cells.dtype)(cells, types.intp), emit


@intrinsic
def store(typing: Any, cells: Any, index: Any, value: Any) -> Any:
    """Write a cell."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        places = _addresses(context, builder, cells, *args[:2])
        for part, place in zip(_parts(builder, args[2]), places, strict=True):
            builder.store(part, place, align=4)

    return types.void(cells, types.intp, value), emit


@intrinsic
def spread(typing: Any, cells: Any, real: Any, imag: Any) -> Any:
    """One number in every lane, in the precision of ``cells``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _joined(builder, *(broadcast(builder, x, _part(cells.dtype)) for x in args[1:]))

    return _Lanes(cells.dtype)(cells, cells.dtype, cells.dtype), emit


def _lanewise(formula: Callable[..., Any]) -> Any:
    """An intrinsic of three operands, from a formula on their [real, imaginary] parts."""

    def typed(typing: Any, x: Any, y: Any, z: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return _joined(builder, *formula(builder, *(_parts(builder, a) for a in args)))

        return x(x, y, z), emit

    typed.__name__, typed.__doc__ = formula.__name__, formula.__doc__
    return intrinsic(typed)


@_lanewise
def add_product(builder: Any, total: Any, x: Any, y: Any) -> Any:
    """``total + x * y``."""
    real = fused_add(builder, fused_add(builder, total[0], x[0], y[0]), builder.fneg(x[1]), y[1])
    return real, fused_add(builder, fused_add(builder, total[1], x[0], y[1]), x[1], y[0])


@_lanewise
def add_scaled(builder: Any, total: Any, x: Any, y: Any) -> Any:
    """``total + x.real * y``."""
    return [fused_add(builder, total[k], x[0], y[k]) for k in range(2)]


def _square(builder: Any, x: Any) -> Any:
    return fused_add(builder, builder.fmul(x[0], x[0]), x[1], x[1])


@_lanewise
def add_square(builder: Any, total: Any, x: Any, _: Any) -> Any:
    """``total + |x|²``."""
    return builder.fadd(total[0], _square(builder, x)), total[1]


@_lanewise
def over_square(builder: Any, x: Any, y: Any, _: Any) -> Any:
    """``conj(x) / |y|²``, which is 1/x if y is x."""
    square = _square(builder, y)
    return builder.fdiv(x[0], square), builder.fdiv(builder.fneg(x[1]), square)


@_lanewise
def choose(builder: Any, test: Any, x: Any, y: Any) -> Any:
    """x where ``test.real`` is at least 0, and y where it is negative or NaN."""
    mask = builder.fcmp_ordered(">=", test[0], test[0].type(None))
    return [builder.select(mask, x[k], y[k]) for k in range(2)]


@jit()
def multiply(
    cells: Array, out: View, left: View, right: View, shape: tuple[int, int, int], add: int
) -> None:
    """``out = left @ right``, or ``out +=`` if ``add``; ``shape`` is (rows, inner, columns).

    Four rows by two columns stay in registers. At the edges the last row or column is repeated.
    """
    rows, inner, columns = shape
    zero = spread(cells, 0.0, 0.0)
    for i0 in range(0, rows, 4):
        i1, i2, i3 = min(i0 + 1, rows - 1), min(i0 + 2, rows - 1), min(i0 + 3, rows - 1)
        o0, o1 = out[0] + i0 * out[1], out[0] + i1 * out[1]
        o2, o3 = out[0] + i2 * out[1], out[0] + i3 * out[1]
        for j0 in range(0, columns, 2):
            j1 = min(j0 + 1, columns - 1)
            p, q = j0 * out[2], j1 * out[2]
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = zero
            if add:
                a0, b0 = load(cells, o0 + p), load(cells, o0 + q)
                a1, b1 = load(cells, o1 + p), load(cells, o1 + q)
                a2, b2 = load(cells, o2 + p), load(cells, o2 + q)
                a3, b3 = load(cells, o3 + p), load(cells, o3 + q)
            for k in range(inner):
                column, row = left[0] + k * left[2], right[0] + k * right[1]
                a, b = load(cells, row + j0 * right[2]), load(cells, row + j1 * right[2])
                x = load(cells, column + i0 * left[1])
                a0, b0 = add_product(a0, x, a), add_product(b0, x, b)
                x = load(cells, column + i1 * left[1])
                a1, b1 = add_product(a1, x, a), add_product(b1, x, b)
                x = load(cells, column + i2 * left[1])
                a2, b2 = add_product(a2, x, a), add_product(b2, x, b)
                x = load(cells, column + i3 * left[1])
                a3, b3 = add_product(a3, x, a), add_product(b3, x, b)
            store(cells, o0 + p, a0)
            store(cells, o1 + p, a1)
            store(cells, o2 + p, a2)
            store(cells, o3 + p, a3)
            store(cells, o0 + q, b0)
            store(cells, o1 + q, b1)
            store(cells, o2 + q, b2)
            store(cells, o3 + q, b3)


@jit()
def invert(cells: Array, start: int, size: int, determinant: int) -> None:
    """Turn the size × 2 size matrix [S, anything] at ``start`` into [anything, S⁻¹].

    The cell ``determinant`` is multiplied by det S. This is Gauss–Jordan elimination in which each
    lane picks its own pivots. A singular S gives infinities or NaN, in its lane alone.
    """
    zero, one, minus = spread(cells, 0.0, 0.0), spread(cells, 1.0, 0.0), spread(cells, -1.0, 0.0)
    width, total = 2 * size, load(cells, determinant)
    for i in range(size):
        for j in range(size):
            store(cells, start + i * width + size + j, one if i == j else zero)
    for k in range(size):
        top = start + k * width
        for row in range(top + width, start + size * width, width):
            below = add_scaled(zero, minus, add_square(zero, load(cells, row + k), zero))
            stays = add_square(below, load(cells, top + k), zero)
            total = choose(stays, total, add_scaled(zero, minus, total))
            for j in range(k, width):
                upper, lower = load(cells, top + j), load(cells, row + j)
                store(cells, top + j, choose(stays, upper, lower))
                store(cells, row + j, choose(stays, lower, upper))
        pivot = load(cells, top + k)
        total, reciprocal = add_product(zero, total, pivot), over_square(pivot, pivot, zero)
        for j in range(top + k + 1, top + width):
            store(cells, j, add_product(zero, reciprocal, load(cells, j)))
        for row in range(start, start + size * width, width):
            if row != top:
                factor = add_scaled(zero, minus, load(cells, row + k))
                for j in range(k + 1, width):
                    entry = add_product(load(cells, row + j), factor, load(cells, top + j))
                    store(cells, row + j, entry)
    store(cells, determinant, total)


@jit()
def apply_tiles(cells: Array, tiles: Any) -> None:
    """Multiply by sparse matrices, four rows at a time; ``tiles`` is a ``fields.Tiles``."""
    targets, imaginary, ends, sources, weights = tiles
    zero, unit = spread(cells, 0.0, 0.0), spread(cells, 0.0, 1.0)
    start = 0
    for t in range(len(ends)):
        a0 = a1 = a2 = a3 = zero
        for entry in range(np.uintp(start), np.uintp(ends[t])):
            x = load(cells, sources[entry])
            a0 = add_scaled(a0, spread(cells, weights[entry, 0], 0.0), x)
            a1 = add_scaled(a1, spread(cells, weights[entry, 1], 0.0), x)
            a2 = add_scaled(a2, spread(cells, weights[entry, 2], 0.0), x)
            a3 = add_scaled(a3, spread(cells, weights[entry, 3], 0.0), x)
        start = ends[t]
        if imaginary[t]:
            a0 = add_product(load(cells, targets[t, 0]), unit, a0)
            a1 = add_product(load(cells, targets[t, 1]), unit, a1)
            a2 = add_product(load(cells, targets[t, 2]), unit, a2)
            a3 = add_product(load(cells, targets[t, 3]), unit, a3)
        store(cells, targets[t, 0], a0)
        store(cells, targets[t, 1], a1)
        store(cells, targets[t, 2], a2)
        store(cells, targets[t, 3], a3)
