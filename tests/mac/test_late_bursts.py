"""The plain loop on a radio that discards a late burst no faster than it would send it."""

from functools import partial

import pytest

from gr_ceus.mac.timing.radio_faults import RadioFaults
from tests.mac.faults import FRAME, Link
from tests.mac.test_arq import both


class OnANetworkedRadio(Link):
    def __init__(self, fault, lateness, **settings):
        super().__init__(1, **settings)
        self.fault, self.lateness = fault, lateness
        self.faults, self.free_at, self.discarded = RadioFaults(self.pacer), 0.0, 0

    def transmit(self, burst, samples):
        start, length = burst.start_ns / 1e9, samples.shape[1] / 5e6
        is_hit = len(self.bursts) == 12
        begins = max(self.free_at, start + self.lateness * is_hit)
        if begins <= start + 1e-9:
            self.free_at = start + length
            return super().transmit(burst, samples)
        self.free_at, self.discarded = begins + 1.0055 * length, self.discarded + 1
        if is_hit and self.fault == "underflows":  # its first half leaves in time
            self.tell("underflows", start + length / 2)
            return super().transmit(burst, samples[:, : samples.shape[1] // 2])
        self.tell("late_bursts", begins)

    def tell(self, fault, at):
        self.stepper.at(at + 1e-4, partial(self.faults.note, fault, at, at + 1e-4))


@both
@pytest.mark.parametrize("fault", ["late_bursts", "underflows"])
@pytest.mark.parametrize("lateness", [0.01 * FRAME, 0.7 * FRAME, 1.6 * FRAME])
def test_few_bursts_follow_a_late_one(pipelined, fault, lateness):
    link = OnANetworkedRadio(fault, lateness, pipelined=pipelined, lead_time=1.2 * FRAME)
    link.send(0, sent := [bytes([i]) * 3000 for i in range(160)])
    assert link.settle(1.0).got[0] == sent and len(link.bursts) > 16
    assert 1 <= link.discarded <= 4
