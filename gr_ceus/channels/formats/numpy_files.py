"""NumPy's .npy and .npz, and raw complex64 as a File Sink writes it."""

import io
import logging
import math
import zipfile
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import IO

import numpy as np

from gr_ceus.channels.formats.packing import open_member
from gr_ceus.channels.formats.variables import COMPLEX, Contents, Variable, kind_of, plain
from gr_ceus.settings import limits

_SAMPLE_BYTES = np.dtype(np.complex64).itemsize
_LONGEST_HEADER = 2**14  # NumPy takes less, but checks only after reading

log = logging.getLogger(__name__)


def _array(opened: Callable[[], AbstractContextManager[IO[bytes]]]) -> Variable:
    with opened() as stream:
        header = io.BytesIO(stream.read(_LONGEST_HEADER))
    old = np.lib.format.read_magic(header) == (1, 0)
    shape, fortran, dtype = (
        np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
    )(header)
    start = header.tell()

    def load() -> np.ndarray:
        size = math.prod(shape) * dtype.itemsize
        with opened() as stream:
            stream.seek(start)
            data = stream.read(size)
        if len(data) < size:
            raise EOFError(f"an array {shape} has {len(data):,} of its {size:,} bytes")
        return plain(np.frombuffer(data, dtype).reshape(shape, order="F" if fortran else "C"))

    pickled = "pickled Python objects, which are never loaded"
    return Variable(shape, pickled if dtype.hasobject else kind_of(dtype), load)


def read_npy(stream: IO[bytes]) -> Contents:
    return Contents({"array": _array(lambda: nullcontext(stream))})


def read_npz(archive: zipfile.ZipFile) -> Contents:
    names = [name for name in archive.namelist() if name.endswith(".npy")]
    return Contents({name[:-4]: _array(partial(open_member, archive, name)) for name in names})


def read_raw(stream: IO[bytes], shape: tuple[int, ...]) -> Contents:
    """Where `shape` has a free axis, a capture that was stopped midway loses its last part."""
    stream.seek((limits.MAX_FILE_VALUES + 1) * _SAMPLE_BYTES - 1)
    if stream.read(1):  # finding the end of packed samples would take longer
        raise ValueError(f"it has more than the limit of {limits.MAX_FILE_VALUES:,} samples")
    count, spare = divmod(stream.seek(0, 2), _SAMPLE_BYTES)
    step = abs(math.prod(shape))
    if -1 in shape and step <= count and (count % step or spare):
        log.warning("leaving out the last %d samples, which do not fill --shape", count % step)
        count -= count % step
    elif spare:
        raise ValueError(f"it has {count:,} complex64 samples and {spare} bytes more")

    def load() -> np.ndarray:
        stream.seek(0)
        samples = np.frombuffer(stream.read(count * _SAMPLE_BYTES), "<c8")
        # Bits of another type, read as floats, have exponents from all over the range.
        with np.errstate(invalid="ignore"):
            sizes = np.abs(samples[: 2**16].view("<f4"))
            wild = (sizes > 1e20) | ((sizes > 0) & (sizes < 1e-30))
        if wild.mean() > 0.05:
            raise ValueError(
                f"it is not complex64, as which it has values such as {sizes[wild][0]:.1e}; "
                "is it complex128, or integers?"
            )
        return samples

    return Contents({"complex64 samples": Variable((count,), COMPLEX, load)}, takes_shape=True)
