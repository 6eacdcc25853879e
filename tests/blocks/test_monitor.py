import pmt

from gr_ceus import blocks, messages
from tests.helpers import wait_until
from tests.rigs import post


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
