"""Files past a limit are refused after little work, and files within it take little memory."""

import bz2
import gzip
import io
import json
import lzma
import tarfile
import tracemalloc
import zipfile
from contextlib import contextmanager
from functools import partial

import h5py
import numpy as np
import pytest
import scipy.io

from gr_ceus.channels import ChannelOptions, open_channel, read_channels, replay, series
from gr_ceus.channels.formats import matlab, octave_text, table, text
from gr_ceus.settings import limits
from tests.channels import writers
from tests.helpers import rayleigh

H = rayleigh(6, 4)
LIMIT = 200_000
ROW = b"1+2i,3-4i\n"
OCTAVE = b"# name: H\n# type: matrix\n# rows: 2\n# columns: 2\n"


def zipped(method, data, name="h"):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", method) as archive:
        archive.writestr(name, data)
    return stream.getvalue()


def tarred(members):
    with tarfile.open(fileobj=(stream := io.BytesIO()), mode="w") as archive:
        for name, data in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return stream.getvalue()


def npy(array):
    np.save(stream := io.BytesIO(), array)
    return stream.getvalue()


def sigmf(samples):
    meta = json.dumps({"global": {"core:datatype": "cf32_le"}}).encode()
    return tarred({"h.sigmf-meta": meta, "h.sigmf-data": samples})


PACKERS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": partial(lzma.compress, preset=0),
    "zip": partial(zipped, zipfile.ZIP_DEFLATED),
    "zipped bzip2": partial(zipped, zipfile.ZIP_BZIP2),
    "zipped lzma": partial(zipped, zipfile.ZIP_LZMA),
}
PAST_THE_LIMIT = {
    "table": ROW * (LIMIT // 9),
    "blank lines": b"\n" * (LIMIT + 1),
    "comments": b"# note\n" * (LIMIT // 6),
    "one line": b"0," * LIMIT,
    "octave": OCTAVE + b"\n" * LIMIT,
    "zeros": bytes(LIMIT + 8),
    "npy": npy(np.zeros((LIMIT // 8, 2))),
    "sigmf": sigmf(bytes(LIMIT)),
    "matlab": b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM" + bytes(LIMIT),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "channels"


@contextmanager
def memory_below(n_bytes):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < n_bytes
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("content", PAST_THE_LIMIT)
@pytest.mark.parametrize("packer", PACKERS)
def test_nothing_unpacks_past_the_limit(packer, content, path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", LIMIT)
    path.write_bytes(PACKERS[packer](PAST_THE_LIMIT[content]))
    limit = LIMIT // 2 if "bzip2" in packer else LIMIT
    with pytest.raises(ValueError, match=f"limit of {limit:,} bytes when unpacked"):
        read_channels(path, "user,tx", shape="-1,2")


@pytest.mark.parametrize("form", [npy, sigmf, bytes])
@pytest.mark.parametrize("packer", PACKERS)
def test_a_file_of_just_the_limit_is_read(packer, form, path, monkeypatch):
    h = H.astype(np.complex64)
    data = form(h if form is npy else h.tobytes())
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", len(data) * (2 if "bzip2" in packer else 1))
    path.write_bytes(PACKERS[packer](data))
    np.testing.assert_array_equal(read_channels(path, "user,tx", shape="-1,4").squeeze(), h)


def test_bzip2_in_a_zip_archive_is_not_inflated_at_once(path, monkeypatch):
    path.write_bytes(zipped(zipfile.ZIP_BZIP2, npy(np.zeros((2**20, 2))), "h.npy"))
    monkeypatch.setattr(limits, "MAX_FILE_VALUES", 1000)
    with memory_below(2**23), pytest.raises(ValueError, match="1,000 values"):
        read_channels(path, "user,tx")


@pytest.mark.parametrize("inner", ["gzip", "zip"])
@pytest.mark.parametrize("outer", ["xz", "zip"])
def test_a_second_packing_is_named(outer, inner, path):
    path.write_bytes(PACKERS[outer](PACKERS[inner](ROW)))
    with pytest.raises(ValueError, match="packed twice"):
        read_channels(path, "user,tx")


@pytest.mark.parametrize(
    ("limit", "content", "cause"),
    [
        ("MAX_FILE_VALUES", ROW * 50_000, "1,000 values"),
        ("MAX_FILE_VALUES", bytes(500_000), "1,000 samples"),
        ("MAX_TEXT_LINES", b"\n" * 500_000, "1,000 lines"),
        ("MAX_TEXT_LINES", OCTAVE + b"\n" * 500_000, "1,000 lines"),
        ("MAX_COMMENT_LINES", b" % note\n" * 50_000, "1,000 comment lines"),
        ("MAX_COMMENT_LINES", OCTAVE + b"# note\n" * 50_000, "1,000 comment lines"),
        ("MAX_TEXT_CHARACTERS", ROW * 50_000, "1,000 characters"),
        ("MAX_LINE_CHARACTERS", b"\n" + b"0," * 250_000, "999 characters in line 2"),
        ("MAX_FILE_ENTRIES", b"# name: a\n# type: scalar\n1\n" * 20_000, "1,000 variables"),
        ("MAX_FILE_ENTRIES", tarred({"a": b""})[:512] * 2000, "1,000 files"),
    ],
    ids=range(10),
)
def test_reading_stops_at_a_limit(limit, content, cause, path, monkeypatch):
    """The file is cut short, which a reader that went on to its end would report instead."""
    monkeypatch.setattr(limits, limit, 1000)
    path.write_bytes(gzip.compress(content)[:-8])
    with pytest.raises(ValueError, match=f"more than the limit of {cause}"):
        read_channels(path, "user,tx", shape="-1,2")


def test_text_with_too_many_values_is_refused_unparsed(path, monkeypatch):
    parsed = []
    monkeypatch.setattr(table, "number", parsed.append)
    monkeypatch.setattr(octave_text._Parser, "_values", lambda *arguments: parsed.append(arguments))
    monkeypatch.setattr(limits, "MAX_FILE_VALUES", 2 * H.size)
    for content in (ROW * (H.size + 1), writers.octave_lines("H", [H, H, H]).encode()):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="48 values"):
            read_channels(path, "user,rx,tx")
    assert not parsed


@pytest.mark.parametrize("block", [1, 7, 2**16])
def test_only_filled_rows_count_wherever_a_block_ends(block, path, monkeypatch):
    monkeypatch.setattr(text, "_BLOCK", block)
    monkeypatch.setattr(limits, "MAX_FILE_VALUES", 6)
    skipped = '\ufeff\n ,;|"\t\r\n # a\n% b\n// c\n\xa0\n\u3000# d\n\x1a\n'
    content = skipped.join(["", "−1i,2\n", "#N/A,#N/A\n", " 3,4"])
    path.write_bytes(content.encode())
    expected = [[-1j, 2], [np.nan, np.nan], [3, 4]]
    np.testing.assert_array_equal(read_channels(path, "user,tx").squeeze(), expected)
    path.write_bytes(content.encode() + b"x")
    with pytest.raises(ValueError, match="line 27, column 2 has '4x'"):
        read_channels(path, "user,tx")


def test_matlabs_compressed_structs_unpack_within_the_limit(path, monkeypatch, caplog):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", LIMIT)
    half = {"samples": np.zeros(LIMIT // 16), "last": 1.0}
    writers.matlab_v7(path, S=[half, half, half], H=H)
    np.testing.assert_array_equal(read_channels(path, "user,tx").squeeze(), H)
    assert "leaving out S" in caplog.text
    with pytest.raises(ValueError, match="S in .* 200,000 bytes when unpacked"):
        read_channels(path, "user,tx", "S")
    writers.matlab_v7(path, A=half, B=half, C=half)
    with pytest.raises(ValueError, match="structs and cells .* 200,000 bytes when unpacked"):
        read_channels(path, "user,tx")


def test_matlabs_items_and_variables_are_counted(path, monkeypatch):
    monkeypatch.setattr(matlab, "_MOST_ITEMS", 5)
    writers.matlab_v7(path, H=[[H, H], [H, H]])
    with pytest.raises(ValueError, match="limit of 5 items in all"):
        read_channels(path, "time,time,user,tx")
    monkeypatch.setattr(limits, "MAX_FILE_ENTRIES", 2)
    for version in "45":
        scipy.io.savemat(path, dict.fromkeys("ABC", H), appendmat=False, format=version)
        with pytest.raises(ValueError, match="limit of 2 variables"):
            read_channels(path, "user,tx", "A")


def test_hdf5_chunks_unpack_within_the_limit(path, monkeypatch):
    with h5py.File(path, "w") as file:
        file.create_dataset("h", data=H, chunks=(1, 4096), maxshape=(6, None), compression="gzip")
    np.testing.assert_array_equal(read_channels(path, "user,tx").squeeze(), H)
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", LIMIT)
    with pytest.raises(ValueError, match=r"chunks of \(1, 4096\).* 200,000 bytes when unpacked"):
        read_channels(path, "user,tx")


def save_netcdf_4(path, H):
    with h5py.File(path, "w") as file:
        file["H"] = H
        file["H"].attrs["_FillValue"] = -99.0


@pytest.mark.parametrize(
    "save",
    [
        lambda path, H: path.write_bytes(npy(H)),
        lambda path, H: writers.matlab_v5(path, H=list(H)),
        lambda path, H: writers.matlab_v73(path, H=[H]),
        writers.octave_hdf5,
        save_netcdf_4,
    ],
)
def test_reading_takes_two_copies(save, path):
    h = rayleigh(64, 1024, 2, 8)
    save(path, H=h)
    with memory_below(2.25 * h.nbytes):
        read = read_channels(path, "time,user,rx,tx")
    np.testing.assert_array_equal(read[:, :, 0], h)


@pytest.mark.parametrize(
    ("shape", "time_step"), [((1, 2**16, 1, 2, 8), None), ((16, 64, 64, 2, 8), 0.001)]
)
def test_a_replay_takes_two_copies(shape, time_step, path, monkeypatch):
    monkeypatch.setattr(replay, "_BLOCK", 2**14)
    h = rayleigh(*shape)
    h[0, 1] = np.nan
    path.write_bytes(npy(h))
    axes = "time,user,subcarrier,rx,tx"
    with memory_below(2.3 * h.nbytes):
        open_channel(ChannelOptions(channels=path, axes=axes, wideband=True, time_step=time_step))


def test_a_replay_is_the_same_in_blocks(path, monkeypatch):
    phases = np.exp(1j * rayleigh(9, 5, 1, 1).real)
    h = rayleigh(5, 6, 4) * phases + 0.1 * rayleigh(9, 5, 6, 4)
    h[3, 2] = np.nan
    path.write_bytes(npy(h))
    axes = "time,user,subcarrier,tx"
    options = ChannelOptions(channels=path, axes=axes, wideband=True, time_step=0.01)
    whole = open_channel(options).taps(0, 0.035)
    monkeypatch.setattr(replay, "_BLOCK", 50)
    monkeypatch.setattr(series, "_BLOCK", 50)
    np.testing.assert_allclose(open_channel(options).taps(0, 0.035), whole, atol=1e-12)
