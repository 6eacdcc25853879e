"""The thread of the framer and of the transmitter: it decides on bursts, and reads messages."""

import math
import os
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from gnuradio import gr

from gr_ceus import messages
from gr_ceus.blocks.runtime import compilation
from gr_ceus.blocks.runtime.base import BUFFER_FRAMES, enlarge_buffers
from gr_ceus.blocks.runtime.framer_ports import FramerPorts
from gr_ceus.blocks.runtime.hand_over import HandOver
from gr_ceus.host import quiet
from gr_ceus.mac.arq import segments
from gr_ceus.mac.ending import Ending
from gr_ceus.mac.framer import Framer, Transmission
from gr_ceus.mac.timing.pacer import Burst
from gr_ceus.messages.capsules import addresses
from gr_ceus.messages.pdu import Pmt
from gr_ceus.messages.tags import TX_TIME
from gr_ceus.phy.tx.burst_writer import BurstWriter
from gr_ceus.phy.tx.frames import warm_up

_LOOK_EVERY, _RAREST_LOOK, _LONGEST_STAY = 0.001, 0.008, 0.25  # seconds
_ONE_TURN = 0.0002  # seconds, in which another thread can wake and take the GIL
_MESSAGES_AT_ONCE, _LOOKS_AT_ONCE = 256, 8


class FrameSource(FramerPorts, gr.sync_block):
    """A block around the plain framer `mac`. Its outputs are those of `writer`."""

    def __init__(
        self, mac: Framer, writer: BurstWriter, inputs: Sequence[str], outputs: Sequence[str]
    ) -> None:
        gr.sync_block.__init__(self, "ceus_framer", None, [writer.item] * mac.layout.n_tx)
        self.attach(mac, inputs, outputs)
        self.set_output_multiple(writer.items_per_symbol)
        self.set_blkd_input_timer_value(1)  # milliseconds between looks at the clock, while idle
        frame_items = mac.layout.frame_symbols * writer.items_per_symbol
        enlarge_buffers(self, BUFFER_FRAMES * frame_items, mac.layout.n_tx)
        self._writer, self._hand_over = writer, HandOver(writer)
        self._decided_in = 0.0  # seconds, for the newest burst
        self._is_radios_turn = False
        self._ending: Ending | None = None

    def advance(self) -> Iterable[object]:
        """Do what is due, and yield the news for `tell`."""
        raise NotImplementedError

    def soundings_behind(self, schedule: messages.Schedule) -> list[int | None]:
        return [schedule.frame]

    def start(self) -> bool:
        quiet.hold(self)
        compilation.finish()
        warm_up(self.layout)
        segments.warm_up()
        # The buffers are new, also after lock() and unlock(), and what was in the old ones is gone.
        has_two_threads = (
            self.timing.pipelined and not self.clock.is_stepped and (os.cpu_count() or 1) > 1
        )
        self._hand_over = HandOver(self._writer, self.wake if has_two_threads else None)
        self._burst_tags.clear()
        self._ending = None
        started = super().start()
        self.mac.return_path.is_wired = any(x.port in ("report", "feedback") for x in self.feeds())
        return started

    def stop(self) -> bool:
        self._hand_over.close()
        quiet.release(self)
        return super().stop()

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        outputs = np.array([port.ctypes.data for port in output_items])
        return self._write(len(output_items[0]), lambda: outputs)

    def handle_general_work(self, n_items: int, available: Any, inputs: Any, outputs: Any) -> int:
        """Most calls find nothing to send, and need no arrays made for them."""
        if type(self).work is not FrameSource.work:
            return super().handle_general_work(n_items, available, inputs, outputs)
        return self._write(n_items, lambda: addresses(outputs))

    def _write(self, n_items: int, outputs: Callable[[], np.ndarray]) -> int:
        """Decide on a burst, read messages while the second thread writes it, and give it on."""
        hand_over, step = self._hand_over, self._writer.items_per_symbol
        first, stay_until = hand_over.given, time.perf_counter() + _LONGEST_STAY
        self._let_the_radio_run()
        while True:
            if self._may_decide():
                if self._ending and hand_over.is_empty and self._has_ended(self._ending):
                    self.publish_status()
                    return gr.WORK_DONE
                self._decide()
            n_symbols = hand_over.give(n_items // step, outputs)
            self.publish_backlog()
            if n_symbols:
                self._add_tags(first)
                return n_symbols * step
            if time.perf_counter() > stay_until or not self._radio_holds_samples():
                return 0  # GNU Radio calls again on a message, or after its idle timer
            self._wait_for_news()

    def on_wake(self) -> None:
        if self.clock.is_stepped:  # otherwise, `work` follows every message
            self._decide()
            self.publish_backlog()

    def _may_decide(self) -> bool:
        if self.clock.is_stepped:
            return False
        # A timed burst must not wait while the next is decided on.
        return self._hand_over.is_empty if self.timing.lead_time else not self._hand_over.is_waiting

    def _decide(self) -> None:
        began = time.perf_counter()
        for event in self.advance():
            if isinstance(event, Transmission):
                self._plan_tags(event.burst)
                self._decided_in = time.perf_counter() - began
            self.tell(event)

    def _plan_tags(self, burst: Burst) -> None:
        schedule, first = burst.slots[0].schedule, self._writer.added - burst.n_symbols
        soundings = self.soundings_behind(schedule) if schedule else []
        self._burst_tags.plan(first, burst, [each for each in soundings if each is not None])

    def _add_tags(self, first_symbol: int) -> None:
        first_item, step = self.gateway.nitems_written(0), self._writer.items_per_symbol
        took = self._decided_in + self._hand_over.took
        for symbol, key, value in self._burst_tags.before(self._hand_over.given, took):
            self.gateway.add_item_tag(0, first_item + (symbol - first_symbol) * step, key, value)
            self._is_radios_turn |= key is TX_TIME and not self.clock.is_stepped

    # Waiting

    def _radio_holds_samples(self) -> bool:
        """Then it must wait inside `work`, or no frame would be built and no message read.

        GNU Radio holds a block that has given nothing until its reader's `work` returns, and a
        radio's blocks while its buffer is full.
        """
        now = self.clock.now()
        return not self.clock.is_stepped and self.mac.pacer.busy_until(now) > now

    def _wait_for_news(self) -> None:
        """Until a piece is written, a deadline comes, or a message may have made something due."""
        pacer = self.mac.pacer
        for _ in range(_LOOKS_AT_ONCE):
            has_read = self._read_messages()
            left = (pacer.deadline() or math.inf) - self.clock.now()
            if has_read and left > 0 and pacer.is_resting:
                continue
            if has_read:
                return
            pause = _LOOK_EVERY  # messages cannot wake it, and each look costs time
            if pacer.is_resting and self._hand_over.is_empty:
                pause = min(max(0.7 * left, pause), _RAREST_LOOK)
            if self._hand_over.wait(left if 0 < left < pause else pause) or left < pause:
                return

    def _read_messages(self) -> bool:
        """Whether there were any. It breaks off for a written piece, as the radio comes first."""
        handled = self.handled
        if not self.gateway.empty_p():
            for intake in self.intakes.values():
                intake.drain(_MESSAGES_AT_ONCE, until=self._hand_over.has_news)
        return self.handled > handled

    def _let_the_radio_run(self) -> None:
        """With both cores busy, the thread that takes a burst on would wait for milliseconds."""
        if self._is_radios_turn:
            self._is_radios_turn = False
            time.sleep(_ONE_TURN)

    def _take_in(self, port: str, message: Pmt) -> None:
        self._let_the_radio_run()
        super()._take_in(port, message)

    # Ending

    def inputs_ended(self) -> None:
        self._ending = Ending(self.mac, time.perf_counter())

    def _has_ended(self, ending: Ending) -> bool:
        if ending.is_stuck(time.perf_counter()):
            if left := sum(map(len, self.queues)):
                cause = f"its sources have ended, and {left:,} found no way to their users"
                self.reject("payload", cause, count=0)
            self.queues.abandon()
        return ending.is_done
