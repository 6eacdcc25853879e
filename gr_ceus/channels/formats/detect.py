"""Lists the arrays in a file. Its content decides the format, not its name."""

import re
import tarfile
import zipfile
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import IO

import h5py

from gr_ceus.channels.formats import sigmf
from gr_ceus.channels.formats.hdf5 import read_hdf5
from gr_ceus.channels.formats.matlab import is_v4, read_v4, read_v5
from gr_ceus.channels.formats.netcdf import read_netcdf
from gr_ceus.channels.formats.numpy_files import read_npy, read_npz, read_raw
from gr_ceus.channels.formats.octave_text import is_octave_text, read_octave_text
from gr_ceus.channels.formats.packing import open_member, unpack
from gr_ceus.channels.formats.table import read_table
from gr_ceus.channels.formats.text import text_blocks, text_encoding
from gr_ceus.channels.formats.variables import Contents

_HDF5 = b"\x89HDF\r\n\x1a\n"
_ZIP = (b"PK\3\4", b"PK\5\6")
_WORKBOOK = "a spreadsheet's workbook; save the sheet as CSV"
_UNREAD = {
    rb"Octave-1-[LB]": "in Octave's binary format; save it with -v7, -hdf5 or -text",
    rb"CDF\x05": "NetCDF's CDF-5; convert it with nccopy -k nc4",
    rb"\xd0\xcf\x11\xe0": _WORKBOOK,
    rb"\x80[\x02\x03][\]}c(]|\x80[\x04\x05]\x95": "a pickle, which is never loaded; use numpy.save",
    rb"version https://git-lfs": "a Git LFS pointer; fetch the data with git lfs pull",
    rb"(?i)\s*<(!doctype html|html)": "a web page; the download may have failed",
}


def _zipped(stream: IO[bytes], shape: tuple[int, ...] | None, opened: ExitStack) -> Contents:
    try:
        archive = opened.enter_context(zipfile.ZipFile(stream))
    except zipfile.BadZipFile:
        raise EOFError("it begins as a zip or .npz archive, but has no index at its end") from None
    names = [name for name in archive.namelist() if not re.search("/$|^__MACOSX/", name)]
    if any(name.endswith(".npy") for name in names):
        return read_npz(archive)
    if any(name.endswith(sigmf.META) for name in names):
        return sigmf.read_archive(
            names, lambda name: opened.enter_context(open_member(archive, name))
        )
    if {"xl/workbook.xml", "content.xml"} & set(names):
        raise ValueError(f"it is {_WORKBOOK}")
    if len(names) != 1:
        raise ValueError(f"it is a zip archive of {len(names)} files, {names[:5]}; unpack one")
    member = opened.enter_context(open_member(archive, names[0]))
    member.seek(0, 2)  # the index gives its size, so one past the limit is refused unread
    member.seek(0)
    return _contents(member, None, shape, opened)


def _contents(
    stream: IO[bytes], path: Path | None, shape: tuple[int, ...] | None, opened: ExitStack
) -> Contents:
    """`path` is None for what has been unpacked."""
    head = stream.read(2**16)
    stream.seek(0)
    if not head:
        raise ValueError("it is empty")
    if head.startswith(b"\x93NUMPY"):
        return read_npy(stream)
    if path and head.startswith(_ZIP):
        return _zipped(stream, shape, opened)
    if head[257:262] == b"ustar":
        return sigmf.read_tar(opened.enter_context(tarfile.TarFile(fileobj=stream)))
    unpacked = unpack(stream, head)
    if path and unpacked:
        return _contents(opened.enter_context(unpacked), None, shape, opened)
    if unpacked or head.startswith(_ZIP):
        raise ValueError("it is packed twice; unpack it first")
    for signature, what in _UNREAD.items():
        if re.match(signature, head):
            raise ValueError(f"it is {what}")
    matlab = head[124:128] in (b"\0\1IM", b"\1\0MI", b"\0\2IM") or re.match(
        rb"MATLAB \S+ MAT", head
    )
    if any(head.startswith(_HDF5, start) for start in (0, 512, 1024, 2048, 4096)):
        file = opened.enter_context(h5py.File(path or stream))
        return read_hdf5(file, matlab_header=bool(matlab) or head.startswith(b"MATLAB"))
    if matlab:
        return read_v5(stream)
    if head.startswith((b"CDF\1", b"CDF\2")):
        if not path:
            raise ValueError("it is packed NetCDF; unpack it first")
        return read_netcdf(path)
    if is_v4(head):
        return read_v4(stream)
    if encoding := text_encoding(head):
        blocks = partial(text_blocks, stream, encoding)
        if is_octave_text(head.decode(encoding, "replace")):
            return read_octave_text(blocks)
        return read_table(blocks)
    if shape:
        return read_raw(stream, shape)
    raise ValueError(
        f"it starts with {head[:12]!r}, which is not .npy, .npz, HDF5, MATLAB, Octave, NetCDF "
        "or text; for raw complex64 from a File Sink, give --shape"
    )


def list_contents(path: Path, shape: tuple[int, ...] | None, opened: ExitStack) -> Contents:
    """The arrays can be loaded until `opened` closes."""
    if meta := sigmf.meta_beside(path):
        return sigmf.read_pair(meta, lambda each: opened.enter_context(each.open("rb")))
    return _contents(opened.enter_context(path.open("rb")), path, shape, opened)
