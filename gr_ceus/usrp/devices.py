"""Makes one array of the channels of a UHD block: one reference, one time and one tuning."""

import math
import re
import time
from typing import Any

from gnuradio import uhd

from gr_ceus.phy.grid import MAX_ANTENNAS
from gr_ceus.usrp.errors import COMBINING, SetupError, warn
from gr_ceus.usrp.rates import BAND_EDGE

_REFERENCES = ("auto", "internal", "external", "gpsdo")
_USB_TYPES = ("b200", "b100", "usrp1")
_NUMBERED = re.compile(r"(?:^|,)\s*(?:addr|mgmt_addr|resource|serial|name)(\d+)\s*=")
_TYPE = re.compile(r"(?:^|,)\s*type\d*\s*=\s*(\w+)")
_LOCK_SECONDS = 3.0
_HEADROOM_DB = 20  # below a transmitter's greatest gain, where its amplifier is still linear
_SAME_SECONDS = 1e-6
_SAME_HZ = 0.01  # turns a phase by a third of a degree in 100 ms


def _count_named(device: str) -> int:
    return max(len(set(_NUMBERED.findall(device))), 1)


def check_request(device: str, n_channels: int, reference: str = "auto") -> None:
    """Refuse what no radio can do, before one is opened."""
    if not 1 <= n_channels <= MAX_ANTENNAS:
        raise SetupError(f"there must be from 1 to {MAX_ANTENNAS} antennas; got {n_channels}")
    if reference not in _REFERENCES:
        raise SetupError(f"reference must be one of {', '.join(_REFERENCES)}; got {reference!r}")
    if _count_named(device) > 1 and set(_TYPE.findall(device)) & set(_USB_TYPES):
        raise SetupError(f"{device} names several devices, but {COMBINING}")


def lock_to_reference(radio: Any, device: str = "", reference: str = "auto") -> None:
    """Choose where every device takes its 10 MHz and PPS from. Set the time after this.

    "auto" is "external" for several devices, and leaves a single one as its address set it.
    """
    n_devices = radio.get_num_mboards()
    if n_devices < (named := _count_named(device)):  # UHD settles for those that it finds
        raise SetupError(
            f"UHD opened {n_devices} of the {named} devices in {device}. Check that all are "
            f"reachable. Note that {COMBINING}."
        )
    if reference == "internal" and n_devices > 1:
        raise SetupError("devices on internal references drift apart; give all one 10 MHz and PPS")
    if reference == "auto" and n_devices == 1:
        return
    source = "external" if reference == "auto" else reference
    for index in range(n_devices):
        radio.set_clock_source(source, index)
        radio.set_time_source(source, index)
    if source != "internal":
        for index in range(n_devices):
            _await_lock(radio, index, source)


def _await_lock(radio: Any, index: int, source: str) -> None:
    if "ref_locked" not in radio.get_mboard_sensor_names(index):
        return
    deadline = time.monotonic() + _LOCK_SECONDS
    while not radio.get_mboard_sensor("ref_locked", index).to_bool():
        if time.monotonic() > deadline:
            raise SetupError(f"device {index} failed to lock to its {source} reference")
        time.sleep(0.05)


def check_times(radio: Any) -> None:
    """Refuse a device that missed the PPS which set the time. UHD checks only the first for one."""
    for index in range(1, radio.get_num_mboards()):
        before, own, after = (radio.get_time_now(each).get_real_secs() for each in (0, index, 0))
        if not before - _SAME_SECONDS <= own <= after + _SAME_SECONDS:
            raise SetupError(
                f"device {index} may not be getting a PPS signal: its time is "
                f"{own - before:+.3f} s from that of device 0"
            )


def _gain(radio: Any, channel: int, asked: float) -> float:
    gains = radio.get_gain_range(channel)
    least, most = gains.start(), gains.stop()
    if asked < 0:
        is_sink = radio.input_signature().max_streams() > 0
        return max(most - _HEADROOM_DB, least) if is_sink else (least + most) / 2
    if not (least <= asked <= most or channel):
        warn(f"a gain of {asked:g} dB is outside this radio's {least:g} to {most:g} dB")
    return asked


def _lo_offset(radio: Any, asked: float) -> float:
    """The digital mixer sees one master clock of bandwidth, and the signal must stay within it."""
    rate = radio.get_samp_rate()
    if abs(asked) <= (reach := (radio.get_clock_rate(0) - rate) / 2):
        return asked
    # An oscillator within the signal's band does least harm on the unused middle subcarrier.
    offset = math.copysign(reach, asked) if reach > BAND_EDGE * rate else 0.0
    warn(f"at this rate the oscillator lies {offset:,.0f} Hz from the signal, and not {asked:,.0f}")
    return offset


def tune(
    radio: Any, n_channels: int, *, frequency: float, gain: float, antenna: str, lo_offset: float
) -> None:
    """Set all channels alike, after the sample rate.

    A negative `gain` is taken from the radio's own range: 20 dB below a sink's greatest, and the
    middle of a source's. The oscillator lies `lo_offset` from the signal, or as far as it can.
    """
    lo_offset = _lo_offset(radio, lo_offset) if lo_offset else 0.0
    request = uhd.tune_request(frequency, lo_offset) if lo_offset else uhd.tune_request(frequency)
    shifts = []
    for channel in range(n_channels):
        shifts.append(radio.set_center_freq(request, channel).actual_dsp_freq)
        radio.set_antenna(antenna, channel)
        radio.set_gain(_gain(radio, channel, gain), channel)
    if (spread := max(shifts) - min(shifts)) > _SAME_HZ:
        warn(
            f"the channels' digital mixers differ by {spread:.6g} Hz, so a transmitter's phases "
            "will jump at each burst; use like daughterboards, or another frequency"
        )
