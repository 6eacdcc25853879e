"""What all blocks share: named ports, counters on `status`, and survival of bad input."""

import sys
import time
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np
import pmt

from gr_ceus.blocks.runtime import thread_state
from gr_ceus.blocks.runtime.failed_start import guarded_start
from gr_ceus.blocks.runtime.holding import Held
from gr_ceus.blocks.runtime.intake import Intake
from gr_ceus.blocks.runtime.status import Status
from gr_ceus.blocks.runtime.wiring import Feed, feeds_of
from gr_ceus.core.arguments import total_energy
from gr_ceus.messages.pdu import Pmt
from gr_ceus.phy import compact_csi

# Items in each stream buffer. Python blocks are only fast with few, large calls.
BUFFER_SAMPLES = 32_768
BUFFER_FRAMES = 5  # GNU Radio offers half of a buffer at most, and two frames must fit in that

_FLOOD_NOTICE_EVERY = 0.5  # seconds
_SYSTEM = pmt.intern("system")
_DONE = pmt.cons(pmt.intern("done"), pmt.from_long(1))


def enlarge_buffers(block: Any, n_items: int, n_ports: int = 1) -> None:
    # Port by port, because the call for all ports logs a line each time.
    for port in range(n_ports):
        block.set_min_output_buffer(port, n_items)


def keep_buffers_large(gateway: Any) -> None:
    """Call at the start. GNU Radio notes each buffer's size as its maximum, and a block with a
    maximum gets the default size at the next `run()` or `unlock()`.
    """
    for port in range(gateway.output_signature().min_streams()):
        if 0 < gateway.min_output_buffer(port) <= gateway.max_output_buffer(port):
            gateway.set_max_output_buffer(port, -1)


class Reporting(Status, Held):
    """A mixin for Python blocks. Input port `x` is handled by the method `on_x`.

    What a handler raises is reported, as it would otherwise end the block's thread. If there is
    an `on_batch_of_x`, it takes the messages that wait, and must refuse bad ones itself.
    """

    gateway: Any
    set_msg_handler: Callable[[Pmt, Callable[[Pmt], None]], None]
    answer_ports: Collection[str] = ()
    """Inputs that only answer this block's own output, and so are no reason to keep running."""

    def open_ports(
        self, inputs: Sequence[str], outputs: Sequence[str], counters: Sequence[str] = ()
    ) -> None:
        self.open_status(self.gateway.name(), ["shed"] * bool(inputs) + [*counters])
        self.published: Counter[str] = Counter()
        self.posted = self.handled = 0
        self._ports = {name: pmt.intern(name) for name in [*inputs, *outputs, "status"]}
        self.intakes = {name: Intake(self, name) for name in inputs}
        self._quiet_until = 0.0
        self._ended_feeds = 0
        self._feeds: list[Feed] | None = None
        self._heard: set[str] | None = None  # while it runs, when connections cannot change
        for name in inputs:
            self.gateway.message_port_register_in(self._ports[name])
            self.set_msg_handler(self._ports[name], self._receiver(name))
        for name in [*outputs, "status"]:
            self.gateway.message_port_register_out(self._ports[name])
        if inputs:
            self.set_msg_handler(_SYSTEM, self._on_system)
        vars(self)["start"] = guarded_start(self, self.start)  # around a subclass's too

    def start(self) -> bool:
        thread_state.keep()
        total_energy(np.zeros((1, 1, 1), complex))  # reading a message needs these compiled
        compact_csi.warm_up()
        keep_buffers_large(self.gateway)
        self._ended_feeds, self._feeds, self._heard = 0, None, None
        self._heard = set(filter(self.is_heard, self._ports))
        while self.gateway.delete_head_nowait(_SYSTEM) is not None:
            pass  # a "done" that came after the end of an earlier run
        return True

    def stop(self) -> bool:
        self._heard = None
        thread_state.let_go()
        return True

    def publish(self, port: str, message: Pmt) -> None:
        self.published[port] += 1
        self.gateway.message_port_pub(self._ports[port], message)

    def publish_all(self, port: str, batch: list[Pmt]) -> None:
        self.published[port] += len(batch)
        publish, key = self.gateway.message_port_pub, self._ports[port]
        for message in batch:
            publish(key, message)

    def post_to_self(self, port: str, message: Pmt) -> None:
        """Have the block's own thread handle `message`."""
        self.posted += 1
        self.gateway._post(self._ports[port], message)

    def messages_sent(self) -> int:
        """To all listeners and to itself. When a group has `handled` as many, it is at rest."""
        total = self.posted
        for port, count in list(self.published.items()):
            listeners = self.gateway.message_subscribers(self._ports[port])
            total += 0 if pmt.is_null(listeners) else count * pmt.length(listeners)
        return total

    def is_heard(self, port: str) -> bool:
        if (heard := self._heard) is not None:
            return port in heard
        return not pmt.is_null(self.gateway.message_subscribers(self._ports[port]))

    # Taking messages in

    def _receiver(self, port: str) -> Callable[[Pmt], None]:
        def receive(message: Pmt) -> None:
            self._take_in(port, message)

        receive.__name__ = f"_receive_{port}"  # GNU Radio looks handlers up by name
        setattr(self, receive.__name__, receive)
        return receive

    def _take_in(self, port: str, message: Pmt) -> None:
        """Handle a message that GNU Radio has fetched, and those behind it."""
        self.intakes[port].receive(message)

    def drain(self, port: str) -> None:
        """Handle what waits on an input now. Ports are served in no fixed order."""
        self.intakes[port].drain(sys.maxsize)

    def note_shed(self, port: str, count: int, counter: str = "shed") -> None:
        """So many messages of a flood were thrown away."""
        self.counts[counter] += count
        if (now := time.monotonic()) > self._quiet_until:
            self._quiet_until = now + _FLOOD_NOTICE_EVERY
            self.reject(port, "messages arrive faster than they can be used", counter, 0)

    def spare(self, port: str, user: int | None, flood: list[Pmt]) -> list[Pmt]:
        """Which of one user's messages in a flood to handle after all: here the newest few."""
        count = self.intakes[port].gauge.ration(user, len(flood), time.monotonic())
        return flood[len(flood) - count :]

    # Ending

    def _on_system(self, message: Pmt) -> None:
        """Left alone, GNU Radio ends a block as soon as any one of its sources has ended."""
        if not pmt.equal(message, _DONE):
            return
        self._ended_feeds += 1
        if self._ended_feeds >= len(self.awaited_feeds()):
            for port in self.intakes:
                self.drain(port)
            self.inputs_ended()

    def awaited_feeds(self) -> list[Feed]:
        """Those that must end before this block does."""
        return [f for f in self.feeds() if not (f.in_loop and f.port in self.answer_ports)]

    def feeds(self) -> list[Feed]:
        if self._feeds is None:
            self._feeds = feeds_of(self.gateway.alias())
        return self._feeds

    def inputs_ended(self) -> None:
        """No more messages will come. A block with work in hand calls `end` when that is done."""
        self.end()

    def end(self) -> None:
        self.gateway.system_handler(_DONE)
