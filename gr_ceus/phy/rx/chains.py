"""What a sounding shows of the radios' chains: one that is late, or one that is off frequency."""

from collections import deque

import numpy as np

from gr_ceus.phy.grid import FrameFormat
from gr_ceus.phy.rx.preamble import Sounding

_LEAST_SNR_DB, _LEAST_SKEW, _AGREEING = 3.0, 2.5, 2  # the last two in samples, and in looks
_LOOK_EVERY, _REMEMBERED = 4, 16  # soundings
_HARMFUL_TURN = 0.4  # radians in a frame


class ReceiveSkew:
    """Finds the antennas of a user that are earlier than its others, beyond the room's echoes."""

    def __init__(self, layout: FrameFormat) -> None:
        self._samples_in_a_radian = layout.fft_len / (2 * np.pi)
        self._count = self._agreeing = 0

    def leads(self, sounding: Sounding) -> np.ndarray | None:
        """By how many samples each antenna is ahead of the last, once that is certain."""
        gains, self._count = sounding.gains, self._count + 1
        is_due = self._agreeing or self._count % _LOOK_EVERY == 1
        if len(gains) == 1 or not is_due or sounding.snr_db < _LEAST_SNR_DB:
            return None
        # A delay turns each subcarrier against the one below, and a spread of delays blurs that.
        lower, upper = gains[:, :, :-1], gains[:, :, 1:]
        powers = (abs(lower) ** 2 + abs(upper) ** 2).sum(axis=(1, 2), dtype=float) / 2
        turns = (lower * upper.conj()).sum(axis=(1, 2), dtype=complex) / (powers + 1e-300)
        is_live = powers > 0.03 * powers.max()
        delays = np.angle(turns) * self._samples_in_a_radian
        spread = np.sqrt(2 * max(1 - abs(turns[is_live]).min(), 0)) * self._samples_in_a_radian
        leads = (delays[is_live].max() - delays) * is_live
        self._agreeing = self._agreeing + 1 if leads.max() > max(_LEAST_SKEW, 1.5 * spread) else 0
        if self._agreeing < _AGREEING:
            return None
        self._agreeing = 0
        return np.rint(leads).astype(int)


class TransmitOffsets:
    """Finds the base station's antennas that turn steadily against its others.

    A sounding's two halves show how fast. Motion turns the antennas too, but to and fro. And an
    echo can make the halves differ, but then nothing turns from one sounding to the next.
    """

    def __init__(self, layout: FrameFormat) -> None:
        self._turns: deque[np.ndarray] = deque(maxlen=_REMEMBERED)
        self._gains: deque[np.ndarray] = deque(maxlen=2)
        self._harmful = _HARMFUL_TURN * layout.sounding.length / layout.frame_symbols
        self._count, self._has_a_suspect = 0, True
        self._strays: list[int] = []

    def note(self, sounding: Sounding) -> None:
        if sounding.turns is None or sounding.snr_db < _LEAST_SNR_DB:
            return
        self._turns.append(sounding.turns)
        self._gains.append(sounding.gains)
        self._count += 1
        if self._count % _LOOK_EVERY == 0:
            self._look(np.array(self._turns, complex))

    def _look(self, turns: np.ndarray) -> None:
        """`turns` are (sounding, tx)."""
        means = turns.sum(axis=0)
        distances = abs(np.angle(np.outer(means, means.conj()))).sum(axis=1)
        is_strong = abs(means) > 0.1 * abs(means).max()
        # Where half of the antennas are off, the first one's half counts as right.
        usual = np.argmax(is_strong & (distances <= 1.3 * distances[is_strong].min(initial=np.inf)))
        relative = turns * turns[:, [usual]].conj()
        mean = relative.sum(axis=0)
        offsets, angles = abs(np.angle(mean)) * is_strong, np.angle(relative * mean.conj())
        worst = offsets.argmax()
        self._has_a_suspect = bool(offsets[worst] > angles[:, worst].std())
        if offsets[worst] < self._harmful or len(turns) < _REMEMBERED:
            self._strays = []
        elif self._could_be_motion(turns[:, [worst, usual]], offsets[worst]):
            return
        elif self._is_steady(angles[:, worst], offsets[worst]) and self._has_turned(worst, usual):
            self._strays = np.flatnonzero(offsets > offsets[worst] / 2).tolist()

    def _could_be_motion(self, pair: np.ndarray, offset: float) -> bool:
        """Motion changes two antennas' ratio in strength about as fast as in phase."""
        fading = np.diff(np.log(abs(pair) + 1e-300) @ [1, -1]).std()
        return not _HARMFUL_TURN * offset / self._harmful > 4 * fading

    @staticmethod
    def _is_steady(angles: np.ndarray, offset: float) -> bool:
        """What changes from one sounding to the next is noise, and the rest is motion."""
        scatter, noise = angles.std(), np.diff(angles).std() / 2**0.5
        return bool(offset > 2 * scatter and scatter < max(1.3 * noise, 0.1 * offset))

    def _has_turned(self, antenna: np.intp, usual: np.intp) -> bool:
        before, after = (each[:, antenna] * each[:, usual].conj() for each in self._gains)
        return bool(abs(np.angle(np.vdot(before.astype(complex), after))) > _HARMFUL_TURN / 2)

    @property
    def is_in_doubt(self) -> bool:
        """Whether it has yet to see enough soundings to name an antenna, or to clear all."""
        return self._has_a_suspect and 0 < self._count < _REMEMBERED + _LOOK_EVERY

    @property
    def name(self) -> str | None:
        if not self._strays:
            return None
        numbers = ", ".join(map(str, self._strays))
        which = f"antennas {numbers} are" if self._strays[1:] else f"antenna {numbers} is"
        return (
            f"transmit {which} off frequency against the others; check that all transmit chains "
            "are locked to one 10 MHz reference"
        )
