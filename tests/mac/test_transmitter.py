"""The plain transmitter against plain receivers, with no GNU Radio between them."""

import numpy as np
import pytest

from gr_ceus.mac.csi.store import Estimate
from gr_ceus.mac.receiver import Receiver
from gr_ceus.mac.transmitter import Transmitter
from gr_ceus.phy.rx.finder import FrameFinder
from gr_ceus.phy.rx.preamble import channel_estimate
from tests.helpers import rayleigh


@pytest.mark.parametrize("pipelined", [False, True])
def test_payloads_feedback_and_the_time_give_samples(pipelined):
    station = Transmitter(n_tx=2, n_users=2, pipelined=pipelined, lead_time=0)
    layout, sent = station.framer.layout, [bytes([i]) * 900 for i in range(30)]
    users = [
        (FrameFinder(layout, 1, lambda header, k=k: k in header.users), Receiver(k, layout), [])
        for k in range(2)
    ]
    for payload in sent:
        station.framer.put(0, payload), station.framer.put(1, payload)
    for step in range(20):
        heard = np.array([[1, 0.3j], [0.2, -1]]) @ station.samples(now := step * 0.01)
        heard = (heard + 0.002 * rayleigh(*heard.shape, seed=step)).astype(np.complex64)
        for user, (finder, receiver, got) in enumerate(users):
            for header, sounding, body in finder.feed(heard[[user]]):
                if body is not None:
                    received = receiver.read(header, sounding, body)
                    station.framer.hear(received.report)
                    got += [payload for _, payload in received.payloads]
                elif header.sounding:
                    receiver.hear(header)
                    h = channel_estimate(sounding, 52)[0].astype(complex)
                    report = Estimate(user, h, sounding.noise_var, frame=header.frame)
                    station.scheduler.take(report, now)
    assert [got for *_, got in users] == [sent, sent]


def test_an_unknown_setting_is_named():
    with pytest.raises(ValueError, match="no setting 'power'"):
        Transmitter(power=1)
