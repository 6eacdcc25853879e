"""Building and modulating frames, against a fresh builder and NumPy's FFT."""

import numpy as np
import pytest

from gr_ceus.phy import ofdm
from gr_ceus.phy.fec import codec
from gr_ceus.phy.grid import FrameFormat
from gr_ceus.phy.header import Header
from gr_ceus.phy.tx.frames import FrameBuilder
from tests.helpers import rayleigh


def test_a_frame_keeps_nothing_of_the_one_before():
    layout, rng = FrameFormat(4, data_symbols=32), np.random.default_rng(0)
    builder = FrameBuilder(layout)
    for frame in range(60):
        mcs = tuple(rng.choice([None, 3, 20]) for _ in range(rng.integers(5)))
        header = Header(frame, True, tuple(range(len(mcs))), mcs)
        sizes = [0 if each is None else codec(each, layout.data_elements).n_bytes for each in mcs]
        contents = [rng.bytes(size) for size in sizes]
        expected = FrameBuilder(layout).build(header, contents)
        np.testing.assert_array_equal(builder.build(header, contents), expected)


@pytest.mark.parametrize("count", [1, 8, 13])
@pytest.mark.parametrize(("n_tx", "fft_len"), [(4, 64), (5, 128), (4, 256), (1, 512)])
def test_modulation_is_the_precoder_the_inverse_fft_and_the_prefix(n_tx, fft_len, count):
    layout = FrameFormat(n_tx, fft_len)
    bins = rayleigh(3, count, fft_len).astype(np.complex64)
    matrices = (rayleigh(fft_len, n_tx, 3, seed=1) / 20).astype(np.complex64)
    gains = np.exp(1j * np.arange(n_tx)).astype(np.complex64)
    is_used = np.arange(fft_len) % 5 > 0
    samples = np.zeros((n_tx, count + 1, layout.symbol_len), np.complex64)

    def modulate(gains):
        beams = ofdm.Precoding(matrices, np.where(is_used, np.arange(fft_len), -1), gains)
        inputs, outputs = (np.array([row.ctypes.data for row in x]) for x in (bins, samples))
        return ofdm.modulate(
            beams, inputs, outputs, count, layout.cp_len, *ofdm.fft_tables(layout.fft_len)
        )

    assert modulate(100 * gains) and not modulate(gains)
    mixed = np.einsum("m,kms,stk->mtk", gains, matrices, bins) * is_used
    symbols = np.fft.ifft(np.fft.ifftshift(mixed, axes=2), norm="ortho")
    expected = np.concatenate([symbols[..., -layout.cp_len :], symbols], axis=2)
    np.testing.assert_allclose(samples[:, :count], expected, atol=1e-6)
    assert not samples[:, count].any()
