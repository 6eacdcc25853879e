import errno
import os
import resource
import subprocess
import sys
import threading

import h5py
import numpy as np
import pytest

import gr_ceus
from gr_ceus.channels import read_channels
from gr_ceus.mac.csi.store import Estimate
from gr_ceus.mac.scheduler.journal import Left, Requested, Scheduled, Taken
from gr_ceus.mac.scheduler.schedule import Request, Schedule
from gr_ceus.recording import Recording, Writer, spool, writer
from gr_ceus.recording.ordered_file import OrderedFile
from gr_ceus.settings import limits
from gr_ceus.study.soundings import Soundings
from tests.helpers import ROOT, rayleigh, wait_until


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.h5"


def numbered(k, shape=(3, 2, 4)):
    return Taken(float(k), Estimate(k % 3, np.full(shape, k + 1j), 0.5))


def scheduled(k, users=(2, 0), settings=None, has_data=None):
    plan = gr_ceus.precode(rayleigh(3, 3, 2, 4, seed=k), list(users), 100)
    parts = plan.precoder.astype(np.complex64), plan.stream_rates, plan.stream_sinr
    schedule = Schedule(k, plan.users, plan.stream_users, *parts, frame=k)
    return Scheduled(float(k), schedule, settings or {}, has_data)


def whole_estimates(path):
    """How many there are, after a look at all of the file with h5py alone."""
    with h5py.File(path) as file:
        file.visititems(
            lambda _, item: isinstance(item, h5py.Dataset) and item[...] is None or None
        )
        count = len(file["estimates/index"])
        np.testing.assert_array_equal(file["estimates/index"]["at"], np.arange(count))
        if count:
            np.testing.assert_array_equal(
                file["estimates/h"][:count, 0, 0, 0], np.arange(count) + 1j
            )
        return count


def test_entries_come_back_as_they_were_across_a_restart(path):
    entries = [
        scheduled(0, users=()),
        Taken(1.0, Estimate(7, rayleigh(3, 1, 4), 0.1, 55.5, 9, error_var=0.2)),
        Requested(2.0, Request(10, None, 0.5)),
        scheduled(3, settings={"weights": {7: 2.0}}, has_data=[7]),
        Taken(4.0, Estimate(8, rayleigh(3, 2, 4))),
        scheduled(5, users=[1], settings={"power": 5}, has_data=[]),
        Left(6.0, 7),
    ]
    for mode, part in ("x", entries[:4]), ("a", entries[4:]):
        file = Writer(path, {"site": "Hall ä", "gains": np.arange(2)}, mode)
        file.write(part)
        file.close()
    with pytest.raises(FileExistsError):
        Writer(path)
    with Recording(path) as recording:
        assert recording.settings == {"site": "Hall ä", "gains": [0, 1]}
        for got, sent in zip(recording.entries(), entries, strict=True):
            assert (type(got), got[0], got[2:]) == (type(sent), sent[0], sent[2:])
            if isinstance(sent, Taken | Scheduled):
                for name in sent[1].__dataclass_fields__:
                    is_single = name == "stream_sinr"
                    near = np.testing.assert_allclose if is_single else np.testing.assert_equal
                    near(getattr(got[1], name), getattr(sent[1], name), *[1e-6] * is_single)
            else:
                assert got == sent


def test_the_file_is_whole_between_any_two_writes(path, tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "_CHUNK_BYTES", 1)  # so that the chunks' trees split
    file, put, counts = Writer(path), OrderedFile._put, [0]
    old_size = path.stat().st_size

    def watched(disk, place, data):
        done = put(disk, place, data)
        if place < old_size:
            counts.append(whole_estimates(path))
            with Recording(path) as recording:
                assert all(each.schedule.precoder.any() for each in recording.schedules())
        return done

    monkeypatch.setattr(OrderedFile, "_put", watched)
    for batch in range(4):
        shape = 3, 1 + batch // 2, 4
        file.write([*(numbered(40 * batch + k, shape) for k in range(40)), scheduled(batch)])
        old_size = path.stat().st_size
    file.close()
    assert counts == sorted(counts) and set(counts) == {0, 40, 80, 120, 160}


CHILD = """
import itertools, sys
from gr_ceus.recording import Writer
from tests.recording.test_recording import numbered
file = Writer(sys.argv[1])
for start in itertools.count(0, 50):
    file.write(numbered(k) for k in range(start, start + 50))
    print(start + 50, flush=True)
"""


def child(path, **options):
    command = [sys.executable, "-c", CHILD, path]
    return subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, text=True, **options)


def test_a_kill_loses_nothing_that_was_written(path):
    with child(path) as process:
        written = next(int(line) for line in process.stdout if int(line) >= 2000)
        process.kill()
    assert whole_estimates(path) >= written


def test_a_disk_that_takes_no_more_loses_nothing_that_was_written(path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (10**6, 10**6))

    process = child(path, preexec_fn=limit, stderr=subprocess.PIPE)
    written, errors = process.communicate()
    assert f"[Errno {errno.EFBIG}]" in errors
    assert process.returncode == 1  # and no crash, though it never closed the file
    assert whole_estimates(path) == int(written.split()[-1]) > 2000


def test_a_stalled_disk_holds_nobody_up_and_its_losses_are_noted(path, monkeypatch):
    monkeypatch.setattr(spool, "_MAX_BYTES", 100_000)
    file, put, reports = Writer(path), OrderedFile._put, []
    stalled, free = threading.Event(), threading.Event()
    monkeypatch.setattr(
        OrderedFile, "_put", lambda *what: (stalled.set(), free.wait(), put(*what))[2]
    )
    queue = spool.Spool(file, lambda *report: reports.append(report))
    queue.add(numbered(0))
    wait_until(stalled.is_set)
    for k in range(1, 1000):
        queue.add(numbered(k))
    free.set()
    queue.close()
    written, lost = (sum(report[i] for report in reports) for i in (0, 1))
    assert written == whole_estimates(path) < 100 and written + lost == 1000
    with Recording(path) as recording:
        assert recording.dropped == lost


def test_other_threads_can_use_h5py_during_every_write_to_disk(path, monkeypatch):
    """Any thread may need h5py's one lock, as when its garbage collection frees a dataset."""
    file, put, was_free = Writer(path), OrderedFile._put, []

    def write_after_another_thread(*what):
        if all(was_free):
            other = threading.Thread(target=h5py.is_hdf5, args=[path])
            other.start()
            other.join(20)
            was_free.append(not other.is_alive())
        return put(*what)

    monkeypatch.setattr(OrderedFile, "_put", write_after_another_thread)
    file.write(map(numbered, range(100)))
    file.close()
    assert was_free and all(was_free) and whole_estimates(path) == 100


def test_a_recording_is_a_channel_file_without_axes(path, monkeypatch):
    h = rayleigh(4, 2, 3, 2, 4)
    h[:, 1, :, 1] = 0
    answers = [(0, 0), (1, 0), (0, 1), (1, 1), (2, 1), (3, 0), (3, 1)]  # one late, one lost
    file = Writer(path)
    file.write(
        Taken(0.0, Estimate(5 * user, 2 * h[time, user, :, : 2 - user], 4.0, frame=time))
        for time, user in answers
    )
    file.close()
    h[2, 0] = np.nan
    np.testing.assert_array_equal(read_channels(path), h)
    monkeypatch.setattr(limits, "MAX_FILE_VALUES", 2 * h.size)
    np.testing.assert_array_equal(read_channels(path), h[::2])
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 2
    for read in read_channels, Recording:
        with pytest.raises(ValueError, match="format version 2"):
            read(path)


def test_it_needs_no_positioned_reads_or_writes(path, monkeypatch):
    for name in ("pread", "pwrite"):  # Windows has neither
        monkeypatch.delattr(os, name)
    for mode in "xa":
        (file := Writer(path, mode=mode)).write(numbered(k + 5 * (mode == "a")) for k in range(5))
        file.close()
    assert whole_estimates(path) == 10


def test_a_last_sounding_that_was_cut_off_is_left_out(path):
    answers = [(frame, user) for frame in range(5) for user in range(3)][:-2]
    estimates = (Estimate(user, rayleigh(1, 1, 2), frame=frame) for frame, user in answers)
    (file := Writer(path)).write(Taken(each.frame / 10, each) for each in estimates)
    file.close()
    with Recording(path) as recording:
        assert [len(each.estimates) for each in Soundings(recording, True)] == [3] * 4
