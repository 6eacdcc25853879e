"""The transmitter's OFDM modulator."""

import numpy as np
import scipy.fft
from gnuradio import gr

from gr_ceus.link.format import FrameFormat


class Modulator(gr.interp_block):
    """The inverse FFT and the cyclic prefix of all antennas. Tags go from port 0 to port 0.

    GNU Radio's own blocks do the same with two threads for each antenna, and far more slowly.
    """

    def __init__(self, layout: FrameFormat) -> None:
        bins, samples = [(np.complex64, layout.fft_len)] * layout.n_tx, [np.complex64] * layout.n_tx
        gr.interp_block.__init__(self, "ceus_modulator", bins, samples, layout.symbol_len)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._layout = layout
        # DC in the middle of the bins turns every other sample over.
        self._signs = np.resize(np.array([1, 1, -1, -1], np.float32), 2 * layout.fft_len)

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        symbol_len, cp_len = self._layout.symbol_len, self._layout.cp_len
        count = len(output_items[0]) // symbol_len
        for bins, output in zip(input_items, output_items, strict=True):
            symbols = output.reshape(count, symbol_len)
            turned = scipy.fft.ifft(bins[:count], norm="ortho").view(np.float32)
            np.multiply(turned, self._signs, out=symbols[:, cp_len:].view(np.float32))
            symbols[:, :cp_len] = symbols[:, -cp_len:]
        for tag in self.get_tags_in_window(0, 0, count):
            self.add_item_tag(0, tag.offset * symbol_len, tag.key, tag.value)
        return count * symbol_len
