"""The hierarchical transmitter."""

from collections.abc import Iterable
from functools import partial
from itertools import islice
from typing import Any

from gnuradio import gr

from gr_ceus import messages
from gr_ceus.blocks.runtime.antenna_ports import GainControls, note_clipping
from gr_ceus.blocks.runtime.frame_source import FrameSource
from gr_ceus.blocks.runtime.holding import HierBlock
from gr_ceus.blocks.runtime.scheduler_ports import COUNTERS, SchedulerPorts
from gr_ceus.blocks.runtime.status import Part, merged_status
from gr_ceus.core.precoding import mixing
from gr_ceus.core.problem import Rule
from gr_ceus.core.schemes import Scheme
from gr_ceus.mac.config import TRANSMITTER_CONFIGS, TRANSMITTER_SETTINGS, Preset, with_preset
from gr_ceus.mac.framer import Transmission
from gr_ceus.mac.scheduler.fairness import Fairness
from gr_ceus.mac.scheduler.schedule import Request
from gr_ceus.mac.scheduler.scheduler import Decision
from gr_ceus.mac.timing.pacer import Burst
from gr_ceus.mac.transmitter import Transmitter
from gr_ceus.messages.pdu import Pmt
from gr_ceus.phy.tx import burst_writer
from gr_ceus.phy.tx.clipping import ClipWatch

_LISTED = 8  # users


def _listed(users: list[int]) -> str | None:
    return ", ".join(map(str, users[:_LISTED])) + " and more" * (len(users) > _LISTED) or None


class _SchedulerPart(SchedulerPorts, Part):
    def wake(self) -> None:
        """It looks at the clock whenever the framer does."""


class _PrecoderPart(GainControls, Part):
    pass


class _Station(FrameSource):
    """The one block around the plain `Transmitter`.

    With a thread each, its parts would wait for the GIL, and wake with cold caches, for longer
    than they work.
    """

    answer_ports = (*FrameSource.answer_ports, "feedback", "csi", "trigger", "control")

    def __init__(self, station: Transmitter) -> None:
        inputs = ["feedback", "csi", "trigger", "control"]
        outputs = ["schedule", "journal", "acknowledged"]
        super().__init__(station.framer, station.writer, inputs, outputs)
        self.station, self._is_unanswered = station, False
        self._missing: str | None = None
        self.scheduler = _SchedulerPart("ceus_scheduler", self, ["shed", *COUNTERS])
        self.precoder = _PrecoderPart("ceus_precoder", self, ["shed", "schedules", "clipped"])
        self.clip_counter = Part("ceus_clip_counter", self, ["clipped"])
        self.scheduler.attach(station.scheduler)
        self.clock_followers.append(self.scheduler)
        self.queues.note_arrived = self._publish_acknowledged
        self.precoder.antennas, station.writer.bin_maps.warn = station.antennas, self.precoder.warn
        station.writer.note_clipping = partial(note_clipping, self.clip_counter, ClipWatch())

    def start(self) -> bool:
        self.scheduler.prepare()
        mixing.warm_up()
        burst_writer.warm_up()
        self.mac.pacer.restart(asks=True)
        return super().start()

    def advance(self) -> Iterable[object]:
        return self.station.advance(self.clock.read, self.scheduler.clock)

    def tell(self, event: object) -> None:
        if isinstance(event, Decision):
            self.scheduler.announce(event)
        elif isinstance(event, Request):
            self.scheduler.note_request(event)
        else:
            if isinstance(event, Transmission):
                self._note_missing(event.burst)
                self.precoder.counts["schedules"] += sum(
                    bool(x.schedule) for x in event.burst.slots
                )
            super().tell(event)

    def status(self) -> dict[str, Any]:
        return super().status() | {"missing_users": self._missing}

    def _note_missing(self, burst: Burst) -> None:
        self._is_unanswered |= burst.after_timeout
        scheduler, missing = self.station.scheduler, iter(self.queues.ready)
        if not self._is_unanswered:
            missing = filter(scheduler.is_missing, missing if scheduler.schedules else ())
        self._missing = _listed(sorted(islice(missing, _LISTED + 1)))

    def _publish_acknowledged(self, user: int, payloads: list[bytes]) -> None:
        if self.is_heard("acknowledged"):
            self.publish_all("acknowledged", [messages.write_payload(user, x) for x in payloads])

    def soundings_behind(self, schedule: messages.Schedule) -> list[int | None]:
        held = self.station.scheduler.store.held
        return [held[user].frame for user in set(schedule.stream_users.tolist()) & held.keys()]

    def on_feedback(self, message: Pmt) -> None:
        self._is_unanswered = False
        if messages.is_report(message):
            self.handle("report", message)
        else:
            self.scheduler.handle("csi", message)

    def on_csi(self, message: Pmt) -> None:
        self._is_unanswered = False
        self.scheduler.handle("csi", message)

    def on_control(self, message: Pmt) -> None:
        self.drain("feedback")  # or an estimate that was sent before `leave` would undo it
        self.scheduler.handle("control", message)

    def on_trigger(self, message: Pmt) -> None:
        self.drain("feedback")
        self.drain("csi")
        for event in self.station.schedule(self.scheduler.clock()):
            self.tell(event)

    def inputs_ended(self) -> None:
        if {feed.port for feed in self.awaited_feeds()} != {"control"}:
            super().inputs_ended()


class transmitter(HierBlock):
    """The whole base station: payloads and feedback in, `n_tx` streams of OFDM samples out.

    Inputs: `payload`, `feedback` (from the receivers), `control` (for the scheduler), `async_msgs`
    (from a UHD sink). Outputs: `schedule`, `backlog`, `quality`, `journal`, `status`, and
    `acknowledged` (each payload once its user has it, for a meter at the base station).

    In rounds it schedules when `n_users` have answered a sounding; if `pipelined`, for every frame.
    The attributes `scheduler`, `framer`, `precoder` and `clip_counter` have the counters and the
    `set_` methods of those blocks. All work in one thread, and speak through the same ports.

    Counters:
        missing_users: Those for whom payloads wait, and who do not answer the soundings.
    """

    CONFIGS = (*TRANSMITTER_CONFIGS, Preset)

    @with_preset
    def __init__(
        self,
        n_tx: int = 8,
        n_users: int = 0,
        algorithm: str | Rule = "conditional_entropy",
        scheme: str | Scheme = "bd",
        max_users: int = 0,
        power_limit: str = "total",
        weights: Any = None,
        fairness: str | Fairness = "none",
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
        level_db: float = -18.0,
        calibration: Any = None,
        max_schedules: int = 0,
        pipelined: bool = False,
        retries: int = 8,
        in_flight: int = 0,
        predict: bool = True,
        bundle: int = 1,
        selection_subcarriers: int = 0,
        preset: str = "none",
        cell_id: int = 0,
        min_rates: Any = None,
        unbeamed: bool = False,
        queue_bytes: int = 0,
        selection_period: int = 1,
        predictor: str | type = "default",
    ) -> None:
        given = locals()
        block = _Station(Transmitter(**{name: given[name] for name in TRANSMITTER_SETTINGS}))
        self.framer, self.scheduler = block, block.scheduler
        self.precoder, self.clip_counter = block.precoder, block.clip_counter
        self.running_parts = [block]
        """Those that have a thread of their own."""
        outputs = gr.io_signature(block.layout.n_tx, block.layout.n_tx, gr.sizeof_gr_complex)
        super().__init__("ceus_transmitter", gr.io_signature(0, 0, 0), outputs)
        for antenna in range(block.layout.n_tx):
            self.connect((block, antenna), (self, antenna))
        for port in ("payload", "feedback", "control", "async_msgs"):
            self.message_port_register_hier_in(port)
            self.msg_connect(self, port, block, port)
        for port in ("schedule", "journal", "backlog", "quality", "status", "acknowledged"):
            self.message_port_register_hier_out(port)
            self.msg_connect(block, port, self, port)

    def status(self) -> dict[str, Any]:
        """The counters of all parts in one dictionary. `schedules` are those that were sent."""
        parts = self.precoder, self.clip_counter, self.scheduler, self.framer
        return merged_status("ceus_transmitter", *parts)

    def set_level_db(self, level_db: float) -> None:
        """Change each antenna's mean power, in dB over full scale."""
        with self.precoder.changing_settings():
            self.framer.station.set_level_db(level_db)
