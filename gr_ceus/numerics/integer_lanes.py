"""Functions on `Lanes` of int16 or int8, for the code's bits and beliefs. Sums wrap around."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from gr_ceus.numerics.jit import intrinsic, leaf, routine
from gr_ceus.numerics.lane_type import (
    BYTES,
    Lanes,
    Parts,
    compare,
    llvm_function,
    lowered,
    negate,
    parts_of,
    shuffled,
    widest,
)

WIDTH = BYTES // 2  # the lanes of int16


@leaf
def width(matrix: np.ndarray) -> int:
    """The lanes of one of its vectors."""
    return BYTES // matrix.itemsize


@routine
def aligned(n_rows: int, n_lanes: int, like: np.ndarray) -> np.ndarray:
    """An unfilled matrix whose rows hold `n_lanes` in whole vectors, each on one cache line."""
    row = -(-n_lanes // width(like)) * width(like)
    room = np.empty(n_rows * row + width(like), like.dtype)
    start = -np.int64(room.ctypes.data) % BYTES // like.itemsize
    return room[start : start + n_rows * row].reshape(n_rows, row)


def _binary(name: str) -> Any:
    generate = lowered(lambda builder, x, y: [llvm_function(builder, name, *x, *y)])
    return intrinsic(lambda _, x, y: (widest(x, y)(x, y), generate))


def _is_negative(builder: Any, x: Parts) -> Any:
    return compare(builder, "<", x, [x[0].type(None)])


def _magnitude(builder: Any, x: Parts) -> Parts:
    return [builder.select(_is_negative(builder, x), *negate(builder, x), *x)]


minimum, maximum = _binary("smin"), _binary("smax")
saturated_sum, saturated_difference = _binary("sadd.sat"), _binary("ssub.sat")
# These take their operands as unsigned, as is the magnitude of the lowest integer.
smaller, larger = _binary("umin"), _binary("umax")
excess = _binary("usub.sat")  # max(x - y, 0)
magnitude = intrinsic(lambda _, x: (x(x), lowered(_magnitude)))


@intrinsic
def spread(_: Any, matrix: Any, number: Any) -> Any:
    """One number in every lane of a vector like those of `matrix`."""
    kind = Lanes(matrix.dtype)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.pack_array(builder, parts_of(context, builder, number, values[1], kind))

    return kind(matrix, number), generate


@intrinsic
def lane_numbers(_: Any) -> Any:
    """0, 1, 2... as int8."""
    kind = Lanes(types.int8)
    return kind(), lowered(lambda _: [kind.vector(list(range(BYTES)))])


@intrinsic
def bits_at(_: Any, data: Any, first: Any) -> Any:
    """`WIDTH` bits from `data[first]` on, one in each lane, the highest of a byte first."""
    kind = Lanes(types.int16)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = builder.gep(context.make_array(data)(context, builder, values[0]).data, [values[1]])
        packed, shorts = ir.VectorType(ir.IntType(8), WIDTH // 8), kind.vector
        loaded = builder.load(builder.bitcast(start, packed.as_pointer()), align=1)
        eightfold = shuffled(builder, loaded, loaded, [lane // 8 for lane in range(WIDTH)])
        masks = shorts([0x80 >> lane % 8 for lane in range(WIDTH)])
        own = builder.and_(builder.zext(eightfold, shorts), masks)
        is_set = builder.icmp_signed("!=", own, shorts(None))
        return cgutils.pack_array(builder, [builder.zext(is_set, shorts)])

    return kind(data, types.int64), generate


@intrinsic
def sign_bits(_: Any, x: Any) -> Any:
    """Which lanes of int8 are negative, as eight bytes in one integer, the highest bit first."""

    def emit(builder: Any, lanes: Parts) -> Any:
        ordered = shuffled(builder, lanes[0], lanes[0], [lane ^ 7 for lane in range(BYTES)])
        return builder.bitcast(_is_negative(builder, [ordered]), ir.IntType(64))

    return types.uint64(x), lowered(emit)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = signature.args[0]
    matrix = context.make_array(kind)(context, builder, values[0])
    index = [context.cast(builder, values[i], signature.args[i], types.intp) for i in (1, 2)]
    first = cgutils.get_item_pointer(context, builder, kind, matrix, index)
    return builder.bitcast(first, Lanes(kind.dtype).vector.as_pointer())


@intrinsic
def load(_: Any, matrix: Any, row: Any, lane: Any) -> Any:
    """A vector from `matrix[row, lane]` on. As in `store`, nothing checks the bounds."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = builder.load(_address(context, builder, signature, values), align=1)
        return cgutils.pack_array(builder, [vector])

    return Lanes(matrix.dtype)(matrix, row, lane), generate


@intrinsic
def store(_: Any, matrix: Any, row: Any, lane: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        (vector,) = parts_of(context, builder, value, values[3], Lanes(matrix.dtype))
        builder.store(vector, _address(context, builder, signature, values), align=1)

    return types.none(matrix, row, lane, value), generate
