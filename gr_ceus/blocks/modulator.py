"""The transmitter's OFDM modulator."""

from typing import Any

import numpy as np
from gnuradio import gr

from gr_ceus.blocks.base import keep_buffers_large
from gr_ceus.link.format import FrameFormat
from gr_ceus.link.ofdm import modulate, unprecoded, warm_up
from gr_ceus.messages.capsules import addresses
from gr_ceus.station import compilation


class Modulator(gr.basic_block):
    """The inverse FFT and the cyclic prefix of all antennas. Tags go from port 0 to port 0.

    GNU Radio's own blocks do the same with two threads for each antenna, and far more slowly.
    """

    def __init__(self, layout: FrameFormat) -> None:
        bins, samples = [(np.complex64, layout.fft_len)] * layout.n_tx, [np.complex64] * layout.n_tx
        gr.basic_block.__init__(self, "ceus_modulator", bins, samples)
        self.set_output_multiple(layout.symbol_len)
        self.set_relative_rate(layout.symbol_len, 1)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._layout, self._beams = layout, unprecoded(layout)

    def start(self) -> bool:
        compilation.finish()
        warm_up()
        keep_buffers_large(self.gateway)
        return True

    def forecast(self, n_samples: int, n_inputs: int) -> list[int]:
        return [1] * n_inputs

    def handle_general_work(self, n_samples: int, available: Any, inputs: Any, outputs: Any) -> int:
        gateway, layout = self.gateway, self._layout
        count = min(n_samples // layout.symbol_len, *available)
        modulate(self._beams, addresses(inputs), addresses(outputs), count, layout)
        for tag in gateway.get_tags_in_window(0, 0, count):
            gateway.add_item_tag(0, tag.offset * layout.symbol_len, tag.key, tag.value)
        gateway.consume_each(count)
        return count * layout.symbol_len
