"""Chooses each stream's coding from its predicted SINR and the users' reports.

The prediction is lowered by two amounts. The shortfall is how far measured SINRs have lain below
predicted ones. The trim rises with each failed code block and sinks with each good one, in the
ratio that holds failures at `BLOCK_ERROR_RATE`, or below where no trim is needed.
"""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from gr_ceus.link.fec import choose_mcs

BLOCK_ERROR_RATE = 0.1
USUAL_MARGIN_DB = 1.5  # what repeats make unnecessary

_TRIM_STEP_DB, _LEAST_TRIM_DB, _MOST_TRIM_DB = 0.3, 0.2, 10.0
_SHORTFALL_GAIN = 0.1
_DIP_DB = 2.0
# The first streams go out before any report can say how stale the estimates are.
_CAUTIOUS_STREAMS, _CAUTION_DB = 8, 8.0


def mean_shortfall_db(predicted_db: Sequence[float], measured_db: Sequence[float]) -> float:
    """The mean over a user's streams. A faint one says little in dB, and carries little."""
    weights = [math.log1p(10 ** (min(max(each, -50), 50) / 10)) for each in predicted_db]
    streams = zip(weights, predicted_db, measured_db, strict=True)
    return sum(weight * (hoped - got) for weight, hoped, got in streams) / sum(weights)


class _Loop:
    """One user's."""

    def __init__(self, shortfall_db: float, trim_db: float) -> None:
        self._usual_db, self.trim_db = shortfall_db, trim_db
        self._recent_db: deque[float] = deque(maxlen=3)
        self._in_dip = False

    @property
    def shortfall_db(self) -> float:
        """The usual one, unless the last three reports all say otherwise.

        A few that beat the prediction are not believed: an unsure predictor soon becomes sure.
        """
        recent = self._recent_db or [self._usual_db]
        return min(max(self._usual_db, min(recent)), max(*recent, 0.0))

    def add(self, shortfall_db: float, failed_share: float) -> None:
        surprise = shortfall_db - self._usual_db
        # A dip counts as one failure however long it lasts, so that the rate is back at once.
        if not (self._in_dip and surprise > _DIP_DB + self.trim_db):
            step = _TRIM_STEP_DB * (failed_share - BLOCK_ERROR_RATE)
            self.trim_db = min(max(self.trim_db + step, _LEAST_TRIM_DB), _MOST_TRIM_DB)
        self._in_dip = surprise > _DIP_DB + self.trim_db
        self._usual_db += _SHORTFALL_GAIN * min(max(surprise, -2.0), 2.0)
        self._recent_db.append(shortfall_db)


class RateControl:
    def __init__(self, margin_db: float) -> None:
        self.margin_db = margin_db
        self._streams = 0
        self._loops: dict[int, _Loop] = {}
        self._newest: _Loop | None = None

    def choose(self, users: Sequence[int], sinr: np.ndarray, repeats: bool) -> list[int | None]:
        """A coding for each stream of `sinr` (stream, subcarrier). `repeats`: it can be resent."""
        factors = [[10 ** (-self._back_off_db(user, repeats) / 10)] for user in users]
        return choose_mcs(sinr * factors) if users else []

    def _back_off_db(self, user: int, repeats: bool) -> float:
        self._streams += 1
        if loop := self._loops.get(user):
            return self.margin_db - USUAL_MARGIN_DB * repeats + loop.shortfall_db + loop.trim_db
        if loop := self._newest:  # a newcomer's estimates are probably as stale as the others'
            return self.margin_db - 0.5 * repeats + loop.shortfall_db + loop.trim_db
        return self.margin_db + _CAUTION_DB * (self._streams <= _CAUTIOUS_STREAMS)

    def report(self, user: int, shortfall_db: float, failed_share: float) -> None:
        """Note how far a frame's SINR fell below the predicted, and what share of it failed."""
        shortfall_db = min(max(shortfall_db, -3.0), 40.0)
        if user not in self._loops:
            trim_db = self._newest.trim_db if self._newest else _LEAST_TRIM_DB
            self._loops[user] = _Loop(max(shortfall_db, 0.0), trim_db)
        self._newest = self._loops[user]
        self._newest.add(shortfall_db, failed_share)
