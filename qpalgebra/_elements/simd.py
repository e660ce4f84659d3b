"""A vector of ``WIDTH`` doubles for compiled code, which LLVM keeps in the machine's registers.

Numba vectorizes plain loops only through memory, which costs the sums of products in ``lanes``
a store and a load for every term.
"""

from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

intrinsic: Any = extending.intrinsic  # callers do not pass the first argument

WIDTH = 16
# A cell holds 32 real numbers, or the real and then the imaginary parts of 16 complex ones.
CELL = 2 * WIDTH

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_FUSE = ("contract",)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="qpalgebra.Vector")


_vector = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _entry(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    return builder.gep(
        cgutils.create_struct_proxy(array_type)(context, builder, array).data, [index]
    )


def _pointer(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    entry = _entry(context, builder, signature.args[0], *args[:2])
    return builder.bitcast(entry, _VECTOR.as_pointer())


@intrinsic
def load(typing: Any, array: Any, start: Any) -> Any:
    """``array[start : start + WIDTH]``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, args), align=8)

    return _vector(array, types.intp), emit


@intrinsic
def gather(typing: Any, array: Any, start: Any, offsets: Any, first: Any) -> Any:
    """``array[start + offsets[first : first + WIDTH]]``, for unsigned 32-bit offsets."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        source = _entry(context, builder, array, *args[:2])
        places = _entry(context, builder, offsets, *args[2:])
        vector = _VECTOR(ir.Undefined)
        for lane in map(ir.IntType(32), range(WIDTH)):
            offset = builder.zext(builder.load(builder.gep(places, [lane])), ir.IntType(64))
            vector = builder.insert_element(
                vector, builder.load(builder.gep(source, [offset])), lane
            )
        return vector

    return _vector(array, types.intp, offsets, types.intp), emit


@intrinsic
def store(typing: Any, array: Any, start: Any, value: Any) -> Any:
    """``array[start : start + WIDTH] = value``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _pointer(context, builder, signature, args), align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, _vector), emit


@intrinsic
def splat(typing: Any, number: Any) -> Any:
    """``number`` in every place."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = builder.insert_element(_VECTOR(ir.Undefined), args[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))

    return _vector(types.float64), emit


@intrinsic
def multiply(typing: Any, left: Any, right: Any) -> Any:
    """``left * right``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fmul(*args)

    return _vector(_vector, _vector), emit


@intrinsic
def add_product(typing: Any, total: Any, left: Any, right: Any) -> Any:
    """``total + left * right``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fadd(args[0], builder.fmul(*args[1:], flags=_FUSE), flags=_FUSE)

    return _vector(_vector, _vector, _vector), emit


@intrinsic
def subtract_product(typing: Any, total: Any, left: Any, right: Any) -> Any:
    """``total - left * right``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fsub(args[0], builder.fmul(*args[1:], flags=_FUSE), flags=_FUSE)

    return _vector(_vector, _vector, _vector), emit
