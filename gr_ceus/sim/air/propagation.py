"""All that lies between the transmitter and each user, as a function of the sample count."""

from fractions import Fraction

import numpy as np

from gr_ceus.channels import Channel
from gr_ceus.channels.fading import antenna_mask, frequency_response
from gr_ceus.channels.replay import Replay
from gr_ceus.core.precoding.mixing import mix
from gr_ceus.mac.csi.store import Estimate
from gr_ceus.numerics.batched import squared
from gr_ceus.numerics.jit import sample_kernel
from gr_ceus.numerics.lanes import WIDTH
from gr_ceus.phy.grid import NOMINAL_POWER, used_subcarriers
from gr_ceus.settings import limits
from gr_ceus.settings.flags import PerUser
from gr_ceus.sim.air.interferer import Interferer
from gr_ceus.sim.air.options import AirOptions
from gr_ceus.sim.air.user_radio import UserRadio, random_phasors

SLICE = 16_384  # samples to carry at once, which bounds memory
_STEP = 512  # the channel holds for this many samples
_LARGEST_PART = 1e6  # of a sample, so that no sum overflows


def play_files_in_time(channel: Channel, options: AirOptions, is_redrawn: bool) -> None:
    """Have a file's channel move smoothly, unless something steps through its times."""
    if isinstance(channel, Replay) and not (options.coherence or is_redrawn):
        channel.play_in_time(required=False)


def keep_freed_memory() -> None:
    """Once glibc has freed a block this large, it stops handing each slice's memory back to the
    system, which would cost a sixth of the time in page faults."""
    np.empty(30_000_000, np.uint8)


@sample_kernel
def _modulate(
    x: np.ndarray, images: np.ndarray, limit: np.float32, out: np.ndarray, first: int
) -> None:
    """The converters and mixers: (sample, tx) to (tx, sample) from `first` on, then zeros."""
    for tx in range(len(out)):
        row, image = out[tx, first:], images[tx]
        for i in range(len(x)):  # a loop of its own, so that the next one is vectorized
            row[i] = x[i, tx]
        for i in range(len(x)):
            real, imag = row[i].real, row[i].imag
            z = np.complex64(complex(min(max(real, -limit), limit), min(max(imag, -limit), limit)))
            row[i] = z + image * z.conjugate() if np.isfinite(row[i]) else np.complex64(0)
        row[len(x) :] = 0


class _Rows:
    """Memory that is used again for each slice, as rows of any length that lie end to end."""

    def __init__(self, n_rows: int) -> None:
        self._numbers, self._memory, self._address = np.arange(n_rows), np.empty(0, "c8"), 0

    def of_length(self, length: int) -> tuple[np.ndarray, np.ndarray]:
        """The unfilled rows, and their addresses."""
        if len(self._memory) < (size := len(self._numbers) * length):
            self._memory = np.empty(size, np.complex64)
            self._address = self._memory.ctypes.data
        return self._memory[:size].reshape(-1, length), self._address + 8 * length * self._numbers


class Air:
    """Takes a transmitter's samples through its radio, the channel, and each user's radio."""

    def __init__(self, channel: Channel, options: AirOptions, seed: int) -> None:
        self.options = options
        self.snr_db = options.snr_db
        self.clock = 0
        """How many samples have been carried."""
        n_taps, self.n_users, self.n_rx, self.n_tx = channel.shape
        if self.n_users > limits.MAX_SIMULATED_USERS:
            raise ValueError(
                f"the simulator takes up to {limits.MAX_SIMULATED_USERS} users; got {self.n_users}"
            )
        self._channel, self.antennas = channel, list(channel.antennas)
        rng, self._estimate_rng, *user_rngs = (
            np.random.default_rng([seed, 1, i]) for i in range(self.n_users + 2)
        )
        self.delays = rng.integers(options.delay + 1, size=self.n_users)
        cfo_signs = rng.choice([-1, 1], self.n_users)
        self._chain_draws = rng.uniform(-1, 1, (4, self.n_tx))
        self._steady_chains = self._chains(0.0)
        drop_phases = rng.integers(
            max(options.drop_every - options.drop_length, 1), size=self.n_users
        )
        self._images = random_phasors(rng, self.n_tx, options.iq_image_db)
        self._radios = [
            UserRadio(
                options,
                user_rngs[user],
                n_rx=self.antennas[user],
                full_power=self.n_tx * 10 ** (options.level_db / 10),
                delay=int(self.delays[user]),
                cfo=cfo_signs[user] * options.cfo,
                drop_phase=int(drop_phases[user]),
            )
            for user in range(self.n_users)
        ]
        used = len(used_subcarriers(options.fft_len)) / options.fft_len
        self.interferer = Interferer(
            options, seed, self.n_tx * 10 ** (options.level_db / 10) * used
        )
        self._origins = [(0, 0)]  # the sample and the block of each recent redraw
        self._redrawn = False
        self._mute_until = 0
        self._history: np.ndarray = np.zeros((self.n_tx, n_taps - 1), np.complex64)
        self._sent, self._faded = _Rows(self.n_tx), _Rows(self.n_users * self.n_rx)
        self._lags = 8 * np.arange(n_taps)[::-1, None]  # in bytes
        self._held: tuple[tuple[int, int] | None, np.ndarray] = (None, np.zeros(0))

    def sample_at(self, nanoseconds: int) -> int:
        """The number of the sample that is nearest to this time."""
        return round(nanoseconds * Fraction(self.options.sample_rate) / 10**9)

    def begin_burst(self) -> None:
        """A burst starts with the next sample, so the radio may lose its first ones."""
        self._mute_until = self.clock + self.options.burst_start_lost

    def skip(self, count: int) -> None:
        """Let time pass of which no user gets a sample."""
        self.clock += count
        self._history[:] = 0

    def set_doppler_hz(self, value: PerUser) -> None:
        """One value for all users, or one for each. The channel goes on from where it is."""
        self._channel.set_doppler_hz(value, self.clock / self.options.sample_rate)

    def redraw(self) -> None:
        """Start the next draw of the channel now. The first call takes the draw in force."""
        block = self._place(self.clock - 1)[0] + 1 if self._redrawn else self._place(self.clock)[0]
        self._redrawn = True
        self._origins.append((self.clock, block))
        while self._origins[1:] and self._origins[1][0] < self.clock - self.options.estimate_delay:
            del self._origins[0]

    def _place(self, sample: int) -> tuple[int, int, int]:
        """The block of coherence, and the first sample of the step and of the next."""
        origin, first_block = next(each for each in reversed(self._origins) if each[0] <= sample)
        coherence = self.options.coherence or 2**63
        blocks, within = divmod(sample - origin, coherence)
        start, end = sample - within % _STEP, sample - within + coherence
        return first_block + blocks, start, min(start + _STEP, end) if self.changes else end

    @property
    def changes(self) -> bool:
        """Whether the taps do, within a block of coherence."""
        options = self.options
        return bool(self._channel.moves or options.chain_phase_drift or options.chain_gain_drift)

    def _chains(self, seconds: float) -> np.ndarray:
        """The complex gain of each transmit chain."""
        options, (phase, gain, phase_rate, gain_rate) = self.options, self._chain_draws
        degrees = phase * options.chain_phase_deg + phase_rate * options.chain_phase_drift * seconds
        db = gain * options.chain_gain_db + np.sin(gain_rate * options.chain_gain_drift * seconds)
        return 10 ** (db / 20) * np.exp(1j * np.radians(degrees))

    def _taps(self, sample: int) -> np.ndarray:
        """(user, rx, tap, tx), the transmit chains included."""
        options, (block, start, _) = self.options, self._place(sample)
        drifting = options.chain_phase_drift or options.chain_gain_drift
        key = block, (start if self.changes else -1)
        if self._held[0] != key:
            seconds = start / options.sample_rate
            chains = self._chains(seconds) if drifting else self._steady_chains
            taps = self._channel.taps(block, seconds) * chains
            self._held = key, taps.transpose(1, 2, 0, 3).astype(np.complex64, "C")
        return self._held[1]

    def _transmit(self, x: np.ndarray) -> np.ndarray:
        """The addresses (tap, tx) of `x` (sample, tx) as it is sent, and as each tap delays it."""
        count, memory = len(x), self._history.shape[1]
        sent, addresses = self._sent.of_length(memory + count + WIDTH)
        sent[:, :memory] = self._history
        limit = 1.0 if self.options.clip else _LARGEST_PART
        _modulate(np.ascontiguousarray(x), self._images, np.float32(limit), sent, memory)
        if self._mute_until > self.clock:
            sent[:, memory : memory + self._mute_until - self.clock] = 0
        self._history[:] = sent[:, count : count + memory]
        return (addresses + self._lags).ravel()

    def _fade(self, inputs: np.ndarray, count: int) -> np.ndarray:
        """(user, rx, sample) for what `_transmit` gave, with a margin after `count` samples."""
        (faded, outputs), done = self._faded.of_length(count + WIDTH), 0
        while done < count:
            end = min(self._place(self.clock + done)[2] - self.clock, count)
            matrix = self._taps(self.clock + done).reshape(len(faded), -1)
            # Whole vectors, running on into the margin, so that every sample is rounded alike.
            mix(matrix, inputs, outputs, done, end + (done - end) % WIDTH)
            done = end
        return faded.reshape(self.n_users, self.n_rx, -1)

    def carry(
        self, x: np.ndarray, marks: np.ndarray | None = None
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each user, what it hears (sample, rx) of `x` (sample, tx), and each sample's place.

        With `marks`, only the samples of those numbers are placed. A dropped sample is given the
        place of the next one that is kept, and one that is held back has a place beyond the end.
        """
        count = len(x)
        marks = np.arange(count) if marks is None else marks
        faded = self._fade(self._transmit(x), count)
        self.interferer.add_to(faded[:, :, :count], self.clock)
        self.clock += count
        return [
            radio.hear(signal[:n_rx], count, self.snr_db, marks)
            for radio, signal, n_rx in zip(self._radios, faded, self.antennas, strict=True)
        ]

    def response(self, sample: int, subcarriers: np.ndarray) -> np.ndarray:
        """H (user, subcarrier, rx, tx) over unit noise. The `subcarriers` need not be whole."""
        taps, noise_var = self._taps(sample), NOMINAL_POWER * 10 ** (-self.snr_db / 10)
        turns = np.outer(subcarriers, np.arange(taps.shape[2])) / self.options.fft_len
        return (np.exp(-2j * np.pi * turns) @ taps).swapaxes(1, 2) * noise_var**-0.5

    def estimates(self) -> tuple[np.ndarray, float]:
        """H (user, subcarrier, rx, tx) now, and its noise variance under the nominal power."""
        options = self.options
        taps = self._taps(max(self.clock - options.estimate_delay, 0))
        h = frequency_response(taps.transpose(2, 0, 1, 3), options.fft_len)
        if options.estimate_error_db is not None:
            present = antenna_mask(self.antennas)[:, None]
            power = squared(h).mean(axis=(1, 2, 3), keepdims=True, where=present)
            rms = present * np.sqrt(power / 2 * 10 ** (options.estimate_error_db / 10))
            h = h + rms * self._estimate_rng.standard_normal((*h.shape, 2)).view(complex)[..., 0]
        return h.astype(np.complex64), NOMINAL_POWER * 10 ** (-self.snr_db / 10)

    def reports(self, frame: int | None = None) -> list[Estimate]:
        """The `estimates` as each user's CSI report on the sounding of `frame`."""
        (h, noise_var), seconds = self.estimates(), self.clock / self.options.sample_rate
        return [
            Estimate(user, h[user, :, :n_rx], noise_var, seconds, frame)
            for user, n_rx in enumerate(self.antennas)
        ]
