"""The precoder block."""

from operator import attrgetter
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from gr_ceus import limits, messages
from gr_ceus.blocks.base import BUFFER_SAMPLES, enlarge_buffers
from gr_ceus.blocks.clipping import ClipWatch
from gr_ceus.blocks.raw_block import RawSyncBlock
from gr_ceus.core.arguments import real_number, whole_number
from gr_ceus.core.precoding import mixing
from gr_ceus.link import carriers
from gr_ceus.messages import tags
from gr_ceus.messages.pdu import Pmt


class precoder(RawSyncBlock):
    """Multiplies `n_streams` inputs (0: `n_tx`) by the schedule's matrix, onto `n_tx` antennas.

    A `schedule` tag on input 0 changes the matrix on exactly its sample; a message on `schedule`
    changes it on the next one. Before the first, the output is zero. Tags go from input 0 to every
    output, or to output 0 alone without `tag_all_outputs`. With `fft_len` above 1, items are
    vectors of FFT bins, DC in the middle.

    `occupied_carriers`, as the stock allocator takes it, names the carrier of each of a schedule's
    matrices, in order. Every other bin takes the matrix of the nearest one listed.

    Antenna m is multiplied by `calibration[m]`, and all are lowered by `backoff_db`.
    """

    def __init__(
        self,
        n_tx: int = 8,
        n_streams: int = 0,
        fft_len: int = 1,
        backoff_db: float = 0.0,
        calibration: Any = None,
        occupied_carriers: Any = None,
        tag_all_outputs: bool = True,
    ) -> None:
        self.n_tx = whole_number(n_tx, "n_tx", 1, limits.MAX_TX)
        self.n_streams = whole_number(n_streams, "n_streams", 0, limits.MAX_TX) or self.n_tx
        self.fft_len = whole_number(fft_len, "fft_len", 1, limits.MAX_SUBCARRIERS)
        self._listed = carriers.listed_bins(occupied_carriers, self.fft_len)
        item = np.complex64 if self.fft_len == 1 else (np.complex64, self.fft_len)
        RawSyncBlock.__init__(self, "ceus_precoder", [item] * self.n_streams, [item] * self.n_tx)
        self.open_ports(["schedule"], [], ["schedules", "clipped"])
        self.set_tag_propagation_policy(gr.TPP_DONT)
        enlarge_buffers(self, BUFFER_SAMPLES // self.fft_len, self.n_tx)
        self._tagged_outputs = range(self.n_tx if tag_all_outputs else 1)
        self._backoff_db = self._checked_backoff(backoff_db)
        self._clipping = ClipWatch()
        self._bin_maps: dict[int, np.ndarray] = {}  # by the number of matrices
        self._calibration = self._checked_calibration(calibration)
        self._identity = self._by_bin(np.eye(self.n_tx, self.n_streams, dtype=np.complex64)[None])
        self._matrix = np.ascontiguousarray(self._identity[:, :0])
        self._adopted: tuple[Pmt, np.ndarray] | None = None
        self._announce: Pmt | None = None

    def set_backoff_db(self, backoff_db: float) -> None:
        with self.changing_settings():
            self._backoff_db = self._checked_backoff(backoff_db)
            self._clipping = ClipWatch()

    def set_calibration(self, calibration: Any) -> None:
        with self.changing_settings():
            self._calibration = self._checked_calibration(calibration)

    def gains(self) -> np.ndarray:
        """Of each antenna, from the calibration and the back-off."""
        return self._calibration * np.float32(10 ** (-self._backoff_db / 20))

    @staticmethod
    def _checked_backoff(backoff_db: float) -> float:
        return real_number(backoff_db, "backoff_db", -100, 200)

    def _checked_calibration(self, calibration: Any) -> np.ndarray:
        values = np.asarray(() if calibration is None else calibration)
        if values.size == 0:
            values = np.ones(self.n_tx)
        if (
            values.shape != (self.n_tx,)
            or values.dtype.kind not in "iufc"
            or not (abs(values) < 1e6).all()
        ):
            raise ValueError(
                f"calibration must be {self.n_tx} finite numbers; got {calibration!r:.60}"
            )
        return values.astype(np.complex64)

    def _by_bin(self, matrices: np.ndarray) -> np.ndarray:
        """(subcarrier, tx, stream) as the kernels take it: (tx, stream) or (tx, stream, bin)."""
        if len(matrices) == 1 == self.fft_len:
            return matrices[0]
        indices = self.bin_map(len(matrices))
        bins = matrices[indices]
        bins[indices == carriers.SILENT] = 0
        return np.ascontiguousarray(bins.transpose(1, 2, 0))

    def bin_map(self, count: int) -> np.ndarray:
        """Which of `count` matrices serves each FFT bin."""
        if count not in self._bin_maps:
            indices = carriers.matrix_of_each_bin(count, self.fft_len, self._listed)
            n_used = np.count_nonzero(indices != carriers.SILENT)
            if not len(self._listed) and n_used % count:
                self.warn(
                    f"spreading the schedule's {count} subcarriers over {n_used} as subbands; if "
                    "they are single carriers, users leak until occupied_carriers names them"
                )
            self._bin_maps[count] = indices
        return self._bin_maps[count]

    def _adopt(self, schedule: Pmt) -> None:
        if not (self._adopted and pmt.eq(schedule, self._adopted[0])):  # each frame repeats it
            self._adopted = schedule, self._read(schedule)
        self._matrix = self._adopted[1]
        self.counts["schedules"] += 1

    def _read(self, schedule: Pmt) -> np.ndarray:
        matrices = messages.read_precoder(schedule)
        _, n_tx, n_streams = matrices.shape
        if n_tx != self.n_tx or n_streams > self.n_streams:
            raise ValueError(
                f"the schedule maps {n_streams} streams to {n_tx} antennas, "
                f"but the block has {self.n_streams} inputs and {self.n_tx} outputs"
            )
        return self._by_bin(matrices)

    def on_schedule(self, message: Pmt) -> None:
        self._adopt(message)
        self._announce = message

    def process(self, n_items: int, inputs: np.ndarray, outputs: np.ndarray) -> None:
        gateway, backoff_db, clipping = self.gateway, self._backoff_db, self._clipping
        gains = self.gains().reshape(-1, *[1] * (1 + (self.fft_len > 1)))
        mix = mixing.mix if self.fft_len == 1 else mixing.mix_bins
        first, done, clipped = gateway.nitems_read(0), 0, 0
        if self._announce is not None:
            for port in self._tagged_outputs:
                gateway.add_item_tag(port, first, tags.SCHEDULE, self._announce)
            self._announce = None
        for tag in sorted(gateway.get_tags_in_window(0, 0, n_items), key=attrgetter("offset")):
            for port in self._tagged_outputs:
                gateway.add_item_tag(port, tag)
            key, place = tag.key, tag.offset - first
            is_schedule = pmt.eq(key, tags.SCHEDULE)
            if not (is_schedule or pmt.eq(key, tags.UNPRECODED)):
                continue
            clipped += mix(self._matrix * gains, inputs, outputs, done, place)
            done = place
            try:
                if is_schedule:
                    self._adopt(tag.value)
                else:
                    self._matrix = self._identity
            except Exception as error:
                self.reject("schedule tag", error)
        clipped += mix(self._matrix * gains, inputs, outputs, done, n_items)
        if clipped:
            self.counts["clipped"] += clipped
            self.publish_status()
        if excess := clipping.note(clipped, outputs, n_items):
            self.warn(f"{excess}, with backoff_db = {backoff_db + excess.db:.1f}")
