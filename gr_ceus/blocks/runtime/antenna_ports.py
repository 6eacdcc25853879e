"""What the precoder and clip counter blocks share with those parts of the transmitter."""

from typing import Any

import numpy as np

from gr_ceus.blocks.runtime.status import Status
from gr_ceus.phy.tx.antennas import Antennas
from gr_ceus.phy.tx.clipping import ClipWatch


class GainControls(Status):
    """A mixin that changes the antennas' gains while samples flow."""

    antennas: Antennas

    def set_backoff_db(self, backoff_db: float) -> None:
        """Lower all antennas by this much."""
        with self.changing_settings():
            self.antennas.change(backoff_db=backoff_db)
            self._clipping = ClipWatch()

    def set_calibration(self, calibration: Any) -> None:
        """Multiply each antenna by its own complex factor."""
        with self.changing_settings():
            self.antennas.change(calibration=calibration)

    def gains(self) -> np.ndarray:
        """Of each antenna, from the calibration and the back-off."""
        return self.antennas.gains()


def note_clipping(
    part: Status, watch: ClipWatch, clipped: int, buffers: np.ndarray, n_items: int
) -> None:
    """`clipped` of the `n_items` samples at each of the addresses `buffers` are beyond ±1."""
    if clipped:
        part.counts["clipped"] += clipped
        part.publish_status()
    if excess := watch.note(clipped, buffers, n_items):
        part.warn(f"{excess}: lower the transmitter's level_db, or raise backoff_db")
