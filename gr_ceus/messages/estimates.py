"""The channel estimate: what one user tells the scheduler."""

import math
from typing import Any

import numpy as np

from gr_ceus.core import arguments
from gr_ceus.mac.csi.store import CompactEstimate, Estimate
from gr_ceus.messages.link import read_station
from gr_ceus.messages.pdu import Pmt, count, matrices, read_complex_pdu, read_pdu, write_pdu
from gr_ceus.phy.compact_csi import MAX_POINTS, CompactCsi, dequantize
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
    cell_id: int | None = None,
    session: int | None = None,
) -> Pmt:
    """A user's CSI report, for the scheduler's port `csi`.

    `h` is (rx, tx) or (subcarrier, rx, tx). It travels as complex64 only if it is that.
    """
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
        "cell_id": cell_id,
        "session": session,
    }
    return write_pdu(metadata, h if h.dtype == np.complex64 else h.astype(np.complex128))


def write_compact_estimate(
    user: int, levels: np.ndarray, whiteners: np.ndarray | None = None, **metadata: Any
) -> Pmt:
    """`levels` are int8 (point, rx, tx, 2). `metadata` must have `scale` and `fft_len`."""
    _, n_rx, n_tx, _ = levels.shape
    if whiteners is not None:
        parts = np.ascontiguousarray(whiteners, np.complex64).view(np.float32).ravel()
        metadata["whitener_scale"] = scale = float(np.abs(parts).max()) / 127
        metadata["n_whiteners"] = len(whiteners)
        levels = np.r_[levels.ravel(), np.rint(parts / scale).astype(np.int8)]
    return write_pdu({"user": user, "n_rx": n_rx, "n_tx": n_tx, **metadata}, levels)


def _compact(metadata: dict[str, Any], data: np.ndarray, shape: tuple[int, ...]) -> CompactCsi:
    if data.dtype != np.int8:
        raise ValueError(f"a compact estimate must be an s8vector, not of {data.dtype.name}")
    fft_len, scale = count(metadata, "fft_len", 32, 1024), metadata["scale"]
    whiteners, n_rx = None, shape[1]
    if "n_whiteners" in metadata:
        size = 2 * n_rx**2 * count(metadata, "n_whiteners", 1, max(data.size // (2 * n_rx**2), 1))
        unit = real_number(metadata.get("whitener_scale"), "'whitener_scale'", 1e-30, 1e30)
        data, whiteners = data[:-size], dequantize(data[-size:], unit, n_rx, n_rx)
    n_points, rest = divmod(data.size, 2 * shape[1] * shape[2])
    if rest or not 3 <= n_points <= MAX_POINTS:
        raise ValueError(
            f"a compact estimate has {data.size} values, which are not 3 to {MAX_POINTS} points "
            f"of n_rx × n_tx × 2 = {shape[1]} × {shape[2]} × 2"
        )
    if fft_len & (fft_len - 1) or shape[0] > fft_len * 13 // 16:
        raise ValueError(f"'fft_len' {fft_len} is no power of two with {shape[0]} subcarriers")
    scale = real_number(scale, "'scale'", 1e-30, 1e30)
    return CompactCsi(dequantize(data, scale, shape[1], shape[2]), fft_len, whiteners)


def read_estimate(message: Pmt, expected_size: float = math.inf) -> Estimate:
    """A CSI report of either form, plain or compact. Its `h` is (subcarrier, rx, tx).

    `expected_size`, a guess at the number of values, only picks the quicker way to read them.
    """
    metadata, data = (read_pdu if expected_size < _WORTH_A_VIEW else read_complex_pdu)(message)
    user = count(metadata, "user", 0, 2**31 - 1)
    shape = (
        count(metadata, "n_subcarriers", 1, limits.MAX_SUBCARRIERS, 1),
        count(metadata, "n_rx", 1, limits.MAX_RX),
        count(metadata, "n_tx", 1, limits.MAX_TX),
    )
    is_compact = data.dtype.kind != "c" and "scale" in metadata
    if (size := max(data.size, math.prod(shape) * is_compact)) > limits.MAX_ESTIMATE_VALUES:
        raise ValueError(
            f"the estimate has {size:,} values; the limit is {limits.MAX_ESTIMATE_VALUES:,}"
        )
    estimate: Estimate
    if is_compact:
        estimate = CompactEstimate.of(user, _compact(metadata, data, shape), shape[0])
    else:
        h = matrices(data, shape, "n_subcarriers × n_rx × n_tx")
        estimate = Estimate(user, h.astype(np.complex128))
    estimate.noise_var = noise_var = real_number(metadata.get("noise_var", 1.0), "'noise_var'")
    if noise_var <= 0:
        raise ValueError(f"'noise_var' must be positive; got {noise_var:g}")
    # Bounding each user keeps the total of all users within what the core accepts.
    is_surely_small = (
        is_compact and "n_whiteners" not in metadata and metadata["scale"] ** 2 < 1e20 * noise_var
    )
    if not (is_surely_small or arguments.total_energy(estimate.h) < 1e40 * noise_var):
        name = f"the estimate of user {user}"
        estimate.h = arguments.silence_unused_bins(estimate.h[None], name)[0]
        if not arguments.total_energy(estimate.h) < 1e40 * noise_var:
            raise ValueError(
                f"'noise_var' {noise_var:g} puts user {user} over 400 dB above its noise"
            )
    if "time" in metadata:
        estimate.time = real_number(metadata["time"], "'time'")
    if "frame" in metadata:
        estimate.frame = count(metadata, "frame", 0, 2**31 - 1)
    if "error_var" in metadata:
        estimate.error_var = real_number(metadata["error_var"], "'error_var'", 0)
    estimate.station = read_station(metadata)
    return estimate
