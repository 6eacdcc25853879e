"""The blocks through which a flowgraph's messages reach the closed loop's plain parts."""

from collections import Counter

import pmt
from gnuradio import gr

from gr_ceus import messages
from gr_ceus.blocks.runtime.base import Reporting
from gr_ceus.mac.arq.reports import Quality
from gr_ceus.messages.link import payload_from
from gr_ceus.messages.pdu import Pmt
from gr_ceus.sim.loop.closed_loop import ClosedLoop
from gr_ceus.sim.traffic import check_payload


class UserProbe(Reporting, gr.basic_block):
    """Checks and counts the users' payloads, and puts their feedback on the backhaul."""

    def __init__(self, loop: ClosedLoop) -> None:
        gr.basic_block.__init__(self, "ceus_user_probe", None, None)
        self.open_ports(["payload", "feedback", "perfect_csi"], [])
        self.taken: Counter[str] = Counter()
        self._metrics, self._backhaul = loop.metrics, loop.backhaul

    def on_payload(self, message: Pmt) -> None:
        metadata, data = messages.read_pdu(message)
        user, payload = payload_from(metadata, data)
        try:
            check_payload(user, payload)
            self._metrics.add_arrival(user, payload, metadata["frame"])
        finally:
            self.taken["payload"] += 1

    def on_feedback(self, message: Pmt) -> None:
        self._backhaul.hold(pmt.serialize_str(message))
        self.taken["feedback"] += 1

    def on_perfect_csi(self, message: Pmt) -> None:
        self._backhaul.substitute(pmt.serialize_str(message))
        self.taken["perfect_csi"] += 1

    def spare(self, port: str, user: int | None, flood: list[Pmt]) -> list[Pmt]:
        return flood


class StationProbe(Reporting, gr.basic_block):
    """Notes the quality that the transmitter hears of, and feeds back."""

    def __init__(self, loop: ClosedLoop) -> None:
        gr.basic_block.__init__(self, "ceus_probe", None, None)
        self.open_ports(["quality"], ["feedback"])
        self._metrics = loop.metrics

    def on_quality(self, message: Pmt) -> None:
        self._metrics.add_quality(Quality(**messages.read_dict(message)))

    def spare(self, port: str, user: int | None, flood: list[Pmt]) -> list[Pmt]:
        return flood
