import re
import time

import pmt

from gr_ceus import blocks, messages
from tests.blocks.test_flowgraphs import Loop
from tests.helpers import wait_until
from tests.rigs import post


def test_it_names_the_setting_that_makes_frames_late(rig):
    def slow(problem):
        time.sleep(0.05)
        return [0]

    loop, monitor = Loop(rig, 1, algorithm=slow, pipelined=True), blocks.monitor(0.3)
    loop.post(0, [bytes(500)] * 200)
    rig.top.msg_connect(loop.station, "status", monitor, "status")
    rig.top.start()
    wait_until(lambda: re.search(r"scheduling makes frames late.* algorithm=\S+slow", monitor.line))


def test_it_prints_when_no_message_comes_and_survives_bad_ones(rig, capsys):
    monitor = blocks.monitor(period=0.02)
    statuses = rig.hear(monitor, "status")
    rig.top.start()
    wait_until(lambda: monitor.counts["lines"] >= 2)
    assert capsys.readouterr().out.startswith("nothing flows: no frame sent or heard")

    for port in ("status", "quality", "offered"):
        post(monitor, port, pmt.PMT_T)
        post(monitor, port, messages.write_dict({"user": "nobody"}))
    statuses.status_when("rejected", 6)
    post(monitor, "status", messages.write_dict(blocks.decoder(user=7).status()))
    wait_until(lambda: monitor.line.startswith("user 7: nothing flows"))
