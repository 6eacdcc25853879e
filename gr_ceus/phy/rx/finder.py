"""Turns a stream of samples into preambles and frames."""

from collections.abc import Callable, Iterator, Sequence
from threading import Lock
from typing import NamedTuple

import numpy as np

from gr_ceus.phy import fec, ofdm
from gr_ceus.phy.grid import SYNC_SYMBOLS, FrameFormat
from gr_ceus.phy.header import Header
from gr_ceus.phy.rx import bursts, delay_domain, equalizer, gain_control, preamble, sync
from gr_ceus.phy.rx.cells import CellSelector
from gr_ceus.phy.rx.chains import ReceiveSkew
from gr_ceus.phy.rx.diagnosis import Diagnosis
from gr_ceus.phy.rx.disturbances import is_clipped
from gr_ceus.phy.rx.preamble import MAX_DRIFT, PreambleReader, Sounding
from gr_ceus.phy.rx.tones import ToneCanceller

_preparing = Lock()  # receivers start all at once, and each would build the same tables


class Found(NamedTuple):
    """A frame that has been detected, and whose header has been read."""

    header: Header
    sounding: Sounding
    body: np.ndarray | None  # (rx, symbol, subcarrier); None when only the preamble is in yet


def _without(steps: gain_control.Steps, body: np.ndarray, sounding: Sounding) -> Sounding:
    """Takes the `steps` out of `body`, unless they are interference, which raises mostly noise."""
    if sounding.levels is not None:
        rises = sounding.levels / steps.gains * steps.gains.min()
        if max(np.median(run) for run in np.split(rises, steps.symbols)) > 3:
            return sounding
    body *= (steps.gains**-0.5).astype(np.float32)[:, None]
    return sounding._replace(levels=None, steps=steps.symbols)


class FrameFinder:
    """Yields each preamble as soon as it is in, and again with its body if that is `wanted`.

    Of a body that is not wanted, it yields the unbeamed part, if there is one.
    What it finds depends on the samples alone, not on how they were split.
    """

    def __init__(
        self, layout: FrameFormat, n_rx: int, wanted: Callable[[Header], bool], cell_id: int = 0
    ) -> None:
        self.layout = layout
        """As it was given, but with the `data_symbols` of the last header."""
        self.headers = 0
        self.bad_headers = 0
        self.foreign_headers = 0
        self._cells, self._spent = CellSelector(layout, cell_id), 0
        self._wanted = wanted
        self._data_until = 0  # the sample up to which the last header's frame surely lasts
        self._tones = ToneCanceller(n_rx)
        self._reader = PreambleReader(layout)
        self.diagnosis = Diagnosis(layout, self._tones, self._cells)
        self._step = sync.search_step(layout)
        # A frame may start a little before its sync seems to. Whole turns of the search's sums.
        self._turn = self._step * (
            (SYNC_SYMBOLS * layout.symbol_len - layout.fft_len // 2) // self._step
        )
        self._cursor = self._cleaned = self._end = self._turn
        self._awaited = 0.0  # where the pending frame ends
        self._samples = np.zeros((n_rx, 8 * layout.frame_len), np.complex64)
        self._skew, self._lags = ReceiveSkew(layout), [0] * n_rx  # by which it delays each antenna
        self._leads: np.ndarray | None = None
        self._most_lag = 4 * layout.cp_len
        self._synced = False  # at the cursor
        self._pending: Found | None = None  # that frame, once it is known to be wanted
        self._symbols = range(0)  # of its body, that are wanted

    def feed(self, antennas: Sequence[np.ndarray] | np.ndarray) -> Iterator[Found]:
        self._append(antennas)
        if self._end < self._awaited:  # a radio's packets are short, and most only add to a body
            return
        self.diagnosis.note_samples(self._samples[0, self._cleaned : self._end])
        self._tones.clean(self._samples, self._cleaned, self._end)
        layout, self._cleaned = self.layout, self._end
        while True:
            if not self._synced:
                self._cursor, self._synced = self._find_sync()
                if not self._synced:
                    return
            if not self._pending:
                needed = layout.preamble_symbols * layout.symbol_len * (1 + MAX_DRIFT)
                if self._end < self._cursor + needed + layout.fft_len // 2 + layout.cp_len + 1:
                    return
                if found := self._read_preamble():
                    layout = self.layout
                    yield found
                    frame, is_wanted = found.header.frame_of(layout), self._wanted(found.header)
                    count = frame.body_symbols if is_wanted else found.header.unbeamed_symbols
                    self._symbols = range(frame.preamble_symbols, frame.preamble_symbols + count)
                    self._pending = found if count else None
            if self._pending:
                lock = self._pending.sounding.lock
                length = (
                    self._symbols[-1] * layout.symbol_len * (1 + lock.drift) + layout.fft_len + 1
                )
                self._awaited = lock.start + length
                if self._end < self._awaited:
                    return
                yield self._read_body(self._pending, self._symbols)
            if self._leads is not None:
                self._line_up(self._leads)
                self._leads = None
            # The search goes on inside the frame: after dropped samples the next one comes early.
            self._cursor += self._turn
            self._synced, self._pending = False, None

    def _find_sync(self) -> tuple[int, bool]:
        """An interferer from one direction is nulled first, or it could hide the sync."""
        x, start, colour = self._samples, self._cursor, self._reader.colour
        if not colour or len(x) == 1:
            return sync.find_sync(x, start, self._end, self.layout)
        whitened = colour.mean_whitener.astype(np.complex64) @ x[:, start : self._end]
        place, is_found = sync.find_sync(whitened, 0, whitened.shape[1], self.layout)
        return start + place, is_found

    def _append(self, antennas: Sequence[np.ndarray] | np.ndarray) -> None:
        count, old = len(antennas[0]), self._samples
        if self._end + count + self._most_lag > old.shape[1]:
            spent = (self._cursor // self._turn - 1) * self._turn
            self._cursor, self._end = self._cursor - spent, self._end - spent
            self._cleaned, self._awaited = self._cleaned - spent, self._awaited - spent
            self._spent += spent
            kept = old[:, spent : spent + self._end + self._most_lag]
            if 2 * (self._end + count) > old.shape[1]:
                self._samples = np.zeros((len(old), 3 * (self._end + count)), np.complex64)
            self._samples[:, : kept.shape[1]] = kept
            if self._pending:
                sounding = self._pending.sounding
                lock = sounding.lock._replace(start=sounding.lock.start - spent)
                self._pending = self._pending._replace(sounding=sounding._replace(lock=lock))
        for row, antenna, lag in zip(self._samples, antennas, self._lags, strict=True):
            row[self._end + lag : self._end + lag + count] = antenna
        self._end += count

    def _line_up(self, leads: np.ndarray) -> None:
        """Delay the early antennas from here on, and the others as little as can be."""
        lags = self._lags + leads
        lags = np.minimum(lags - lags.min(), self._most_lag).tolist()
        first = self._cursor - self.layout.fft_len // 2
        for row, old, new in zip(self._samples, self._lags, lags, strict=True):
            row[first + new : self._end + new] = row[first + old : self._end + old].copy()
        self._lags, self._reader = lags, PreambleReader(self.layout)  # whose noise was the skew's

    def _read_body(self, found: Found, symbols: range) -> Found:
        x, sounding = self._samples, found.sounding
        if not sounding.colour:  # a narrow interferer would repeat in the prefixes too
            sounding = sounding._replace(lock=sync.retuned(x, sounding.lock, symbols, self.layout))
        body = ofdm.demodulate(x, sounding.lock, symbols, self.layout)
        body = gain_control.without_gains(body, sounding.agc)
        signal = sounding.signal * (1 if sounding.agc is None else sounding.agc.mean())
        levels = self._reader.bursts.in_body(x, sounding.lock, symbols, sounding.colour, signal)
        sounding = sounding._replace(levels=levels)
        if steps := gain_control.find_steps(body, found.header.unbeamed_symbols):
            sounding = _without(steps, body, sounding)
        self.diagnosis.note_bursts(sounding, len(symbols))
        return Found(found.header, sounding, body)

    def _read_preamble(self) -> Found | None:
        rough = sync.lock_on_prefixes(self._samples, self._cursor, self.layout)
        now = self._spent + self._cursor
        try:
            # Data on few subcarriers can pass for a faint sounding, and would be learnt as noise.
            is_amid_data = now < self._data_until
            sounding, header = self._reader.read(self._samples, rough, is_amid_data) or (None, None)
            if sounding and header and not self._cells.follows(header, sounding, now):
                self.foreign_headers += 1
                self.diagnosis.note_foreign(now)
                return None
            if header:
                self.layout = self.layout.with_data_symbols(header.data_symbols)
        except ValueError as error:
            self.bad_headers += 1
            self.diagnosis.cause = str(error)
            return None
        if not (sounding and header):
            self.bad_headers += 1
            self.diagnosis.note_unread(self._samples, rough, sounding, self._reader)
            return None
        self.headers += 1
        frame = header.frame_of(self.layout)
        n_symbols = frame.preamble_symbols + frame.body_symbols - 1 if header.users else 0
        self._data_until = now + n_symbols * self.layout.symbol_len
        self._reader.keep_drift()
        self.diagnosis.note_header(sounding, now)
        self._leads = self._skew.leads(sounding)
        return Found(header, sounding._replace(lags=tuple(self._lags)), None)


def warm_up() -> None:
    for module in (sync, ofdm, bursts, delay_domain, preamble, equalizer, gain_control, fec):
        module.warm_up()
    is_clipped(np.zeros(1, np.complex64))
    ToneCanceller(1).clean(np.zeros((1, 1), np.complex64), 0, 1)


def prepare(layout: FrameFormat) -> None:
    """Build the tables that frames of this format will need."""
    with _preparing:
        delay_domain.prepare(layout)
        for mcs in range(len(fec.MCS_TABLE)):
            fec.codec(mcs, layout.for_streams(0).data_elements)
