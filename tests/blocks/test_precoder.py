import numpy as np
import pmt
import pytest

import gr_ceus
from gr_ceus import blocks, messages
from tests.helpers import rayleigh
from tests.rigs import pdu, post, tag


def schedule_of(matrices):
    n_subcarriers, n_tx, n_streams = np.shape(matrices if np.ndim(matrices) == 3 else [matrices])
    return pdu(matrices, n_subcarriers=n_subcarriers, n_tx=n_tx, n_streams=n_streams)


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
