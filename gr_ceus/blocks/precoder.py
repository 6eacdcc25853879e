"""The precoder block."""

from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from gr_ceus import messages
from gr_ceus.blocks.runtime.antenna_ports import GainControls
from gr_ceus.blocks.runtime.base import BUFFER_SAMPLES, enlarge_buffers
from gr_ceus.blocks.runtime.raw_block import RawSyncBlock
from gr_ceus.core.precoding import mixing
from gr_ceus.messages import tags
from gr_ceus.messages.pdu import Pmt
from gr_ceus.phy import carriers
from gr_ceus.phy.tx.antennas import Antennas
from gr_ceus.phy.tx.clipping import ClipWatch
from gr_ceus.settings import limits
from gr_ceus.settings.declaration import Config, setting


@dataclass
class _Config(Config):
    n_streams: int = setting(0, 0, limits.MAX_TX)
    """The number of inputs (0: one for each antenna). Those not in a schedule are ignored."""
    fft_len: int = setting(1, 1, limits.MAX_SUBCARRIERS)
    """1 for plain samples. Otherwise items are vectors of bins, DC in the middle."""
    occupied_carriers: Any = setting(None)
    """Those that the estimates cover, in their order, written as for the OFDM Carrier Allocator.
    Other bins take the nearest one's matrix. None stands for gr-ceus's own, 52 of 64.
    """
    tag_all_outputs: bool = setting(True)
    """If off, only the first output carries tags."""


class precoder(GainControls, RawSyncBlock):
    """Multiplies `n_streams` inputs (0: `n_tx`) by the schedule's matrix, onto `n_tx` antennas.

    A `schedule` tag on input 0 changes the matrix on exactly its sample; a message on `schedule`
    changes it on the next one. Before the first, the output is zero. Tags go from input 0 to every
    output, or to output 0 alone without `tag_all_outputs`. With `fft_len` above 1, items are
    vectors of FFT bins, DC in the middle.

    `occupied_carriers`, as the stock allocator takes it, names the carrier of each of a schedule's
    matrices, in order. Every other bin takes the matrix of the nearest one listed.

    Antenna m is multiplied by `calibration[m]`, and all are lowered by `backoff_db`.

    Counters:
        schedules: Those applied.
        clipped: Samples with a real or imaginary part beyond ±1, if `fft_len` is 1.
    """

    CONFIGS = (Antennas, _Config)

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
        self.antennas, own = Antennas(n_tx, backoff_db, calibration), _Config.of(locals())
        self.n_tx, self.fft_len = self.antennas.n_tx, own.fft_len
        self.n_streams = own.n_streams or self.n_tx
        self._bin_maps = carriers.BinMaps(self.fft_len, occupied_carriers)
        item = np.complex64 if self.fft_len == 1 else (np.complex64, self.fft_len)
        RawSyncBlock.__init__(self, "ceus_precoder", [item] * self.n_streams, [item] * self.n_tx)
        self.open_ports(["schedule"], [], ["schedules", "clipped"])
        self.set_tag_propagation_policy(gr.TPP_DONT)
        enlarge_buffers(self, BUFFER_SAMPLES // self.fft_len, self.n_tx)
        self._tagged_outputs = range(self.n_tx if tag_all_outputs else 1)
        self._clipping, self._bin_maps.warn = ClipWatch(), lambda line: self.warn(line)
        self._identity = self._by_bin(np.eye(self.n_tx, self.n_streams, dtype=np.complex64)[None])
        self._matrix = np.ascontiguousarray(self._identity[:, :0])
        self._adopted: tuple[Pmt, np.ndarray] | None = None
        self._announce: Pmt | None = None

    def _by_bin(self, matrices: np.ndarray) -> np.ndarray:
        """(subcarrier, tx, stream) as the kernels take it: (tx, stream) or (tx, stream, bin)."""
        if len(matrices) == 1 == self.fft_len:
            return matrices[0]
        indices = self._bin_maps[len(matrices)]
        bins = matrices[indices]
        bins[indices == carriers.SILENT] = 0
        return np.ascontiguousarray(bins.transpose(1, 2, 0))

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
        gateway, backoff_db, clipping = self.gateway, self.antennas.backoff_db, self._clipping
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
