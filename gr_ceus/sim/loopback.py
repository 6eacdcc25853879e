"""The closed loop in one flowgraph: transmitter, simulator, receivers and feedback, over ZMQ."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from gnuradio import blocks, gr, zeromq

from gr_ceus.blocks import traffic_sink, traffic_source, transmitter
from gr_ceus.blocks.base import BUFFER_SAMPLES, enlarge_buffers
from gr_ceus.channels import ChannelOptions, open_channel
from gr_ceus.link.format import FrameFormat
from gr_ceus.options import as_arguments
from gr_ceus.sim.air import AirOptions
from gr_ceus.sim.estimate_swap import EstimateSwap
from gr_ceus.sim.link_options import LinkOptions
from gr_ceus.sim.process import SimulatorProcess
from gr_ceus.sim.receiver_bank import POLL_MS, receiver_bank
from gr_ceus.sim.tally import Tally

_ANY_PORT = "tcp://127.0.0.1:*"
_UNANSWERED_SOUNDINGS = 3


class Loopback(gr.top_block):
    def __init__(self, channel: ChannelOptions, air: AirOptions, link: LinkOptions) -> None:
        gr.top_block.__init__(self, "gr-ceus loopback")
        n_taps, n_users, n_rx, n_tx = open_channel(channel).shape
        layout = FrameFormat(n_tx, air.fft_len, air.fft_len // 4, link.data_symbols)
        frame: dict[str, Any] = {
            "fft_len": layout.fft_len,
            "cp_len": layout.cp_len,
            "data_symbols": layout.data_symbols,
        }
        round_len = (link.data_frames + 1) * layout.frame_len
        if not (air.coherence or channel.doppler_hz):
            air = replace(air, coherence=round_len)  # block fading: a new draw at each sounding
        # Here the air is slower than real time, by about the work that a round takes to receive.
        patience = 0.4 + 3e-7 * round_len * n_users * n_rx
        self._schedules, self._round_len = link.schedules, round_len

        self.transmitter = transmitter(
            n_tx,
            n_users,
            link.algorithm,
            link.scheme,
            power_limit=link.power_limit,
            fairness=link.fairness,
            fairness_window=max(n_users, 10),
            round_timeout=patience,
            max_age=0,
            data_frames=link.data_frames,
            timeout=3 * patience,
            queue_length=link.data_frames * n_rx * layout.data_cells // link.payload_bytes + 2,
            sample_rate=air.sample_rate,
            level_db=air.level_db,
            max_schedules=link.schedules,
            **frame,
        )
        antennas = blocks.streams_to_vector(gr.sizeof_gr_complex, n_tx)
        enlarge_buffers(antennas, 2 * BUFFER_SAMPLES)
        sink = zeromq.push_sink(gr.sizeof_gr_complex, n_tx, _ANY_PORT, POLL_MS, False, 4)
        for antenna in range(n_tx):
            self.connect((self.transmitter, antenna), (antennas, antenna))
        self.connect(antennas, sink)

        published = link.estimates == "simulator"
        sockets = [
            f"--tx={sink.last_endpoint()}",
            "--port=0",
            "--estimates-port=0",
            f"--estimates-every={round_len * published}",
        ]
        self.simulator = SimulatorProcess([*as_arguments(channel), *as_arguments(air), *sockets])
        n_subbands = link.subbands if link.subbands is not None else int(n_taps == 1)
        self.bank = receiver_bank(self.simulator.users, n_rx, n_tx, n_subbands=n_subbands, **frame)

        feedback_in = zeromq.pull_msg_source(_ANY_PORT, POLL_MS, True)
        feedback_out = zeromq.push_msg_sink(feedback_in.last_endpoint(), POLL_MS, False)
        self.msg_connect(feedback_in, "out", self.transmitter, "feedback")
        if published:
            estimates = zeromq.pull_msg_source(self.simulator.estimates, POLL_MS, False)
            self._swap = EstimateSwap()
            self.msg_connect(estimates, "out", self._swap, "published")
            self.msg_connect(self.bank, "feedback", self._swap, "measured")
        self.msg_connect(self._swap if published else self.bank, "feedback", feedback_out, "in")

        self.source, self.sink, self.tally = (
            traffic_source(n_users, link.payload_bytes),
            traffic_sink(),
            Tally(),
        )
        self.msg_connect(self.transmitter, "backlog", self.source, "backlog")
        self.msg_connect(self.source, "payload", self.transmitter, "payload")
        self.msg_connect(self.bank, "payload", self.sink, "payload")
        for port in ("schedule", "quality"):
            self.msg_connect(self.transmitter, port, self.tally, port)

    def run_to_end(self, progress: Callable[[int], object] = lambda done: None) -> dict[str, Any]:
        """Run all schedules and return the figures. `progress` is told how many are done."""
        framer = self.transmitter.framer
        try:
            self.start()
            while framer.counts["schedules"] < self._schedules:
                self._check_alive()
                if framer.counts["timeouts"] >= _UNANSWERED_SOUNDINGS + framer.counts["schedules"]:
                    break
                progress(framer.counts["schedules"])
                time.sleep(0.02)
            else:
                self._drain()
            progress(self._schedules)
        finally:
            self.stop()
            self.wait()
            self.simulator.close()
        return self.tally.summary(self.transmitter, self.sink)

    def _check_alive(self) -> None:
        if (code := self.simulator.process.poll()) is not None:
            raise OSError(f"the channel simulator ended in mid-run (exit status {code})")

    def _drain(self) -> None:
        """Wait until every sample sent has been decoded, and every payload checked."""
        framer, decoders = self.transmitter.framer, [each.decoder for each in self.bank.receivers]

        def state() -> tuple[list[int], int, int]:
            read = [decoder.nitems_read(0) for decoder in decoders]
            return (
                read,
                self.sink.counts["intact"] + self.sink.counts["rejected"],
                self.tally.reports,
            )

        before, quiet_since = state(), time.monotonic()
        while True:
            self._check_alive()
            time.sleep(0.02)
            if (now := state()) != before:
                before, quiet_since = now, time.monotonic()
            bursts = framer.counts["timeouts"] + 1
            sent = bursts * framer.layout.frame_len + self._schedules * self._round_len
            complete = min(now[0]) >= sent and now[1] == sum(
                decoder.counts["delivered"] for decoder in decoders
            )
            # With dropped samples the count never completes, and only silence shows the end.
            if time.monotonic() - quiet_since > (0.1 if complete else 2.0):
                return
