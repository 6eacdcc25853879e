"""The monitor block."""

from dataclasses import dataclass
from threading import Lock

from gnuradio import gr

from gr_ceus import messages
from gr_ceus.blocks.runtime.alarm import Alarm
from gr_ceus.blocks.runtime.base import Reporting
from gr_ceus.host.clock import host_time
from gr_ceus.messages.pdu import Pmt
from gr_ceus.metrics.monitor_line import MonitorLine
from gr_ceus.settings.checks import real_number, whole_number
from gr_ceus.settings.declaration import Config, setting


@dataclass
class _Config(Config):
    period: float = setting(1.0, 0.01, unit="s")
    """Between lines, on the host's clock. Each line counts that period alone."""


class monitor(Reporting, gr.basic_block):
    """Prints one line every `period` seconds: users, SINR, goodput and losses, or why none flows.

    Inputs: `status` (of any blocks), and at a base station `quality` (from the transmitter) and
    `offered` (the payloads that it is given, for their size). Output: `status`.

    Counters:
        lines: Those printed.
    """

    CONFIGS = (_Config,)

    def __init__(self, period: float = 1.0) -> None:
        self._period = _Config(period).period
        gr.basic_block.__init__(self, "ceus_monitor", None, None)
        self.open_ports(["status", "quality", "offered"], [], ["lines"])
        self.line = ""
        """The last one printed."""
        self._summary, self._lock = MonitorLine(), Lock()
        self._alarm = Alarm(self._print)
        self._since = 0.0

    def start(self) -> bool:
        started = super().start()
        self._begin_period(host_time())
        self._alarm.start()
        return started

    def stop(self) -> bool:
        self._alarm.stop()
        return super().stop()

    def on_status(self, message: Pmt) -> None:
        with self._lock:
            self._summary.note_status(messages.read_dict(message))

    def on_quality(self, message: Pmt) -> None:
        quality = messages.read_dict(message)
        user = whole_number(quality.get("user"), "'user'", 0)
        sinr_db = real_number(quality.get("measured_sinr_db"), "'measured_sinr_db'")
        with self._lock:
            self._summary.note_quality(user, sinr_db)

    def on_offered(self, message: Pmt) -> None:
        with self._lock:
            self._summary.note_offered(len(messages.read_payload(message)[1]))

    def _begin_period(self, now: float) -> None:
        self._since = now
        self._alarm.set(now + self._period)

    def _print(self) -> None:
        now = host_time()
        seconds = now - self._since
        self._begin_period(now)
        try:
            with self._lock:
                self.line = self._summary.line(seconds)
            print(self.line + "\n", end="", flush=True)  # in one piece, among other threads
        except Exception as error:  # it would end the alarm's thread
            self.reject("printing", error)
        self.counts["lines"] += 1
        self.publish_status()
