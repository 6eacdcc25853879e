"""The compact form of the estimate."""

from dataclasses import replace

import numpy as np
import pytest

from gr_ceus import messages
from gr_ceus.mac.csi.store import CompactEstimate, EstimateStore, over_unit_noise
from gr_ceus.phy.compact_csi import QuantizedCsi
from gr_ceus.wire.estimates import estimate_pdu

LEVELS = np.zeros((5, 2, 4, 2), np.int8) + np.int8([100, 0])


def read(levels=LEVELS, whiteners=None, **changes):
    quantized = QuantizedCsi.of(levels, 0.01, 256, whiteners)
    estimate = CompactEstimate.of(7, quantized.restored(), 104)
    estimate.quantized, estimate.frame, estimate.time = quantized, 3, 1.5
    metadata, data = estimate_pdu(estimate)
    return messages.read_estimate(messages.write_pdu(metadata | changes, data))


def test_it_reads_as_a_plain_one():
    estimate = read(cell_id=2, session=9)
    assert (estimate.user, estimate.frame, estimate.time, estimate.station) == (7, 3, 1.5, (2, 9))
    np.testing.assert_allclose(estimate.h, np.ones((104, 2, 4)), atol=0.01)


def test_it_can_be_copied_with_changes_like_a_plain_one():
    copy = replace(read(), user=2)
    assert copy.user == 2
    np.testing.assert_array_equal(copy.h, read().h)


def test_whiteners_shape_it_over_the_band():
    h = read(whiteners=np.array([np.eye(2), np.diag([0.5, 0.1j])])).h
    np.testing.assert_allclose(h[[0, -1], :, 0], [[1, 1], [0.5, 0.1j]], atol=0.02)


def plain(user, n_subcarriers, n_rx=2):
    h = np.arange(1.0, n_subcarriers + 1)[:, None, None] * np.ones((n_rx, 4))
    return messages.read_estimate(messages.write_estimate(user, h))


@pytest.mark.parametrize("is_first", [False, True])
@pytest.mark.parametrize("n_subcarriers, n_rx", [(1, 2), (5, 2), (13, 1), (208, 2), (208, 1)])
def test_a_plain_one_never_coarsens_it(n_subcarriers, n_rx, is_first):
    store, uneven = EstimateStore(4), np.arange(80, dtype=np.int8).reshape(LEVELS.shape)
    for estimate in [read(uneven), plain(1, n_subcarriers, n_rx)][:: -1 if is_first else 1]:
        store.add(estimate, 0)
    compact, other = over_unit_noise([store.held[7], store.held[1]])
    count = max(n_subcarriers, 104)
    np.testing.assert_allclose(compact, read(uneven).compact.expanded(count))
    assert other[:, 0, 0].tolist() == [1 + k * n_subcarriers // count for k in range(count)]
    store.remove(1)
    np.testing.assert_allclose(over_unit_noise([store.held[7]])[0], read(uneven).h)


def test_fft_bins_are_not_taken_for_subbands():
    store = EstimateStore(4)
    store.add(plain(0, 52), 0)
    with pytest.raises(ValueError, match="n_subcarriers = 64, which do not fit the 52"):
        store.add(plain(1, 64), 0)


@pytest.mark.parametrize(
    "changes, cause",
    [
        ({"levels": LEVELS[:2]}, "not 3 to 255 points"),
        ({"levels": LEVELS.astype(np.uint8)}, "s8vector"),
        ({"scale": float("nan")}, "'scale'"),
        ({"fft_len": 100}, "power of two"),
        ({"n_whiteners": 10**6, "whitener_scale": 1.0}, "n_whiteners"),
        ({"n_whiteners": 1}, "whitener_scale"),
    ],
)
def test_a_malformed_one_is_named(changes, cause):
    with pytest.raises(ValueError, match=cause):
        read(**changes)
