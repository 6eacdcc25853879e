"""The framer block."""

from collections.abc import Iterable

from gr_ceus.blocks.runtime.frame_source import FrameSource
from gr_ceus.mac.config import FramerConfig, Preset, with_preset
from gr_ceus.mac.framer import Framer
from gr_ceus.mac.scheduler.schedule import Schedule
from gr_ceus.phy.grid import FrameFormat
from gr_ceus.phy.tx.burst_writer import BurstWriter


class framer(FrameSource):
    """Queues payloads for each user and turns schedules into frames, on `n_tx` streams of FFT bins.

    Inputs: `payload`, `schedule`, `report` (from receivers), `async_msgs` (from a UHD sink).
    Outputs: `backlog`, `quality`, `request` (for the scheduler), `status`.

    It works in rounds: each schedule yields one burst, `data_frames` frames of data and then a
    sounding. If `pipelined`, frames leave back to back, each with a sounding and the newest
    schedule, up to `in_flight` frames past the last sounding answered (0: as the lead time needs).
    Either way it sounds again if no answer comes in `timeout` seconds.

    ARQ retransmits what users did not receive, up to `retries` times. Bursts are tagged for UHD,
    `lead_time` seconds ahead of the clock. After `max_schedules`, if not zero, it falls silent.
    """

    CONFIGS = (FrameFormat, FramerConfig, Preset)

    @with_preset
    def __init__(
        self,
        n_tx: int = 8,
        fft_len: int = 64,
        cp_len: int = 16,
        data_symbols: int = 160,
        data_frames: int = 4,
        sounding: bool = True,
        timeout: float = 0.5,
        queue_length: int = 256,
        margin_db: float = 1.5,
        sample_rate: float = 5e6,
        lead_time: float = 0.02,
        max_schedules: int = 0,
        pipelined: bool = False,
        retries: int = 8,
        in_flight: int = 0,
        bundle: int = 1,
        preset: str = "none",
        cell_id: int = 0,
        unbeamed: bool = False,
        queue_bytes: int = 0,
    ) -> None:
        layout, config = FrameFormat.of(locals()), FramerConfig.of(locals())
        writer = BurstWriter(layout)
        super().__init__(Framer(layout, config, writer), writer, [], [])

    def start(self) -> bool:
        self.mac.pacer.restart(asks=self.is_heard("request"))
        return super().start()

    def offer(self, schedule: Schedule) -> None:
        count = len(schedule.precoder)
        n_bundles = len(self.layout.subcarriers) // self.layout.bundle
        if self.layout.is_lean and n_bundles % count:  # the precoder block knows no bundles
            raise ValueError(f"its {count} subcarriers do not divide {n_bundles} bundles")
        super().offer(schedule)

    def advance(self) -> Iterable[object]:
        yield from self.mac.poll(now := self.clock.read())
        if self.mac.pacer.may_ask(now):  # the next schedule is then made while this frame is built
            yield from self.mac.poll(now)
