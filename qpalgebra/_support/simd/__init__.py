"""Vector instructions for compiled code, in portable LLVM. Import it inside functions only.

Numba vectorises plain loops only through memory, which costs a sum of products a store and a load
for every term. Here a vector is a value, which LLVM splits to fit the machine's registers.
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
SHORT_WIDTH = 8  # for the rows of a triangle, most of which are short

_DOUBLE = ir.DoubleType()
_VECTOR = ir.VectorType(_DOUBLE, WIDTH)
_SHORT_VECTOR = ir.VectorType(_DOUBLE, SHORT_WIDTH)
_FUSE = ("contract",)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="qpalgebra.Vector")


_vector = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def entry_address(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    return builder.gep(
        cgutils.create_struct_proxy(array_type)(context, builder, array).data, [index]
    )


def _pointer(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    entry = entry_address(context, builder, signature.args[0], *args[:2])
    return builder.bitcast(entry, _VECTOR.as_pointer())


def _shuffle(builder: Any, vector: Any, lanes: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes)
    return builder.shuffle_vector(vector, vector, mask)


def broadcast(builder: Any, number: Any, kind: Any) -> Any:
    first = builder.insert_element(kind(ir.Undefined), number, ir.IntType(32)(0))
    return _shuffle(builder, first, [0] * kind.count)


def fused_add(builder: Any, total: Any, left: Any, right: Any) -> Any:
    return builder.fadd(total, builder.fmul(left, right, flags=_FUSE), flags=_FUSE)


def _times_i(builder: Any, vector: Any) -> Any:
    """For complex numbers that are stored as NumPy stores them."""
    exchanged = _shuffle(builder, vector, [lane ^ 1 for lane in range(vector.type.count)])
    return builder.fmul(exchanged, vector.type([-1.0, 1.0] * (vector.type.count // 2)))


@intrinsic
def prefetch(typing: Any, array: Any, offset: Any) -> Any:
    """Ask for the cache line that holds entry ``offset`` of the flattened array."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        place = builder.bitcast(entry_address(context, builder, array, *args), cgutils.voidptr_t)
        integer = ir.IntType(32)
        prototype = ir.FunctionType(ir.VoidType(), [place.type, integer, integer, integer])
        function = builder.module.declare_intrinsic("llvm.prefetch", [place.type], prototype)
        for_reading, second_level, as_data = integer(0), integer(2), integer(1)
        builder.call(function, [place, for_reading, second_level, as_data])

    return types.void(array, types.intp), emit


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
        source = entry_address(context, builder, array, *args[:2])
        places = entry_address(context, builder, offsets, *args[2:])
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
        return broadcast(builder, args[0], _VECTOR)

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
        return fused_add(builder, *args)

    return _vector(_vector, _vector, _vector), emit


@intrinsic
def subtract_product(typing: Any, total: Any, left: Any, right: Any) -> Any:
    """``total - left * right``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fsub(args[0], builder.fmul(*args[1:], flags=_FUSE), flags=_FUSE)

    return _vector(_vector, _vector, _vector), emit


@intrinsic
def update_row(
    typing: Any, factors: Any, target: Any, row: Any, pairs: Any, size: Any
) -> tuple[Any, Any]:
    """``factors[target, i] += Σ v[row] u[i] − u[row] v[i]``, for ``row < i < size``.

    The sum is over the first ``pairs`` pairs of rows (u, v) of ``factors``, a C-ordered matrix.
    Whole vectors are updated, so its rows must be padded to a multiple of ``SHORT_WIDTH``.
    """
    parts = 2 if isinstance(factors.dtype, types.Complex) else 1

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        array = context.make_array(factors)(context, builder, arguments[0])
        target, row, pairs, size = arguments[1:]
        integer = row.type
        width = builder.extract_value(array.shape, 1)

        def address(line: Any, column: Any, pointee: Any) -> Any:
            entry = builder.gep(array.data, [builder.add(builder.mul(line, width), column)])
            return builder.bitcast(entry, pointee.as_pointer())

        def accumulate(sums: list[Any], line: Any, weight_line: Any, column: Any) -> None:
            """Add to one sum for each part, real or imaginary, of the weight."""
            piece = builder.load(address(line, column, _SHORT_VECTOR), align=8)
            for part, total in enumerate(sums):
                weight = builder.load(
                    builder.gep(address(weight_line, row, _DOUBLE), [integer(part)])
                )
                spread = broadcast(builder, weight, _SHORT_VECTOR)
                builder.store(fused_add(builder, builder.load(total), piece, spread), total)

        step = SHORT_WIDTH // parts
        start = builder.and_(builder.add(row, integer(1)), integer(-step))
        with cgutils.for_range_slice(builder, start, size, integer(step)) as (column, _):
            of_u, of_v = (
                [cgutils.alloca_once_value(builder, _SHORT_VECTOR(None)) for _ in range(parts)]
                for _ in "uv"
            )
            with cgutils.for_range(builder, pairs) as loop:
                u = builder.add(loop.index, loop.index)
                v = builder.add(u, integer(1))
                accumulate(of_u, u, v, column)
                accumulate(of_v, v, u, column)
            place = address(target, column, _SHORT_VECTOR)
            result = builder.load(place, align=8)
            for part in range(parts):
                change = builder.fsub(builder.load(of_u[part]), builder.load(of_v[part]))
                result = builder.fadd(result, _times_i(builder, change) if part else change)
            builder.store(result, place, align=8)

    return types.void(factors, *[types.intp] * 4), emit
