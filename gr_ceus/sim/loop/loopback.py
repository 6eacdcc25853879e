"""The closed loop as a flowgraph: the real blocks, with the simulator and feedback over ZMQ."""

import time
from collections import Counter, deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count
from typing import Any

import pmt
from gnuradio import gr, zeromq

from gr_ceus.blocks import recorder, traffic_source, transmitter
from gr_ceus.blocks.runtime.base import Reporting
from gr_ceus.mac.frame_filler import Frame
from gr_ceus.mac.timing.pacer import Burst
from gr_ceus.settings.flags import as_arguments
from gr_ceus.sim.air.process import SimulatorProcess
from gr_ceus.sim.loop.backhaul import Feedback
from gr_ceus.sim.loop.closed_loop import ClosedLoop
from gr_ceus.sim.loop.probe import StationProbe, UserProbe
from gr_ceus.sim.loop.receiver_bank import POLL_MS, connect_to_air, receiver_bank
from gr_ceus.sim.loop.setup import Setup

_ANY_PORT = "tcp://127.0.0.1:*"
_MOST_LOOKS = 600_000  # two minutes or more, not counting any time for which it was stopped


class Loopback(ClosedLoop):
    """At each event it waits until the base station's blocks have handled all their messages.

    The simulator and the receivers run on meanwhile. They are waited for only when something that
    they may have said falls due. The attribute `top` is the flowgraph.
    """

    def __init__(self, setup: Setup, record: recorder | None = None) -> None:
        self.top, self._record = gr.top_block("gr-ceus loopback"), record
        self.transmitter = transmitter(**setup.transmitter)
        super().__init__(setup, self.transmitter.framer.station)
        self.transmitter.framer.set_clock(lambda: self.stepper.now, stepped=True)
        self.transmitter.framer.watch = self.note_burst
        self._has_perfect_csi = setup.link.estimates == "simulator"
        self._station_probe, self._user_probe = StationProbe(self), UserProbe(self)
        self._beside_station = self._connect_station()
        self.simulator = self._connect_air()
        self.bank = receiver_bank(self.simulator.users, self.simulator.antennas, **setup.receiver)
        self._connect_users()
        self._soundings: deque[int] = deque()  # in each burst that has not been awaited
        self._n_awaited = self._n_perfect_reports = 0

    def _connect_station(self) -> list[Reporting]:
        top, station, probe = self.top, self.transmitter, self._station_probe
        source = self._source = traffic_source()
        source.follow(self.traffic, lambda: self.stepper.now, self.metrics.add_offer)
        top.msg_connect(station, "backlog", source, "backlog")
        top.msg_connect(source, "payload", station, "payload")
        top.msg_connect(station, "quality", probe, "quality")
        top.msg_connect(probe, "feedback", station, "feedback")
        if not self._record:
            return [source, probe]
        self._record.set_clock(lambda: self.stepper.now)
        for port in ("journal", "quality"):
            top.msg_connect(station, port, self._record, port)
        return [source, probe, self._record]

    def _connect_air(self) -> SimulatorProcess:
        n_tx = self.setup.layout.n_tx
        sink = zeromq.push_sink(gr.sizeof_gr_complex, n_tx, _ANY_PORT, POLL_MS, True, 4)
        connect_to_air(self.top, self.transmitter, sink, n_tx)
        return SimulatorProcess(
            [
                *as_arguments(self.setup.channel),
                *as_arguments(self.setup.air),
                *[f"--tx={sink.last_endpoint()}", "--port=0", "--estimates-port=0", "--air-time"],
                *["--redraw-at-soundings"] * self.setup.block_fading,
                *["--estimates-at-soundings"] * self._has_perfect_csi,
            ]
        )

    def _connect_users(self) -> None:
        top, probe = self.top, self._user_probe
        feedback_in = zeromq.pull_msg_source(_ANY_PORT, POLL_MS, True)
        feedback_out = zeromq.push_msg_sink(feedback_in.last_endpoint(), POLL_MS, False)
        top.msg_connect(self.bank, "feedback", feedback_out, "in")
        top.msg_connect(feedback_in, "out", probe, "feedback")
        top.msg_connect(self.bank, "payload", probe, "payload")
        if self._has_perfect_csi:
            estimates = zeromq.pull_msg_source(self.simulator.estimates, POLL_MS, False)
            top.msg_connect(estimates, "out", probe, "perfect_csi")

    @contextmanager
    def running(self) -> Iterator[None]:
        try:
            self.top.start()
            if failure := vars(self.top).get("start_failure"):
                raise OSError(failure)
            if self._record and self._record.failure:
                raise OSError(self._record.failure)
            yield
        finally:
            self.top.stop()
            self.top.wait()
            self.simulator.close()

    def check_recording(self) -> None:
        if (record := self._record) and (record.failure or record.counts["dropped"]):
            cause = record.failure or "the disk was too slow for the recording"
            raise OSError(f"{cause}; {record.path} keeps {record.counts['recorded']:,} records")

    def status(self) -> dict[str, Any]:
        return self.transmitter.framer.counts | self.transmitter.clip_counter.counts

    @property
    def rule_fault(self) -> Exception | None:
        return self.transmitter.scheduler.first_fault

    def offer_arrivals(self) -> None:
        self._source.wake()
        self._wait_for(self._is_at_rest)

    def act(self) -> None:
        self.transmitter.framer.wake()
        self._wait_for(self._is_at_rest)

    def note_burst(self, burst: Burst, frames: list[Frame]) -> None:
        self._soundings.append(sum(slot.sounding for slot in burst.slots))
        super().note_burst(burst, frames)

    def feed_back(self, feedback: list[Feedback]) -> None:
        batch = [pmt.deserialize_str(each.message) for each in feedback]
        self._station_probe.publish_all("feedback", batch)
        self._wait_for(self._is_at_rest)

    def await_users(self, n_bursts: int) -> None:
        if self._n_awaited >= n_bursts:
            return
        while self._n_awaited < n_bursts:
            items = self.simulator.next_burst()["items"]
            self._n_awaited += 1
            self._n_perfect_reports += self._soundings.popleft() * len(items)
        said = Counter(perfect_csi=self._n_perfect_reports * self._has_perfect_csi)
        for user, n_items in zip(self.bank.receivers, items, strict=True):
            for part in (user.estimator, user.decoder):
                self._wait_for(lambda: part.nitems_read(0) >= n_items)  # noqa: B023
            said["feedback"] += user.estimator.published["csi"] + user.decoder.published["report"]
            said["payload"] += user.decoder.published["payload"]
        self._wait_for(lambda: all(self._user_probe.taken[port] >= said[port] for port in said))

    def _is_at_rest(self) -> bool:
        blocks = [self.transmitter.framer, *self._beside_station]
        # In this order, since a block counts a message as handled after it has answered it.
        handled = sum(block.handled for block in blocks)
        return handled == sum(block.messages_sent() for block in blocks)

    def _wait_for(self, condition: Callable[[], bool]) -> None:
        looks = count()
        while not condition():
            if next(looks) > _MOST_LOOKS:
                raise OSError("the run stands still; does another program pull from its ports?")
            if (code := self.simulator.process.poll()) is not None:
                raise OSError(f"the channel simulator ended in mid-run (exit status {code})")
            time.sleep(0.0002)
