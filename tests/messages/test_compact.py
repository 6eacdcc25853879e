"""The compact form of the estimate."""

from dataclasses import replace

import numpy as np
import pytest

from gr_ceus import messages
from gr_ceus.mac.csi.store import CompactEstimate, EstimateStore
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


def test_it_is_scheduled_beside_a_plain_one():
    store = EstimateStore(4)
    store.add(read(), 0)
    store.add(messages.read_estimate(messages.write_estimate(1, np.ones((208, 2, 4)))), 0)
    assert {len(each.h) for each in store.held.values()} == {208}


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
