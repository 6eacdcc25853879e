"""A Numba number type that holds 32 int16 values and computes on all of them at once.

It compiles to an LLVM vector, so a kernel is vectorized at whatever width the processor has.
It mixes with plain integers under + - * & ^ | << >>, which wrap around as int16 does.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

from gr_ceus.numerics.jit import intrinsic

WIDTH = 32
_VECTOR = ir.VectorType(ir.IntType(16), WIDTH)


class _Shorts(types.Type):
    """Numba's type for 32 int16 values."""


_SHORTS: Any = _Shorts("shorts")
register_model(_Shorts)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def aligned(n_rows: int, n_lanes: int) -> NDArray[np.int16]:
    """An unfilled matrix whose rows hold `n_lanes` in whole vectors, each on one cache line."""
    size = n_rows * -(-n_lanes // WIDTH) * WIDTH
    room = np.empty(size + WIDTH, np.int16)
    start = -room.ctypes.data // room.itemsize % WIDTH
    return room[start : start + size].reshape(n_rows, -1)


def _as_vector(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if kind == _SHORTS:
        return value
    short = context.cast(builder, value, kind, types.int16)
    seed = builder.insert_element(_VECTOR(None), short, ir.IntType(32)(0))
    return builder.shuffle_vector(seed, seed, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _lower(emit: Callable[..., Any]) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        return emit(builder, *(_as_vector(context, builder, *pair) for pair in pairs))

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
    type_callable(_operator)(lambda _: lambda x, y: _SHORTS if _SHORTS in (x, y) else None)
    for _operands in [(_Shorts, _Shorts), (_Shorts, types.Integer), (types.Integer, _Shorts)]:
        lower_builtin(_operator, *_operands)(_lower(_emit))


def _binary(name: str) -> Any:
    def emit(builder: Any, x: Any, y: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR, _VECTOR])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}i16")
        return builder.call(function, [x, y])

    return intrinsic(lambda _, x, y: (_SHORTS(x, y), _lower(emit)))


def _magnitude(builder: Any, x: Any) -> Any:
    return builder.select(builder.icmp_signed("<", x, _VECTOR(None)), builder.neg(x), x)


minimum = _binary("smin")
maximum = _binary("smax")
excess = _binary("usub.sat")  # max(x - y, 0), where neither is negative
magnitude = intrinsic(lambda _, x: (_SHORTS(x), _lower(_magnitude)))
spread = intrinsic(lambda _, x: (_SHORTS(x), _lower(lambda _, x: x)))  # one number in every lane


@intrinsic
def where_less(_: Any, x: Any, y: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where x < y, and `otherwise` in the rest."""

    def emit(builder: Any, left: Any, right: Any, yes: Any, no: Any) -> Any:
        return builder.select(builder.icmp_signed("<", left, right), yes, no)

    return _SHORTS(x, y, then, otherwise), _lower(emit)


@intrinsic
def counting_from(_: Any, first: Any) -> Any:
    """first, first + 1, first + 2..."""
    return _SHORTS(first), _lower(lambda builder, x: builder.add(x, _VECTOR(list(range(WIDTH)))))


@intrinsic
def bits_at(_: Any, data: Any, first: Any) -> Any:
    """`WIDTH` bits from `data[first]` on, one in each lane, the highest of a byte first."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = builder.gep(context.make_array(data)(context, builder, values[0]).data, [values[1]])
        packed = ir.VectorType(ir.IntType(8), WIDTH // 8)
        loaded = builder.load(builder.bitcast(start, packed.as_pointer()), align=1)
        eightfold = ir.VectorType(ir.IntType(32), WIDTH)([lane // 8 for lane in range(WIDTH)])
        spread = builder.zext(builder.shuffle_vector(loaded, loaded, eightfold), _VECTOR)
        own = builder.and_(spread, _VECTOR([0x80 >> lane % 8 for lane in range(WIDTH)]))
        return builder.zext(builder.icmp_signed("!=", own, _VECTOR(None)), _VECTOR)

    return _SHORTS(data, types.int64), generate


@intrinsic
def any_negative(_: Any, x: Any) -> Any:
    def emit(builder: Any, vector: Any) -> Any:
        negative = builder.icmp_signed("<", vector, _VECTOR(None))
        return cgutils.is_not_null(builder, builder.bitcast(negative, ir.IntType(WIDTH)))

    return types.boolean(x), _lower(emit)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = signature.args[0]
    matrix = context.make_array(kind)(context, builder, values[0])
    index = [context.cast(builder, values[i], signature.args[i], types.intp) for i in (1, 2)]
    first = cgutils.get_item_pointer(context, builder, kind, matrix, index)
    return builder.bitcast(first, _VECTOR.as_pointer())


@intrinsic
def load(_: Any, matrix: Any, row: Any, lane: Any) -> Any:
    """`matrix[row, lane : lane + WIDTH]`. As in `store`, nothing checks the bounds."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=2)

    return _SHORTS(matrix, row, lane), generate


@intrinsic
def store(_: Any, matrix: Any, row: Any, lane: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = _as_vector(context, builder, signature.args[3], values[3])
        builder.store(vector, _address(context, builder, signature, values), align=2)

    return types.none(matrix, row, lane, value), generate
