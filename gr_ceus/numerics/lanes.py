"""Numba number types that hold sixteen values and compute on all of them at once.

A kernel written for one candidate user runs for sixteen when its numbers are `REALS` or
`COMPLEXES`. They compile to LLVM vectors, so the code is vectorized by construction, at whatever
width the processor has. They mix with plain numbers under + - * /, and arrays can hold them.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import carray, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable
from numba.extending import typeof_impl as typeof

from gr_ceus.numerics.jit import intrinsic, leaf, pointer, routine

WIDTH = 16
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_BITS = ir.VectorType(ir.IntType(64), WIDTH)
_FUSE = ("contract",)

Parts = list[Any]  # the LLVM vectors of a value: [real] or [real, imaginary]


class Lanes(types.Type):
    def __init__(self, parts: int, scalar: Any = types.float64) -> None:
        self.parts, self.scalar = parts, scalar
        super().__init__(name=f"lanes{parts}_{scalar}")

    @property
    def vector(self) -> Any:
        return _VECTOR if self.scalar == types.float64 else ir.VectorType(ir.FloatType(), WIDTH)


REALS: Any = Lanes(1)
COMPLEXES: Any = Lanes(2)
SAMPLES: Any = Lanes(1, types.float32)  # complex64 as it lies in a buffer: real, imaginary, real...
typeof.register(Lanes)(lambda value, _: types.DType(value))


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, ir.ArrayType(lanes.vector, lanes.parts))

    def get_data_type(self) -> Any:
        # Packed, because NumPy does not align arrays to the vector size.
        return ir.LiteralStructType([self.fe_type.vector] * self.fe_type.parts, packed=True)

    def as_data(self, builder: Any, value: Any) -> Any:
        data = self.get_data_type()(ir.Undefined)
        for index, part in enumerate(cgutils.unpack_tuple(builder, value)):
            data = builder.insert_value(data, part, index)
        return data

    def from_data(self, builder: Any, value: Any) -> Any:
        return cgutils.pack_array(builder, cgutils.unpack_tuple(builder, value))


def _parts(context: Any, builder: Any, kind: Any, value: Any, like: Lanes) -> Parts:
    if isinstance(kind, Lanes):
        return list(cgutils.unpack_tuple(builder, value))
    if isinstance(kind, types.Complex):
        scalars = cgutils.unpack_tuple(builder, value)
    else:
        scalars = [context.cast(builder, value, kind, like.scalar)]
    first = ir.VectorType(ir.IntType(32), WIDTH)(None)
    seeds = [builder.insert_element(like.vector(None), x, ir.IntType(32)(0)) for x in scalars]
    return [builder.shuffle_vector(seed, seed, first) for seed in seeds]


def _lower(emit: Callable[..., Parts]) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        return cgutils.pack_array(
            builder,
            emit(builder, *(_parts(context, builder, *p, signature.return_type) for p in pairs)),
        )

    return generate


def _widest(*kinds: Any) -> Lanes:
    if SAMPLES in kinds:
        return SAMPLES
    return (
        COMPLEXES if any(k == COMPLEXES or isinstance(k, types.Complex) for k in kinds) else REALS
    )


def _add(builder: Any, x: Parts, y: Parts) -> Parts:
    shared = [builder.fadd(a, b, flags=_FUSE) for a, b in zip(x, y, strict=False)]
    return shared + x[len(shared) :] + y[len(shared) :]


def _negate(builder: Any, x: Parts) -> Parts:
    return [builder.fneg(part) for part in x]


def _subtract(builder: Any, x: Parts, y: Parts) -> Parts:
    return _add(builder, x, _negate(builder, y))


def _multiply(builder: Any, x: Parts, y: Parts) -> Parts:
    products = [builder.fmul(a, b, flags=_FUSE) for a in x for b in y]
    if len(products) < 4:
        return products
    return _add(builder, products[:2], [builder.fneg(products[3]), products[2]])


def _divide(builder: Any, x: Parts, y: Parts) -> Parts:
    (real_divisor,) = y
    return [builder.fdiv(part, real_divisor) for part in x]


def _arithmetic_typer(_: Any) -> Callable[[Any, Any], Any]:
    return lambda x, y: _widest(x, y) if Lanes in (type(x), type(y)) else None


for _operators, _emit in [
    ((operator.add, operator.iadd), _add),
    ((operator.sub, operator.isub), _subtract),
    ((operator.mul, operator.imul), _multiply),
    ((operator.truediv,), _divide),
]:
    for _operator in _operators:
        type_callable(_operator)(_arithmetic_typer)
        for _operands in [(Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)]:
            lower_builtin(_operator, *_operands)(_lower(_emit))


def _unary(result: Lanes | None, emit: Callable[[Any, Parts], Parts]) -> Any:
    return intrinsic(lambda _, x: ((result or _widest(x))(x), _lower(emit)))


def _sqrt(builder: Any, x: Parts) -> Parts:
    signature = ir.FunctionType(_VECTOR, [_VECTOR])
    root = cgutils.get_or_insert_function(builder.module, signature, f"llvm.sqrt.v{WIDTH}f64")
    return [builder.call(root, x)]


def _log2(builder: Any, x: Parts) -> Parts:
    """For positive x = 2^e m with m near 1: e + (2 / ln 2) atanh((m - 1) / (m + 1))."""
    bits = builder.bitcast(x[0], _BITS)
    root_half = _BITS([0x3FE6A09E667F3BCD] * WIDTH)
    exponent = builder.ashr(builder.sub(bits, root_half), _BITS([52] * WIDTH))
    m = [builder.bitcast(builder.sub(bits, builder.shl(exponent, _BITS([52] * WIDTH))), _VECTOR)]
    one = [_VECTOR([1.0] * WIDTH)]
    z = _divide(builder, _subtract(builder, m, one), _add(builder, m, one))
    square = _multiply(builder, z, z)
    series, *lower_terms = ([_VECTOR([2 / math.log(2) / n] * WIDTH)] for n in range(19, 0, -2))
    for term in lower_terms:
        series = _add(builder, _multiply(builder, series, square), term)
    return _add(builder, _multiply(builder, series, z), [builder.sitofp(exponent, _VECTOR)])


def _abs2(builder: Any, x: Parts) -> Parts:
    return _add(builder, _multiply(builder, x[:1], x[:1]), _multiply(builder, x[1:], x[1:]))


def _times_j(builder: Any, x: Parts) -> Parts:
    mask = ir.VectorType(ir.IntType(32), WIDTH)([lane ^ 1 for lane in range(WIDTH)])
    signs = x[0].type([-1.0, 1.0] * (WIDTH // 2))
    return _multiply(builder, [builder.shuffle_vector(x[0], x[0], mask)], [signs])


def _times_each(builder: Any, x: Parts, y: Parts) -> Parts:
    mask = ir.VectorType(ir.IntType(32), WIDTH)
    real, imag = (
        [builder.shuffle_vector(y[0], y[0], mask([lane & ~1 | part for lane in range(WIDTH)]))]
        for part in range(2)
    )
    turned = _multiply(builder, _times_j(builder, x), imag)
    return _add(builder, _multiply(builder, x, real), turned)


def _finite_or_zero(builder: Any, x: Parts) -> Parts:
    zero = x[0].type(None)
    return [builder.select(builder.fcmp_ordered("==", builder.fsub(x[0], x[0]), zero), x[0], zero)]


as_samples = _unary(SAMPLES, lambda _, x: x)
times_j = _unary(None, _times_j)  # of lanes that hold real, imaginary, real...
times_each = intrinsic(lambda _, x, y: (x(x, y), _lower(_times_each)))  # two such, as complex
finite_or_zero = _unary(SAMPLES, _finite_or_zero)
spread = _unary(None, lambda _, x: x)  # one number in every lane
real = _unary(REALS, lambda _, x: x[:1])
conj = _unary(COMPLEXES, lambda builder, x: x[:1] + _negate(builder, x[1:]))
abs2 = _unary(REALS, _abs2)
sqrt = _unary(REALS, _sqrt)
log2 = _unary(REALS, _log2)


@intrinsic
def where_less(_: Any, x: Any, y: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where x < y, `otherwise` in the rest and where either is NaN."""

    def emit(builder: Any, *operands: Parts) -> Parts:
        (left,), (right,), (yes,), (no,) = operands
        return [builder.select(builder.fcmp_ordered("<", left, right), yes, no)]

    return REALS(x, y, then, otherwise), _lower(emit)


@intrinsic
def any_less(_: Any, x: Any, y: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        (left,), (right,) = (_parts(context, builder, *pair, _widest(x, y)) for pair in pairs)
        mask = builder.bitcast(builder.fcmp_ordered("<", left, right), ir.IntType(WIDTH))
        return cgutils.is_not_null(builder, mask)

    return types.boolean(x, y), generate


@intrinsic
def total(_: Any, x: Any) -> Any:
    """The sum over the lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = builder.extract_value(values[0], 0)
        while (half := vector.type.count // 2) > 0:  # one addition after another would wait
            mask = ir.VectorType(ir.IntType(32), half)
            halves = (mask(list(range(first, first + half))) for first in (0, half))
            vector = builder.fadd(*(builder.shuffle_vector(vector, vector, h) for h in halves))
        return builder.extract_element(vector, ir.IntType(32)(0))

    return x.scalar(x), generate


@routine
def as_tiles(values: np.ndarray) -> np.ndarray:
    """A contiguous float64 array as one `REALS` for each whole tile. It must outlive the view."""
    return carray(pointer(values.ctypes.data), len(values) // WIDTH, REALS)


@intrinsic
def in_lanes(_: Any, values: Any) -> Any:
    """A contiguous complex array as it lies: whole tiles of `SAMPLES`, or for complex128, `REALS`.

    The array must outlive the view.
    """
    view = types.Array(SAMPLES if values.dtype == types.complex64 else REALS, 1, "C")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        given = context.make_array(values)(context, builder, arguments[0])
        made, number = context.make_array(view)(context, builder), given.nitems.type
        count = builder.udiv(given.nitems, number(WIDTH // 2))
        size = builder.mul(given.itemsize, number(WIDTH // 2))
        data = builder.bitcast(given.data, made.data.type)
        context.populate_array(
            made, data=data, shape=[count], strides=[size], itemsize=size, meminfo=None
        )
        return made._getvalue()

    return view(values), generate


@leaf
def times(x: Any, factor: Any) -> Any:
    """Lanes that hold real, imaginary, real... times a complex number."""
    return x * factor.real + times_j(x) * factor.imag


@intrinsic
def gather(_: Any, values: Any) -> Any:
    """The start of a strided complex128 vector as `COMPLEXES`. Its last entry fills spare lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(values)(context, builder, arguments[0])
        length, stride = (builder.extract_value(x, 0) for x in (array.shape, array.strides))
        last = builder.sub(length, length.type(1))
        parts = [_VECTOR(None), _VECTOR(None)]
        for lane in map(length.type, range(WIDTH)):
            index = builder.select(builder.icmp_signed("<", lane, last), lane, last)
            entry = builder.load(
                cgutils.pointer_add(builder, array.data, builder.mul(index, stride))
            )
            scalars = cgutils.unpack_tuple(builder, entry)
            parts = [
                builder.insert_element(*pair, lane) for pair in zip(parts, scalars, strict=True)
            ]
        return cgutils.pack_array(builder, parts)

    return COMPLEXES(values), generate


@intrinsic
def transpose(
    _: Any, source: Any, row_step: Any, n_rows: Any, target: Any, column_step: Any, n_columns: Any
) -> Any:
    """Copy a block of 8 × 8 complex64, by address, so that its columns become rows.

    Steps are in bytes. Rows past `n_rows` repeat the last, and columns past `n_columns` are left.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source, row_step, n_rows, target, column_step, n_columns = values
        number, side = source.type, WIDTH // 2

        def place(base: Any, step: Any, index: int, count: Any) -> Any:
            inside = builder.icmp_signed("<", number(index), count)
            kept = builder.select(inside, number(index), builder.sub(count, number(1)))
            address = builder.add(base, builder.mul(kept, step))
            return builder.inttoptr(address, ir.VectorType(number, side).as_pointer())

        rows = [builder.load(place(source, row_step, i, n_rows), align=8) for i in range(side)]
        mask = ir.VectorType(ir.IntType(32), side)
        for size in (1, 2, 4):  # swap the blocks of this size across the diagonal
            upper = mask([side + j - size if j & size else j for j in range(side)])
            lower = mask([side + j if j & size else j + size for j in range(side)])
            rows = [
                builder.shuffle_vector(
                    rows[i & ~size], rows[i | size], lower if i & size else upper
                )
                for i in range(side)
            ]
        for i in reversed(range(side)):  # so that the last wanted overwrites those past it
            builder.store(rows[i], place(target, column_step, i, n_columns), align=8)
        return context.get_dummy_value()

    return types.void(*[types.int64] * 6), generate
