"""The closed loop in one flowgraph: transmitter, simulator, receivers and feedback, over ZMQ."""

import math
from collections import Counter
from collections.abc import Callable
from typing import Any

from gnuradio import blocks, gr, zeromq

from gr_ceus.blocks import recorder, traffic_source, transmitter
from gr_ceus.blocks.base import BUFFER_SAMPLES, enlarge_buffers
from gr_ceus.channels import ChannelOptions, open_channel
from gr_ceus.link.format import FrameFormat
from gr_ceus.options import as_arguments
from gr_ceus.sim.air import AirOptions
from gr_ceus.sim.backhaul import Backhaul
from gr_ceus.sim.conductor import Conductor
from gr_ceus.sim.link_options import LinkOptions
from gr_ceus.sim.process import SimulatorProcess
from gr_ceus.sim.receiver_bank import POLL_MS, receiver_bank
from gr_ceus.sim.tally import Tally
from gr_ceus.station.pacing import MAX_IN_FLIGHT

_ANY_PORT = "tcp://127.0.0.1:*"
_UNANSWERED_SOUNDINGS = 3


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
        layout = FrameFormat(n_tx, air.fft_len, air.fft_len // 4, link.data_symbols)
        frame: dict[str, Any] = {
            "fft_len": layout.fft_len,
            "cp_len": layout.cp_len,
            "data_symbols": layout.data_symbols,
        }
        frame_time = layout.frame_len / air.sample_rate
        self._link = link

        self.transmitter = transmitter(
            n_tx=n_tx,
            n_users=n_users,
            algorithm=link.algorithm,
            scheme=link.scheme,
            max_users=link.max_users,
            power_limit=link.power_limit,
            fairness=link.fairness,
            fairness_window=max(n_users, 10),
            round_timeout=max(frame_time / 8, 1e-4),  # all who answer do so at one instant
            max_age=0,
            data_frames=link.data_frames,
            timeout=max(link.feedback_delay + 2 * frame_time, 1e-3),
            queue_length=link.data_frames * n_rx * layout.data_cells // link.payload_bytes + 2,
            sample_rate=air.sample_rate,
            lead_time=max(link.lead_time, 1e-9),  # zero would leave the bursts untimed
            level_db=air.level_db,
            max_schedules=link.schedules or 0,
            pipelined=link.pipelined,
            retries=link.retries,
            in_flight=min(
                math.ceil((link.lead_time + link.feedback_delay) / frame_time) + 4, MAX_IN_FLIGHT
            ),
            predict=not link.no_prediction,
            **frame,
        )
        self.transmitter.framer.sender.session = 0
        antennas = blocks.streams_to_vector(gr.sizeof_gr_complex, n_tx)
        enlarge_buffers(antennas, 2 * BUFFER_SAMPLES)
        sink = zeromq.push_sink(gr.sizeof_gr_complex, n_tx, _ANY_PORT, POLL_MS, True, 4)
        for antenna in range(n_tx):
            self.connect((self.transmitter, antenna), (antennas, antenna))
        self.connect(antennas, sink)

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
        self.bank = receiver_bank(
            self.simulator.users, self.simulator.antennas, n_tx, n_subbands=n_subbands, **frame
        )

        backhaul = Backhaul(swap=published)
        feedback_in = zeromq.pull_msg_source(_ANY_PORT, POLL_MS, True)
        feedback_out = zeromq.push_msg_sink(feedback_in.last_endpoint(), POLL_MS, False)
        self.msg_connect(self.bank, "feedback", feedback_out, "in")
        self.msg_connect(feedback_in, "out", backhaul, "measured")
        self.msg_connect(backhaul, "feedback", self.transmitter, "feedback")
        if published:
            estimates = zeromq.pull_msg_source(self.simulator.estimates, POLL_MS, False)
            self.msg_connect(estimates, "out", backhaul, "published")

        source = traffic_source(n_users, link.payload_bytes)
        self.tally = Tally(layout, air.sample_rate, link.warm_up)
        self.msg_connect(self.transmitter, "backlog", source, "backlog")
        self.msg_connect(source, "payload", self.transmitter, "payload")
        self.msg_connect(source, "payload", self.tally, "offered")
        self.msg_connect(self.transmitter, "quality", self.tally, "quality")
        self.msg_connect(self.bank, "payload", self.tally.arrivals, "payload")

        self._conductor = Conductor(
            station=self.transmitter,
            beside_station=[source, self.tally, *([record] if record else [])],
            simulator=self.simulator,
            receivers=self.bank.receivers,
            backhaul=backhaul,
            tally=self.tally,
            feedback_delay=link.feedback_delay,
            published=published,
        )
        self.tally.clock = lambda: self._conductor.now
        if record:
            record.set_clock(self.tally.clock)
            for port in ("journal", "quality"):
                self.msg_connect(self.transmitter, port, record, port)

    def run_to_end(self, progress: Callable[[float], object] = lambda done: None) -> dict[str, Any]:
        """Run, and return the figures. `progress` is told the share that is done."""
        try:
            self.start()
            while (done := self._share_done()) < 1 and not self.is_unanswered:
                progress(done)
                self._conductor.step()
            self._conductor.finish()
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
            self.tally.air_time / link.seconds if link.seconds else 0,
        )

    def _summary(self) -> dict[str, Any]:
        framer = self.transmitter.framer.status()
        intact = self.tally.arrivals.counts["intact"]
        given_up = Counter({each.user: each.given_up for each in self.transmitter.framer.queues})
        # What still awaits a repeat, its own or an earlier payload's, counts as queued.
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
            **self.tally.summary(given_up),
        }
