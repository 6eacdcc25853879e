"""The gain of each transmit antenna."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gr_ceus.settings import limits
from gr_ceus.settings.declaration import Config, setting


@dataclass
class Antennas(Config):
    """Antenna m is multiplied by calibration[m] · 10^(−backoff_db / 20)."""

    n_tx: int = setting(8, 1, limits.MAX_TX)
    """The base station's antennas, M."""
    backoff_db: float = setting(0.0, -100, 200, unit="dB")
    """Lowers all antennas alike. If clipping persists, the log names the value needed."""
    calibration: Any = setting(None)
    """None, or a complex factor for each antenna."""

    def __post_init__(self) -> None:
        super().__post_init__()
        values: Any = np.asarray(() if self.calibration is None else self.calibration)
        values = values if values.size else np.ones(self.n_tx)
        is_numeric = values.shape == (self.n_tx,) and values.dtype.kind in "iufc"
        if not (is_numeric and (abs(values) < 1e6).all()):
            raise ValueError(
                f"calibration must be {self.n_tx} finite numbers; got {self.calibration!r:.60}"
            )
        self.calibration = values.astype(np.complex64)

    def gains(self) -> np.ndarray:
        """complex64 (tx,)"""
        return self.calibration * np.float32(10 ** (-self.backoff_db / 20))
