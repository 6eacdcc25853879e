"""Which base station a receiver follows, when it hears several."""

from collections import OrderedDict

import numpy as np

from gr_ceus.numerics.batched import energy
from gr_ceus.phy.grid import FrameFormat
from gr_ceus.phy.header import Header
from gr_ceus.phy.rx.preamble import Sounding

_SAME_CHANNEL = 0.04  # squared change of the gains' magnitudes, over their power
_GONE, _GONE_BESIDE_A_NEIGHBOUR = 16, 256  # frame lengths of silence
_REMEMBERED = 64


def _is_same_channel(one: Sounding, other: Sounding) -> bool:
    """By magnitude, as a radio that restarts has new phases."""
    change = energy(np.abs(one.gains) - np.abs(other.gains))
    by_noise = 2 * (one.error_var + other.error_var) * one.gains.size
    return change < _SAME_CHANNEL * energy(one.gains) + by_noise


class CellSelector:
    """Stays with one station of its `cell_id` for as long as it hears it. Time is in samples.

    Each start of a station has a new session. A new session on the same channel is a restart, and
    is followed at once. Any other is followed only when the present one has fallen silent.
    """

    def __init__(self, layout: FrameFormat, cell_id: int) -> None:
        self.cell_id, self._frame_len = cell_id, layout.frame_len
        self.other: tuple[int, int] | None = None
        """The cell id of another station, and when it was last heard."""
        self._followed: tuple[int, Sounding, int] | None = None  # session, newest sounding, when
        self._longest_pause = 0.0
        self._others: OrderedDict[tuple[int, int], int] = OrderedDict()  # when first heard

    def follows(self, header: Header, sounding: Sounding, now: int) -> bool:
        station = header.cell_id, header.session
        if header.cell_id == self.cell_id and self._is_own(header, sounding, now):
            self._others.pop(station, None)
            self._followed = header.session, sounding, now
            return True
        if station in self._others:  # once may be chance, as its check is short
            self.other = header.cell_id, now
        self._others.setdefault(station, now)
        if len(self._others) > _REMEMBERED:
            self._others.popitem(last=False)
        return False

    def _is_own(self, header: Header, sounding: Sounding, now: int) -> bool:
        if not self._followed:
            return True
        session, last_sounding, heard_at = self._followed
        if header.session == session:
            self._longest_pause = max(now - heard_at, 0.99 * self._longest_pause)
            return True
        is_neighbour = self._others.get((header.cell_id, header.session), now) < heard_at
        patience = (_GONE_BESIDE_A_NEIGHBOUR if is_neighbour else _GONE) * self._frame_len
        is_gone = now - heard_at > max(patience, 4 * self._longest_pause)
        if is_gone or (not is_neighbour and _is_same_channel(last_sounding, sounding)):
            self.other, self._longest_pause = None, 0.0
            return True
        return False
