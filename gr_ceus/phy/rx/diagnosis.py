"""Names the likely cause when a receiver cannot do its work."""

import re

import numpy as np

from gr_ceus.numerics.batched import energy, squared
from gr_ceus.phy.grid import SYNC_SYMBOLS, FrameFormat
from gr_ceus.phy.header import foreign_version
from gr_ceus.phy.ofdm import Lock, demodulate
from gr_ceus.phy.reference_signals import known_qpsk
from gr_ceus.phy.rx.cells import CellSelector
from gr_ceus.phy.rx.chains import TransmitOffsets
from gr_ceus.phy.rx.disturbances import BurstShare, is_clipped, name_colour
from gr_ceus.phy.rx.preamble import PreambleReader, Sounding
from gr_ceus.phy.rx.tones import ToneCanceller

_BORNE_OFFSET, _BORNE_PPM = 4, 50
_FAILURES = 5  # in a row, before a cause is named
_WEAK_DB, _NARROW = 2.0, 0.25  # the second as a share of the band
_IDLE_FRAME = 0.1  # of a frame whose body is read, for forgetting bursts
_REWORD_EVERY = 64  # headers, so that the log is not filled with each new figure
_NEIGHBOUR_FORGOTTEN = 256  # frame lengths
_MOVES = (
    "the channel moves too fast for its estimates, or changes within a frame (then lower "
    "data_symbols); or samples are dropped, or the phase noise is strong"
)
_CLIPPED = "the samples are clipped; lower the receive gain"
_PROBE, _LOOK_EVERY = 2**17, 8192  # samples
_PATIENCE, _MOST_PATIENCE = 1_000_000, 10_000_000  # samples without a header
_SILENT = "the base station has fallen silent: it has stopped, or its signal is lost"


def _is_version_1(x: np.ndarray, rough: Lock, layout: FrameFormat) -> bool:
    """Its header lay elsewhere, but four known symbols on one beam followed its sync."""
    known = known_qpsk(1, SYNC_SYMBOLS + 4, len(layout.subcarriers))[SYNC_SYMBOLS:]
    bins = demodulate(
        x, rough, range(SYNC_SYMBOLS, SYNC_SYMBOLS + 4), layout, bins=np.arange(layout.fft_len)
    )
    for shift in (0, -1, 1):
        plain = bins.take(layout.subcarriers + shift, axis=2, mode="wrap") * known.conj()
        if abs(np.vdot(plain[:, :-1], plain[:, 1:])) > 0.35 * squared(plain).sum():
            return True
    return False


def _fft_len_in(samples: np.ndarray) -> int | None:
    """That of any OFDM signal in `samples`, whose prefixes repeat one FFT later."""
    samples = samples - samples.mean()
    lengths, beyond_chance = 2 ** np.arange(5, 11), 6 * energy(samples) / len(samples) ** 0.5
    exact, *near = (
        np.abs([np.vdot(samples[:-lag], samples[lag:]) for lag in lengths + by])
        for by in (0, -19, 19, 23, 29)
    )
    # A tone repeats at every lag. Noise that is narrow, or comes in bursts, does so more by chance.
    excess, usual = exact - np.max(near, axis=0), np.median(near)
    if not excess.max() > max(beyond_chance, 5 * usual):
        return None
    return int(lengths[excess > max(excess.max() / 2, 3 * usual)][-1])  # combs repeat sooner too


def _is_narrow(x: np.ndarray, rough: Lock, layout: FrameFormat) -> bool:
    """Then it is no frame, and on so few subcarriers it would pass for any pattern."""
    grid = demodulate(x, rough, range(SYNC_SYMBOLS, layout.preamble_symbols), layout)
    powers = squared(grid).sum(axis=(0, 1), dtype=float)
    return bool(powers.sum() ** 2 < _NARROW * len(powers) * (powers @ powers))


def _kind_of(disturbance: str | None) -> str | None:
    return disturbance and re.sub(r"[-+\d]", "", disturbance)


def _is_weak(sounding: Sounding | None) -> bool:
    return not sounding or sounding.snr_db < _WEAK_DB


class Diagnosis:
    """Watches samples, headers and frames, and keeps the likeliest `cause` of any trouble."""

    def __init__(self, layout: FrameFormat, tones: ToneCanceller, cells: CellSelector) -> None:
        self.cause: str | None = None
        """None while all is well."""
        self._layout, self._tones = layout, tones
        self._unread = self._damaged = self._samples_since_header = 0
        self._patience = _PATIENCE
        self._other_fft: tuple[int, int] | None = None  # and when it was heard
        self._chains = TransmitOffsets(layout)
        self._cells, self._bursts = cells, BurstShare()
        self._headers = self._clipped = self._coloured = self._mirrored = self._unlooked = 0
        self._disturbance: str | None = None
        self._stretch: list[np.ndarray] = []

    def note_samples(self, samples: np.ndarray) -> None:
        self._samples_since_header += len(samples)
        self._unlooked += len(samples)
        if self._unlooked > _LOOK_EVERY and len(samples) > 256:
            self._unlooked, loud = 0, is_clipped(np.ascontiguousarray(samples[-4096:]))
            self._clipped = min(self._clipped + 8, 40) if loud else max(self._clipped - 1, 0)
        if self._samples_since_header > _PATIENCE // 2 and not self._other_fft:
            self._probe(samples)
        if self._other_fft and self._is_another_fft:
            self.cause = (
                f"it hears no frames of its own kind: fft_len is {self._other_fft[0]} on the air "
                f"and {self._layout.fft_len} here; choose the same preset at both ends"
            )
        elif self._samples_since_header > self._patience and not (
            self.cause and self._is_explained
        ):
            self.cause = self._why_it_hears_nothing(samples)

    @property
    def _is_explained(self) -> bool:
        """Whether the cause has been found since the last header."""
        return not self._headers or self._unread >= _FAILURES

    def _why_it_hears_nothing(self, samples: np.ndarray) -> str:
        if not samples.any():
            return "its samples are all zero: check the source and its gain"
        return self._front_end() or (
            _SILENT
            if self._headers
            else "it hears no frames: the transmitter is off, its gain or this one is too low, the "
            "frequency, sample rate or fft_len differs, or the radio loses the start of each burst"
        )

    @property
    def _is_another_fft(self) -> bool:
        """The comb of its own sounding also looks like a shorter FFT, but a header follows that."""
        overdue = 2 * self._layout.preamble_symbols * self._layout.symbol_len
        return bool(self._other_fft and self._samples_since_header > self._other_fft[1] + overdue)

    def _probe(self, samples: np.ndarray) -> None:
        """Look for the prefixes of another FFT, in a stretch of what yields no header."""
        self._stretch.append(samples[:_PROBE].copy())
        if sum(map(len, self._stretch)) >= _PROBE:
            heard, self._stretch = _fft_len_in(np.concatenate(self._stretch)), []
            if heard and heard != self._layout.fft_len:
                self._other_fft = heard, self._samples_since_header

    def note_header(self, sounding: Sounding, now: int) -> None:
        # A base station in rounds pauses between them, and is not silent for that.
        pause = 3 * self._samples_since_header * bool(self._headers)
        self._patience = min(max(pause, self._patience * 9 // 10, 2 * _PATIENCE), _MOST_PATIENCE)
        self._unread = self._samples_since_header = self._mirrored = 0
        self._other_fft, self._stretch = None, []
        self._chains.note(sounding)
        self._headers += 1
        self._coloured = self._coloured + 1 if sounding.colour else 0
        self._bursts.note(None, 0, _IDLE_FRAME)
        found = self._disturbances(sounding, now)
        if _kind_of(found) != _kind_of(self._disturbance) or self._headers % _REWORD_EVERY == 0:
            self._disturbance = found
        if self._damaged < _FAILURES:
            self.cause = self._far_off(sounding) or self._disturbance

    def note_bursts(self, sounding: Sounding, n_symbols: int) -> None:
        """Of a frame's body. In a preamble, a fault that spoils all symbols would look like one."""
        levels = sounding.levels
        excess = None if levels is None else (levels - 1) * sounding.noise_var / sounding.signal
        self._bursts.note(excess, n_symbols, n_symbols / self._layout.frame_symbols)

    def note_foreign(self, now: int) -> None:
        if not self._headers:
            self.cause = self._neighbour(now) or self.cause

    def _neighbour(self, now: int) -> str | None:
        cell_id, heard_at = self._cells.other or (None, 0)
        if cell_id is None or now - heard_at > _NEIGHBOUR_FORGOTTEN * self._layout.frame_len:
            return None
        if cell_id == self._cells.cell_id:
            return f"it hears another base station with cell_id {cell_id}; give each its own"
        return f"it hears another base station, with cell_id {cell_id}, not {self._cells.cell_id}"

    def _disturbances(self, sounding: Sounding, now: int) -> str | None:
        if self._clipped > 8:
            return _CLIPPED  # which looks like interference too
        if cause := sounding.echoes or self._chains.name:
            return cause  # as do these
        if sounding.has_long_echoes:  # too few to be named yet
            return self._neighbour(now)
        colour = sounding.colour if self._coloured > 2 else None
        steady = colour and name_colour(
            colour, sounding.signal, self._layout, sounding.has_chain_agc
        )
        return "; ".join(filter(None, [steady, self._bursts.name, self._neighbour(now)])) or None

    def note_unread(
        self, x: np.ndarray, rough: Lock, sounding: Sounding | None, reader: PreambleReader
    ) -> None:
        # Data can look like a sync now and then, so a good header must be long overdue.
        is_overdue = not self._headers or self._samples_since_header >= 4 * self._layout.frame_len
        if is_overdue and _is_narrow(x, rough, self._layout):
            return
        self._unread += 1
        if self._is_another_fft or not is_overdue:
            return
        if sounding:
            self._chains.note(sounding)
        self._mirrored += reader.hears_mirrored(x, rough)
        if self._mirrored > 1:
            self.cause = "I and Q are swapped, which mirrors the spectrum; conjugate the samples"
        elif not sounding and _is_version_1(x, rough, self._layout):
            self.cause = str(foreign_version(1))
        elif self._unread >= _FAILURES and (sounding or not self.cause):
            self.cause = "it finds frames but can read no header: " + (
                (sounding and self._far_off(sounding))
                or self._front_end()
                or self._chains.name
                or ("the signal is too weak, or " if _is_weak(sounding) else "")
                + "bundle, n_tx, fft_len, cp_len or the sample rate differs from the sender's, "
                "or its release of gr-ceus does"
            )

    def note_frame(self, sounding: Sounding, is_damaged: bool) -> None:
        self._damaged = self._damaged + 1 if is_damaged else 0
        if self._damaged < _FAILURES:
            return
        cause = (
            self._far_off(sounding)
            or sounding.echoes
            or self._chains.name
            or (self._disturbance and f"{self._disturbance}; or the phase noise is strong")
            or self._front_end()
            or ("the signal is too weak" if _is_weak(sounding) else None)
        )
        if cause or not self._chains.is_in_doubt:
            self.cause = f"frame after frame is damaged: {cause or _MOVES}"

    def _far_off(self, sounding: Sounding) -> str | None:
        if _is_weak(sounding):
            return None  # its measurements cannot be trusted
        offset, ppm = sounding.lock.offset, 1e6 * sounding.lock.drift
        borne = _BORNE_OFFSET * max(self._layout.fft_len // 64, 1)  # two thirds of the guard band
        if abs(offset) > 1.1 * borne:
            return (
                f"the frequency offset is {offset:+.1f} subcarrier spacings, and it bears ±{borne}"
            )
        # A long echo spills alike into every sounding, which can look like 100 ppm or more.
        if abs(ppm) > (8 if sounding.has_long_echoes else 2) * _BORNE_PPM:
            return f"the sample clock is {ppm:+.0f} ppm off, and it bears ±{_BORNE_PPM}"
        return None

    def _front_end(self) -> str | None:
        if self._clipped > 8:
            return _CLIPPED
        if self._tones.is_full:
            return "there are more spurs than it can remove"
        return None
