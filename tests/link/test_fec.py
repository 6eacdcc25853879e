import numpy as np
import pytest

from gr_ceus.link.fec import MCS_TABLE, Codec, codec


def random_data(coder, seed=0):
    shape = coder.n_blocks, coder.block_bytes
    return np.random.default_rng(seed).integers(0, 256, shape, np.uint8)


def assert_round_trip(coder):
    data = random_data(coder)
    decoded = coder.decode(coder.encode(data, 5), np.full(coder.n_cells, 1e9, np.float32), 5)
    assert np.array_equal(decoded, data)


@pytest.mark.parametrize("n_cells", [100, 800, 803, 4000, 8160, 16_481, 213_000])
def test_every_entry_fills_any_number_of_cells(n_cells):
    for index, mcs in enumerate(MCS_TABLE):
        coder = codec(index, n_cells)
        spare = mcs.rate * mcs.bits_per_symbol * n_cells / 8 / coder.n_blocks - coder.block_bytes
        assert 0 <= spare < 1 + 1e-9
        assert_round_trip(coder)


def test_headers_of_every_length():
    for n_bytes in range(1, 211):
        assert_round_trip(Codec(2, 16 * n_bytes + n_bytes % 7, n_bytes))
