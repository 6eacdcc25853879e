"""Keeps the kernels' machine code on disk.

Numba's own cache misses a change to a file that a kernel calls into, and raises an error if a file
is damaged or the disk is full. Its index takes no lock, so two hosts can load each other's code.
"""

import hashlib
import logging
import os
import pickle
import re
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.caching import IndexDataCacheFile, NullCache
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target
from numba.core.serialize import dumps

from gr_ceus.host.installation import cache_home

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^ *from (gr_ceus[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_CHECKSUM_BYTES = 4

log = logging.getLogger(__name__)


def root() -> Path:
    """The folder that holds a folder for each file of kernels, on each kind of host."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    return Path(chosen, "gr-ceus") if chosen else cache_home()


@cache
def _source(module: str) -> str | None:
    path = _ROOT.joinpath(*module.split("."))
    files = (each for each in (path.with_suffix(".py"), path / "__init__.py") if each.is_file())
    return next((file.read_text("utf-8") for file in files), None)


@cache
def _imports(module: str) -> list[str]:
    named = [
        each
        for origin, names in _IMPORT.findall(_source(module) or "")
        for each in [origin, *(f"{origin}.{name}" for name in re.findall(r"\b[a-z]\w*", names))]
    ]
    return [each for each in named if _source(each) is not None]


def dependencies(module: str) -> set[str]:
    """The module, and all of the package's that it imports, directly or through others."""
    found, waiting = set(), [module]
    while waiting:
        if (each := waiting.pop()) not in found:
            found.add(each)
            waiting += _imports(each)
    return found


def _digest(*parts: object) -> str:
    return hashlib.sha256("\0".join(map(str, parts)).encode()).hexdigest()[:16]


@cache
def _source_digest(module: str) -> str:
    return _digest(*map(_source, sorted(dependencies(module))))


@cache
def _host_digest() -> str:
    processor = cpu_target.target_context.codegen().magic_tuple()
    return _digest(processor, sys.implementation.cache_tag, numba.__version__, np.__version__)


def directory(module: str) -> Path:
    """Where the kernels of `module` are kept, for its present source and for this kind of host."""
    return root() / f"{module}-{_source_digest(module)}-{_host_digest()}"


def is_cached(module: str) -> bool:
    """Whether a kernel of `module` has been compiled before, for this kind of host."""
    return any(directory(module).glob("*.nbi"))


def write_failure() -> OSError | None:
    """Why nothing can be kept, if that is so."""
    probe = root() / f"probe-{os.urandom(8).hex()}"
    try:
        root().mkdir(parents=True, exist_ok=True)
        try:
            probe.write_bytes(bytes(2**16))
        finally:
            probe.unlink(missing_ok=True)
    except OSError as error:
        return error
    return None


def _sealed(data: bytes) -> bytes:
    return data + zlib.crc32(data).to_bytes(_CHECKSUM_BYTES, "big")


def _unsealed(path: Path) -> bytes:
    """Damaged machine code would crash the process, so it must be found before it is loaded."""
    sealed = path.read_bytes()
    if len(sealed) <= _CHECKSUM_BYTES or _sealed(data := sealed[:-_CHECKSUM_BYTES]) != sealed:
        raise ValueError(f"{path} is damaged")
    return data


def damaged_files() -> Iterator[Path]:
    """Among those that this source and this kind of host would load."""
    for path in root().glob(f"*-{_host_digest()}/*.nb[ci]"):
        try:
            if path.parent == directory(path.parent.name.partition("-")[0]):
                _unsealed(path)
        except FileNotFoundError:
            pass  # another process has discarded it
        except (OSError, ValueError):
            yield path


@cache
def discard_damaged() -> None:
    """All at once, so that child processes and later runs have nothing more to say."""
    if damaged := list(damaged_files()):
        log.warning(
            "%d files of the kernel cache in %s are damaged; compiling those kernels again",
            len(damaged),
            root(),
        )
    for path in damaged:
        with suppress(OSError):
            path.unlink()


@cache
def _say_once(line: str) -> None:
    log.warning(line)


class _Files(IndexDataCacheFile):
    """One kernel's index of signatures, and a file of machine code for each, all with checksums."""

    def save(self, key: Any, data: Any) -> None:
        # Numba would take the next free number, and another process may take the same at once.
        name = f"{self._index_name.removesuffix('.nbi')}.{_digest(key)}.nbc"
        self._save_data(name, data)
        self._save_data(self._index_name, self._load_index() | {key: name})

    def _load_index(self) -> dict[Any, str]:
        return self._load_data(self._index_name) or {}

    def _load_data(self, name: str) -> Any:
        path = Path(self._data_path(name))
        try:
            return pickle.loads(_unsealed(path))
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (OSError, ValueError):
            discard_damaged()
            return None

    def _save_data(self, name: str, data: Any) -> None:
        with self._open_for_write(self._data_path(name)) as file:
            file.write(_sealed(dumps(data)))


class KernelCache(NullCache):
    """Takes the place of Numba's cache for one kernel. A fault costs only a new compilation."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._module, self._name = function.__module__, function.__name__
        _source_digest(self._module)  # now, as the files may be edited while the program runs

    @property
    def cache_path(self) -> str:
        return str(directory(self._module))

    def _files(self) -> _Files:
        return _Files(self.cache_path, self._name, None)

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        saved = self._files().load(signature)
        return saved and CompileResult._rebuild(context, *saved)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # their addresses hold in this process alone
            return
        try:
            os.makedirs(self.cache_path, exist_ok=True)
            self._files().save(signature, compiled._reduce())
        except OSError as error:
            _say_once(
                f"the kernel cache in {root()} cannot be written ({error.strerror}), so every "
                "start compiles again; make room, or set NUMBA_CACHE_DIR to another folder"
            )
