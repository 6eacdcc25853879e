"""The goodput meter block."""

from collections.abc import Callable
from dataclasses import dataclass
from threading import Lock
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from gr_ceus import messages
from gr_ceus.blocks.runtime.alarm import TICK, Alarm
from gr_ceus.blocks.runtime.base import Reporting
from gr_ceus.host.clock import host_time
from gr_ceus.messages.pdu import Pmt
from gr_ceus.metrics.goodput import GoodputCounter, jain_index
from gr_ceus.settings.declaration import Config, setting


@dataclass
class _Config(Config):
    sample_rate: float = setting(5e6, 1, unit="S/s")
    """Turns samples into air time, and bit/s into bit/s/Hz."""
    period: float = setting(1.0, 1e-3, unit="s")
    """Air time between messages."""
    cumulative: bool = setting(True)
    """Give figures for the whole run so far, and not for the last period alone."""
    clock: str = setting("samples", choices=("samples", "host"))
    """Air time is the count of samples, or with radios the host's clock."""


class goodput_meter(Reporting, gr.basic_block):
    """Measures what users receive: payload bits over all the air time that has passed, and delay.

    Inputs: `payload` (from receivers), `offered` (what the transmitter is given; for the delay).
    Outputs: `goodput`, `status`.

    With `clock="samples"`, air time is the count on the stream input: any antenna of a receiver,
    or of a transmitter that feeds a simulator. With "host" there is no stream input. The figures
    are published every `period` seconds, for the whole run or, unless `cumulative`, that period.

    Counters:
        delivered: Payloads counted.
        seconds: The air time that the figures cover.
        goodput: Of all users together, in bit/s/Hz.
        goodput_mbps: The same in Mbit/s.
        delay_median_ms: The median time from a payload's offer to its delivery.
        delay_p95_ms: Its 95th percentile.
        delay_p99_ms: Its 99th percentile.
        jain: Jain's index of the users' goodputs.
    """

    CONFIGS = (_Config,)

    def __init__(
        self,
        sample_rate: float = 5e6,
        period: float = 1.0,
        cumulative: bool = True,
        clock: str = "samples",
    ) -> None:
        self._config, self._counts_samples = _Config.of(locals()), clock == "samples"
        stream = [np.complex64] if self._counts_samples else None
        gr.basic_block.__init__(self, "ceus_goodput_meter", stream, None)
        self.open_ports(["payload", "offered"], ["goodput"], ["delivered"])
        self._counter, self._lock = GoodputCounter(), Lock()
        self._alarm = Alarm(lambda: self.post_to_self("payload", TICK))
        self._air_time = 0.0
        self._since: float | None = None
        self._due = 0.0
        self._last_period: dict[str, Any] | None = None

    def start(self) -> bool:
        if self._since is None:
            self._since = self._now()
            self._due = self._since + self._config.period
        if not self._counts_samples:
            self._alarm.start()
            self._alarm.set(self._due)
        return super().start()

    def stop(self) -> bool:
        self._alarm.stop()
        return super().stop()

    def set_sample_rate(self, sample_rate: float) -> None:
        """Count air time at another sample rate."""
        with self.changing_settings():
            self._config.change(sample_rate=sample_rate)

    def set_clock(self, clock: Callable[[], float] = host_time) -> None:
        """Before the start: with `clock="host"`, take the time in seconds from elsewhere."""
        self._alarm.clock = clock

    def _now(self) -> float:
        return self._air_time if self._counts_samples else self._alarm.clock()

    def figures(self) -> dict[str, Any]:
        """The demo's `seconds`, `goodput`, `goodput_mbps` and delays, and the same in `users`."""
        return self._last_period or self._measure()

    def _measure(self) -> dict[str, Any]:
        seconds = 0.0 if self._since is None else self._now() - self._since
        with self._lock:
            users = [
                {"user": user, **self._counter.figures(seconds, self._config.sample_rate, user)}
                for user in self._counter.users
            ]
            whole = self._counter.figures(seconds, self._config.sample_rate)
        jain = jain_index([user["goodput"] for user in users])
        return {"seconds": seconds, **whole, "jain": jain, "users": users}

    def table(self) -> str:
        """The figures in aligned columns, for a label or a terminal."""
        figures = self.figures()
        lines = [f"{'user':>5}{'bit/s/Hz':>10}{'Mbit/s':>9}{'median ms':>11}{'99 % ms':>9}"]
        lines[0] += f"   Jain's index {figures['jain']:.2f}"
        for row in [*figures["users"], {"user": "all", **figures}]:
            median, tail = (
                "-" if row[key] is None else f"{row[key]:.1f}"
                for key in ("delay_median_ms", "delay_p99_ms")
            )
            rates = f"{row['goodput']:10.2f}{row['goodput_mbps']:9.2f}"
            lines.append(f"{row['user']:>5}{rates}{median:>11}{tail:>9}")
        return "\n".join(lines)

    def status(self) -> dict[str, Any]:
        figures = self.figures()
        return super().status() | {key: figures[key] for key in figures if key != "users"}

    def on_offered(self, message: Pmt) -> None:
        with self._lock:
            self._counter.offer(*messages.read_payload(message), self._now())

    def on_payload(self, message: Pmt) -> None:
        if pmt.eq(message, TICK):
            self._publish_if_due()
            return
        self.drain("offered")
        with self._lock:
            self._counter.deliver(*messages.read_payload(message), self._now())
        self.counts["delivered"] += 1

    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        self._air_time += len(input_items[0]) / self._config.sample_rate
        self.consume(0, len(input_items[0]))
        self._publish_if_due()
        return 0

    def _publish_if_due(self) -> None:
        if (now := self._now()) < self._due:
            return
        figures = self._measure()
        if not self._config.cumulative:
            self._last_period, self._since = figures, now
            with self._lock:
                self._counter.clear()
        self._due = now + self._config.period
        self._alarm.set(self._due)
        self.publish("goodput", messages.write_goodput(figures))
        self.publish_status()
