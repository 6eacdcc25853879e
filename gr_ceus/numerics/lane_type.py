"""The Numba type of many numbers that are computed on at once, one in each *lane*.

Such a value compiles to LLVM vectors, so a kernel is vectorized by construction, at whatever width
the processor has. It mixes with plain numbers under the usual operators, and arrays can hold it.
`lanes.py` has the functions for real and complex lanes, and `integer_lanes.py` those for integers.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable
from numba.extending import typeof_impl as typeof

from gr_ceus.numerics.jit import intrinsic

WIDTH = 16
"""The lanes of a floating-point type."""
BYTES = 64
"""The size of an integer type, which therefore has 32 lanes of int16, or 64 of int8."""

Parts = list[Any]  # the LLVM vectors of a value: [real] or [real, imaginary]
_FUSE = ("contract",)


class Lanes(types.Type):
    """Lanes of `scalar`. Complex numbers have two `parts`, and all others one."""

    def __init__(self, scalar: Any, parts: int = 1) -> None:
        self.scalar, self.parts = scalar, parts
        super().__init__(name=f"lanes{parts}_{scalar}")

    @property
    def vector(self) -> Any:
        bits = self.scalar.bitwidth
        if isinstance(self.scalar, types.Integer):
            return ir.VectorType(ir.IntType(bits), 8 * BYTES // bits)
        return ir.VectorType(ir.DoubleType() if bits == 64 else ir.FloatType(), WIDTH)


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


def widest(*kinds: Any) -> Lanes:
    """The type in which lanes and plain numbers of these `kinds` meet."""
    scalar = next((kind.scalar for kind in kinds if isinstance(kind, Lanes)), types.float64)
    is_complex = any(isinstance(k, types.Complex) or getattr(k, "parts", 1) == 2 for k in kinds)
    return Lanes(scalar, 2 if is_complex and scalar == types.float64 else 1)


def shuffled(builder: Any, x: Any, y: Any, order: Any) -> Any:
    """A vector of the lanes with the numbers in `order`, counted through `x` and then `y`."""
    return builder.shuffle_vector(x, y, ir.VectorType(ir.IntType(32), len(order))(list(order)))


def parts_of(context: Any, builder: Any, kind: Any, value: Any, like: Lanes) -> Parts:
    """A plain number is put into every lane of the type `like`."""
    if isinstance(kind, Lanes):
        return list(cgutils.unpack_tuple(builder, value))
    if isinstance(kind, types.Complex):
        scalars = cgutils.unpack_tuple(builder, value)
    else:
        scalars = [context.cast(builder, value, kind, like.scalar)]
    seeds = [builder.insert_element(like.vector(None), x, ir.IntType(32)(0)) for x in scalars]
    return [shuffled(builder, seed, seed, [0] * like.vector.count) for seed in seeds]


def lowered(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Numba's code generator for `emit`, which takes the builder and each argument's `Parts`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        gives_lanes = isinstance(signature.return_type, Lanes)
        like = signature.return_type if gives_lanes else widest(*signature.args)
        arguments = zip(signature.args, values, strict=True)
        result = emit(builder, *(parts_of(context, builder, *each, like) for each in arguments))
        return cgutils.pack_array(builder, result) if gives_lanes else result

    return generate


def llvm_function(builder: Any, name: str, *vectors: Any) -> Any:
    """Call one of LLVM's own functions, such as sqrt, which works lane by lane."""
    kind = vectors[0].type
    signature = ir.FunctionType(kind, [kind] * len(vectors))
    full_name = f"llvm.{name}.v{kind.count}{kind.element.intrinsic_name}"
    function = cgutils.get_or_insert_function(builder.module, signature, full_name)
    return builder.call(function, vectors)


def _is_integer(vector: Any) -> bool:
    return isinstance(vector.type.element, ir.IntType)


def add(builder: Any, x: Parts, y: Parts) -> Parts:
    if _is_integer(x[0]):
        return [builder.add(*x, *y)]
    shared = [builder.fadd(a, b, flags=_FUSE) for a, b in zip(x, y, strict=False)]
    return shared + x[len(shared) :] + y[len(shared) :]


def negate(builder: Any, x: Parts) -> Parts:
    return [builder.neg(part) if _is_integer(part) else builder.fneg(part) for part in x]


def subtract(builder: Any, x: Parts, y: Parts) -> Parts:
    return add(builder, x, negate(builder, y))


def multiply(builder: Any, x: Parts, y: Parts) -> Parts:
    if _is_integer(x[0]):
        return [builder.mul(*x, *y)]
    products = [builder.fmul(a, b, flags=_FUSE) for a in x for b in y]
    if len(products) < 4:
        return products
    return add(builder, products[:2], [builder.fneg(products[3]), products[2]])


def divide(builder: Any, x: Parts, y: Parts) -> Parts:
    (real_divisor,) = y
    return [builder.fdiv(part, real_divisor) for part in x]


def _bitwise(name: str) -> Callable[[Any, Parts, Parts], Parts]:
    return lambda builder, x, y: [getattr(builder, name)(*x, *y)]


def _operator_typer(_: Any) -> Callable[[Any, Any], Any]:
    return lambda x, y: widest(x, y) if Lanes in (type(x), type(y)) else None


for _operators, _emit in [
    ((operator.add, operator.iadd), add),
    ((operator.sub, operator.isub), subtract),
    ((operator.mul, operator.imul), multiply),
    ((operator.truediv,), divide),
    ((operator.and_,), _bitwise("and_")),
    ((operator.or_,), _bitwise("or_")),
    ((operator.xor,), _bitwise("xor")),
    ((operator.lshift,), _bitwise("shl")),
    ((operator.rshift,), _bitwise("ashr")),
]:
    for _operator in _operators:
        type_callable(_operator)(_operator_typer)
        for _operands in [(Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)]:
            lower_builtin(_operator, *_operands)(lowered(_emit))


def compare(builder: Any, relation: str, x: Parts, y: Parts) -> Any:
    """One bit for each lane. It is false where either is NaN."""
    (left,), (right,) = x, y
    holds = builder.icmp_signed if _is_integer(left) else builder.fcmp_ordered
    return holds(relation, left, right)


def _where(relation: str) -> Any:
    def emit(builder: Any, x: Parts, y: Parts, then: Parts, otherwise: Parts) -> Parts:
        return [builder.select(compare(builder, relation, x, y), *then, *otherwise)]

    return intrinsic(
        lambda _, x, y, then, other: (widest(x, y, then, other)(x, y, then, other), lowered(emit))
    )


where_less, where_equal = _where("<"), _where("==")  # (x, y, then, otherwise), lane by lane


@intrinsic
def any_less(_: Any, x: Any, y: Any) -> Any:
    def emit(builder: Any, left: Parts, right: Parts) -> Any:
        bits = compare(builder, "<", left, right)
        return cgutils.is_not_null(builder, builder.bitcast(bits, ir.IntType(bits.type.count)))

    return types.boolean(x, y), lowered(emit)
