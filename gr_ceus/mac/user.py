"""A whole user as a plain object: samples in; CSI reports, acknowledgements and payloads out."""

from collections.abc import Iterator, Sequence
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from gr_ceus.mac.arq import segments
from gr_ceus.mac.arq.reports import Report
from gr_ceus.mac.config import RECEIVER_SETTINGS, ReceiverConfig, resolve_settings
from gr_ceus.mac.csi.reporter import CsiReporter
from gr_ceus.mac.csi.store import Estimate
from gr_ceus.mac.receiver import Receiver
from gr_ceus.phy.fec.mcs import mcs_name
from gr_ceus.phy.grid import FrameFormat
from gr_ceus.phy.header import Header
from gr_ceus.phy.rx import finder
from gr_ceus.phy.rx.preamble import Sounding


class Delivery(NamedTuple):
    """The payloads that one frame has completed, in order."""

    frame: int
    payloads: list[tuple[int, bytes]]  # each with its number


class Constellation(NamedTuple):
    """The equalized symbols of a user's first stream in one frame."""

    frame: int
    stream: int
    mcs: str
    sinr_db: float
    symbols: np.ndarray


class Trouble(NamedTuple):
    """Something is wrong with what a user hears."""

    cause: str
    frame: int | None = None  # one that could not be read at all


Antennas = Sequence[np.ndarray] | np.ndarray
Event = Estimate | Report | Delivery | Constellation | Trouble


class User:
    """One user of the MU-MIMO downlink. It takes the settings of `blocks.receiver` by name.

    Give it samples with `receive`. It answers each sounding with a CSI report, an `Estimate`, and
    each frame that serves it with an acknowledgement, a `Report`. Both are for `Transmitter.hear`.
    """

    def __init__(self, **settings: Any) -> None:
        settings = resolve_settings(settings, RECEIVER_SETTINGS)
        self.layout, self.config = FrameFormat.of(settings), ReceiverConfig.of(settings)
        config = self.config
        self.finder = finder.FrameFinder(self.layout, config.n_rx, self._wants, config.cell_id)
        # The separate estimator and decoder blocks each do without one of these two.
        self.reporter: CsiReporter | None = CsiReporter(self.layout, config)
        self.receiver: Receiver | None = Receiver(config.user, self.layout)
        self.measured: dict[str, float | None] = dict.fromkeys(
            ["frequency_offset", "clock_ppm", "snr_db", "sinr_db"]
        )
        self._named_cause: str | None = None

    def prepare(self) -> None:
        """Compile the kernels and build the tables, so that no frame has to wait for them."""
        finder.warm_up()
        segments.warm_up()
        finder.prepare(self.layout)
        if self.reporter:
            self.reporter.prepare()

    def receive(self, samples: Antennas, time: float | None = None) -> Iterator[Event]:
        """Take the next `samples`, (rx, sample), and yield all that they complete.

        That is `Estimate`, `Report`, `Delivery`, `Constellation` and `Trouble`. It does not depend
        on how the samples are split. CSI reports are stamped with `time`, in seconds.
        """
        if len(samples) != self.config.n_rx:
            raise ValueError(
                f"samples must be (rx, sample) with n_rx = {self.config.n_rx}; "
                f"got {len(samples)} rows"
            )
        for header, sounding, body in self.finder.feed(samples):
            try:
                if body is None:
                    yield from self._read_preamble(header, sounding, time)
                elif self.receiver:
                    yield from self._read_body(self.receiver, header, sounding, body)
            except Exception as error:  # the next frame may well be sound
                yield Trouble(str(error), header.frame)
            yield from self._new_trouble()
        yield from self._new_trouble()

    def _wants(self, header: Header) -> bool:
        return self.receiver is not None and self.config.user in header.users

    def _read_preamble(
        self, header: Header, sounding: Sounding, time: float | None
    ) -> Iterator[Event]:
        self.measured |= {
            "frequency_offset": sounding.lock.offset,
            "clock_ppm": 1e6 * sounding.lock.drift,
            "snr_db": sounding.snr_db,
        }
        if self.receiver and (payloads := self.receiver.hear(header)):
            yield Delivery(header.frame, payloads)
        if self.reporter and header.sounding:
            yield self.reporter.report(header, sounding, time)

    def _read_body(
        self, receiver: Receiver, header: Header, sounding: Sounding, body: np.ndarray
    ) -> Iterator[Event]:
        if not (received := receiver.read(header, sounding, body)):
            return
        self.measured["sinr_db"] = fmean(each.sinr_db for each in received.equalized)
        self.finder.diagnosis.note_frame(sounding, 2 * len(received.failed) > received.n_blocks)
        if received.payloads:
            yield Delivery(header.frame, received.payloads)
        stream, (symbols, _, sinr_db, _) = int(received.report.streams[0]), received.equalized[0]
        yield Constellation(header.frame, stream, mcs_name(received.mcs[0]), sinr_db, symbols)
        yield received.report

    def _new_trouble(self) -> Iterator[Trouble]:
        if (cause := self.finder.diagnosis.cause) != self._named_cause:
            self._named_cause = cause
            if cause:
                yield Trouble(cause)
