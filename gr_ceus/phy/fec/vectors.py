"""Numba number types that hold 32 int16 or 64 int8 values, and compute on all of them at once.

They compile to LLVM vectors, so a kernel is vectorized at whatever width the processor has.
They mix with plain integers under + - * & ^ | << >>, which wrap around.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from gr_ceus.numerics.jit import intrinsic, leaf, routine

BYTES = 64  # in a vector
WIDTH = BYTES // 2  # the lanes of int16


class _Vector(types.Type):
    """Numba's type for a vector of `scalar` integers."""

    def __init__(self, scalar: Any) -> None:
        self.scalar = scalar
        super().__init__(name=f"vector_{scalar}")

    @property
    def llvm(self) -> Any:
        return ir.VectorType(ir.IntType(self.scalar.bitwidth), 8 * BYTES // self.scalar.bitwidth)


register_model(_Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.llvm))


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


def _vector_among(*kinds: Any) -> Any:
    return next((kind for kind in kinds if isinstance(kind, _Vector)), None)


def _as_vector(context: Any, builder: Any, kind: Any, value: Any, like: Any) -> Any:
    if kind == like:
        return value
    number = context.cast(builder, value, kind, like.scalar)
    seed = builder.insert_element(like.llvm(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(seed, seed, ir.VectorType(ir.IntType(32), seed.type.count)(None))


def _lower(emit: Callable[..., Any]) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs, like = zip(signature.args, values, strict=True), _vector_among(*signature.args)
        return emit(builder, *(_as_vector(context, builder, *pair, like) for pair in pairs))

    return generate


for _operator, _emit in [
    (operator.add, ir.IRBuilder.add),
    (operator.sub, ir.IRBuilder.sub),
    (operator.mul, ir.IRBuilder.mul),
    (operator.and_, ir.IRBuilder.and_),
    (operator.xor, ir.IRBuilder.xor),
    (operator.or_, ir.IRBuilder.or_),
    (operator.lshift, ir.IRBuilder.shl),
    (operator.rshift, ir.IRBuilder.ashr),
]:
    type_callable(_operator)(lambda _: lambda x, y: _vector_among(x, y))
    for _operands in [(_Vector, _Vector), (_Vector, types.Integer), (types.Integer, _Vector)]:
        lower_builtin(_operator, *_operands)(_lower(_emit))


def _binary(name: str) -> Any:
    def emit(builder: Any, x: Any, y: Any) -> Any:
        kind, suffix = ir.FunctionType(x.type, [x.type] * 2), f"v{x.type.count}{x.type.element}"
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.{suffix}")
        return builder.call(function, [x, y])

    return intrinsic(lambda _, x, y: (_vector_among(x, y)(x, y), _lower(emit)))


def _magnitude(builder: Any, x: Any) -> Any:
    return builder.select(builder.icmp_signed("<", x, x.type(None)), builder.neg(x), x)


minimum, maximum = _binary("smin"), _binary("smax")
saturated_sum, saturated_difference = _binary("sadd.sat"), _binary("ssub.sat")
# These take their operands as unsigned, as is the magnitude of the lowest integer.
smaller, larger = _binary("umin"), _binary("umax")
excess = _binary("usub.sat")  # max(x - y, 0)
magnitude = intrinsic(lambda _, x: (x(x), _lower(_magnitude)))


def _where(comparison: str) -> Any:
    def emit(builder: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
        return builder.select(builder.icmp_signed(comparison, left, right), then, otherwise)

    return intrinsic(lambda _, x, y, then, other: (x(x, y, then, other), _lower(emit)))


where_less, where_equal = _where("<"), _where("==")  # (x, y, then, otherwise), lane by lane


@intrinsic
def spread(_: Any, matrix: Any, number: Any) -> Any:
    """One number in every lane of a vector like those of `matrix`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _as_vector(context, builder, signature.args[1], values[1], signature.return_type)

    return _Vector(matrix.dtype)(matrix, number), generate


@intrinsic
def lane_numbers(_: Any) -> Any:
    """0, 1, 2... as int8."""
    kind = _Vector(types.int8)
    return kind(), lambda *_: kind.llvm(list(range(BYTES)))


@intrinsic
def bits_at(_: Any, data: Any, first: Any) -> Any:
    """`WIDTH` bits from `data[first]` on, one in each lane, the highest of a byte first."""
    kind = _Vector(types.int16)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = builder.gep(context.make_array(data)(context, builder, values[0]).data, [values[1]])
        packed, shorts = ir.VectorType(ir.IntType(8), WIDTH // 8), kind.llvm
        loaded = builder.load(builder.bitcast(start, packed.as_pointer()), align=1)
        eightfold = ir.VectorType(ir.IntType(32), WIDTH)([lane // 8 for lane in range(WIDTH)])
        spread = builder.zext(builder.shuffle_vector(loaded, loaded, eightfold), shorts)
        own = builder.and_(spread, shorts([0x80 >> lane % 8 for lane in range(WIDTH)]))
        return builder.zext(builder.icmp_signed("!=", own, shorts(None)), shorts)

    return kind(data, types.int64), generate


@intrinsic
def sign_bits(_: Any, x: Any) -> Any:
    """Which lanes of int8 are negative, as eight bytes in one integer, the highest bit first."""

    def emit(builder: Any, vector: Any) -> Any:
        order = ir.VectorType(ir.IntType(32), BYTES)([lane ^ 7 for lane in range(BYTES)])
        vector = builder.shuffle_vector(vector, vector, order)
        return builder.bitcast(builder.icmp_signed("<", vector, vector.type(None)), ir.IntType(64))

    return types.uint64(x), _lower(emit)


@intrinsic
def any_negative(_: Any, x: Any) -> Any:
    def emit(builder: Any, vector: Any) -> Any:
        negative = builder.icmp_signed("<", vector, vector.type(None))
        mask = builder.bitcast(negative, ir.IntType(vector.type.count))
        return cgutils.is_not_null(builder, mask)

    return types.boolean(x), _lower(emit)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = signature.args[0]
    matrix = context.make_array(kind)(context, builder, values[0])
    index = [context.cast(builder, values[i], signature.args[i], types.intp) for i in (1, 2)]
    first = cgutils.get_item_pointer(context, builder, kind, matrix, index)
    return builder.bitcast(first, _Vector(kind.dtype).llvm.as_pointer())


@intrinsic
def load(_: Any, matrix: Any, row: Any, lane: Any) -> Any:
    """A vector from `matrix[row, lane]` on. As in `store`, nothing checks the bounds."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=1)

    return _Vector(matrix.dtype)(matrix, row, lane), generate


@intrinsic
def store(_: Any, matrix: Any, row: Any, lane: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = _as_vector(context, builder, signature.args[3], values[3], _Vector(matrix.dtype))
        builder.store(vector, _address(context, builder, signature, values), align=1)

    return types.none(matrix, row, lane, value), generate
