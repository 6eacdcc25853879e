"""The blocks through which a closed loop's messages reach its `RunMetrics`."""

from collections.abc import Callable

from gnuradio import gr

from gr_ceus import messages
from gr_ceus.blocks import traffic_sink
from gr_ceus.blocks.runtime.base import Reporting
from gr_ceus.messages.link import payload_from
from gr_ceus.messages.pdu import Pmt
from gr_ceus.metrics.run import RunMetrics


class UserProbe(traffic_sink):
    """Checks and counts what users receive."""

    def __init__(self, metrics: RunMetrics) -> None:
        super().__init__()
        self._metrics = metrics

    def on_payload(self, message: Pmt) -> None:
        metadata, data = messages.read_pdu(message)
        user, payload = payload_from(metadata, data)
        self.accept(user, payload)
        self._metrics.add_arrival(user, payload, metadata["frame"])


class StationProbe(Reporting, gr.basic_block):
    """Notes what the transmitter is offered, and the quality that it hears of."""

    def __init__(self, metrics: RunMetrics, clock: Callable[[], float]) -> None:
        gr.basic_block.__init__(self, "ceus_probe", None, None)
        self.open_ports(["offered", "quality"], [])
        self._metrics, self._clock = metrics, clock

    def on_offered(self, message: Pmt) -> None:
        self._metrics.add_offer(*messages.read_payload(message), self._clock())

    def on_quality(self, message: Pmt) -> None:
        self._metrics.add_quality(messages.read_dict(message))
