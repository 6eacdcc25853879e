"""The channel estimate: what one user tells the scheduler."""

import math
from typing import Any

import numpy as np

from gr_ceus.mac.cell import Station
from gr_ceus.mac.csi.store import Estimate
from gr_ceus.messages.pdu import Pmt, read_complex_pdu, serialized, write_pdu
from gr_ceus.wire.estimates import estimate_from, estimate_pdu
from gr_ceus.wire.serialization import read_recurring_pdu

__all__ = ["Estimate", "read_estimate", "write_estimate"]

_WORTH_A_VIEW = 100  # values


def write_estimate(
    user: int,
    h: Any,
    noise_var: float = 1.0,
    time: float | None = None,
    frame: int | None = None,
    error_var: float | None = None,
    cell_id: int | None = None,
    session: int | None = None,
) -> Pmt:
    """A user's CSI report, for the scheduler's port `csi`.

    `h` is (rx, tx) or (subcarrier, rx, tx). It travels as complex64 only if it is that.
    """
    h = np.asarray(h)
    if h.ndim not in (2, 3):
        raise ValueError(f"h must be (rx, tx) or (subcarrier, rx, tx); got shape {h.shape}")
    h = np.array(h, np.complex64 if h.dtype == np.complex64 else np.complex128, ndmin=3)
    estimate = Estimate(user, h, noise_var, time, frame, station=Station(cell_id, session))
    metadata, data = estimate_pdu(estimate)
    return write_pdu(metadata | {"error_var": error_var}, data)


def read_estimate(message: Pmt, expected_size: float = math.inf) -> Estimate:
    """A CSI report of either form, plain or compact. Its `h` is (subcarrier, rx, tx).

    `expected_size`, a guess at the number of values, only picks the quicker way to read them.
    """
    if expected_size < _WORTH_A_VIEW:
        return estimate_from(*read_recurring_pdu(serialized(message)))
    return estimate_from(*read_complex_pdu(message))
