"""The simulator's noise and hardware faults, as options."""

from dataclasses import dataclass

from gr_ceus import limits
from gr_ceus.link.format import DEFAULT_LEVEL_DB
from gr_ceus.options import check_ranges, option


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
    dc_db: float | None = option(
        None, "each receive antenna's DC, over the nominal received signal (none)", float, -200, 40
    )
    spur_db: float | None = option(
        None, "a tone at each receive antenna, over that signal (none)", float, -200, 40
    )
    spur_at: float = option(
        9.3,
        "the tone's frequency, in subcarrier spacings",
        least=-limits.MAX_SUBCARRIERS,
        most=limits.MAX_SUBCARRIERS,
    )
    clock_ppm: float = option(
        0.0, "each user's sample clock is off by up to this, either way", least=0, most=1000
    )
    phase_noise_deg: float = option(
        0.0, "RMS phase noise of each user's oscillator", least=0, most=180
    )
    iq_image_db: float | None = option(
        None, "the mirror image from each transmit and receive mixer (none)", float, -200, 0
    )
    burst_start_lost: int = option(
        0, "this many samples at the start of each tagged burst are not sent", least=0
    )
    burst_tail_held: int = option(
        0, "users get their samples only this many at a time (0: at once)", least=0, most=1_000_000
    )

    def __post_init__(self) -> None:
        check_ranges(self)
        if 0 < self.drop_every <= self.drop_length:
            raise ValueError("--drop-every must be larger than --drop-length")
