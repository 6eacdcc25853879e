"""SigMF recordings (sigmf.org): samples beside a description in JSON, as a pair or an archive."""

import json
import re
import tarfile
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import IO

import numpy as np

from gr_ceus.channels.formats.variables import (
    COMPLEX,
    REAL,
    Contents,
    Variable,
    check_entries,
    check_size,
)

META, DATA = ".sigmf-meta", ".sigmf-data"
_DATATYPE = re.compile(r"([cr])(f32|f64|[iu](?:8|16|32))(?:_([lb])e)?")
_LONGEST_META = 2**26


def _read(meta: IO[bytes], open_data: Callable[[str | None], IO[bytes]]) -> Contents:
    try:
        described = json.loads(meta.read(_LONGEST_META))
        whole, datatype = described["global"], described["global"]["core:datatype"]
    except (ValueError, KeyError, TypeError):
        raise ValueError("its SigMF metadata is not JSON with a global core:datatype") from None
    if not (spelled := _DATATYPE.fullmatch(str(datatype))):
        raise ValueError(f"its SigMF datatype {datatype!r:.40} is not one such as cf32_le")
    kind, part, order = spelled.groups()
    dtype = np.dtype(f"{'>' if order == 'b' else '<'}{part[0]}{int(part[1:]) // 8}")
    headers = [each.get("core:header_bytes", 0) for each in described.get("captures", [])]
    if any(headers[1:]):
        raise ValueError("its SigMF captures have headers between them; remove those first")
    data, first = open_data(whole.get("core:dataset")), sum(headers)
    n_bytes = data.seek(0, 2) - first - whole.get("core:trailing_bytes", 0)
    n_channels = whole.get("core:num_channels", 1)
    count, spare = divmod(n_bytes, dtype.itemsize * (1 + (kind == "c")) * n_channels)
    if spare:
        raise EOFError(f"it has {count:,} samples of {datatype}, and {spare} bytes more")
    shape = (count, n_channels) if n_channels > 1 else (count,)
    check_size("its SigMF data", shape)

    def load() -> np.ndarray:
        data.seek(first)
        parts = np.frombuffer(data.read(n_bytes), dtype).astype(float)
        parts -= 2 ** (8 * dtype.itemsize - 1) * (dtype.kind == "u")
        return parts.view(complex) if kind == "c" else parts

    samples = Variable(shape, COMPLEX if kind == "c" else REAL, load)
    return Contents({f"{datatype} samples": samples}, takes_shape=True)


def meta_beside(path: Path) -> Path | None:
    """The metadata, if `path` names either file of a pair, or the name that they share."""
    if path.suffix not in (META, DATA) and path.exists():
        return None
    meta = path.with_name(re.sub(r"\.sigmf(-meta|-data)?$", "", path.name) + META)
    return meta if meta.is_file() else None


def read_pair(meta: Path, open_file: Callable[[Path], IO[bytes]]) -> Contents:
    def open_data(name: str | None) -> IO[bytes]:
        path = meta.with_name(Path(name).name) if name else meta.with_suffix(DATA)
        if not path.is_file():
            raise ValueError(f"its samples should be in {path.name}, which is missing")
        return open_file(path)

    return _read(open_file(meta), open_data)


def read_archive(names: list[str], open_member: Callable[[str], IO[bytes]]) -> Contents:
    metas = [name for name in names if name.endswith(META) and "/._" not in f"/{name}"]
    if len(metas) != 1:
        raise ValueError(
            f"it is an archive with {len(metas)} SigMF recordings among {names[:5]}; unpack one"
        )

    def open_data(name: str | None) -> IO[bytes]:
        meta = PurePosixPath(metas[0])
        member = metas[0].removesuffix(meta.name) + (name or meta.with_suffix(DATA).name)
        if member not in names:
            raise ValueError(f"its samples should be in {member}, which is missing")
        return open_member(member)

    return _read(open_member(metas[0]), open_data)


def read_tar(archive: tarfile.TarFile) -> Contents:
    for count, _ in enumerate(archive, 1):
        check_entries(count, "files")
    files = {each.name: archive.extractfile(each) for each in archive if each.isfile()}
    members = {name: file for name, file in files.items() if file}
    return read_archive(list(members), members.__getitem__)
