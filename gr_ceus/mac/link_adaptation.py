"""Link adaptation: each stream's modulation and coding scheme (MCS), from its predicted SINR.

The MCS is the fastest that supports, in dB,

    predicted SINR − margin − SINR bias − OLLA offset

The bias is how far measured SINRs have lain below predicted ones. The offset is that of outer-loop
link adaptation (OLLA; Sampath, Kumar and Holtzman, 1997). After each frame it changes by

    step × (the frame's block error rate − TARGET_BLER)

which holds the block error rate (BLER) at its target, or below where no offset is needed.
Frames that interference has hit steer an offset of their own, which goes soon after it has ended.
While the SINR holds still, a `SteadyOffset` brings the BLER close to zero.
"""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from gr_ceus.mac.config import FramerConfig
from gr_ceus.phy.fec import choose_mcs

TARGET_BLER = 0.1
USUAL_MARGIN_DB = 1.5  # what retransmissions make unnecessary

_OFFSET_STEP_DB, _LEAST_OFFSET_DB, _MOST_OFFSET_DB = 0.3, 0.2, 10.0
_BURST_STEP_DB, _BURST_BLER, _CALM_FRAMES = 1.0, 0.15, 2
_STEADY_DB, _STEADY_DAMAGE = 0.8, 0.03  # a change from frame to frame, and a share of frames
_BIAS_GAIN, _CHANGE_GAIN = 0.1, 0.2
_DIP_DB = 2.0
_FINE_ENOUGH = 200  # subcarriers, to give a share of them to half a per cent
_PUNCTURING_COST = 1.15  # over the share itself, as the code was not made for it
# The first streams go out before any report can say how stale the estimates are.
_CAUTIOUS_STREAMS, _CAUTION_DB = 8, 8.0


def mean_bias_db(predicted_db: Sequence[float], measured_db: Sequence[float]) -> float:
    """The mean over a user's streams. A faint one says little in dB, and carries little."""
    weights = [math.log1p(10 ** (min(max(each, -50), 50) / 10)) for each in predicted_db]
    streams = zip(weights, predicted_db, measured_db, strict=True)
    return sum(weight * (hoped - got) for weight, hoped, got in streams) / sum(weights)


def choose_punctured(sinr: np.ndarray, share: float) -> list[int | None]:
    """As `choose_mcs`, for streams that lose this `share` of their resource elements."""
    if share:
        sinr = sinr.repeat(-(-_FINE_ENOUGH // sinr.shape[1]), axis=1)
        n_empty = round(sinr.shape[1] * _PUNCTURING_COST * share / (1 - share))
        sinr = np.concatenate([sinr, np.zeros((len(sinr), n_empty))], axis=1)
    return choose_mcs(sinr) if len(sinr) else []


class SteadyOffset:
    """On a steady SINR, an MCS that fails does so in every frame, and the next lower one never."""

    def __init__(self) -> None:
        self.db = self._change_db = 0.0
        self._last_db: float | None = None

    def add(self, measured_db: float, bler: float) -> None:
        if self._last_db is not None:
            self._change_db += _CHANGE_GAIN * (abs(measured_db - self._last_db) - self._change_db)
        self._last_db = measured_db
        if self._change_db > _STEADY_DB:
            self.db /= 3
        else:
            step = _OFFSET_STEP_DB * (min(bler / TARGET_BLER, 1) - _STEADY_DAMAGE)
            self.db = min(max(self.db + step, 0.0), _DIP_DB)


class OuterLoop:
    """One user's SINR bias and OLLA offset, in dB."""

    def __init__(self, bias_db: float, offset_db: float) -> None:
        self._usual_db, self.offset_db = bias_db, offset_db
        self._recent_db: deque[float] = deque(maxlen=3)
        self._in_dip = False
        self.burst_offset_db, self._calm_frames = 0.0, 0
        self.steady_offset = SteadyOffset()

    @property
    def bias_db(self) -> float:
        """The usual one, unless the last three reports all say otherwise.

        A few that beat the prediction are not believed: an unsure predictor soon becomes sure.
        """
        recent = self._recent_db or [self._usual_db]
        return min(max(self._usual_db, min(recent)), max(*recent, 0.0))

    @property
    def back_off_db(self) -> float:
        return self.bias_db + self.offset_db + self.burst_offset_db + self.steady_offset.db

    def add(self, bias_db: float, bler: float, interfered: bool = False) -> None:
        self._calm_frames = 0 if interfered else self._calm_frames + 1
        if interfered:
            step = _BURST_STEP_DB * (bler - _BURST_BLER)
            self.burst_offset_db = min(max(self.burst_offset_db + step, 0.0), 2 * _MOST_OFFSET_DB)
            self._recent_db.append(bias_db)
            return
        if self._calm_frames > _CALM_FRAMES:
            self.burst_offset_db /= 3
        surprise = bias_db - self._usual_db
        # A dip counts as one failure however long it lasts, so that the rate is back at once.
        if not (self._in_dip and surprise > _DIP_DB + self.offset_db):
            step = _OFFSET_STEP_DB * (bler - TARGET_BLER)
            self.offset_db = min(max(self.offset_db + step, _LEAST_OFFSET_DB), _MOST_OFFSET_DB)
        self._in_dip = surprise > _DIP_DB + self.offset_db
        self._usual_db += _BIAS_GAIN * min(max(surprise, -2.0), 2.0)
        self._recent_db.append(bias_db)


class LinkAdaptation:
    """Chooses the MCS of every stream, with an `OuterLoop` for each user."""

    def __init__(self, config: FramerConfig) -> None:
        self._config = config
        self._streams = 0
        self._loops: dict[int, OuterLoop] = {}
        self._newest: OuterLoop | None = None

    def choose(self, users: Sequence[int], sinr: np.ndarray, arq: bool) -> list[int | None]:
        """An MCS for each stream of linear `sinr` (stream, subcarrier). `arq`: it can be resent."""
        return choose_mcs(self.usable(users, sinr, arq)) if users else []

    def usable(self, users: Sequence[int], sinr: np.ndarray, arq: bool) -> np.ndarray:
        """`sinr`, less each user's back-off."""
        factors = [10 ** (-self._back_off_db(user, arq) / 10) for user in users]
        return sinr * np.array(factors)[:, None]

    def _back_off_db(self, user: int, arq: bool) -> float:
        self._streams, margin_db = self._streams + 1, self._config.margin_db
        if loop := self._loops.get(user):
            return margin_db - USUAL_MARGIN_DB * arq + loop.back_off_db
        if loop := self._newest:  # a newcomer's estimates are probably as stale as the others'
            return margin_db - 0.5 * arq + loop.back_off_db
        return margin_db + _CAUTION_DB * (self._streams <= _CAUTIOUS_STREAMS)

    def report(
        self,
        user: int,
        bias_db: float,
        bler: float,
        interfered: bool = False,
        measured_db: float | None = None,
    ) -> None:
        """Note how far a frame's SINR fell below the predicted, and its BLER."""
        bias_db = min(max(bias_db, -3.0), 40.0)
        if user not in self._loops:
            offset_db = self._newest.offset_db if self._newest else _LEAST_OFFSET_DB
            self._loops[user] = OuterLoop(0.0 if interfered else max(bias_db, 0.0), offset_db)
        self._newest = self._loops[user]
        self._newest.add(bias_db, bler, interfered)
        if measured_db is not None and not interfered:
            self._newest.steady_offset.add(measured_db, bler)
