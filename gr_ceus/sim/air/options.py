"""The simulator's noise and impairments, as options."""

from dataclasses import dataclass

from gr_ceus.channels import ChannelOptions
from gr_ceus.phy.grid import DEFAULT_LEVEL_DB
from gr_ceus.settings import limits
from gr_ceus.settings.declaration import setting
from gr_ceus.settings.flags import Flags


@dataclass(frozen=True)
class AirOptions(Flags):
    """The simulator's noise and the radios' impairments."""

    snr_db: float = setting(20.0, -100, 200)
    """Total transmit power over a user's noise, before path loss."""
    level_db: float = setting(DEFAULT_LEVEL_DB, -100, 100)
    """The power of each antenna that --snr-db assumes, over full scale."""
    sample_rate: float = setting(5e6, 1)
    """Samples per second, for Doppler and drift."""
    fft_len: int = setting(64, 8, limits.MAX_SUBCARRIERS)
    """Sets the subcarrier spacing for --cfo and wideband estimates."""
    coherence: int = setting(0, 0)
    """Samples until a new draw, or the file's next time (0: never)."""
    delay: int = setting(0, 0, 1_000_000)
    """Each user starts after up to this many samples of noise."""
    cfo: float = setting(0.0, 0, 128)
    """Each user's frequency offset, up or down, in subcarrier spacings."""
    chain_phase_deg: float = setting(0.0, 0, 180)
    """Each transmit chain's phase is off by up to this."""
    chain_gain_db: float = setting(0.0, 0, 40)
    """Each transmit chain's gain is off by up to this."""
    chain_phase_drift: float = setting(0.0, 0)
    """Each chain's phase drifts by up to this, in degrees a second."""
    chain_gain_drift: float = setting(0.0, 0)
    """Each chain's gain wanders ±1 dB at up to this, in dB a second."""
    clip: bool = setting(False)
    """Clip the transmitted real and imaginary parts at ±1."""
    drop_every: int = setting(0, 0)
    """Each user loses samples once in this many (0: never)."""
    drop_length: int = setting(100, 1)
    """How many samples are lost each time."""
    estimate_error_db: float | None = setting(None, -200, 40, kind=float)
    """Error of published estimates, relative to the channel (none)."""
    estimate_delay: int = setting(0, 0)
    """Published estimates are this many samples old."""
    dc_db: float | None = setting(None, -200, 40, kind=float)
    """Each receive antenna's DC, over the nominal received signal (none)."""
    spur_db: float | None = setting(None, -200, 40, kind=float)
    """A tone at each receive antenna, over that signal (none)."""
    spur_at: float = setting(9.3, -limits.MAX_SUBCARRIERS, limits.MAX_SUBCARRIERS)
    """The tone's frequency, in subcarrier spacings."""
    clock_ppm: float = setting(0.0, 0, 1000)
    """Each user's sample clock is off by up to this, either way."""
    phase_noise_deg: float = setting(0.0, 0, 180)
    """RMS phase noise of each user's oscillator."""
    iq_image_db: float | None = setting(None, -200, 0, kind=float)
    """The mirror image from each transmit and receive mixer (none)."""
    burst_start_lost: int = setting(0, 0)
    """This many samples at the start of each tagged burst are not sent."""
    burst_tail_held: int = setting(0, 0, 1_000_000)
    """Users get their samples only this many at a time (0: at once)."""
    interferer_db: float | None = setting(None, -200, 40, kind=float)
    """Another transmitter, from one direction, over the nominal received signal (none)."""
    interferer_at: float = setting(0.2, -0.5, 0.5)
    """The middle of its band, as a share of the sample rate."""
    interferer_width: float = setting(0.0, 0, 1)
    """The width of its band, as a share of the sample rate (0: all of it)."""
    interferer_every: int = setting(0, 0)
    """It sends a burst once in this many samples (0: it never pauses)."""
    interferer_length: int = setting(500, 1)
    """The samples in each of its bursts."""
    noisy_antenna_db: float = setting(0.0, 0, 80)
    """Each user's last antenna has this much more noise."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if 0 < self.drop_every <= self.drop_length:
            raise ValueError("--drop-every must be larger than --drop-length")

    def check_beside(self, channel: ChannelOptions) -> None:
        """Refuse what cannot go with these options of the channel."""
        if channel.time_step and self.coherence:
            raise ValueError("give --time-step or --coherence, not both")
