"""The closed loop in one flowgraph: transmitter, simulator, receivers and feedback, over ZMQ."""

import math
from collections import Counter
from collections.abc import Callable
from typing import Any

from gnuradio import gr, zeromq

from gr_ceus.blocks import recorder, traffic_source, transmitter
from gr_ceus.channels import ChannelOptions, open_channel
from gr_ceus.core.rules import RuleError
from gr_ceus.mac.config import MAX_IN_FLIGHT, SchedulerConfig
from gr_ceus.metrics.run import RunMetrics
from gr_ceus.phy.grid import FrameFormat
from gr_ceus.settings.declaration import declared
from gr_ceus.settings.flags import as_arguments
from gr_ceus.sim.air.process import SimulatorProcess
from gr_ceus.sim.air.propagation import AirOptions
from gr_ceus.sim.loop.backhaul import Backhaul
from gr_ceus.sim.loop.options import LinkOptions
from gr_ceus.sim.loop.probe import StationProbe, UserProbe
from gr_ceus.sim.loop.receiver_bank import POLL_MS, connect_to_air, receiver_bank
from gr_ceus.sim.loop.stepper import Stepper

_ANY_PORT = "tcp://127.0.0.1:*"
_UNANSWERED_SOUNDINGS = 3


def rule_name(rule: Any) -> str:
    if isinstance(rule, str):
        return rule
    return f"{getattr(rule, '__module__', '')}.{getattr(rule, '__name__', type(rule).__name__)}"


class Loopback(gr.top_block):
    """With `block_fading`, the channel is drawn anew at each sounding."""

    def __init__(
        self,
        channel: ChannelOptions,
        air: AirOptions,
        link: LinkOptions,
        block_fading: bool = False,
        record: recorder | None = None,
    ) -> None:
        gr.top_block.__init__(self, "gr-ceus loopback")
        n_taps, n_users, n_rx, n_tx = open_channel(channel).shape
        cp_len = link.cp_len or air.fft_len // 4
        layout = FrameFormat(n_tx, air.fft_len, cp_len, link.data_symbols, link.bundle)
        frame = {name: getattr(layout, name) for name in declared(FrameFormat)}
        frame_time = layout.frame_len / air.sample_rate
        in_flight = math.ceil((link.lead_time + link.feedback_delay) / frame_time) + 4
        is_usual = link.preset == "recommended"
        window = SchedulerConfig.fairness_window if is_usual else max(n_users, 10)
        self._link, self._record, frames = link, record, link.data_frames
        # What a program needs to build the same link. The rest suits only the demo's own clock.
        self._station: dict[str, Any] = (
            link.for_transmitter()
            | frame
            | {
                "n_users": n_users,
                "fairness_window": window,
                "sample_rate": air.sample_rate,
                "level_db": air.level_db,
                "predict": not link.no_prediction,
            }
        )
        own_clock: dict[str, Any] = {
            "round_timeout": max(frame_time / 8, 1e-4),  # all who answer do so at one instant
            "max_age": 0,
            "timeout": max(link.feedback_delay + 2 * frame_time, 1e-3),
            "queue_length": frames * n_rx * layout.data_elements // link.payload_bytes + 2,
            "lead_time": max(link.lead_time, 1e-9),  # zero would leave the bursts untimed
            "max_schedules": link.schedules or 0,
            "in_flight": min(in_flight, MAX_IN_FLIGHT),
        }
        self.transmitter = transmitter(**self._station | own_clock)
        self.transmitter.framer.mac.session = 0
        sink = zeromq.push_sink(gr.sizeof_gr_complex, n_tx, _ANY_PORT, POLL_MS, True, 4)
        connect_to_air(self, self.transmitter, sink, n_tx)

        published = link.estimates == "simulator"
        self.simulator = SimulatorProcess(
            [
                *as_arguments(channel),
                *as_arguments(air),
                *[f"--tx={sink.last_endpoint()}", "--port=0", "--estimates-port=0", "--air-time"],
                *["--redraw-at-soundings"] * block_fading,
                *["--estimates-at-soundings"] * published,
            ]
        )
        n_subbands = link.subbands if link.subbands is not None else int(n_taps == 1)
        self._user: dict[str, Any] = frame | {
            "n_subbands": n_subbands,
            "compact": link.compact,
            "cell_id": link.cell_id,
        }
        self.bank = receiver_bank(self.simulator.users, self.simulator.antennas, **self._user)
        self._user["n_rx"] = n_rx
        self.metrics = RunMetrics(layout, n_users, air.sample_rate, link.warm_up)
        backhaul = Backhaul(published, self.metrics)
        feedback_in = zeromq.pull_msg_source(_ANY_PORT, POLL_MS, True)
        feedback_out = zeromq.push_msg_sink(feedback_in.last_endpoint(), POLL_MS, False)
        self.msg_connect(self.bank, "feedback", feedback_out, "in")
        self.msg_connect(feedback_in, "out", backhaul, "measured")
        self.msg_connect(backhaul, "feedback", self.transmitter, "feedback")
        if published:
            estimates = zeromq.pull_msg_source(self.simulator.estimates, POLL_MS, False)
            self.msg_connect(estimates, "out", backhaul, "published")

        source = traffic_source(n_users, link.payload_bytes)
        self._arrivals = UserProbe(self.metrics)
        probe = StationProbe(self.metrics, lambda: self._stepper.now)
        self.msg_connect(self.transmitter, "backlog", source, "backlog")
        self.msg_connect(source, "payload", self.transmitter, "payload")
        self.msg_connect(source, "payload", probe, "offered")
        self.msg_connect(self.transmitter, "quality", probe, "quality")
        self.msg_connect(self.bank, "payload", self._arrivals, "payload")

        self._stepper = Stepper(
            station=self.transmitter,
            beside_station=[source, probe, *([record] if record else [])],
            simulator=self.simulator,
            receivers=self.bank.receivers,
            backhaul=backhaul,
            metrics=self.metrics,
            arrivals=self._arrivals,
            feedback_delay=link.feedback_delay,
            published=published,
        )
        if record:
            record.set_clock(lambda: self._stepper.now)
            for port in ("journal", "quality"):
                self.msg_connect(self.transmitter, port, record, port)

    def run_to_end(self, progress: Callable[[float], object] = lambda done: None) -> dict[str, Any]:
        """Run, and return the figures. `progress` is told the share that is done."""
        try:
            self.start()
            if self._record and self._record.failure:
                raise OSError(self._record.failure)
            while (done := self._share_done()) < 1 and not self.is_unanswered:
                progress(done)
                self._stepper.step()
                if fault := self.transmitter.scheduler.first_fault:
                    raise RuleError.of(fault) from fault
            self._stepper.finish()
        finally:
            self.stop()
            self.wait()
            self.simulator.close()
        return self._summary()

    @property
    def is_unanswered(self) -> bool:
        counts = self.transmitter.framer.counts
        return counts["timeouts"] >= _UNANSWERED_SOUNDINGS + counts["schedules"]

    def _share_done(self) -> float:
        link, schedules = self._link, self.transmitter.framer.counts["schedules"]
        return max(
            schedules / link.schedules if link.schedules else 0,
            self.metrics.air_time / link.seconds if link.seconds else 0,
        )

    def _summary(self) -> dict[str, Any]:
        framer = self.transmitter.framer.status()
        intact = self._arrivals.counts["intact"]
        given_up = Counter({each.user: each.given_up for each in self.transmitter.framer.queues})
        # What still awaits a retransmission, its own or an earlier payload's, counts as queued.
        sent = intact + given_up.total()
        return {
            "payloads_offered": framer["accepted"] + framer["dropped"],
            "payloads_dropped": framer["dropped"],
            "payloads_queued": framer["accepted"] - sent,
            "payloads_sent": sent,
            "payloads_intact": intact,
            "payloads_lost": sent - intact,
            "pieces_repeated": framer["repeated"],
            "schedules": framer["schedules"],
            "clipped_samples": self.transmitter.clip_counter.counts["clipped"],
            **self.metrics.summary(self._arrivals.intact_by_user, given_up),
            "transmitter": self._station | {"algorithm": rule_name(self._link.algorithm)},
            "receiver": self._user,
        }
