"""The whole base station as a plain object: feedback, payloads and the time in, samples out."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from gr_ceus.mac.arq.reports import Quality, Report
from gr_ceus.mac.cell import Station
from gr_ceus.mac.config import (
    TRANSMITTER_SETTINGS,
    FramerConfig,
    SchedulerConfig,
    TransmitterConfig,
    resolve_settings,
    with_imports,
)
from gr_ceus.mac.csi.store import Estimate
from gr_ceus.mac.framer import Framer, Transmission
from gr_ceus.mac.queues.backlog import Backlog
from gr_ceus.mac.scheduler.schedule import Request
from gr_ceus.mac.scheduler.scheduler import Decision, Scheduler
from gr_ceus.phy.grid import NOMINAL_POWER, FrameFormat
from gr_ceus.phy.tx.antennas import Antennas
from gr_ceus.phy.tx.burst_writer import SampleWriter

Clock = Callable[[], float]
Event = Backlog | Request | Decision | Transmission | Exception


class TimedBurst(NamedTuple):
    """Samples that go on the air in one piece."""

    start: float | None  # in seconds, on the caller's clock; None with a lead time of 0
    samples: np.ndarray  # complex64 (tx, sample)


class Transmitter:
    """The MU-MIMO downlink's base station, in rounds or pipelined.

    It takes the settings of `blocks.transmitter` by name. Give payloads to `framer.put` and
    feedback to `hear`, and then ask for the `burst` that is due.
    """

    def __init__(self, **settings: Any) -> None:
        settings = with_imports(resolve_settings(settings, TRANSMITTER_SETTINGS))
        layout, framing = FrameFormat.of(settings), FramerConfig.of(settings)
        self.config = config = TransmitterConfig.of(settings)
        self.antennas = Antennas(layout.n_tx, calibration=config.calibration)
        self.set_level_db(config.level_db)
        self.writer = SampleWriter(layout, self.antennas)
        self.framer = Framer(layout, framing, self.writer)
        mode = "trigger" if framing.pipelined else "round"
        own = {**vars(config), "power": NOMINAL_POWER, "mode": mode, "round_size": config.n_users}
        self.scheduler = Scheduler(
            layout.n_tx, SchedulerConfig.of(settings | own), cell_id=framing.cell_id
        )
        self.scheduler.layout = layout
        self.framer.tells_load, self.framer.queues.present = False, self.scheduler.store.held
        self.framer.pacer.restart(asks=True)

    def set_level_db(self, level_db: float) -> None:
        """Change each antenna's mean power, in dB over full scale."""
        self.config.change(level_db=level_db)
        nominal_db = 10 * math.log10(NOMINAL_POWER / self.antennas.n_tx)
        self.antennas.change(backoff_db=nominal_db - level_db)

    def advance(self, clock: Clock, scheduler_clock: Clock) -> Iterator[Event]:
        """Do what is due, and yield each step. Bursts then wait in `writer`.

        The times come as functions, because a schedule takes a while to make.
        """
        for is_first in (True, False):
            if self.scheduler.is_due(now := scheduler_clock()):
                self.framer.queues.now = clock()
                yield from self.schedule(now)
            elif not is_first:
                return
            for event in self.framer.poll(clock()):
                if isinstance(event, Backlog):
                    self.scheduler.station = Station(self.framer.config.cell_id, event.session)
                elif isinstance(event, Request):
                    self.scheduler.request(event)
                yield event

    def schedule(self, now: float) -> Iterator[Decision | Exception]:
        """Make a schedule for the framer. A failure is yielded, so that frames go on."""
        try:
            self.scheduler.weigh(self.framer.load(self.scheduler.store.held))
            yield (decision := self.scheduler.schedule(now))
            self.framer.offer(decision.schedule)
        except Exception as error:
            yield error

    def hear(self, feedback: Estimate | Report, now: float) -> list[Quality]:
        """Give a CSI report to `scheduler.take`, or an acknowledgement to `framer.hear`.

        For the second it returns each stream's measured SINR beside the predicted.
        """
        if isinstance(feedback, Report):
            return list(self.framer.hear(feedback))
        self.scheduler.take(feedback, now)
        return []

    def deadline(self, now: float) -> float | None:
        """When something next falls due, if no feedback comes first."""
        deadlines = self.scheduler.deadline(now), self.framer.pacer.deadline()
        return min((each for each in deadlines if each is not None), default=None)

    def burst(self, now: float) -> TimedBurst | None:
        """The burst that is due at `now`, in seconds, if any, with its time on the air."""
        start = None
        for event in self.advance(lambda: now, lambda: now):
            if isinstance(event, Exception):
                raise event
            if isinstance(event, Transmission) and event.burst.start_ns is not None:
                start = event.burst.start_ns / 1e9
        samples = self.take_samples()
        return TimedBurst(start, samples) if samples.size else None

    def samples(self, now: float) -> np.ndarray:
        """complex64 (tx, sample): the burst that is due at `now`, in seconds. It may be empty."""
        burst = self.burst(now)
        return burst.samples if burst else self.take_samples()

    def take_samples(self) -> np.ndarray:
        """complex64 (tx, sample): all that waits in `writer`."""
        n_samples = (self.writer.added - self.writer.written) * self.framer.layout.symbol_len
        samples = np.empty((self.antennas.n_tx, n_samples), np.complex64)
        self.writer.write(np.array([antenna.ctypes.data for antenna in samples]), n_samples)
        return samples
