"""Functions on `Lanes` of sixteen real or complex numbers.

A kernel written for one candidate user runs for sixteen when its numbers are `REALS` or
`COMPLEXES`. Those on `SAMPLES` work on eight complex64 as they lie in a buffer.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import carray, types
from numba.core import cgutils

from gr_ceus.numerics.jit import intrinsic, leaf, pointer, routine
from gr_ceus.numerics.lane_type import (
    WIDTH,
    Lanes,
    Parts,
    add,
    divide,
    llvm_function,
    lowered,
    multiply,
    negate,
    shuffled,
    subtract,
    where_less,
    widest,
)

REALS: Any = Lanes(types.float64)
COMPLEXES: Any = Lanes(types.float64, parts=2)
SAMPLES: Any = Lanes(types.float32)  # real, imaginary, real...
_VECTOR = REALS.vector
_BITS = ir.VectorType(ir.IntType(64), WIDTH)


def _unary(result: Lanes | None, emit: Callable[[Any, Parts], Parts]) -> Any:
    return intrinsic(lambda _, x: ((result or widest(x))(x), lowered(emit)))


def _log2(builder: Any, x: Parts) -> Parts:
    """For positive x = 2^e m with m near 1: e + (2 / ln 2) atanh((m - 1) / (m + 1))."""
    bits = builder.bitcast(x[0], _BITS)
    root_half = _BITS([0x3FE6A09E667F3BCD] * WIDTH)
    exponent = builder.ashr(builder.sub(bits, root_half), _BITS([52] * WIDTH))
    m = [builder.bitcast(builder.sub(bits, builder.shl(exponent, _BITS([52] * WIDTH))), _VECTOR)]
    one = [_VECTOR([1.0] * WIDTH)]
    z = divide(builder, subtract(builder, m, one), add(builder, m, one))
    square = multiply(builder, z, z)
    series, *lower_terms = ([_VECTOR([2 / math.log(2) / n] * WIDTH)] for n in range(19, 0, -2))
    for term in lower_terms:
        series = add(builder, multiply(builder, series, square), term)
    return add(builder, multiply(builder, series, z), [builder.sitofp(exponent, _VECTOR)])


def _abs2(builder: Any, x: Parts) -> Parts:
    return add(builder, multiply(builder, x[:1], x[:1]), multiply(builder, x[1:], x[1:]))


def _times_j(builder: Any, x: Parts) -> Parts:
    swapped = shuffled(builder, x[0], x[0], [lane ^ 1 for lane in range(WIDTH)])
    signs = x[0].type([-1.0, 1.0] * (WIDTH // 2))
    return multiply(builder, [swapped], [signs])


def _times_each(builder: Any, x: Parts, y: Parts) -> Parts:
    real, imag = (
        [shuffled(builder, y[0], y[0], [lane & ~1 | part for lane in range(WIDTH)])]
        for part in range(2)
    )
    turned = multiply(builder, _times_j(builder, x), imag)
    return add(builder, multiply(builder, x, real), turned)


def _finite_or_zero(builder: Any, x: Parts) -> Parts:
    zero = x[0].type(None)
    return [builder.select(builder.fcmp_ordered("==", builder.fsub(x[0], x[0]), zero), x[0], zero)]


as_samples = _unary(SAMPLES, lambda _, x: x)
times_j = _unary(None, _times_j)  # of lanes that hold real, imaginary, real...
times_each = intrinsic(lambda _, x, y: (x(x, y), lowered(_times_each)))  # two such, as complex
finite_or_zero = _unary(SAMPLES, _finite_or_zero)
spread = _unary(None, lambda _, x: x)  # one number in every lane
real = _unary(REALS, lambda _, x: x[:1])
conj = _unary(COMPLEXES, lambda builder, x: x[:1] + negate(builder, x[1:]))
abs2 = _unary(REALS, _abs2)
sqrt = _unary(REALS, lambda builder, x: [llvm_function(builder, "sqrt", *x)])
log2 = _unary(REALS, _log2)


@intrinsic
def total(_: Any, x: Any) -> Any:
    """The sum over the lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = builder.extract_value(values[0], 0)
        while (half := vector.type.count // 2) > 0:  # one addition after another would wait
            halves = range(half), range(half, 2 * half)
            vector = builder.fadd(*(shuffled(builder, vector, vector, h) for h in halves))
        return builder.extract_element(vector, ir.IntType(32)(0))

    return x.scalar(x), generate


_lane_numbers = intrinsic(
    lambda _: (REALS(), lowered(lambda _: [_VECTOR([float(lane) for lane in range(WIDTH)])]))
)


@leaf
def total_of_first(x: Any, count: int) -> float:
    """The sum over the first `count` lanes."""
    return total(where_less(_lane_numbers(), float(count), x, 0.0))


@routine
def as_tiles(values: np.ndarray) -> np.ndarray:
    """A contiguous float64 array as one `REALS` for each whole tile. See `keep_alive`."""
    return carray(pointer(values.ctypes.data), len(values) // WIDTH, REALS)


@intrinsic
def in_lanes(_: Any, values: Any) -> Any:
    """A contiguous complex array as it lies: whole tiles of `SAMPLES`, or for complex128, `REALS`.

    The view does not keep the array alive, which `keep_alive` does.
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
def _in_lane(_: Any, x: Any, lane: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value, (vectors, index) = context.make_complex(builder, types.complex128), arguments
        parts = cgutils.unpack_tuple(builder, vectors)
        value.real, value.imag = (builder.extract_element(part, index) for part in parts)
        return value._getvalue()

    return types.complex128(x, lane), generate


@leaf
def scatter(x: Any, values: np.ndarray) -> None:
    """Write `COMPLEXES` to the start of a vector, as far as it reaches. `gather` reads them."""
    for lane in range(min(WIDTH, len(values))):
        values[lane] = _in_lane(x, lane)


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
        for size in (1, 2, 4):  # swap the blocks of this size across the diagonal
            upper = [side + j - size if j & size else j for j in range(side)]
            lower = [side + j if j & size else j + size for j in range(side)]
            rows = [
                shuffled(builder, rows[i & ~size], rows[i | size], lower if i & size else upper)
                for i in range(side)
            ]
        for i in reversed(range(side)):  # so that the last wanted overwrites those past it
            builder.store(rows[i], place(target, column_step, i, n_columns), align=8)
        return context.get_dummy_value()

    return types.void(*[types.int64] * 6), generate
