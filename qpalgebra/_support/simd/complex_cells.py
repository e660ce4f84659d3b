"""Complex numbers side by side in vector registers, in single or double precision.

A *cell* ``cells[k]`` has the shape (2, lanes): the real and then the imaginary parts of one number
for each lane. Its rows are 64 bytes long: 8 lanes in double precision, and 16 in single.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import models, register_model

from qpalgebra._support.cache_lines import CACHE_LINE
from qpalgebra._support.simd import broadcast, entry_address, fused_add, intrinsic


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
