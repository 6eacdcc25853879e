"""The pilots among the data: they follow the phase noise, and measure the SINR.

The DMRS gives the SINR's shape over the band. The pilots give its level, with every fault in.
"""

import cmath
from typing import NamedTuple

import numpy as np

from gr_ceus.numerics.jit import kernel, routine
from gr_ceus.numerics.linalg import abs2

_WINDOW = np.hanning(33)[1:-1]  # symbols over which the phase is smoothed
_PHASE_VARIANCE = float(_WINDOW @ _WINDOW / _WINDOW.sum() ** 2 / 2)  # at an SINR of one
_LEAST_SINR = 0.1  # below it, water-filling has most likely silenced the subcarrier


class Trust(NamedTuple):
    """What is known of a user's equalized streams."""

    sinr: np.ndarray  # (stream, stretch, subcarrier), as the DMRS promises
    stretches: np.ndarray  # (data symbol,)
    columns: np.ndarray  # (data symbol, pilot): their subcarriers, in rising order
    sent: np.ndarray  # (stream, data symbol, pilot)
    calm: np.ndarray  # (data symbol,): the usual noise over each one's own, which bursts lower


@routine
def _corrections(symbols: np.ndarray, trust: Trust, whole_turns: np.ndarray) -> np.ndarray:
    """What to multiply each data symbol by."""
    n_streams, n_symbols, _ = symbols.shape
    products, weight = np.zeros(n_symbols, np.complex128), 1e-30
    for s in range(n_streams):
        for i in range(n_symbols):
            for p, k in enumerate(trust.columns[i]):
                sinr = trust.sinr[s, trust.stretches[i], k] * trust.calm[i]
                products[i] += symbols[s, i, k] * trust.sent[s, i, p].conjugate() * sinr
                weight += sinr / n_symbols
    best, best_trial = -np.inf, 0
    for trial in range(len(whole_turns)):
        match = 0.0
        for i in range(n_symbols):
            match += (whole_turns[trial, i] * products[i]).real
        if match > best:
            best, best_trial = match, trial
    steady = whole_turns[best_trial]
    wander, power, reach = np.empty(n_symbols), 1e-30, len(_WINDOW) // 2
    for i in range(n_symbols):
        total = 0j
        for j in range(max(i - reach, 0), min(i + reach + 1, n_symbols)):
            total += products[j] * steady[j] * _WINDOW[j - i + reach]
        wander[i] = cmath.phase(total)
        power += wander[i] ** 2 / n_symbols
    real_share = max(1 - _PHASE_VARIANCE / weight / power, 0.0)
    for i in range(n_symbols):
        products[i] = steady[i] * cmath.rect(1.0, -wander[i] * real_share)
    return products


@routine
def _excess_noise(symbols: np.ndarray, corrections: np.ndarray, trust: Trust, s: int) -> float:
    errors, count = 1.0, 1
    for i in range(len(corrections)):
        for p, k in enumerate(trust.columns[i]):
            promised = trust.sinr[s, trust.stretches[i], k]
            if promised > _LEAST_SINR and trust.calm[i] == 1:
                errors += abs2(symbols[s, i, k] * corrections[i] - trust.sent[s, i, p]) * promised
                count += 1
    return errors / count


@kernel
def follow_pilots(
    symbols: np.ndarray, trust: Trust, whole_turns: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The data (stream, element) of `symbols` (stream, data symbol, subcarrier), and its SINRs.

    Also each stream's excess noise, as a factor. `whole_turns` are the steady turns to try.
    """
    n_streams, n_symbols, n_used = symbols.shape
    n_pilots = trust.columns.shape[1]
    corrections = _corrections(symbols, trust, whole_turns)
    shape = n_streams, n_symbols * (n_used - n_pilots)
    data, sinr = np.empty(shape, np.complex64), np.empty(shape, np.float32)
    excess = np.empty(n_streams)
    for s in range(n_streams):
        excess[s] = _excess_noise(symbols, corrections, trust, s)
        element = 0
        for i in range(n_symbols):
            correction, promised = np.complex64(corrections[i]), trust.sinr[s, trust.stretches[i]]
            share, first = np.float32(1 / (excess[s] - 1 + 1 / trust.calm[i])), 0
            for p in range(n_pilots + 1):
                last = trust.columns[i, p] if p < n_pilots else n_used
                for k in range(first, last):
                    data[s, np.uint64(element + k - first)] = (
                        symbols[s, i, np.uint64(k)] * correction
                    )
                    sinr[s, np.uint64(element + k - first)] = promised[np.uint64(k)] * share
                element, first = element + last - first, last + 1
    return data, sinr, excess
