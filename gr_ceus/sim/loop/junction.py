"""Joins the messages of all simulated users on one port."""

from collections.abc import Callable

import pmt
from gnuradio import gr

from gr_ceus.blocks.runtime.alarm import TICK, Alarm
from gr_ceus.blocks.runtime.base import Reporting
from gr_ceus.host.clock import host_time
from gr_ceus.messages.pdu import Pmt

_LOOK_EVERY = 0.001  # seconds


class Junction(Reporting, gr.basic_block):
    """Passes `in` to `out`, and ends with its last source. A stock block ends with its first."""

    def __init__(self) -> None:
        gr.basic_block.__init__(self, "ceus_junction", None, None)
        self.open_ports(["in"], ["out"])

    def on_in(self, message: Pmt) -> None:
        self.publish("out", message)

    def spare(self, port: str, user: int | None, flood: list[Pmt]) -> list[Pmt]:
        return flood


class Gate(Junction):
    """Also holds the messages back, in order, for as long as `is_closed`."""

    def __init__(self, is_closed: Callable[[], bool]) -> None:
        super().__init__()
        self._is_closed = is_closed
        self._held: list[Pmt] = []
        self._alarm = Alarm(lambda: self.post_to_self("in", TICK))

    def start(self) -> bool:
        self._alarm.start()
        self._look_soon()
        return super().start()

    def stop(self) -> bool:
        self._alarm.stop()
        return super().stop()

    def on_in(self, message: Pmt) -> None:
        if not pmt.eq(message, TICK):
            self._held.append(message)
            if len(self._held) == 1:
                self._look_soon()
        elif self._is_closed():
            self._look_soon()
        else:
            self._release()

    def inputs_ended(self) -> None:
        self._release()
        self.end()

    def _look_soon(self) -> None:
        self._alarm.set(host_time() + _LOOK_EVERY)

    def _release(self) -> None:
        for message in self._held:
            self.publish("out", message)
        self._held.clear()
