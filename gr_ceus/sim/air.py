"""All that lies between the transmitter and each user, as a function of the sample count."""

from dataclasses import dataclass

import numpy as np

from gr_ceus import limits
from gr_ceus.channels import Channel
from gr_ceus.channels.fading import frequency_response
from gr_ceus.link.format import DEFAULT_LEVEL_DB, NOMINAL_POWER
from gr_ceus.numerics.batched import squared
from gr_ceus.options import check_ranges, option

# The channel holds for this many samples. Every product has this size too, however the samples
# were split into messages, so that a run repeats to the bit.
_STEP = 512


@dataclass(frozen=True)
class AirOptions:
    snr_db: float = option(
        20.0, "total transmit power over a user's noise, before path loss", least=-100, most=200
    )
    level_db: float = option(
        DEFAULT_LEVEL_DB,
        "the power of each antenna that --snr-db assumes, over full scale",
        least=-100,
        most=100,
    )
    sample_rate: float = option(5e6, "samples per second, for Doppler and drift", least=1)
    fft_len: int = option(
        64,
        "sets the subcarrier spacing for --cfo and wideband estimates",
        least=8,
        most=limits.MAX_SUBCARRIERS,
    )
    coherence: int = option(
        0, "samples until a new draw, or the file's next time (0: never)", least=0
    )
    delay: int = option(
        0, "each user starts after up to this many samples of noise", least=0, most=1_000_000
    )
    cfo: float = option(
        0.0, "each user's frequency offset, up or down, in subcarrier spacings", least=0, most=8
    )
    chain_phase_deg: float = option(
        0.0, "each transmit chain's phase is off by up to this", least=0, most=180
    )
    chain_gain_db: float = option(
        0.0, "each transmit chain's gain is off by up to this", least=0, most=40
    )
    chain_phase_drift: float = option(
        0.0, "each chain's phase drifts by up to this, in degrees a second", least=0
    )
    chain_gain_drift: float = option(
        0.0, "each chain's gain wanders ±1 dB at up to this, in dB a second", least=0
    )
    clip: bool = option(False, "clip the transmitted real and imaginary parts at ±1")
    drop_every: int = option(0, "each user loses samples once in this many (0: never)", least=0)
    drop_length: int = option(100, "how many samples are lost each time", least=1)
    estimate_error_db: float | None = option(
        None, "error of published estimates, relative to the channel (none)", float, -200, 40
    )
    estimate_delay: int = option(0, "published estimates are this many samples old", least=0)

    def __post_init__(self) -> None:
        check_ranges(self)
        if 0 < self.drop_every <= self.drop_length:
            raise ValueError("--drop-every must be larger than --drop-length")


class Air:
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
        self._channel = channel
        rng, self._estimate_rng, *self._noise = (
            np.random.default_rng([seed, 1, i]) for i in range(self.n_users + 2)
        )
        self.delays = rng.integers(options.delay + 1, size=self.n_users)
        self._cycles_per_sample = rng.choice([-1, 1], self.n_users) * options.cfo / options.fft_len
        self._chain_draws = rng.uniform(-1, 1, (4, self.n_tx))
        self._drop_phases = rng.integers(
            max(options.drop_every - options.drop_length, 1), size=self.n_users
        )
        self._origins = [(0, 0)]  # the sample and the block of each recent redraw
        self._redrawn = False
        self._history = np.zeros((self.n_tx, n_taps - 1), np.complex64)
        self._turns = self._rotation(np.arange(_STEP))
        self._held: tuple[int, np.ndarray] = (-1, np.zeros(0))

    def _rotation(self, samples: np.ndarray) -> np.ndarray:
        return np.exp(2j * np.pi * np.outer(self._cycles_per_sample, samples)).astype(np.complex64)[
            :, None
        ]

    def redraw(self) -> None:
        """Start the next draw of the channel now. The first call takes the draw in force."""
        block = self._place(self.clock - 1)[0] + 1 if self._redrawn else self._place(self.clock)[0]
        self._redrawn, self._held = True, (-1, np.zeros(0))
        self._origins.append((self.clock, block))
        while self._origins[1:] and self._origins[1][0] < self.clock - self.options.estimate_delay:
            del self._origins[0]

    def _place(self, sample: int) -> tuple[int, int, int]:
        """The block of coherence, and the first sample of the step and of the next."""
        origin, first_block = next(each for each in reversed(self._origins) if each[0] <= sample)
        coherence = self.options.coherence or 2**63
        blocks, within = divmod(sample - origin, coherence)
        start = sample - within % _STEP
        return first_block + blocks, start, min(start + _STEP, sample - within + coherence)

    def _taps(self, sample: int) -> np.ndarray:
        """(tap, user, rx, tx), the transmit chains included."""
        options, (block, start, _) = self.options, self._place(sample)
        moving = self._channel.moves or options.chain_phase_drift or options.chain_gain_drift
        key = start if moving else block
        if self._held[0] != key:
            seconds = start / options.sample_rate
            phase, gain, phase_rate, gain_rate = self._chain_draws
            degrees = (
                phase * options.chain_phase_deg + phase_rate * options.chain_phase_drift * seconds
            )
            db = gain * options.chain_gain_db + np.sin(
                gain_rate * options.chain_gain_drift * seconds
            )
            chains = 10 ** (db / 20) * np.exp(1j * np.radians(degrees))
            self._held = key, (self._channel.taps(block, seconds) * chains).astype(np.complex64)
        return self._held[1]

    def _noise_of(self, user: int, count: int) -> np.ndarray:
        variance = self.n_tx * 10 ** ((self.options.level_db - self.snr_db) / 10)
        noise = self._noise[user].standard_normal((count, 2 * self.n_rx), np.float32)
        noise *= np.float32(np.sqrt(variance / 2))
        return noise.view(np.complex64)

    def _fade(self, x: np.ndarray) -> np.ndarray:
        """(tx, sample) to (user, rx, sample)."""
        count, memory = x.shape[1], self._history.shape[1]
        x = np.hstack([self._history, x])
        self._history = x[:, count:]
        y = np.empty((self.n_users, self.n_rx, count), np.complex64)
        delayed = np.zeros((memory + 1, self.n_tx, _STEP), np.complex64)
        done = 0
        while done < count:
            now = self.clock + done
            _, start, end = self._place(now)
            end = min(end, self.clock + count)
            span = slice(now - start, end - start)
            for tap in range(memory + 1):
                delayed[tap, :, span] = x[:, done + memory - tap :][:, : end - now]
            matrix = self._taps(now).transpose(1, 2, 0, 3).reshape(self.n_users * self.n_rx, -1)
            faded = (matrix @ delayed.reshape(-1, _STEP)).reshape(self.n_users, self.n_rx, _STEP)
            if self.options.cfo:
                faded *= self._turns * self._rotation(np.array([start]))
            y[:, :, done : end - self.clock] = faded[:, :, span]
            done = end - self.clock
        return y

    def carry(self, x: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each user, what it hears (sample, rx) of `x` (sample, tx), and each sample's place.

        A dropped sample is given the place of the next one that is kept.
        """
        options, count = self.options, len(x)
        parts = np.nan_to_num(x.view(np.float32), nan=0, posinf=0, neginf=0)
        faded = self._fade((parts.clip(-1, 1) if options.clip else parts).view(np.complex64).T)
        received, places = [], np.arange(count)
        for user in range(self.n_users):
            lead = int(self.delays[user]) if self.clock == 0 else 0
            y = self._noise_of(user, lead + count)
            y[lead:] += faded[user].T
            where = places + lead
            if options.drop_every:
                kept = (
                    places + self.clock - self._drop_phases[user]
                ) % options.drop_every >= options.drop_length
                y, where = y[np.r_[np.ones(lead, bool), kept]], np.cumsum(kept) - kept + lead
            received.append((y, where))
        self.clock += count
        return received

    def estimates(self) -> tuple[np.ndarray, float]:
        """H (user, subcarrier, rx, tx) now, and its noise variance under the nominal power."""
        options = self.options
        h = frequency_response(
            self._taps(max(self.clock - options.estimate_delay, 0)), options.fft_len
        )
        if options.estimate_error_db is not None:
            variance = squared(h).mean(axis=(1, 2, 3), keepdims=True) * 10 ** (
                options.estimate_error_db / 10
            )
            h = h + self._estimate_rng.standard_normal((*h.shape, 2)).view(complex)[
                ..., 0
            ] * np.sqrt(variance / 2)
        return h.astype(np.complex64), NOMINAL_POWER * 10 ** (-self.snr_db / 10)
