"""What to make of a radio's complaints."""

import math

from gr_ceus.mac.timing.pacer import Pacer

_CLOCKS_APART = 1.0  # seconds
CAUSES = {
    "late_bursts": "a burst reached it late; the lead time is now {lead_ms:.1f} ms",
    "underflows": (
        "it ran out of samples in mid-burst, as the host stalled or is too slow for the sample "
        "rate; the lead time is now {lead_ms:.1f} ms"
    ),
    "packets_lost": "packets were lost on the way to it; check the cable and the network's buffers",
}


class RadioFaults:
    """Turns late bursts and underflows into a gap, a longer lead time, and a line for the log."""

    def __init__(self, pacer: Pacer) -> None:
        self._pacer = pacer
        self._last: dict[str, float] = {}  # of each kind, on the radio's clock
        self._was_late = False

    def note(self, fault: str, at: float, now: float) -> str | None:
        """Lengthen the lead time if that helps. Returns the cause, unless it is old news."""
        pacer, is_on_our_clock = self._pacer, at < now + _CLOCKS_APART
        lengthened = False
        if fault != "packets_lost" and is_on_our_clock:
            pacer.let_the_radio_catch_up(fault, at, now)
            lengthened = pacer.note_late(at, now)
        # The radio tells of each packet of a burst, and on every channel.
        samples_since = abs(at - self._last.get(fault, -math.inf)) * pacer.timing.sample_rate
        if not lengthened and samples_since < pacer.layout.frame_len / 2:
            return None
        self._last[fault] = at
        self._was_late |= fault == "late_bursts"
        if fault == "late_bursts" and not is_on_our_clock:
            return "bursts are late, as its time is ahead of ours; give it to set_clock"
        return CAUSES[fault].format(lead_ms=1e3 * pacer.timing.lead_time)

    def explain_timeout(self) -> str:
        was_late, self._was_late = self._was_late, False
        cause = (
            "the radio drops bursts as late"
            if was_late
            else "check the receivers, addresses and vector lengths, and that bursts are not late"
        )
        return f"none came within {self._pacer.timing.timeout:g} s of a sounding; {cause}"
