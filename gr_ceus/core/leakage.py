"""What an error in the channel estimates costs.

The true channel is H + E, and each entry of E has variance e. A receiver learns its true precoded
channel from the training and combines by MMSE. So the error on its own beams is mostly harmless,
and carries signal where H is weak. Only the streams of other users leak, each with v = e·p.

Of n such streams, a receiver with d antennas to spare cancels d. What remains is v times a gamma
variable of shape n − d, whose geometric mean, the one that counts for a rate, is near n − d − ½.
With D = d + ½, the noise then rises by the factor ρ that solves

    ρ = 1 + n v / (1 + D v / ρ)

which is 1 + n v for a weak leak and (n − D) v for a strong one.
"""

import math

import numpy as np

from gr_ceus.numerics import linalg
from gr_ceus.numerics.jit import kernel, leaf


@leaf
def noise_rise(leak: float, n_streams: float, freedom: float) -> float:
    """ρ, for the total `leak` n·v of `n_streams` n, and `freedom` D."""
    cancelled = freedom * leak / max(n_streams, 1.0)
    half = (1 + leak - cancelled) / 2
    root = math.sqrt(half * half + cancelled)
    return half + root if half > 0 else cancelled / (root - half)


@leaf
def _strength(h: np.ndarray, user: int) -> tuple[int, float]:
    """How many antennas a user has, and their mean ‖row‖² where it is not zero."""
    antennas, rows, total = 0, 0, 0.0
    for f in range(h.shape[1]):
        before = rows
        for a in range(h.shape[2]):
            energy = linalg.energy(h[user, f], a)
            rows += energy > linalg.SILENT
            total += energy
        antennas = max(antennas, rows - before)
    return antennas, total / rows if rows else np.inf


@kernel
def discounted(
    h: np.ndarray, error_var: np.ndarray, foreign_power: np.ndarray, n_foreign: np.ndarray
) -> np.ndarray:
    """Channels that give, with no error, about the rates that `h` gives with it.

    Each user hears `n_foreign` streams of others, which hold `foreign_power` between them.
    """
    scaled = np.empty(h.shape, np.complex128)
    for user, error in enumerate(error_var):
        carried = math.hypot(1.0, error / 2 / _strength(h, user)[1])  # what the error adds
        factor = math.sqrt(carried / noise_rise(error * foreign_power[user], n_foreign[user], 0.5))
        source, target = h[user].reshape(-1), scaled[user].reshape(-1)
        for i in range(len(source)):
            target[i] = complex(source[i].real * factor, source[i].imag * factor)
    return scaled


@kernel
def count_error(
    received: np.ndarray, h: np.ndarray, users: np.ndarray, beams: np.ndarray, error_var: np.ndarray
) -> None:
    """Turn the `received_powers` of the estimates into their geometric means over the error."""
    signal, noise = received[0], received[1]
    n_subcarriers, slots = signal.shape
    owners, antennas = np.empty(slots, np.int64), np.empty(slots)
    for slot in range(slots):
        owners[slot] = users[slot * len(users) // slots]
        antennas[slot] = _strength(h, owners[slot])[0]
    powers, strong = np.empty(slots), np.empty(slots)
    for f in range(n_subcarriers):
        for slot in range(slots):
            powers[slot], strong[slot] = linalg.energy(beams[f], slot), signal[f, slot]
        for slot, user in enumerate(owners):
            error, freedom = error_var[user], antennas[slot] + 0.5
            foreign = squares = 0.0
            for other in range(slots):
                if owners[other] != user:
                    foreign += powers[other]
                    squares += powers[other] * powers[other]
                elif powers[other] > 0:
                    freedom = max(freedom - 1, 0.5)
            n_foreign = foreign * foreign / squares if squares > 0 else 0.0
            noise[f, slot] += noise_rise(error * foreign, n_foreign, freedom) - 1
            # The error turns a user's streams towards each other, and parting them costs signal.
            parting = 1.0
            for other in range(slots):
                if owners[other] == user and other != slot:
                    stray = error * powers[other]
                    parting += stray / (noise[f, slot] + strong[other] + freedom * stray)
            signal[f, slot] = strong[slot] / parting + freedom * error * powers[slot]
