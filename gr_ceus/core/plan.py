"""The result of scheduling, with the rates that its matrices achieve."""

import math
from dataclasses import dataclass

import numpy as np

from gr_ceus.numerics import linalg
from gr_ceus.numerics.jit import kernel


@dataclass(slots=True, eq=False)
class Plan:
    """Who is served, and how: L streams from M transmit antennas to users with N antennas.

    For channels with subcarriers, `precoder`, `combiner` and `stream_sinr` gain a leading
    subcarrier axis and the rates are means over it. Streams with no power anywhere are left out.
    """

    users: np.ndarray
    """Indices into H, in order of selection."""
    precoder: np.ndarray
    """(M, L): x = precoder @ s for unit-power symbols s. Power is included."""
    stream_users: np.ndarray
    """(L,): the user of each stream."""
    combiner: np.ndarray
    """(L, N), unit-norm rows: stream l is read as combiner[l] @ y[stream_users[l]]."""
    stream_sinr: np.ndarray
    """(L,): linear, with all other streams counted as interference, and any `error_var`."""
    stream_rates: np.ndarray
    """(L,): log2(1 + SINR), in bit/s/Hz."""
    sum_rate: float
    """The sum of `stream_rates`."""


@kernel
def received_powers(
    h: np.ndarray, users: np.ndarray, beams: np.ndarray, combiners: np.ndarray
) -> np.ndarray:
    """(2, subcarrier, slot): signal, and noise with interference, for what a scheme returns."""
    n_subcarriers, slots, n_tx = beams.shape
    received = np.empty((2, n_subcarriers, slots))
    seen = np.empty(n_tx, np.complex128)
    for f in range(n_subcarriers):
        for slot in range(slots):
            user = users[slot * len(users) // slots]
            for m in range(n_tx):
                seen[m] = 0
            for a in range(h.shape[2]):
                for m in range(n_tx):
                    seen[m] += combiners[f, slot, a] * h[user, f, a, m]
            signal, noise = 0.0, 1.0
            for other in range(slots):
                amplitude = 0j
                for m in range(n_tx):
                    amplitude += seen[m] * beams[f, other, m]
                if other == slot:
                    signal = linalg.abs2(amplitude)
                else:
                    noise += linalg.abs2(amplitude)
            received[0, f, slot], received[1, f, slot] = signal, noise
    return received


def achieved_sinr(
    h: np.ndarray, users: np.ndarray, beams: np.ndarray, combiners: np.ndarray
) -> np.ndarray:
    signal, noise = received_powers(h, users, beams, combiners)
    return signal / noise


@kernel
def live_streams(
    received: np.ndarray, users: np.ndarray, beams: np.ndarray, combiners: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, float]:
    """The fields of a `Plan` after `users`, from the slots that carry a signal."""
    n_subcarriers, slots, n_tx = beams.shape
    signal, noise, n_rx = received[0], received[1], combiners.shape[2]
    live, rates = np.empty(slots, np.int64), np.empty(slots)
    count, sum_rate = 0, 0.0
    for slot in range(slots):
        nats = 0.0
        for f in range(n_subcarriers):
            nats += math.log1p(signal[f, slot] / noise[f, slot])
        if nats > 0:
            live[count], rates[count] = slot, nats / (n_subcarriers * math.log(2))
            sum_rate += rates[count]
            count += 1
    precoder = np.empty((n_subcarriers, n_tx, count), np.complex128)
    combiner = np.empty((n_subcarriers, count, n_rx), np.complex128)
    sinr = np.empty((n_subcarriers, count))
    for f in range(n_subcarriers):
        for stream, slot in enumerate(live[:count]):
            sinr[f, stream] = signal[f, slot] / noise[f, slot]
            for m in range(n_tx):
                precoder[f, m, stream] = beams[f, slot, m]
            for a in range(n_rx):
                combiner[f, stream, a] = combiners[f, slot, a]
    for stream in range(count):
        live[stream] = users[live[stream] * len(users) // slots]
    return precoder, live[:count], combiner, sinr, rates[:count], sum_rate
