"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering
from numba.extending import register_jitable

from gr_ceus.numerics.cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-add only: full fast-math would optimize the NaN checks away.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}

# For arguments: a literal 0 is a type of its own, for which the callee would be compiled again.
ZERO = cast(int, np.int64(0))
# The callers of an intrinsic leave out its first argument, which a type checker cannot follow.
intrinsic: Callable[[Any], Any] = numba.extending.intrinsic


class _ForSize(Lower):
    def pre_lower(self) -> None:
        super().pre_lower()
        self.function.attributes.add("optsize")


@register_pass(mutates_CFG=True, analysis_only=False)
class _LowerForSize(NativeLowering):
    _name = "gr_ceus_lower_for_size"
    lowering_class = _ForSize


class _RolledLoops(CompilerBase):
    """Keeps LLVM from unrolling and vectorizing loops over a handful of antennas.

    Left to itself it takes twice as long to compile them, and they run slower.
    """

    def define_pipelines(self) -> list[Any]:
        pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [
            (_LowerForSize if step is NativeLowering else step, name)
            for step, name in pipeline.passes
        ]
        pipeline.finalize()
        return [pipeline]


_SHORT_LOOPS = {**_OPTIONS, "pipeline_class": _RolledLoops}


def _cached(function: Function, options: dict[str, Any]) -> Function:
    compiled: Any = numba.njit(nogil=True, **options)(function)
    compiled._cache = KernelCache(function)
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    return _cached(function, _SHORT_LOOPS)


def sample_kernel(function: Function) -> Function:
    """A `kernel` with long loops over samples, for LLVM to vectorize."""
    return _cached(function, _OPTIONS)


def routine(function: Function) -> Function:
    """Let kernels call a function, which is inlined there. Python calls it interpreted."""
    return cast(Function, register_jitable(forceinline=True, **_SHORT_LOOPS)(function))


def leaf(function: Function) -> Function:
    """A `routine` that allocates nothing, and so can skip the reference counts of its arrays."""
    return cast(Function, register_jitable(_nrt=False, forceinline=True, **_SHORT_LOOPS)(function))


def plain(values: Any, dtype: Any) -> np.ndarray:
    """Contiguous, aligned and writable. For any other array a kernel would be compiled again."""
    array = np.asarray(values, dtype, order="C")
    return array if array.flags.carray else array.copy()


@intrinsic
def pointer(_: Any, address: Any) -> Any:
    """An integer address as the pointer that `numba.carray` takes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(signature.return_type))

    return numba.types.voidptr(address), generate


@intrinsic
def keep_alive(_: Any, array: Any) -> Any:
    """Numba frees an array after its last use, even if a view that was made by address lives on.

    This counts as a use, so call it after the last use of such a view.
    """
    return numba.types.none(array), lambda context, *_: context.get_dummy_value()
