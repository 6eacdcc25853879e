"""The layout of a CSI report, plain or compact."""

import math
from typing import Any

import numpy as np

from gr_ceus.core import arguments
from gr_ceus.mac.csi.store import CompactEstimate, Estimate
from gr_ceus.phy.compact_csi import MAX_POINTS, CompactCsi, QuantizedCsi
from gr_ceus.settings import limits
from gr_ceus.settings.checks import real_number
from gr_ceus.wire.acknowledgements import read_station
from gr_ceus.wire.fields import count, matrices
from gr_ceus.wire.serialization import Pdu


def estimate_pdu(estimate: Estimate) -> Pdu:
    """It is compact if its user has quantized it. A plain `h` keeps its precision."""
    n_subcarriers, n_rx, n_tx = estimate.shape
    metadata: dict[str, Any] = {
        "user": estimate.user,
        "n_rx": n_rx,
        "n_tx": n_tx,
        "n_subcarriers": n_subcarriers,
        "noise_var": estimate.noise_var,
        "time": estimate.time,
        "frame": estimate.frame,
        "error_var": estimate.error_var or None,
        **estimate.station._asdict(),
    }
    if not (isinstance(estimate, CompactEstimate) and (quantized := estimate.quantized)):
        return metadata, estimate.h
    metadata |= {"scale": quantized.scale, "fft_len": quantized.fft_len}
    if (whiteners := quantized.whitener_levels) is None:
        return metadata, quantized.levels
    metadata |= {"whitener_scale": quantized.whitener_scale, "n_whiteners": len(whiteners)}
    return metadata, np.r_[quantized.levels.ravel(), whiteners.ravel()]


def _compact(metadata: dict[str, Any], data: np.ndarray, shape: tuple[int, ...]) -> CompactCsi:
    if data.dtype != np.int8:
        raise ValueError(f"a compact estimate must be an s8vector, not of {data.dtype.name}")
    fft_len, scale = count(metadata, "fft_len", 32, 1024), metadata["scale"]
    whiteners, unit, n_rx = None, 1.0, shape[1]
    if "n_whiteners" in metadata:
        size = 2 * n_rx**2 * count(metadata, "n_whiteners", 1, max(data.size // (2 * n_rx**2), 1))
        unit = real_number(metadata.get("whitener_scale"), "'whitener_scale'", 1e-30, 1e30)
        data, whiteners = data[:-size], data[-size:].reshape(-1, n_rx, n_rx, 2)
    n_points, rest = divmod(data.size, 2 * shape[1] * shape[2])
    if rest or not 3 <= n_points <= MAX_POINTS:
        raise ValueError(
            f"a compact estimate has {data.size} values, which are not 3 to {MAX_POINTS} points "
            f"of n_rx × n_tx × 2 = {shape[1]} × {shape[2]} × 2"
        )
    if fft_len & (fft_len - 1) or shape[0] > fft_len * 13 // 16:
        raise ValueError(f"'fft_len' {fft_len} is no power of two with {shape[0]} subcarriers")
    scale = real_number(scale, "'scale'", 1e-30, 1e30)
    levels = data.reshape(n_points, n_rx, shape[2], 2)
    return QuantizedCsi(levels, scale, fft_len, whiteners, unit).restored()


def estimate_from(metadata: dict[str, Any], data: np.ndarray) -> Estimate:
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
