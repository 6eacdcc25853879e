"""The hierarchical transmitter."""

import math
from functools import partial
from typing import Any

from gnuradio import gr

from gr_ceus import messages
from gr_ceus.blocks.base import BUFFER_FRAMES, Reporting, enlarge_buffers
from gr_ceus.blocks.clip_counter import clip_counter
from gr_ceus.blocks.framer import framer
from gr_ceus.blocks.holding import HierBlock
from gr_ceus.blocks.modulator import Modulator
from gr_ceus.blocks.pipelined_station import PipelinedStation
from gr_ceus.blocks.precoder import precoder
from gr_ceus.blocks.scheduler import scheduler
from gr_ceus.core.arguments import real_number
from gr_ceus.core.problem import Rule
from gr_ceus.link.format import DEFAULT_LEVEL_DB, NOMINAL_POWER, FrameFormat
from gr_ceus.messages.pdu import Pmt
from gr_ceus.station.sender import RETRIES


def _backoff_db(level_db: float, n_tx: int) -> float:
    return 10 * math.log10(NOMINAL_POWER / n_tx) - real_number(level_db, "level_db", -100, 20)


class _FeedbackSorter(Reporting, gr.basic_block):
    """Lets estimates and reports share one socket."""

    def __init__(self) -> None:
        gr.basic_block.__init__(self, "ceus_feedback", None, None)
        self.open_ports(["feedback"], ["csi", "report"])

    def on_feedback(self, message: Pmt) -> None:
        self.publish("report" if messages.is_report(message) else "csi", message)


class transmitter(HierBlock):
    """The whole base station: payloads and feedback in, `n_tx` streams of OFDM samples out.

    Inputs: `payload`, `feedback` (from the receivers), `control` (for the scheduler), `async_msgs`
    (from a UHD sink). Outputs: `schedule`, `backlog`, `quality`, `journal`, `status`.

    In rounds it schedules when `n_users` have answered a sounding; if `pipelined`, for every frame.
    `level_db` is each antenna's mean power over full scale. The other arguments are those of the
    parts, which are the attributes `scheduler`, `framer`, `precoder` and `clip_counter`. If
    `pipelined`, all of them run in the framer's thread and speak through its ports.
    """

    def __init__(
        self,
        n_tx: int = 8,
        n_users: int = 0,
        algorithm: str | Rule = "conditional_entropy",
        scheme: str = "bd",
        max_users: int = 0,
        power_limit: str = "total",
        weights: Any = None,
        fairness: str = "none",
        fairness_window: float = 100,
        skip_empty: bool = False,
        round_timeout: float = 0.2,
        max_age: float = 5.0,
        fft_len: int = 64,
        cp_len: int = 16,
        data_symbols: int = 160,
        data_frames: int = 4,
        timeout: float = 0.5,
        queue_length: int = 256,
        margin_db: float = 1.5,
        sample_rate: float = 5e6,
        lead_time: float = 0.02,
        level_db: float = DEFAULT_LEVEL_DB,
        calibration: Any = None,
        max_schedules: int = 0,
        pipelined: bool = False,
        retries: int = RETRIES,
        in_flight: int = 0,
        predict: bool = True,
    ) -> None:
        self.scheduler = scheduler(
            n_tx=n_tx,
            power=NOMINAL_POWER,
            algorithm=algorithm,
            scheme=scheme,
            max_users=max_users,
            power_limit=power_limit,
            weights=weights,
            fairness=fairness,
            fairness_window=fairness_window,
            skip_empty=skip_empty,
            mode="trigger" if pipelined else "round",
            round_size=n_users,
            round_timeout=round_timeout,
            max_age=max_age,
            predict=predict,
        )
        layout = FrameFormat(n_tx, fft_len, cp_len, data_symbols)
        self.precoder = precoder(
            n_tx, n_tx, fft_len, _backoff_db(level_db, n_tx), calibration, tag_all_outputs=False
        )
        self.clip_counter = clip_counter(n_tx)
        all_in_one = partial(PipelinedStation, self.scheduler, self.precoder, self.clip_counter)
        self.framer: framer = (all_in_one if pipelined else framer)(
            n_tx=n_tx,
            fft_len=fft_len,
            cp_len=cp_len,
            data_symbols=data_symbols,
            data_frames=data_frames,
            timeout=timeout,
            queue_length=queue_length,
            margin_db=margin_db,
            sample_rate=sample_rate,
            lead_time=lead_time,
            max_schedules=max_schedules,
            pipelined=pipelined,
            retries=retries,
            in_flight=in_flight,
        )
        self.framer.clock_followers.append(self.scheduler)
        outputs = gr.io_signature(layout.n_tx, layout.n_tx, gr.sizeof_gr_complex)
        super().__init__("ceus_transmitter", gr.io_signature(0, 0, 0), outputs)
        self.running_parts: list[Reporting] = [self.framer]
        """Those that have a thread of their own."""
        if pipelined:
            for antenna in range(layout.n_tx):
                self.connect((self.framer, antenna), (self, antenna))
            self._connect_ports(self.framer, self.framer)
        else:
            self._connect_parts(layout)
            self._connect_ports(self.sorter, self.scheduler)

    def _connect_parts(self, layout: FrameFormat) -> None:
        self.sorter, self._modulator = _FeedbackSorter(), Modulator(layout)
        self.running_parts += [self.sorter, self.scheduler, self.precoder, self.clip_counter]
        enlarge_buffers(self.precoder, BUFFER_FRAMES * layout.frame_symbols, layout.n_tx)
        enlarge_buffers(self._modulator, BUFFER_FRAMES * layout.frame_len, layout.n_tx)
        for antenna in range(layout.n_tx):
            chain = self.framer, self.precoder, self._modulator, self
            self.connect(*((part, antenna) for part in chain))
            self.connect((self._modulator, antenna), (self.clip_counter, antenna))
        self.msg_connect(self.sorter, "csi", self.scheduler, "csi")
        self.msg_connect(self.sorter, "report", self.framer, "report")
        self.msg_connect(self.scheduler, "schedule", self.framer, "schedule")
        self.msg_connect(self.framer, "backlog", self.scheduler, "backlog")

    def _connect_ports(self, listener: Reporting, scheduling: Reporting) -> None:
        for part, port in [
            (self.framer, "payload"),
            (listener, "feedback"),
            (scheduling, "control"),
            (self.framer, "async_msgs"),
        ]:
            self.message_port_register_hier_in(port)
            self.msg_connect(self, port, part, port)
        for part, port in [
            (scheduling, "schedule"),
            (scheduling, "journal"),
            (self.framer, "backlog"),
            (self.framer, "quality"),
        ]:
            self.message_port_register_hier_out(port)
            self.msg_connect(part, port, self, port)
        self.message_port_register_hier_out("status")
        for part in self.running_parts:
            self.msg_connect(part, "status", self, "status")

    def set_level_db(self, level_db: float) -> None:
        with self.precoder.changing_settings():
            self.precoder.set_backoff_db(_backoff_db(level_db, self.precoder.n_tx))
