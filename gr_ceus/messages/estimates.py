"""The channel estimate: what one user tells the scheduler."""

import math
from typing import Any

import numpy as np

from gr_ceus.core import arguments
from gr_ceus.mac.csi.store import Estimate
from gr_ceus.messages.pdu import Pmt, count, matrices, read_complex_pdu, read_pdu, write_pdu
from gr_ceus.settings import limits
from gr_ceus.settings.checks import real_number

__all__ = ["Estimate", "read_estimate", "write_estimate"]

_WORTH_A_VIEW = 100  # values


def write_estimate(
    user: int,
    h: Any,
    noise_var: float = 1.0,
    time: float | None = None,
    frame: int | None = None,
    error_var: float | None = None,
) -> Pmt:
    """`h` is (rx, tx) or (subcarrier, rx, tx). It travels as complex64 only if it is that."""
    h = np.asarray(h)
    if h.ndim not in (2, 3):
        raise ValueError(f"h must be (rx, tx) or (subcarrier, rx, tx); got shape {h.shape}")
    metadata = {
        "user": user,
        "n_rx": h.shape[-2],
        "n_tx": h.shape[-1],
        "n_subcarriers": len(h) if h.ndim == 3 else 1,
        "noise_var": noise_var,
        "time": time,
        "frame": frame,
        "error_var": error_var,
    }
    return write_pdu(metadata, h if h.dtype == np.complex64 else h.astype(np.complex128))


def read_estimate(message: Pmt, expected_size: float = math.inf) -> Estimate:
    """`expected_size`, a guess at the number of values, only picks the quicker way to read them."""
    metadata, data = (read_pdu if expected_size < _WORTH_A_VIEW else read_complex_pdu)(message)
    user = count(metadata, "user", 0, 2**31 - 1)
    shape = (
        count(metadata, "n_subcarriers", 1, limits.MAX_SUBCARRIERS, 1),
        count(metadata, "n_rx", 1, limits.MAX_RX),
        count(metadata, "n_tx", 1, limits.MAX_TX),
    )
    if data.size > limits.MAX_ESTIMATE_VALUES:
        raise ValueError(
            f"the estimate has {data.size:,} values; the limit is {limits.MAX_ESTIMATE_VALUES:,}"
        )
    h = matrices(data, shape, "n_subcarriers × n_rx × n_tx").astype(np.complex128)
    noise_var = real_number(metadata.get("noise_var", 1.0), "'noise_var'")
    if noise_var <= 0:
        raise ValueError(f"'noise_var' must be positive; got {noise_var:g}")
    # Bounding each user keeps the total of all users within what the core accepts.
    if not arguments.total_energy(h) < 1e40 * noise_var:
        h = arguments.silence_unused_bins(h[None], f"the estimate of user {user}")[0]
        if not arguments.total_energy(h) < 1e40 * noise_var:
            raise ValueError(
                f"'noise_var' {noise_var:g} puts user {user} over 400 dB above its noise"
            )
    time = real_number(metadata["time"], "'time'") if "time" in metadata else None
    frame = count(metadata, "frame", 0, 2**31 - 1) if "frame" in metadata else None
    estimate = Estimate(user, h, noise_var, time, frame)
    if "error_var" in metadata:
        estimate.error_var = real_number(metadata["error_var"], "'error_var'", 0)
    return estimate
