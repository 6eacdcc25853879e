"""Lets the simulator's own estimates drive the closed loop."""

from gnuradio import gr

from gr_ceus import messages
from gr_ceus.blocks.base import Reporting, guarded
from gr_ceus.messages.pdu import Pmt


class EstimateSwap(Reporting, gr.basic_block):
    """Replaces each estimate in the receivers' feedback by the one that the simulator published.

    Sent straight to the transmitter, the published ones would let it run ahead of the receivers and
    their reports.
    """

    def __init__(self) -> None:
        gr.basic_block.__init__(self, "ceus_estimate_swap", None, None)
        self.open_ports(["published", "measured"], ["feedback"])
        self._published: dict[int, messages.Estimate] = {}

    @guarded
    def on_published(self, message: Pmt) -> None:
        estimate = messages.read_estimate(message)
        self._published[estimate.user] = estimate

    @guarded
    def on_measured(self, message: Pmt) -> None:
        if not messages.is_report(message):
            self.drain("published", self.on_published)
            measured = messages.read_estimate(message)
            better = self._published[measured.user]
            message = messages.write_estimate(
                better.user, better.h, better.noise_var, better.time, measured.frame
            )
        self.publish("feedback", message)
