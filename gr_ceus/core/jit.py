"""How kernels are compiled and where the machine code is kept."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import intrinsic, register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-add only: full fast-math would optimize the NaN checks away.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}


def _cache_directory() -> str | None:
    # Numba notices a change to a kernel's own file, but not to the files that it calls into.
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    directory = Path(os.environ.get("NUMBA_CACHE_DIR") or home, "gr-ceus")
    directory /= hashlib.sha256(sources).hexdigest()[:16]
    try:
        directory.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=directory).close()
    except OSError:
        return None
    return str(directory)


CACHE_DIRECTORY = _cache_directory()


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, CACHE_DIRECTORY  # type: ignore[attr-defined]
    try:
        compile_lazily = numba.njit(nogil=True, cache=CACHE_DIRECTORY is not None, **_OPTIONS)  # type: ignore[call-overload]
        return cast(Function, compile_lazily(function))
    finally:
        numba.config.CACHE_DIR = usual  # type: ignore[attr-defined]


def routine(function: Function) -> Function:
    """Let kernels call a function. Called from Python, it stays interpreted."""
    return cast(Function, register_jitable(**_OPTIONS)(function))


def leaf(function: Function) -> Function:
    """A `routine` that allocates nothing, and so can skip the reference counts of its arrays."""
    return cast(Function, register_jitable(_nrt=False, **_OPTIONS)(function))


@intrinsic
def pointer(_: Any, address: Any) -> Any:
    """An integer address as the pointer that `numba.carray` takes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(signature.return_type))

    return numba.types.voidptr(address), generate
