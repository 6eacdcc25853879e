import bz2
import gzip
import io
import lzma
import tracemalloc
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

from gr_ceus.channels import ChannelOptions, open_channel, read_channels
from gr_ceus.settings import limits
from tests.channels import writers
from tests.helpers import rayleigh

H = rayleigh(12, 2, 4)
AXES = "user,rx,tx"
in_each_workspace = pytest.mark.parametrize("save", writers.WORKSPACES)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "channels"


def assert_reads(expected, *arguments, **options):
    np.testing.assert_array_equal(read_channels(*arguments, **options).squeeze(), expected)


def save_npy(path, array):
    with open(path, "wb") as file:
        np.save(file, array)


@in_each_workspace
def test_axes_are_as_matlab_and_octave_show_them(save, path):
    square = rayleigh(4, 2, 4)
    save(path, H=square)
    assert_reads(square, path, AXES)


@in_each_workspace
def test_nested_structs(save, path):
    save(path, S={"note": "a\n# name: b", "fc": 2.4e9, "up": {"H": H, "snr": H.real}}, z=1j)
    assert_reads(H, path, AXES)
    save(path, S={"up": {"H": H}, "down": {"H": 2 * H}})
    with pytest.raises(ValueError, match=r"S\.up\.H \(12, 2, 4\).*--variable"):
        read_channels(path, AXES)
    for name in "S.down.H", "/S/down/H", "S.down", "S/value/down/value/H/value":
        assert_reads(2 * H, path, AXES, name)


@in_each_workspace
def test_a_cell_for_each_user_whose_antennas_differ(save, path):
    save(path, H=[H[0, :1], *H[1:]])
    expected = H.copy()
    expected[0, 1] = 0
    assert_reads(expected, path, AXES)
    assert open_channel(ChannelOptions(channels=path, axes=AXES)).antennas == [1] + 11 * [2]
    with pytest.raises(ValueError, match=r"\(12, 2, 4\).*differ in length along tx"):
        read_channels(path, "user,tx,rx")


@in_each_workspace
def test_cells_of_cells_and_of_structs_with_gaps(save, path):
    gap = np.zeros((0, 0))
    save(path, trace=[{"csi": [H[0], H[1]], "at": 1.0}, {"csi": [gap, H[3]], "at": 2.0}, gap])
    nothing = np.full((2, 4), np.nan)
    assert_reads([H[:2], [nothing, H[3]], [nothing, nothing]], path, "time,user,rx,tx")


@in_each_workspace
def test_a_cell_with_text_says_so(save, path):
    save(path, H=[H[0], "lost"])
    with pytest.raises(ValueError, match="item 2 holds text"):
        read_channels(path, AXES)


def test_matlab_struct_arrays_and_square_cells(path):
    users = np.array([(h, k) for k, h in enumerate(H)], [("H", object), ("id", object)])
    grid = writers.cell_array(list(H)).reshape(3, 4)
    scipy.io.savemat(path, {"users": users, "grid": grid}, appendmat=False)
    assert_reads(H, path, AXES, "users.H")
    assert_reads(H.reshape(3, 4, 2, 4), path, "time,user,rx,tx", "grid")


def test_matlab_v4(path):
    scipy.io.savemat(path, {"note": "lab", "H": H[:, 0]}, appendmat=False, format="4")
    assert_reads(H[:, 0], path, "user,tx")


@pytest.mark.parametrize(
    ("value", "cause"), [(scipy.sparse.eye(4).tocsc(), "sparse"), (np.eye(4) > 0, "logical")]
)
def test_other_kinds_of_variable_are_named(value, cause, path):
    writers.matlab_v7(path, H=value)
    with pytest.raises(ValueError, match=f"H in .* holds .*{cause}"):
        read_channels(path, "user,tx")


def save_netcdf(path, re, im):
    with scipy.io.netcdf_file(path, "w", version=2) as file:
        file.createDimension("user", re.shape[0])
        file.createDimension("tx", re.shape[1])
        for name, part in (("re", re), ("im", im)):
            variable = file.createVariable(name, "h", ("user", "tx"))
            variable[:], variable._FillValue, variable.scale_factor = part, np.int16(-99), 0.5


def save_netcdf_4(path, re, im):
    with h5py.File(path, "w") as file:
        for name, part in (("re", re), ("im", im)):
            file[name] = part
            file[name].attrs.update(_FillValue=[-99], scale_factor=[0.5])


@pytest.mark.parametrize("save", [save_netcdf, save_netcdf_4])
def test_netcdf_with_packing_and_gaps(save, path):
    save(path, np.array([[2, 4], [-99, -99]]), np.array([[6, 8], [-99, -99]]))
    assert_reads([[1 + 3j, 2 + 4j], [np.nan, np.nan]], path, "user,tx", "re,im")


def zipped(*members):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members:
            archive.writestr(name, data)
    return stream.getvalue()


@pytest.mark.parametrize(
    "pack", [gzip.compress, bz2.compress, lzma.compress, lambda data: zipped(("h", data))]
)
@in_each_workspace
def test_packed_files(save, pack, path):
    save(path, H=H)
    path.write_bytes(pack(path.read_bytes()))
    assert_reads(H, path, AXES)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"Octave-1-L\0\1\0\0\0H", "Octave's binary format; save it with -v7"),
        (gzip.compress(b"Octave-1-L\0"), "Octave's binary format"),
        (zipped(("xl/workbook.xml", "")), "save the sheet as CSV"),
        (zipped(("a.csv", ""), ("b.csv", "")), "2 files.*a.csv"),
        (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        (b"<!DOCTYPE html>", "web page"),
        (H.astype(np.complex64).tobytes(), "give --shape"),
    ],
    ids=range(7),
)
def test_what_is_not_read_is_named(content, cause, path):
    path.write_bytes(content)
    with pytest.raises(ValueError, match=cause):
        read_channels(path, AXES)


@pytest.mark.parametrize(
    "save",
    [
        *writers.WORKSPACES,
        lambda path, H: save_npy(path, H),
        lambda path, H: scipy.io.savemat(path, {"H": H}, appendmat=False, format="4"),
        lambda path, H: save_netcdf(path, H.real, H.imag),
        lambda path, H: path.write_bytes(gzip.compress(writers.octave_lines("H", H).encode())),
    ],
)
def test_a_file_cut_short_says_so(save, path):
    save(path, H=rayleigh(40, 4))
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.raises(ValueError, match="cut short|truncated"):
        read_channels(path, "user,tx")


def test_raw_samples(path, caplog):
    samples = H.astype(np.complex64)
    samples.tofile(path)
    assert_reads(samples, path, AXES, shape="12x2x4")
    with pytest.raises(ValueError, match=r"has 96 values, but --shape \(12, 2, 8\) needs 192"):
        read_channels(path, AXES, shape=(12, 2, 8))
    path.write_bytes(samples.tobytes()[:-11])
    assert_reads(samples[:11], path, AXES, shape="-1,2,4")
    assert "leaving out the last 6 samples" in caplog.text
    H.tofile(path)
    with pytest.raises(ValueError, match="not complex64"):
        read_channels(path, AXES, shape="-1,2,4")
    save_npy(path, H)
    with pytest.raises(ValueError, match=r"\(12, 2, 4\) .* has 96 values"):
        read_channels(path, AXES, shape="4,2,11")


def test_axes_of_length_one_may_go_unnamed(path):
    h = rayleigh(1, 6, 2, 1, 4, 3, 12)
    names = "user,rx,tx,time,subcarrier"
    save_npy(path, h)
    assert_reads(h.squeeze().transpose(3, 0, 4, 1, 2), path, names)
    save_npy(path, h[:, :, :1, :, :, :1])
    assert_reads(h[0, :, 0, 0, :, 0].swapaxes(1, 2), path, names)
    save_npy(path, np.concatenate([h, h]))
    assert read_channels(path, "time," + names).shape == (6, 6, 12, 2, 4)
    save_npy(path, rayleigh(6, 1, 2, 1, 4))
    with pytest.raises(ValueError, match="choose --axes user,1,rx,time,tx or user,rx,time,1,tx"):
        read_channels(path, "user,rx,time,tx")
    assert read_channels(path, "user,rx,time,1,tx").shape == (2, 6, 1, 1, 4)


BIG = np.zeros((2000, 250), complex)


@pytest.mark.parametrize(
    ("save", "variable"),
    [
        (lambda path: writers.matlab_v7(path, S={"H": BIG}), None),
        (lambda path: writers.matlab_v7(path, S={"H": H, "samples": BIG}), "S.H"),
        (lambda path: writers.matlab_v7(path, H=list(BIG.reshape(100, -1, 4))), None),
        (lambda path: writers.matlab_v73(path, H=list(BIG.reshape(100, -1, 4))), None),
        (lambda path: path.write_bytes(gzip.compress((b"0," * 249 + b"0\n") * 2000)), None),
        (lambda path: writers.octave_text(path, H=BIG.real), None),
    ],
)
def test_the_limit_holds_before_memory_is_taken(save, variable, path, monkeypatch):
    save(path)
    monkeypatch.setattr(limits, "MAX_FILE_VALUES", 50_000)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="50,000"):
            read_channels(path, AXES, variable)
        assert tracemalloc.get_traced_memory()[1] < BIG.nbytes / 8
    finally:
        tracemalloc.stop()
