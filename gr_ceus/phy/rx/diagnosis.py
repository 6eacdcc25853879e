"""Names the likely cause when a receiver cannot do its work."""

import numpy as np

from gr_ceus.numerics.batched import energy, squared
from gr_ceus.phy.grid import SYNC_SYMBOLS, FrameFormat
from gr_ceus.phy.header import foreign_version
from gr_ceus.phy.ofdm import Lock, demodulate
from gr_ceus.phy.reference_signals import known_qpsk
from gr_ceus.phy.rx.preamble import Sounding
from gr_ceus.phy.rx.tones import ToneCanceller

_BORNE_OFFSET, _BORNE_PPM = 4, 50
_FAILURES = 5  # in a row, before a cause is named
_WEAK_DB = 2.0
_PROBE = 2**17  # samples
# Samples without a header, before the first and after it: a base station in rounds may pause.
_FIRST_PATIENCE, _PATIENCE = 1_000_000, 10_000_000


def _is_version_1(x: np.ndarray, rough: Lock, layout: FrameFormat) -> bool:
    """Its header lay elsewhere, but four known symbols on one beam followed its sync."""
    known = known_qpsk(1, SYNC_SYMBOLS + 4, len(layout.subcarriers))[SYNC_SYMBOLS:]
    bins = demodulate(x, rough, range(SYNC_SYMBOLS, SYNC_SYMBOLS + 4), layout, every_bin=True)
    for shift in (0, -1, 1):
        plain = bins.take(layout.subcarriers + shift, axis=2, mode="wrap") * known.conj()
        if abs(np.vdot(plain[:, :-1], plain[:, 1:])) > 0.35 * squared(plain).sum():
            return True
    return False


def _fft_len_in(samples: np.ndarray) -> int | None:
    """That of any OFDM signal in `samples`, whose prefixes repeat one FFT later."""
    samples = samples - samples.mean()
    lengths, beyond_chance = 2 ** np.arange(5, 11), 6 * energy(samples) / len(samples) ** 0.5
    near, exact = (
        np.abs([np.vdot(samples[:-lag], samples[lag:]) for lag in lengths + by]) for by in (19, 0)
    )
    best = int(np.argmax(exact - near))  # a tone repeats at every lag
    return int(lengths[best]) if exact[best] - near[best] > beyond_chance else None


def _is_weak(sounding: Sounding | None) -> bool:
    return not sounding or sounding.snr_db < _WEAK_DB


class Diagnosis:
    """Watches samples, headers and frames, and keeps the likeliest `cause` of any trouble."""

    def __init__(self, layout: FrameFormat, tones: ToneCanceller) -> None:
        self.cause: str | None = None
        """None while all is well."""
        self._layout, self._tones = layout, tones
        self._unread = self._damaged = self._samples_since_header = 0
        self._patience, self._is_another_fft = _FIRST_PATIENCE, False
        self._stretch: list[np.ndarray] = []
        self._newest: np.ndarray = np.zeros(1, np.complex64)

    def note_samples(self, samples: np.ndarray) -> None:
        self._newest = samples[-1024:].copy()
        self._samples_since_header += len(samples)
        if self._samples_since_header > _FIRST_PATIENCE // 2 and not self._is_another_fft:
            self._probe(samples)
        if self._samples_since_header > self._patience and not self.cause:
            self.cause = self._front_end() or (
                "it hears no frames: the transmitter is off or too weak, the frequency, sample "
                "rate or fft_len differs, or the radio loses the start of each burst"
                if samples.any()
                else "its samples are all zero: check the source and its gain"
            )

    def _probe(self, samples: np.ndarray) -> None:
        """Look for the prefixes of another FFT, in a stretch of what yields no header."""
        self._stretch.append(samples[:_PROBE].copy())
        if sum(map(len, self._stretch)) >= _PROBE:
            heard, self._stretch = _fft_len_in(np.concatenate(self._stretch)), []
            if heard not in (None, self._layout.fft_len):
                self._is_another_fft, self.cause = (
                    True,
                    (
                        f"it hears no frames of its own kind: fft_len is {heard} on the air and "
                        f"{self._layout.fft_len} here; choose the same preset at both ends"
                    ),
                )

    def note_header(self, sounding: Sounding) -> None:
        self._unread = self._samples_since_header = 0
        self._patience, self._is_another_fft = _PATIENCE, False
        if self._damaged < _FAILURES:
            self.cause = self._far_off(sounding)

    def note_unread(self, x: np.ndarray, rough: Lock, sounding: Sounding | None) -> None:
        self._unread += 1
        if self._is_another_fft:
            return
        # Data can look like a sync now and then, so a good header must be long overdue.
        if self._patience == _PATIENCE and self._samples_since_header < 4 * self._layout.frame_len:
            return
        if not sounding and _is_version_1(x, rough, self._layout):
            self.cause = str(foreign_version(1))
        elif self._unread >= _FAILURES and (sounding or not self.cause):
            self.cause = "it finds frames but can read no header: " + (
                (sounding and self._far_off(sounding))
                or self._front_end()
                or ("the signal is too weak, or " if _is_weak(sounding) else "")
                + "bundle, n_tx, fft_len, cp_len or the sample rate differs from the sender's"
            )

    def note_frame(self, sounding: Sounding, is_damaged: bool) -> None:
        self._damaged = self._damaged + 1 if is_damaged else 0
        if self._damaged >= _FAILURES:
            self.cause = "frame after frame is damaged: " + (
                self._far_off(sounding)
                or self._front_end()
                or ("the signal is too weak" if _is_weak(sounding) else None)
                or "the channel moves too fast, samples are dropped, or the phase noise is strong"
            )

    def _far_off(self, sounding: Sounding) -> str | None:
        if _is_weak(sounding):
            return None  # its measurements cannot be trusted
        offset, ppm = sounding.lock.offset, 1e6 * sounding.lock.drift
        borne = _BORNE_OFFSET * max(self._layout.fft_len // 64, 1)  # two thirds of the guard band
        if abs(offset) > 1.1 * borne:
            return (
                f"the frequency offset is {offset:+.1f} subcarrier spacings, and it bears ±{borne}"
            )
        if abs(ppm) > 2 * _BORNE_PPM:
            return f"the sample clock is {ppm:+.0f} ppm off, and it bears ±{_BORNE_PPM}"
        return None

    def _front_end(self) -> str | None:
        parts = np.abs(self._newest.view(np.float32))
        if parts.max() > 0.99 and np.mean(parts > 0.999 * parts.max()) > 0.02:
            return "the samples are clipped; lower the receive gain"
        if self._tones.is_full:
            return "there are more spurs than it can remove"
        return None
