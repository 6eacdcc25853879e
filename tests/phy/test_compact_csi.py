import numpy as np
import pytest

from gr_ceus.phy.compact_csi import CompactCsi, Compressor, dequantize
from gr_ceus.phy.grid import FrameFormat
from tests.helpers import rayleigh

LAYOUT = FrameFormat(8, 256, 16, 140, 2)


def channel(spread):
    """Twenty paths that lie between samples, over `spread` of them."""
    delays = np.random.default_rng(0).uniform(0, spread, 20)
    turns = np.exp(-2j * np.pi * np.outer(LAYOUT.subcarriers, delays) / LAYOUT.fft_len)
    return np.tensordot(turns, rayleigh(20, 2, 8) / 20**0.5, 1)


@pytest.mark.parametrize("spread, most_bytes", [(0.01, 160), (2, 224), (8, 416), (16, 672)])
def test_few_bytes_keep_the_nulls_deep_and_the_error_is_stated(spread, most_bytes):
    h, compressor = channel(spread), Compressor(LAYOUT)
    for _ in range(5):
        levels, scale, error_var = compressor.compress(h, 0.0, spread / 2, spread / 2)
    rebuilt = CompactCsi(
        dequantize(np.frombuffer(levels.tobytes(), np.int8), scale, 2, 8), 256
    ).expanded(len(h))
    centred = h * np.exp(1j * np.pi * spread / 256 * LAYOUT.subcarriers)[:, None, None]
    error = np.mean(np.abs(rebuilt - centred) ** 2)
    assert levels.nbytes <= most_bytes and error < 10**-3.4
    assert error == pytest.approx(error_var, rel=0.5)
