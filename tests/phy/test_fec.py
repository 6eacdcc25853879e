import hashlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from numba.core import event

from gr_ceus.phy.fec import MCS_TABLE, Codec, choose_mcs, codec, mapping, warm_up
from gr_ceus.phy.fec.constellation import constellation
from gr_ceus.phy.fec.mcs import equivalent_sinr_db, unevenness_db
from tests.phy.fec_trials import N_CELLS, eigenmodes, error_rate, just_enough, linear, transmit

DIGESTS = (Path(__file__).parents[1] / "data/ldpc_digests.txt").read_text().splitlines()[1:]
ENTRIES = pytest.mark.parametrize("index", range(len(MCS_TABLE)), ids=lambda i: MCS_TABLE[i].name)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def zeros(coder):
    return np.zeros((coder.n_blocks, coder.block_bytes), np.uint8)


def standard_bits(symbols, bits_per_symbol):
    """Undoes the QAM of TS 38.211, section 5.1."""
    rest = np.stack([symbols.real, symbols.imag], 1) * np.sqrt(2 * (2**bits_per_symbol - 1) / 3)
    pairs = []
    for power in reversed(range(bits_per_symbol // 2)):
        pairs.append(rest < 0)
        rest = 2**power - abs(rest)
    return np.hstack(pairs).astype(np.uint8)


@pytest.mark.parametrize("case", DIGESTS)
def test_the_bits_sent_are_those_of_py3gpp(case):
    *numbers, digest = case.split()
    bits_per_symbol, n_cells, n_bytes, _, _ = map(int, numbers)
    coder = Codec(bits_per_symbol, n_cells, n_bytes)
    data = np.frombuffer(hashlib.shake_128(b"data").digest(n_bytes), np.uint8)[None]
    walk = np.argsort(mapping.lay_out(n_cells, 1).sources)
    scrambled, flips = (
        standard_bits(coder.encode(each)[walk], bits_per_symbol) for each in (data, zeros(coder))
    )
    assert hashlib.sha256((scrambled ^ flips).tobytes()).hexdigest()[:16] == digest


@pytest.mark.parametrize("n_cells", [100, 800, 803, 4000, 16_481, 213_000])
def test_every_entry_fills_any_number_of_cells(n_cells, rng):
    for index, mcs in enumerate(MCS_TABLE):
        coder = codec(index, n_cells)
        spare = mcs.rate * mcs.bits_per_symbol * n_cells / 8 / coder.n_blocks - coder.block_bytes
        assert 0 <= spare < 1 + 1e-9
        assert error_rate(coder, 1e9, rng, n_blocks=1) == 0


def test_headers_of_every_length(rng):
    for n_bytes in range(1, 211):
        coder = Codec(2, 16 * n_bytes + n_bytes % 7, n_bytes)
        assert error_rate(coder, linear(1 if n_bytes >= 12 else 6), rng, n_blocks=3) == 0


def test_repeated_bits_add_up(rng):
    assert error_rate(Codec(2, 8000, 50), linear(-12), rng, n_blocks=20) == 0


def test_the_table_rises_in_even_steps():
    assert len(MCS_TABLE) <= 31
    assert np.all(np.diff([mcs.bits_per_symbol * mcs.rate for mcs in MCS_TABLE]) > 0)
    assert np.all(abs(np.diff([mcs.threshold_db for mcs in MCS_TABLE]) - 1) < 0.3)


@ENTRIES
def test_threshold(index, rng):
    coder, threshold_db = codec(index, N_CELLS), MCS_TABLE[index].threshold_db
    assert error_rate(coder, linear(threshold_db), rng, n_blocks=150) < 0.05
    assert error_rate(coder, linear(threshold_db - 0.3), rng, n_blocks=40) > 0.1


@ENTRIES
def test_the_choice_suits_the_decoder_on_a_selective_channel(index):
    rng = np.random.default_rng(index)
    choice, sinr = just_enough(index, eigenmodes(rng)[index % 2])
    coder = codec(choice, N_CELLS)
    assert error_rate(coder, sinr * linear(0.2), rng, n_blocks=150) < 0.05
    assert error_rate(coder, sinr * linear(-0.6), rng, n_blocks=30) > 0.1


def test_the_choice_on_a_flat_channel_follows_the_thresholds():
    sinr = linear(np.array([[mcs.threshold_db] * 3 for mcs in MCS_TABLE]))
    assert choose_mcs(sinr * linear(0.03)) == list(range(len(MCS_TABLE)))
    assert choose_mcs(sinr * linear(-0.03)) == [None, *range(len(MCS_TABLE) - 1)]
    extremes = np.array([[0], [-1], [np.nan], [np.inf]])
    assert choose_mcs(extremes) == [None, None, None, len(MCS_TABLE) - 1]
    assert choose_mcs(np.ones((0, 51))) == []


@ENTRIES
def test_streams_of_zeros_look_like_unrelated_noise(index):
    assert np.mean(abs(constellation(MCS_TABLE[index].levels).points) ** 2) == pytest.approx(1)
    coder = codec(index, N_CELLS)
    streams = np.array([coder.encode(zeros(coder), stream) for stream in (0, 1, 2, 10, 63)])
    assert abs(streams.mean(axis=1)).max() < 0.05
    assert abs(streams @ streams.conj().T / N_CELLS - np.eye(5)).max() < 0.05
    sinr = np.full(N_CELLS, 1e3, np.float32)
    assert not coder.decode(streams[-1], sinr, 63).any()
    assert coder.decode(streams[-1], sinr, 62).any()


@pytest.mark.parametrize("n_rows, n_columns", [(160, 51), (326, 25), (79, 103), (170, 48)])
def test_each_block_has_its_share_of_every_row_and_column(n_rows, n_columns, rng):
    coder = codec(len(MCS_TABLE) - 1, n_rows * n_columns)
    for block in range(coder.n_blocks):
        data = zeros(coder)
        data[block] = rng.integers(0, 256, coder.block_bytes)
        cells = (coder.encode(data) != coder.encode(zeros(coder))).reshape(n_rows, n_columns)
        assert abs(cells.sum(axis=0) - n_rows / coder.n_blocks).max() < 3
        assert abs(cells.sum(axis=1) - n_columns / coder.n_blocks).max() < 4


@pytest.mark.parametrize("index", [0, 10, 18, 25])
def test_broken_cells_count_as_missing(index, rng):
    coder = codec(index, N_CELLS)
    data, symbols, sinr = transmit(coder, linear(MCS_TABLE[index].threshold_db + 2), rng)
    for place, symbol in enumerate([np.nan, np.inf, complex(1, -np.inf), 1e30, -3e38j, 1e4]):
        symbols[place::500] = symbol
    for place, value in enumerate([0, -1, np.nan, -np.nan]):
        symbols[10 + place :: 500], sinr[10 + place :: 500] = 1, value
    assert np.array_equal(coder.decode(symbols, sinr), data)
    assert coder.decode(np.full(N_CELLS, np.nan), sinr).shape == data.shape


@pytest.mark.parametrize("error_db", [-2, 2])
@pytest.mark.parametrize("index", [2, 10, 18, 25])
def test_a_misjudged_sinr_costs_under_a_decibel(index, error_db, rng):
    coder = codec(index, N_CELLS)
    for _ in range(5):
        data, symbols, sinr = transmit(coder, linear(MCS_TABLE[index].threshold_db + 1), rng)
        assert np.array_equal(coder.decode(symbols, sinr * linear(error_db)), data)


@pytest.mark.parametrize("index", [3, 18, 30])
def test_a_few_bits_that_are_sure_and_wrong_are_overruled(index, rng):
    coder = codec(index, N_CELLS)
    data, symbols, sinr = transmit(coder, linear(MCS_TABLE[index].threshold_db + 20), rng)
    symbols[rng.choice(N_CELLS, 12, replace=False)] *= -1
    np.testing.assert_array_equal(coder.decode(symbols, sinr), data)


def test_the_equivalent_sinr_has_the_same_mean_rate(rng):
    sinr = rng.exponential(size=(4, 500)) * [[0], [1e-3], [30], [1e12]]
    rates = np.log2(1 + linear(np.array(equivalent_sinr_db(sinr))))
    np.testing.assert_allclose(rates, np.log2(1 + sinr).mean(axis=1), atol=1e-8)


def test_an_uneven_channel_supports_what_a_weaker_flat_one_does():
    sinr = linear(np.array([[25.0, 25.0], [19.0, 29.0], [40.0, 40.0], [-20.0, -20.0]]))
    flat_db = equivalent_sinr_db(sinr)
    uneven_db = np.array(unevenness_db(sinr, flat_db))
    assert abs(uneven_db[[0, 2, 3]]).max() < 0.1 and uneven_db[1] > 1
    assert choose_mcs(linear(flat_db - uneven_db)[:, None]) == choose_mcs(sinr)


def test_threads_share_a_codec_and_even_fail_alike(rng):
    coder = codec(18, N_CELLS)
    streams = [transmit(coder, linear(MCS_TABLE[18].threshold_db - 0.3), rng) for _ in range(16)]
    alone = [coder.decode(*stream[1:]) for stream in streams]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda stream: coder.decode(*stream[1:]), streams))
    assert np.array_equal(alone, together)
    assert not np.array_equal(alone, [stream[0] for stream in streams])


def test_nothing_compiles_after_warm_up(rng):
    warm_up()
    with event.install_recorder("numba:compile") as compilations:
        coder = Codec(np.uint8(8), np.uint16(3000), np.int32(700), np.uint8(3))
        data, symbols, sinr = transmit(coder, 1e4, rng)
        coder.encode(np.asfortranarray(data), np.uint8(3))
        symbols.flags.writeable = False
        assert np.array_equal(coder.decode(symbols, np.broadcast_to(1e4, 3000)), data)
        assert np.array_equal(coder.decode(symbols.astype(complex).repeat(2)[::2], sinr), data)
    assert not compilations.buffer


@pytest.mark.parametrize(
    "call, cause",
    [
        (lambda: Codec(3, 100, 10), "bits_per_symbol"),
        (lambda: Codec(2, 100, 0), "block_bytes"),
        (lambda: Codec(2, 10_000, 1057), "block_bytes"),
        (lambda: Codec(2, 100, 10, 0), "n_blocks"),
        (lambda: Codec(2, 100, 24), "too few"),
        (lambda: Codec(4, 100, 10, levels=(1, 2, 3)), "2 levels"),
        (lambda: codec(-1, 800), "mcs_index"),
        (lambda: codec(len(MCS_TABLE), 800), "mcs_index"),
        (lambda: Codec(2, 100, 10).encode(np.zeros(10, np.uint8)), "data"),
        (lambda: Codec(2, 100, 10).decode(np.ones(99), np.ones(100)), "symbols"),
        (lambda: Codec(2, 100, 10).decode(np.ones(100), np.ones(1)), "sinr"),
        (lambda: choose_mcs(np.ones(51)), "sinr"),
    ],
)
def test_bad_arguments_are_named(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
