"""Chooses each stream's modulation and code from its predicted SINR and the receivers' reports."""

import numpy as np

from gr_ceus.link.coding import MCS_TABLE

# Chernoff bound: the chance of a bit error falls as exp(−SINR / β). Repetition lowers β.
_BETAS = np.array(
    [
        (1 if bits == 1 else (2**bits - 1) / 1.5) * min(1, 2 * rate[0] / rate[1])
        for bits, rate, _ in MCS_TABLE
    ]
)
_THRESHOLDS = 10 ** (np.array([mcs.threshold_db for mcs in MCS_TABLE]) / 10)

# A burst's last frame has the stalest estimate, so a shortfall counts at once and fades slowly.
_RECOVERY = 0.05
# The first streams go out before any report can say how stale the estimates are.
_CAUTIOUS_STREAMS, _CAUTION_DB = 8, 8.0
_PENALTY_DB, _MAX_PENALTY_DB = 1.0, 6.0


def equivalent_sinr_db(sinr: np.ndarray) -> np.ndarray:
    """The SINR of a flat channel with the same mean rate as `sinr` (..., subcarrier)."""
    return 10 * np.log10(np.expm1(np.log1p(sinr).mean(axis=-1)).clip(1e-9))


def choose_mcs(sinr: np.ndarray) -> int | None:
    """The fastest entry of MCS_TABLE that `sinr` (subcarrier,) supports, judged by EESM."""
    weakest = sinr.min()
    effective = weakest - _BETAS * np.log(np.exp((weakest - sinr[:, None]) / _BETAS).mean(axis=0))
    usable = np.flatnonzero(effective >= _THRESHOLDS)
    return int(usable[-1]) if len(usable) else None


class RateControl:
    def __init__(self, margin_db: float) -> None:
        self.margin_db = margin_db
        self._streams = 0
        self._shortfall_db: dict[int, float] = {}
        self._penalty_db: dict[int, float] = {}

    def choose(self, user: int, predicted_sinr: np.ndarray) -> int | None:
        shortfall = self._shortfall_db.get(user)
        self._streams += 1
        if shortfall is None:  # a newcomer's estimates are probably as stale as the others'
            unknown = _CAUTION_DB * (self._streams <= _CAUTIOUS_STREAMS)
            shortfall = max(self._shortfall_db.values(), default=unknown)
        back_off = self.margin_db + shortfall + self._penalty_db.get(user, 0.0)
        return choose_mcs(predicted_sinr * 10 ** (-back_off / 10))

    def report(self, user: int, shortfall_db: float, damaged: bool) -> None:
        """Note how far a frame's SINR fell below the predicted, and whether a CRC failed."""
        shortfall_db = min(max(shortfall_db, -10.0), 40.0)
        old = self._shortfall_db.get(user, shortfall_db)
        self._shortfall_db[user] = max(shortfall_db, old + _RECOVERY * (shortfall_db - old))
        penalty = self._penalty_db.get(user, 0.0) * (1 - _RECOVERY / 2) + _PENALTY_DB * damaged
        self._penalty_db[user] = min(penalty, _MAX_PENALTY_DB)
