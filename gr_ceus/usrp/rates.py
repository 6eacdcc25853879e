"""The sample rate that a radio really runs at, which is the nearest that it can make."""

from typing import Any

import scipy.signal
from gnuradio.filter import pfb_arb_resampler_ccf

from gr_ceus.blocks.runtime.base import enlarge_buffers
from gr_ceus.usrp.errors import SetupError, warn

_SOURCE_BUFFER = 2**19  # samples
_SAME = 1e-6  # a receiver follows this much with ease
_LEAST_RATIO, _MOST_RATIO = 0.5, 1.1
_CELLULAR_CLOCK = 245.76e6  # an X410's or an N320's default, and both can also make 250 MHz
_PHASES, _CLEAN_DB = 32, 60
BAND_EDGE = 0.42  # of the sample rate: the outermost used subcarrier


def _differ(rate: float, other: float) -> bool:
    return abs(rate / other - 1) > _SAME


def _odd_divider(clock: float, rate: float) -> str:
    divider = round(clock / rate)
    if divider == 1 or divider % 2 == 0:
        return ""
    cure = f"give every radio --samp-rate {clock / (divider + 1):.10g}, which is even"
    if not _differ(clock, _CELLULAR_CLOCK):
        cure += ", or add master_clock_rate=250e6 to --device and take a rate such as 3.125M"
    return (
        f"its master clock of {clock / 1e6:g} MHz is divided by {divider}, and an odd divider "
        f"costs the band's edges up to 10 dB: {cure}"
    )


def _true_rate(radio: Any, asked: float, advice: str) -> float:
    """A B210 may change its master clock when it first streams, so it is made to stream here."""
    radio.set_samp_rate(asked)
    if not (hasattr(radio, "detail") and radio.detail()):
        radio.start()
        radio.stop()
    rate, faults = radio.get_samp_rate(), []
    if advice and _differ(rate, asked):
        runs_at = f"the radio cannot make {asked:,.0f} S/s, and runs at {rate:,.2f} S/s"
        faults += [runs_at, advice.format(rate)]
    if cause := _odd_divider(radio.get_clock_rate(0), rate):
        faults.append(cause)
    if faults:
        warn("; ".join(faults))
    return rate


def transmit_rate(sink: Any, asked: float) -> float:
    """Ask a UHD sink for a rate, and return the true one, for the framer's `set_sample_rate`.

    Set the radio's time after this. A B210 may change its master clock when it first streams,
    which makes its time jump, so a sink that has not run yet is started and stopped here.
    """
    return _true_rate(sink, asked, "give every user --tx-rate {:.2f}")


def match_rate(source: Any, n_channels: int, asked: float, tx_rate: float = 0.0) -> list[Any]:
    """Ask a UHD source for a rate. Return a resampler to `tx_rate` for each channel, if needed.

    `tx_rate` is the base station's true rate, or 0 if that is the same as this radio's. The
    source also gets buffers of several frames, as it overflows whenever they are full.
    """
    advice = "unless the base station's does too, give its rate as --tx-rate"
    enlarge_buffers(source, _SOURCE_BUFFER, n_channels)
    rate = _true_rate(source, asked, "" if tx_rate else advice)
    if not (tx_rate and _differ(rate, tx_rate)):
        return []
    ratio = tx_rate / rate
    if not _LEAST_RATIO <= ratio <= _MOST_RATIO:
        raise SetupError(
            f"the radio's {rate:,.0f} S/s is too far from the base station's {tx_rate:,.0f} S/s; "
            "ask for that, or a little more, as --samp-rate"
        )
    # Flat over the signal, and closed where its first image or alias begins.
    edge, middle = BAND_EDGE * ratio, min(ratio, 1) / 2
    n_taps, beta = scipy.signal.kaiserord(_CLEAN_DB, 4 * (middle - edge) / _PHASES)
    taps = scipy.signal.firwin(n_taps, middle, window=("kaiser", beta), fs=_PHASES)
    resamplers = [pfb_arb_resampler_ccf(ratio, _PHASES * taps, _PHASES) for _ in range(n_channels)]
    for each in resamplers:
        enlarge_buffers(each, _SOURCE_BUFFER)
    return resamplers
