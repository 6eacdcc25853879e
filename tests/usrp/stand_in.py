"""Stands in for `uhd.usrp_sink` and `uhd.usrp_source`, and for the air between them.

It keeps a USRP's rules. Each device counts its own time from zero. Bursts follow the tags on input
0 and travel in timed packets. Each late packet is dropped, and reported on every channel. Rates are
coerced, and a channel or device that is not there raises as in UHD.

As a program it runs a generated script: `python -m tests.usrp.stand_in MODEL SCRIPT ...`.
"""

import re
import runpy
import sys
import time
from collections import defaultdict, deque
from functools import partial
from threading import Event, Lock, Thread
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pmt
from gnuradio import gr, uhd


class Model(NamedTuple):
    channels: int
    master_clock: float | None  # None if it follows the sample rate
    networked: bool = True


MODELS = {
    "B210": Model(2, None, networked=False),
    "X310": Model(2, 200e6),
    "N310": Model(4, 125e6),
    "N320": Model(2, 245.76e6),
}
PACKET = 2000  # samples
BUFFER = 65_536  # samples that a radio takes ahead of their time
_PAGE = 4096
_MAX_CHANNELS = 8
_LAGS = np.arange(-11, 13)
_OFFSETS = _LAGS - np.arange(1025)[:, None] / 1024
_SINC = (np.sinc(_OFFSETS) * np.i0(7 * np.sqrt(1 - (_OFFSETS / 12) ** 2)) / np.i0(7)).astype("f4")


def async_message(event, channel=0, seconds=None):
    """As the UHD sink publishes it."""
    entries = {"event_code": pmt.list1(pmt.intern(event)), "channel": pmt.from_uint64(channel)}
    if seconds is not None:
        entries["time_spec"] = pmt.cons(pmt.from_long(int(seconds)), pmt.from_double(seconds % 1))
    dictionary = pmt.make_dict()
    for key, value in entries.items():
        dictionary = pmt.dict_add(dictionary, pmt.intern(key), value)
    return pmt.cons(pmt.intern("uhd_async_msg"), dictionary)


class Lab:
    """The radios within reach, and the air. Times are the host's, from the lab's making."""

    def __init__(self, base_station="X310", users="B210"):
        self.models = {"TX": MODELS[base_station], "RX": MODELS[users]}
        self.unreachable, self.without_pps, self.without_reference = set(), set(), set()
        """Numbers of devices."""
        self.mixer_hz = defaultdict(float)  # by channel
        self.transit = 0.0  # seconds from the sink to the radio
        self.sink, self.sources = None, []
        self.lock = Lock()
        self._origin = time.monotonic()
        self._pages = {}

    def install(self, set_attribute=setattr):
        set_attribute(uhd, "usrp_sink", partial(Sink, self))
        set_attribute(uhd, "usrp_source", partial(Source, self))
        return self

    def now(self):
        return time.monotonic() - self._origin

    def _spans(self, first, count):
        for page in range(first // _PAGE, (first + count - 1) // _PAGE + 1):
            start, stop = max(first, page * _PAGE), min(first + count, (page + 1) * _PAGE)
            yield (
                page,
                slice(start % _PAGE, (stop - 1) % _PAGE + 1),
                slice(start - first, stop - first),
            )

    def radiate(self, channel, seconds, samples):
        for page, there, here in self._spans(round(seconds * self.sink.rate), len(samples)):
            if page not in self._pages:
                self._pages[page] = np.zeros((_MAX_CHANNELS, _PAGE), np.complex64)
            self._pages[page][channel, there] = samples[here]
        while len(self._pages) > 500:
            del self._pages[min(self._pages)]

    def on_air(self, first, count):
        """(channel, sample), by the sink's count of samples."""
        samples = np.zeros((_MAX_CHANNELS, count), np.complex64)
        with self.lock:
            for page, there, here in self._spans(first, count):
                if page in self._pages:
                    samples[:, here] = self._pages[page][:, there]
        return samples


class Radio:
    """The settings that sink and source share."""

    def open(self, lab, side, address, stream_args):
        self.lab, self.side, self.model = lab, side, lab.models[side]
        self.n_channels, self.rate = len(stream_args.channels), 1e6
        named = len(re.findall(r"\baddr\d*=", address))
        if named and not self.model.networked:
            raise RuntimeError(f"LookupError: KeyError: No devices found for ----->\n{address}")
        self.per_device = self.model.channels
        self.devices = [
            SimpleNamespace(zero=lab.now() - 0.1 * index, clock="internal", pps="internal")
            for index in range(max(named - len(lab.unreachable), 1))
        ]
        self.settings = defaultdict(dict)  # by channel
        self.time_readings = 0

    def _device(self, index):
        if index >= len(self.devices):
            raise RuntimeError(f"Could not get mb controller for motherboard index {index}")
        return self.devices[index]

    def _channel(self, channel):
        assert channel < self.n_channels, "gr-uhd would read past the end of its channel list"
        if channel >= self.per_device * len(self.devices):
            raise RuntimeError(
                f"LookupError: IndexError: multi_usrp: {self.side} channel {channel} "
                f"out of range for configured {self.side} frontends"
            )
        return self.settings[channel]

    def get_num_mboards(self):
        return len(self.devices)

    def set_subdev_spec(self, spec, index=0):
        assert index == uhd.ALL_MBOARDS
        self.per_device = len(spec.split())

    def set_clock_source(self, source, index=0):
        self._device(index).clock = source

    def set_time_source(self, source, index=0):
        self._device(index).pps = source

    def get_mboard_sensor_names(self, index=0):
        return ["ref_locked"]

    def get_mboard_sensor(self, name, index=0):
        locked = self._device(index).clock == "internal" or index not in self.lab.without_reference
        return SimpleNamespace(to_bool=lambda: locked)

    def set_time_unknown_pps(self, time_spec):
        edge = self.lab.now()
        for index, device in enumerate(self.devices):
            if device.pps == "internal":
                device.zero = edge - 0.3 * index - time_spec.get_real_secs()
            elif index not in self.lab.without_pps:
                device.zero = edge - time_spec.get_real_secs()
            elif index == 0:
                raise RuntimeError("RuntimeError: Board 0 may not be getting a PPS signal!")

    def get_time_now(self, index=0):
        self.time_readings += 1
        return uhd.time_spec(self.lab.now() - self._device(index).zero)

    def set_samp_rate(self, rate):
        for channel in range(self.n_channels):
            self._channel(channel)
        if clock := self.model.master_clock:
            dividers = np.outer([1, 2, 4, 8], range(1, 256)).ravel()
            rate = clock / dividers[np.argmin(abs(dividers - clock / rate))]
        self.rate = float(rate)

    def get_samp_rate(self):
        return self.rate

    def set_center_freq(self, request, channel=0):
        self._channel(channel)["frequency"] = float(request)
        result = uhd.tune_result()
        result.actual_dsp_freq = self.lab.mixer_hz[channel]
        return result

    def set_gain(self, gain, channel=0):
        self._channel(channel)["gain"] = gain

    def set_antenna(self, antenna, channel=0):
        self._channel(channel)["antenna"] = antenna


class Sink(Radio, gr.sync_block):
    def __init__(self, lab, address, stream_args, length_tag=""):
        inputs = [np.complex64] * len(stream_args.channels)
        gr.sync_block.__init__(self, "usrp_sink", inputs, None)
        self.open(lab, "TX", address, stream_args)
        self.message_port_register_out(pmt.intern("async_msgs"))
        lab.sink, self._length_tag = self, length_tag
        self.bursts = self.late_bursts = self.late_packets = self.underflows = self.tag_faults = 0
        self.stall = 0.0
        """Set it, and the next burst stops in its middle until that long after it is due."""
        self._left = self._length = 0  # samples of the burst
        self._time = 0.0  # of the next sample
        self._free_at = 0.0
        self._is_running = self._was_late = False
        self._news = deque()

    def start(self):
        self._left, self._stopped = 0, Event()
        self._teller = Thread(target=self._tell_when_due, daemon=True)
        self._teller.start()
        return True

    def stop(self):
        self._stopped.set()
        self._teller.join()
        return True

    def work(self, input_items, output_items):
        if not self._left and not self._begin_burst():
            self.tag_faults += 1
            return len(input_items[0])
        count = min(self._left, len(input_items[0]))
        if self._ahead() * self.rate > BUFFER:
            time.sleep(0.005)
            return 0
        for first in range(0, count, PACKET):
            if self.stall and self._is_running and self._left < self._length / 2:
                time.sleep(max(self._ahead(), 0) + self.stall)
                self.stall = 0.0
            self._play([stream[first : min(first + PACKET, count)] for stream in input_items])
        return count

    def _ahead(self):
        return self._time + self.devices[0].zero - self.lab.now()

    def _begin_burst(self):
        tags = {str(tag.key): tag.value for tag in self.get_tags_in_window(0, 0, 1)}
        if self._length_tag not in tags:
            return False
        self._left = self._length = pmt.to_long(tags[self._length_tag])
        whole, fraction = (pmt.tuple_ref(tags["tx_time"], i) for i in (0, 1))
        self._time = pmt.to_uint64(whole) + pmt.to_double(fraction)
        self.bursts += 1
        self._is_running = self._was_late = False
        return True

    def _play(self, packet):
        lab, count = self.lab, len(packet[0])
        with lab.lock:
            arrival = max(lab.now() + lab.transit - self.devices[0].zero, self._free_at)
            is_late = self._time < arrival - 1e-9
            for channel, samples in enumerate([] if is_late else packet):
                if self.settings[channel].keys() == {"frequency", "gain", "antenna"}:
                    zero = self.devices[channel // self.per_device].zero
                    clipped = samples.view(np.float32).clip(-1, 1).view(np.complex64)
                    lab.radiate(channel, zero + self._time, clipped)
        if is_late and self._is_running:
            self.underflows += 1
            self._news.append(("underflow", self._time))
        self._time += count / self.rate
        self._left -= count
        if is_late:
            self.late_packets += 1
            self.late_bursts += not self._was_late
            self._was_late = True
            self._news.append(("time_error", arrival))
        else:
            self._free_at = self._time
            if not self._left:
                self._news.append(("burst_ack", self._time))
        self._is_running = not is_late

    def _tell_when_due(self):
        while not self._stopped.wait(0.004):
            while self._news and self._news[0][1] <= self.lab.now() - self.devices[0].zero:
                event, seconds = self._news.popleft()
                for channel in range(self.n_channels):
                    message = async_message(event, channel, seconds)
                    self.message_port_pub(pmt.intern("async_msgs"), message)


class Source(Radio, gr.sync_block):
    """Hears the sink through a flat channel of its own, at an SNR near 30 dB."""

    def __init__(self, lab, address, stream_args):
        outputs = [np.complex64] * len(stream_args.channels)
        gr.sync_block.__init__(self, "usrp_source", None, outputs)
        self.open(lab, "RX", address, stream_args)
        for channel in range(self.n_channels):
            self.set_min_output_buffer(channel, BUFFER)
        self._rng = np.random.default_rng(len(lab.sources))
        self._channel_matrix = self._noise(self.n_channels, _MAX_CHANNELS) / 2
        self._sent = round(lab.now() * self.rate)
        lab.sources.append(self)

    def _noise(self, *shape):
        return self._rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]

    def work(self, input_items, output_items):
        def ready():
            return int(self.lab.now() * self.rate) - 2 * len(_LAGS) - self._sent

        if ready() > self.rate:  # an overflow
            self._sent += ready()
        if ready() < len(output_items[0]):
            time.sleep(0.01)
        count = max(min(ready(), len(output_items[0])), 0)
        heard = self._hear(count) + 0.004 * self._noise(self.n_channels, count)
        for output, samples in zip(output_items, heard, strict=True):
            output[:count] = samples
        self._sent += count
        return count

    def _hear(self, count):
        sink = self.lab.sink
        if not (count and sink and self._is_tuned_to(sink)):
            return 0
        if sink.rate == self.rate:
            return self._channel_matrix @ self.lab.on_air(self._sent, count)
        places = (self._sent + np.arange(count)) * (sink.rate / self.rate)
        whole, taps = places.astype(int), _SINC[np.rint(places % 1 * 1024).astype(int)]
        span = self.lab.on_air(int(whole[0] + _LAGS[0]), int(whole[-1] - whole[0]) + len(_LAGS))
        windows = np.lib.stride_tricks.sliding_window_view(
            self._channel_matrix @ span, len(_LAGS), 1
        )
        return np.einsum("rsl,sl->rs", windows[:, whole - whole[0]], taps)

    def _is_tuned_to(self, sink):
        frequencies = {self.settings[each].get("frequency") for each in range(self.n_channels)}
        return frequencies == {sink.settings[0].get("frequency")}


if __name__ == "__main__":
    _, model, *sys.argv = sys.argv
    Lab(model, model).install()
    runpy.run_path(sys.argv[0], run_name="__main__")
