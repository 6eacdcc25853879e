"""Carries the end of a stream across the simulator, whose ZMQ sources would never end."""

from typing import Any

import zmq
from gnuradio import gr

from gr_ceus.blocks.runtime.alarm import TICK, Alarm
from gr_ceus.blocks.runtime.base import Reporting
from gr_ceus.host.clock import host_time
from gr_ceus.messages.pdu import Pmt
from gr_ceus.sim.air.process import SimulatorProcess

_LOOK_EVERY = 0.05  # seconds
_QUIET = 2.0  # seconds without a sample, after which no more are expected


class EndRelay(Reporting, gr.basic_block):
    """Ends once `sink` has ended and its samples have reached `sources`, or if the simulator dies.

    Its ports `in` and `out` are wired to those blocks only so that "done" travels along them. They
    also show the framer that its feedback depends on its own samples, and will not end before it.
    """

    def __init__(
        self, simulator: SimulatorProcess, sink: Any, sources: list[Any], real_time: bool
    ) -> None:
        gr.basic_block.__init__(self, "ceus_simulation", None, None)
        self.open_ports(["in"], ["out"])
        self._simulator, self._sink, self._sources = simulator, sink, sources
        self._real_time = real_time
        self._alarm = Alarm(lambda: self.post_to_self("in", TICK))
        self._drain: zmq.Socket | None = None

    def start(self) -> bool:
        self._received: list[int] = []
        self._give_up_at: float | None = None
        self._alarm.start()
        self._alarm.set(host_time())
        return super().start()

    def stop(self) -> bool:
        self._alarm.stop()
        return super().stop()

    def inputs_ended(self) -> None:
        self._give_up_at = host_time() + _QUIET

    def on_in(self, tick: Pmt) -> None:
        self._alarm.set(host_time() + _LOOK_EVERY)
        if (exit_status := self._simulator.process.poll()) is not None:
            self.reject("simulator", f"it has ended (exit status {exit_status})", count=0)
            self._discard_samples()
            self.end()
        elif self._has_carried_all():
            if self._real_time:  # its noise would keep the sources busy
                self._simulator.close()
            self.end()

    def _has_carried_all(self) -> bool:
        if self._give_up_at is None:
            return False
        received = [source.nitems_written(0) for source in self._sources]
        if received != self._received and not self._real_time:
            self._received, self._give_up_at = received, host_time() + _QUIET
        # The counts differ with impairments that add or drop samples.
        is_complete = set(received) == {self._sink.nitems_read(0)}
        return is_complete or host_time() > self._give_up_at

    def _discard_samples(self) -> None:
        """Or the sink would block for good, and the transmitter with it."""
        self._drain = zmq.Context.instance().socket(zmq.PULL)
        self._drain.setsockopt(zmq.CONFLATE, 1)
        self._drain.connect(self._sink.last_endpoint())
