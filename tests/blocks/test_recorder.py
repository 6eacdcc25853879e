import errno
import json
import os

import h5py
import numpy as np
import pmt
import pytest

import gr_ceus
from gr_ceus import blocks, messages
from gr_ceus.blocks.recorder import recorder
from gr_ceus.mac.arq.reports import Quality, Report
from gr_ceus.recording import Recording
from gr_ceus.recording.ordered_file import OrderedFile
from gr_ceus.study.replay import replay
from tests.helpers import rayleigh, wait_until
from tests.rigs import post

H = rayleigh(6, 5, 3, 2, 4).astype(np.complex64)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.h5"


def test_it_records_as_it_goes_and_survives_bad_input_and_a_lock(rig, path):
    block = recorder(path, settings={"site": "lab"})
    block.set_clock(lambda: 12.5)
    status = rig.hear(block, "status")
    assert not path.exists()
    rig.top.start()
    post(block, "csi", messages.write_estimate(3, H[0, 0], 0.25, time=7.0))
    post(block, "csi", messages.write_report(Report(3, 1, np.zeros(1), np.zeros(1), False)))
    post(block, "schedule", messages.write_schedule(gr_ceus.schedule(H[0], 100)))
    post(block, "quality", messages.write_dict(Quality(3, 1, 0, "QPSK", 9.0, 8.0)._asdict()))
    for port in "csi", "schedule", "quality", "journal":
        post(block, port, pmt.from_long(1))
    assert status.status_when("recorded", 3)["rejected"] == 4
    with h5py.File(path) as file:
        assert file.attrs["format_version"] == 1
        assert json.loads(file.attrs["settings"]) == {"site": "lab"}
        assert file["estimates/index"][0][["at", "user", "time", "noise_var"]].item() == (
            12.5,
            3,
            7,
            0.25,
        )
        assert file["schedules/index"]["sum_rate"] == pytest.approx(
            gr_ceus.schedule(H[0], 100).sum_rate
        )
        assert file["quality"][0][["mcs", "measured_sinr_db"]].item() == (b"QPSK", 8)
    rig.top.lock()
    rig.top.unlock()
    post(block, "csi", messages.write_estimate(3, H[1, 0]))
    status.status_when("recorded", 4)
    rig.stop()
    with h5py.File(path) as file:
        assert file["estimates/h"].dtype == np.complex64
        np.testing.assert_array_equal(file["estimates/h"], H[:2, 0])


def test_it_overwrites_only_when_asked(rig, path):
    late = recorder(path)
    path.write_text("precious")
    with pytest.raises(ValueError, match="exists"):
        recorder(path)
    with pytest.raises(ValueError, match="cannot write"):
        recorder(path.parent / "missing" / "run.h5")
    status = rig.hear(late, "status")
    rig.top.start()
    post(late, "csi", messages.write_estimate(0, H[0, 0]))
    assert "File exists" in status.status_when("dropped", 1)["last_error"]
    assert path.read_text() == "precious"
    asked = recorder(path, overwrite=True)
    asked.start(), asked.stop()
    assert h5py.is_hdf5(path)


def test_a_full_disk_is_counted_and_named(rig, path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    block = recorder(path)
    status = rig.hear(block, "status")
    rig.top.start()
    post(block, "csi", messages.write_estimate(0, H[0, 0]))
    status.status_when("recorded", 1)
    monkeypatch.setattr(OrderedFile, "_put", full)
    for count in 1, 2:
        post(block, "csi", messages.write_estimate(0, H[1, 0]))
        assert "No space left" in status.status_when("dropped", count)["last_error"]
    rig.stop()
    with h5py.File(path) as file:
        np.testing.assert_array_equal(file["estimates/h"], H[:1, 0])


@pytest.mark.parametrize("ports", [["journal", "schedule"], ["schedule"]])
def test_a_replay_makes_the_live_schedules(ports, rig, path):
    settings = {"fairness": "proportional", "fairness_window": 3, "algorithm": "random", "seed": 4}
    scheduler = blocks.scheduler(n_tx=4, **settings)
    block = recorder(path, settings=None if "journal" in ports else settings)
    for port in ports:
        rig.top.msg_connect(scheduler, port, block, port)
    rig.hear(block, "status")
    rig.top.start()
    for time, h in enumerate(H):
        if time == 3 and "journal" in ports:
            scheduler.configure(algorithm="beam", weights={1: 3.0}, power=10)
        for user, own in enumerate(h):
            for target in scheduler, block:
                post(target, "csi", messages.write_estimate(user, own, 1 + user))
        post(scheduler, "trigger")
        wait_until(lambda time=time: block.counts["recorded"] == 6 * (time + 1))
    rig.stop()
    with Recording(path) as recording:
        (outcome,) = replay(recording).outcomes
    assert outcome.as_live == outcome.schedules == 6
