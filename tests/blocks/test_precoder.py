import re

import numpy as np
import pmt
import pytest
from gnuradio import blocks as stock
from gnuradio import digital, fft

import gr_ceus
from gr_ceus import blocks, messages
from tests.helpers import rayleigh
from tests.rigs import pdu, post, tag

PILOTS = [-21, -7, 7, 21]
DATA = [carrier for carrier in range(-26, 27) if carrier not in (0, *PILOTS)]


def schedule_of(matrices):
    n_subcarriers, n_tx, n_streams = np.shape(matrices if np.ndim(matrices) == 3 else [matrices])
    return pdu(matrices, n_subcarriers=n_subcarriers, n_tx=n_tx, n_streams=n_streams)


def log_of(block):
    lines = []
    block.warn = lines.append
    return lines


def run(rig, block, streams, tags=(), vlen=1):
    rig.play(streams, block, vlen, tags)
    sinks = rig.record(block, block.n_tx, vlen)
    rig.top.run()
    return np.array([sink.data() for sink in sinks]), [sink.tags() for sink in sinks]


@pytest.mark.parametrize(("n_tx", "n_streams"), [(1, 1), (3, 2), (8, 8), (9, 5)])
def test_the_matrix_changes_on_exactly_the_tagged_sample(rig, n_tx, n_streams):
    streams, offsets = rayleigh(n_streams, 50_000), [5, 6, 4096, 8191, 8192, 20_003, 49_999]
    matrices = [rayleigh(n_tx, 1 + i % n_streams, seed=i) for i in range(len(offsets))]
    marks = [
        tag(offset, "schedule", schedule_of(m)) for offset, m in zip(offsets, matrices, strict=True)
    ]
    output, tags = run(
        rig, blocks.precoder(n_tx, n_streams), streams, [*marks, tag(7, "other", pmt.PMT_T)]
    )
    expected = np.zeros((n_tx, 50_000), complex)
    for offset, matrix in zip(offsets, matrices, strict=True):
        expected[:, offset:] = matrix @ streams[: matrix.shape[1], offset:]
    np.testing.assert_allclose(output, expected, atol=1e-5)
    assert not output[:, :5].any()
    assert all(sorted(t.offset for t in port) == sorted([*offsets, 7]) for port in tags)
    assert pmt.equal(tags[0][0].value, marks[0].value)


def test_tags_can_be_kept_to_the_first_output(rig):
    block = blocks.precoder(3, 1, tag_all_outputs=False)
    post(block, "schedule", schedule_of(np.ones((3, 1))))
    _, tags = run(rig, block, [np.ones(20)], [tag(7, "other", pmt.PMT_T)])
    assert [[t.offset for t in port] for port in tags] == [[0, 7], [], []]


def test_a_message_sets_the_matrix_with_back_off_and_calibration(rig):
    plan, streams, calibration = (
        gr_ceus.schedule(rayleigh(5, 1, 3), 100.0),
        rayleigh(3, 1000),
        [1, 1j, 0.5],
    )
    block = blocks.precoder(3, backoff_db=20, calibration=calibration)
    block.set_calibration([1, 2])
    post(block, "schedule", messages.write_schedule(plan))
    output, tags = run(rig, block, streams)
    np.testing.assert_allclose(
        output, 0.1 * np.diag(calibration) @ plan.precoder @ streams, atol=1e-5
    )
    assert [t.offset for t in tags[0]] == [0]
    assert block.counts["clipped"] == ((abs(output.real) > 1) | (abs(output.imag) > 1)).sum() > 0
    assert "calibration must be 3" in block.last_error


@pytest.mark.parametrize("n_matrices", [1, 13, 52, 64])
def test_each_bin_gets_the_matrix_of_its_subband(rig, n_matrices):
    streams, matrices = rayleigh(2, 10, 64), rayleigh(n_matrices, 3, 2)
    output, _ = run(
        rig, blocks.precoder(3, 2, 64), streams, [tag(0, "schedule", schedule_of(matrices))], 64
    )
    bins = np.arange(64) if n_matrices in (1, 64) else np.r_[6:32, 33:59]
    expected = np.zeros((3, 10, 64), complex)
    expected[:, :, bins] = np.einsum(
        "kms,stk->mtk", matrices.repeat(len(bins) // n_matrices, 0), streams[:, :, bins]
    )
    np.testing.assert_allclose(output.reshape(expected.shape), expected, atol=1e-5)


def gains_by_carrier(rig, block, n_matrices):
    """Matrix i is the number i + 1. The result is indexed by signed carrier."""
    schedule = schedule_of(np.arange(1, n_matrices + 1).reshape(-1, 1, 1))
    output, _ = run(rig, block, [np.ones(64)], [tag(0, "schedule", schedule)], 64)
    return np.fft.ifftshift(output[0].real)


@pytest.mark.parametrize(
    ("occupied", "order", "width"),
    [
        ([DATA], DATA, 1),
        (np.array(DATA), DATA, 4),
        ((sorted(carrier % 64 for carrier in DATA),), DATA[24:] + DATA[:24], 1),
        (([5, -3, 9], [9, 61, 2]), [5, -3, 9, 2], 1),
        (range(64), range(64), 1),
    ],
)
def test_matrices_go_to_the_occupied_carriers_in_the_order_listed(rig, occupied, order, width):
    block = blocks.precoder(1, 1, 64, occupied_carriers=occupied)
    log, gains = log_of(block), gains_by_carrier(rig, block, len(order) // width)
    assert list(gains[order]) == [1 + place // width for place in range(len(order))] and not log


def test_pilots_and_sync_words_take_the_nearest_carriers_matrix(rig):
    gains = gains_by_carrier(rig, blocks.precoder(1, 1, 64, occupied_carriers=[DATA]), 48)
    assert list(gains[[*PILOTS, -32, 0, 31]]) == list(gains[[-22, -8, 6, 20, -26, -1, 26]])


def test_a_matrix_for_every_bin_needs_no_list(rig):
    gains = gains_by_carrier(rig, blocks.precoder(1, 1, 64, occupied_carriers=[DATA]), 64)
    assert list(gains[range(-32, 32)]) == list(range(1, 65))


@pytest.mark.parametrize("n_matrices", [47, 52])
def test_a_count_that_does_not_fit_the_list_is_refused(rig, n_matrices):
    block = blocks.precoder(1, 1, 64, occupied_carriers=[DATA])
    assert not gains_by_carrier(rig, block, n_matrices).any()
    assert f"{n_matrices} subcarriers, but occupied_carriers has 48" in block.last_error


@pytest.mark.parametrize(("n_matrices", "n_lines"), [(48, 1), (13, 0), (52, 0)])
def test_an_uneven_spread_without_a_list_is_logged(rig, n_matrices, n_lines):
    block = blocks.precoder(1, 1, 64, occupied_carriers=((),))
    log = log_of(block)
    assert set(gains_by_carrier(rig, block, n_matrices)) == set(range(n_matrices + 1))
    assert ["occupied_carriers" in line for line in log] == [True] * n_lines


@pytest.mark.parametrize(
    ("fft_len", "occupied"),
    [(64, [64]), (64, [[1.5]]), (64, [1, [2]]), (64, [-1, 63]), (64, 5), (64, "12"), (1, [0])],
)
def test_bad_carriers_are_named(fft_len, occupied):
    with pytest.raises(ValueError, match="occupied_carriers"):
        blocks.precoder(1, 1, fft_len, occupied_carriers=occupied)


def test_stock_tagged_stream_blocks_run_on_every_antenna(rig):
    block = blocks.precoder(2, 1, 64)
    rig.top.connect(
        stock.vector_source_c([1] * 4800),
        stock.stream_to_tagged_stream(8, 1, 480, "packet_len"),
        digital.ofdm_carrier_allocator_cvc(64, [DATA], [PILOTS], [[1] * 4], [], "packet_len"),
        block,
    )
    sinks = [stock.vector_sink_c() for _ in range(2)]
    for antenna, sink in enumerate(sinks):
        prefixer = digital.ofdm_cyclic_prefixer(64, 80, 0, "packet_len")
        rig.top.connect((block, antenna), fft.fft_vcc(64, False, [], True), prefixer, sink)
    rig.top.run()
    assert [len(sink.data()) for sink in sinks] == [8000, 8000]


def test_the_back_off_that_the_log_names_ends_the_clipping(rig):
    block, samples = blocks.precoder(1, backoff_db=6), np.tile([1, -7j, 3], 20_000)
    log, marks = log_of(block), [tag(0, "schedule", schedule_of([[1]]))]
    run(rig, block, [samples], marks)
    assert len(log) == 1 and re.search(r"66\.\d % .* by 11\.0 dB, with backoff_db = 17\.0", log[0])
    rig.top.disconnect_all()
    block.set_backoff_db(17.0)
    output, _ = run(rig, block, [samples], marks)
    assert len(log) == 1 and 0.98 < abs(output).max() <= 1


@pytest.mark.parametrize(("spacing", "n_lines"), [(100, 1), (20_000, 0)])
def test_the_clip_counter_logs_persistent_clipping_but_not_rare_peaks(rig, spacing, n_lines):
    block, period = blocks.clip_counter(1), np.zeros(2 * spacing, complex)
    period[[0, spacing]] = -2j, np.inf
    log = log_of(block)
    rig.top.connect(stock.vector_source_c(period, True), stock.head(8, 150 * spacing), block)
    rig.top.run()
    assert block.counts["clipped"] == 150
    assert ["back off by 6.1 dB" in line for line in log] == [True] * n_lines


def test_bad_schedules_keep_the_last_good_matrix_and_no_nan_gets_out(rig):
    streams = rayleigh(2, 100)
    streams[0, [50, 99]], streams[1, 60] = np.nan, np.inf
    bad = [np.full((2, 2), np.nan), np.ones((3, 2)), np.ones((2, 3)), np.ones((5, 2, 2))]
    values = [
        schedule_of(np.eye(2)),
        *map(schedule_of, bad),
        pmt.PMT_NIL,
        pdu([1], n_tx=2, n_streams=2, n_subcarriers=1),
    ]
    block = blocks.precoder(2)
    output, _ = run(
        rig, block, streams, [tag(i, "schedule", value) for i, value in enumerate(values)]
    )
    np.testing.assert_allclose(
        output, np.where(np.isfinite(streams).all(axis=0), streams, 0), atol=1e-6
    )
    assert block.counts["rejected"] == 6


def test_a_subclass_can_wrap_work(rig):
    class doubling(blocks.precoder):
        def work(self, input_items, output_items):
            count = super().work(input_items, output_items)
            output_items[0] *= 2
            return count

    output, _ = run(rig, doubling(1), [np.ones(20)], [tag(0, "schedule", schedule_of([[1j]]))])
    assert (output == 2j).all()
