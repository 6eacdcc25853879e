"""The monitor block."""

import time
from threading import Lock

from gnuradio import gr

from gr_ceus import messages
from gr_ceus.blocks.alarm import Alarm
from gr_ceus.blocks.base import Reporting
from gr_ceus.core.arguments import real_number, whole_number
from gr_ceus.messages.pdu import Pmt
from gr_ceus.station.digest import Digest


class monitor(Reporting, gr.basic_block):
    """Prints one line every `period` seconds: users, SINR, goodput and losses, or why none flows.

    Inputs: `status` (of any blocks), and at a base station `quality` (from the transmitter) and
    `offered` (the payloads that it is given, for their size). Output: `status`.
    """

    def __init__(self, period: float = 1.0) -> None:
        self._period = real_number(period, "period", 0.01)
        gr.basic_block.__init__(self, "ceus_monitor", None, None)
        self.open_ports(["status", "quality", "offered"], [], ["lines"])
        self.line = ""
        """The last one printed."""
        self._digest, self._lock = Digest(), Lock()
        self._alarm = Alarm(self._print)
        self._since = 0.0

    def start(self) -> bool:
        started = super().start()
        self._begin_period(time.monotonic())
        self._alarm.start()
        return started

    def stop(self) -> bool:
        self._alarm.stop()
        return True

    def on_status(self, message: Pmt) -> None:
        with self._lock:
            self._digest.note_status(messages.read_dict(message))

    def on_quality(self, message: Pmt) -> None:
        quality = messages.read_dict(message)
        user = whole_number(quality.get("user"), "'user'", 0)
        sinr_db = real_number(quality.get("measured_sinr_db"), "'measured_sinr_db'")
        with self._lock:
            self._digest.note_quality(user, sinr_db)

    def on_offered(self, message: Pmt) -> None:
        with self._lock:
            self._digest.note_offered(len(messages.read_payload(message)[1]))

    def _begin_period(self, now: float) -> None:
        self._since = now
        self._alarm.set(now + self._period)

    def _print(self) -> None:
        now = time.monotonic()
        seconds = now - self._since
        self._begin_period(now)
        try:
            with self._lock:
                self.line = self._digest.line(seconds)
            print(self.line + "\n", end="", flush=True)  # in one piece, among other threads
        except Exception as error:  # it would end the alarm's thread
            self.reject("printing", error)
        self.counts["lines"] += 1
        self.publish_status()
