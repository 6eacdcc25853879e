"""What all blocks share: named ports, counters on `status`, and survival of bad input."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import wraps
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from gr_ceus import messages
from gr_ceus.core.arguments import total_energy
from gr_ceus.messages.pdu import Pmt
from gr_ceus.throttled import Throttled

Handler = Callable[[Any, Pmt], None]

# Items in each stream buffer. Python blocks are only fast with few, large calls.
BUFFER_SAMPLES = 32_768
BUFFER_FRAMES = 6


def enlarge_buffers(block: Any, n_items: int, n_ports: int = 1) -> None:
    # Port by port, because the call for all ports logs a line each time.
    for port in range(n_ports):
        block.set_min_output_buffer(port, n_items)


def guarded(handler: Handler) -> Handler:
    """Reports what a handler `on_<port>` raises, which would otherwise end the block's thread."""

    @wraps(handler)
    def survive(block: "Reporting", message: Pmt) -> None:
        try:
            handler(block, message)
        except Exception as error:
            block.reject(handler.__name__.removeprefix("on_"), error)

    return survive


class Reporting:
    """A mixin for Python blocks. Input port `x` is handled by the method `on_x`."""

    gateway: Any
    set_msg_handler: Callable[[Pmt, Callable[[Pmt], None]], None]

    def open_ports(
        self, inputs: Sequence[str], outputs: Sequence[str], counters: Sequence[str] = ()
    ) -> None:
        self.counts: dict[str, int] = dict.fromkeys(["rejected", *counters], 0)
        self.last_error: str | None = None
        self.warn = Throttled(gr.logger(self.gateway.name()).warn)
        self._ports = {name: pmt.intern(name) for name in [*inputs, *outputs, "status"]}
        for name in inputs:
            self.gateway.message_port_register_in(self._ports[name])
            self.set_msg_handler(self._ports[name], getattr(self, f"on_{name}"))
        for name in [*outputs, "status"]:
            self.gateway.message_port_register_out(self._ports[name])

    def start(self) -> bool:
        total_energy(np.zeros((1, 1, 1), complex))  # reading a message needs it compiled
        return True

    def publish(self, port: str, message: Pmt) -> None:
        self.gateway.message_port_pub(self._ports[port], message)

    def drain(self, port: str, handle: Callable[[Pmt], None], most: int = sys.maxsize) -> int:
        """Handle what waits on an input now, and count it. Ports are served in no fixed order."""
        key, fetch = self._ports[port], self.gateway.delete_head_nowait
        waiting = min(self.gateway.nmsgs(key), most)
        for _ in range(waiting):
            if (message := fetch(key)) is not None:
                handle(message)
        return waiting

    def is_heard(self, port: str) -> bool:
        return not pmt.is_null(self.gateway.message_subscribers(self._ports[port]))

    def status(self) -> dict[str, Any]:
        """What the `status` port carries."""
        return {"block": self.gateway.name(), **self.counts, "last_error": self.last_error}

    def publish_status(self) -> None:
        if self.is_heard("status"):
            self.publish("status", messages.write_dict(self.status()))

    def reject(self, source: str, cause: object, counter: str = "rejected") -> None:
        self.counts[counter] += 1
        self.last_error = f"{source}: {cause}"[:300]
        self.warn(self.last_error)
        self.publish_status()

    @contextmanager
    def changing_settings(self) -> Iterator[None]:
        """A bad value given while running is reported, and the old one stays."""
        try:
            yield
        except ValueError as error:
            self.reject("setting", error)
