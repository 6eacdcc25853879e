"""The pilots among the data: they follow the phase noise, and measure the SINR.

The DMRS gives the SINR's shape over the band. The pilots give its level, with every fault in.
The phase is a mean over some thirty symbols, or that of a smoother if the oscillator is unsteady.
"""

import cmath
from typing import NamedTuple

import numpy as np

from gr_ceus.numerics.jit import ZERO, kernel, routine
from gr_ceus.numerics.linalg import abs2
from gr_ceus.phy.rx.phase_smoother import smoothed_phases

_WINDOW = np.hanning(33)[1:-1]  # symbols over which the phase is smoothed
_PHASE_VARIANCE = float(_WINDOW @ _WINDOW / _WINDOW.sum() ** 2 / 2)  # at an SINR of one
_LEAST_SINR = 0.1  # below it, water-filling has most likely silenced the subcarrier
_UNEXPLAINED = 1.25  # times the promised noise, beyond which the smoother is tried
_FITTED = 1.15  # it follows the pilots' noise, which lowers their errors and raises the data's so


class Trust(NamedTuple):
    """What is known of a user's equalized streams."""

    sinr: np.ndarray  # (stream, stretch, subcarrier), as the DMRS promises
    stretches: np.ndarray  # (data symbol,)
    columns: np.ndarray  # (data symbol, pilot): their subcarriers, in rising order
    sent: np.ndarray  # (stream, data symbol, pilot)
    calm: np.ndarray  # (data symbol,): the usual noise over each one's own, which bursts lower
    jumps: np.ndarray  # (data symbol,): where an AGC may have turned the phase at once


@routine
def _compared(symbols: np.ndarray, trust: Trust) -> tuple[np.ndarray, np.ndarray]:
    """Each symbol's pilots over those sent, summed by their SINRs, and the sum of the SINRs."""
    n_streams, n_symbols, _ = symbols.shape
    products, weights = np.zeros(n_symbols, np.complex128), np.full(n_symbols, 1e-30)
    for s in range(n_streams):
        for i in range(n_symbols):
            for p, k in enumerate(trust.columns[i]):
                sinr = trust.sinr[s, trust.stretches[i], k] * trust.calm[i]
                products[i] += symbols[s, i, k] * trust.sent[s, i, p].conjugate() * sinr
                weights[i] += sinr
    return products, weights


@routine
def _by_mean(products: np.ndarray, weight: float, whole_turns: np.ndarray) -> np.ndarray:
    """What to multiply each data symbol by. `weight` is that of a usual one."""
    n_symbols = len(products)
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
    corrections = np.empty(n_symbols, np.complex128)
    for i in range(n_symbols):
        corrections[i] = steady[i] * cmath.rect(1.0, -wander[i] * real_share)
    return corrections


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


@routine
def _corrections(
    symbols: np.ndarray, trust: Trust, whole_turns: np.ndarray
) -> tuple[np.ndarray, float]:
    """Each symbol's, and by what factor they leave the data worse off than the pilots."""
    products, weights = _compared(symbols, trust)
    usual = _by_mean(products, weights.mean(), whole_turns)
    excess = _excess_noise(symbols, usual, trust, ZERO)
    if excess < _UNEXPLAINED and not trust.jumps.any():
        return usual, 1.0
    agile = np.empty(len(usual), np.complex128)
    for i, phase in enumerate(smoothed_phases(products, weights, trust.jumps)):
        agile[i] = cmath.rect(1.0, -phase)
    is_better = _FITTED * _excess_noise(symbols, agile, trust, ZERO) < excess
    return (agile, _FITTED**2) if is_better else (usual, 1.0)


@kernel
def follow_pilots(
    symbols: np.ndarray, trust: Trust, whole_turns: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The data (stream, element) of `symbols` (stream, data symbol, subcarrier), and its SINRs.

    Also each stream's excess noise, as a factor. `whole_turns` are the steady turns to try.
    """
    n_streams, n_symbols, n_used = symbols.shape
    n_pilots = trust.columns.shape[1]
    corrections, unseen = _corrections(symbols, trust, whole_turns)
    shape = n_streams, n_symbols * (n_used - n_pilots)
    data, sinr = np.empty(shape, np.complex64), np.empty(shape, np.float32)
    excess = np.empty(n_streams)
    for s in range(n_streams):
        excess[s] = unseen * _excess_noise(symbols, corrections, trust, s)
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
