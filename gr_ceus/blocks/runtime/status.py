"""Counters and the last error, for a block and for each part of the transmitter."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from gnuradio import gr

from gr_ceus import messages
from gr_ceus.host.throttled import Throttled
from gr_ceus.mac.cell import ForeignFeedback
from gr_ceus.messages.pdu import Pmt


class Status:
    """A mixin for whatever has `publish` and `is_heard`.

    Counters:
        block: The kind of block that speaks.
        rejected: Messages, tags and settings that it refused.
        last_error: The cause of the last refusal or loss.
        shed: Messages that it threw away in a flood. A block without message inputs has none.
    """

    publish: Any
    is_heard: Any

    def open_status(self, name: str, counters: Sequence[str]) -> None:
        self.counts: dict[str, int] = dict.fromkeys(["rejected", *counters], 0)
        self.last_error: str | None = None
        self.warn = Throttled(gr.logger(name).warn)
        self._block_name, self._rejected_at = name, 0.0

    def status(self) -> dict[str, Any]:
        """What the `status` port carries."""
        return {"block": self._block_name, **self.counts, "last_error": self.last_error}

    def publish_status(self) -> None:
        if self.is_heard("status"):
            self.publish("status", messages.write_dict(self.status()))

    def reject(self, source: str, cause: object, counter: str = "rejected", count: int = 1) -> None:
        self.counts[counter] += count
        self.last_error, self._rejected_at = f"{source}: {cause}"[:300], time.monotonic()
        self.warn(self.last_error)
        self.publish_status()

    def handle(self, port: str, message: Pmt) -> None:
        try:
            getattr(self, "on_" + port)(message)
        except Exception as error:
            self.refuse(port, error)

    def refuse(self, port: str, error: Exception) -> None:
        if isinstance(error, ForeignFeedback):
            self.counts["foreign"] += 1
        self.reject(port, error)

    @contextmanager
    def changing_settings(self) -> Iterator[None]:
        """A bad value given while running is reported, and the old one stays."""
        try:
            yield
        except ValueError as error:
            self.reject("setting", error)


class Part(Status):
    """Speaks under a name of its own through the ports of the block that does its work."""

    def __init__(self, name: str, block: Any, counters: Sequence[str]) -> None:
        self._block = block
        self.open_status(name, counters)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._block, name)


def merged_status(name: str, *parts: Status) -> dict[str, Any]:
    """All counters of `parts`, and the newest error. Where names clash, the last part counts."""
    merged = {key: value for part in parts for key, value in part.status().items()}
    newest = max(parts, key=lambda part: part._rejected_at)
    shared = merged.keys() & {"rejected", "foreign"}
    sums = {key: sum(part.counts.get(key, 0) for part in parts) for key in shared}
    return merged | sums | {"block": name, "last_error": newest.last_error}
