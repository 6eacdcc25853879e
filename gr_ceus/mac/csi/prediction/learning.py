"""The three steps of a track, each one kernel: take an estimate in, fit the spectrum, predict.

All that a track has learned is one record. Called piece by piece from Python, the same work takes
twice as long.
"""

from typing import Any

import numpy as np

from gr_ceus.mac.csi.prediction import alignment, errors, fitting
from gr_ceus.mac.csi.prediction.smoothing import smooth
from gr_ceus.mac.csi.prediction.spectrum import (
    FIRST_GUESS,
    FIRST_NOISE,
    SPECTRUM,
    aim,
    doubt,
    error_of_slot,
    fill,
    vacate,
    vacate_all,
)
from gr_ceus.mac.csi.prediction.window import (
    SLOTS,
    WINDOW,
    combine,
    gain_variance,
    gram_of,
    take_slot,
)
from gr_ceus.numerics.jit import kernel, leaf
from gr_ceus.numerics.products import adjoint, product

REFUSED = -1

_FARTHEST = 1e6  # sounding periods: the longest horizon
_ENOUGH = 4  # estimates, before which the newest is given as it is
_LEARNING = 16  # estimates after a start or a change, at each of which the spectrum is fitted
_REFIT_EVERY, _SETTLED = 16, 256  # estimates. After the second, fits come half as often.

# An estimate's squared distance from its guess, over what was expected.
_REFIT = 2.0  # calls for a fit at once
_CHANGE = 4.0  # means that the motion has changed, and the estimates held would mislead
_FEW_ENTRIES = 16  # with fewer entries it scatters widely, and a change takes more
_UNRELATED = 0.8  # the same over its power: a correlation below 0.6

_STATE = np.dtype(
    [
        ("n_steady", np.int64),
        ("turn", np.int64),  # for regular fits, so that not all users' fall into one frame
        ("window", WINDOW),
        ("aligner", alignment.ALIGNER),
        ("backtest", errors.BACKTEST),
        ("jumps", errors.JUMPS),
        ("spectrum", SPECTRUM),
    ],
    align=True,
)


def empty_state(turn: int) -> np.ndarray:
    """An array of one record."""
    state = np.zeros(1, _STATE)
    state["turn"], spectrum = turn, state["spectrum"]
    spectrum["period"], spectrum["noise"], spectrum["powers"] = 1, FIRST_NOISE, FIRST_GUESS
    return state


@kernel
def take_in(
    states: np.ndarray,
    rows: np.ndarray,
    turns: np.ndarray,
    layouts: np.ndarray,
    h: np.ndarray,
    scale: float,
    time: float,
    stated: float,
    power: float,
    is_late: bool,
) -> int:
    """Add `h` × `scale`, and return how many rounds of `refit` must follow, or `REFUSED`."""
    state, entries = states[0], h.reshape(h.size)
    window, spectrum = state.window, state.spectrum
    estimate, guess = np.empty(h.size, np.complex64), np.empty(rows.shape[1], np.complex64)
    for i in range(h.size):
        estimate[i] = complex(entries[i].real * scale, entries[i].imag * scale)
    expected = aim(spectrum, time) + spectrum.noise + stated
    combine(rows, spectrum.weights[: window.count], guess)
    found = alignment.match(state.aligner, layouts, estimate, guess)
    is_change = window.count > 0 and _is_change(state, found.distance, expected, power, h.size)
    if is_change and is_late:
        return REFUSED
    if is_change:
        _start_over(state, time, found.distance, expected, power)
        expected = aim(spectrum, time) + spectrum.noise + stated
    slot = take_slot(window, len(rows), time, stated, power)
    fill(spectrum, slot, expected)
    for i in range(h.size):
        rows[slot, i] = estimate[i]
    for k in range(0 if is_late else len(turns)):
        turns[k] = found.turns[k]
    if window.count == 1:
        return 0
    smooth(window, rows, slot, spectrum, found, state.aligner.gain_stiffness)
    state.n_steady += 1
    every = _REFIT_EVERY * (1 + (state.n_steady > _SETTLED))
    is_regular = state.n_steady > _LEARNING and (state.n_steady + state.turn) % every == 0
    is_due = is_regular or found.distance > _REFIT * expected
    if state.n_steady <= _LEARNING or (is_due and window.count >= _ENOUGH):
        return 1 if is_regular else 2
    _make_room(state, len(rows))
    return 0


@leaf
def _is_change(state: Any, distance: float, expected: float, power: float, n_values: int) -> bool:
    if distance > _UNRELATED * power:
        return distance > _CHANGE * expected
    bound = _CHANGE * max(_FEW_ENTRIES / n_values, 1.0)
    return distance > bound * expected and state.n_steady >= _LEARNING


@leaf
def _start_over(state: Any, time: float, distance: float, expected: float, power: float) -> None:
    """Let go of all earlier estimates, but not of what they taught."""
    if distance > _UNRELATED * power:
        errors.note_jump(state.jumps, time, distance - expected)
    else:
        doubt(state.spectrum)
        state.n_steady = 0
    state.window.count = 0
    vacate_all(state.spectrum)


@leaf
def _make_room(state: Any, n_slots: int) -> None:
    if state.window.count == n_slots:
        vacate(state.spectrum, state.window.order[0])


@kernel
def refit(
    states: np.ndarray, rows: np.ndarray, n_subcarriers: int, n_pairs: int, rounds: int
) -> None:
    state = states[0]
    window, spectrum = state.window, state.spectrum
    gram = gram_of(rows, window.count, n_subcarriers * n_pairs)
    root = np.zeros((SLOTS, SLOTS), np.complex128)
    whitener = np.zeros((SLOTS, SLOTS), np.complex128)
    is_stretched = fitting.follow_period(spectrum, window)
    for step in range(-1 if is_stretched else 0, rounds):
        if step >= 0:
            fitting.improve(spectrum, window, gram)
        fitting.refresh(spectrum, window, root, whitener)
    alignment.learn_gain(state.aligner, gain_variance(window), n_subcarriers, n_pairs)
    n = window.count
    news = product(product(whitener[:n], gram[:n]), adjoint(whitener)[:n])
    errors.look_back(state.backtest, window, spectrum.noise, root, news)
    _make_room(state, len(rows))


@kernel
def predict(
    states: np.ndarray,
    rows: np.ndarray,
    turns: np.ndarray,
    now: float,
    horizon: float,
    scale: float,
    h: np.ndarray,
) -> float:
    """Set `h` to the guess × `scale`, with the phase and ramp of the estimate that got `turns`.

    Returns the variance of the error, unscaled.
    """
    state = states[0]
    window, spectrum = state.window, state.spectrum
    horizon, newest = min(horizon, _FARTHEST * spectrum.period), window.order[window.count - 1]
    variance, guess = aim(spectrum, now + horizon), rows[newest]
    if not state.backtest.most_steps:
        variance = window.stated[newest]
    elif state.n_steady < _ENOUGH:
        variance = error_of_slot(spectrum, newest)
    else:
        guess = np.empty(rows.shape[1], np.complex64)
        combine(rows, spectrum.weights[: window.count], guess)
        variance = errors.corrected(state.backtest, variance, horizon)
    entries, n_pairs = h.reshape(h.size), h.size // len(turns)
    for k in range(len(turns)):
        factor = turns[k].conjugate() * scale
        for i in range(np.uintp(k * n_pairs), np.uintp((k + 1) * n_pairs)):
            entries[i] = guess[i] * factor
    # A jump is seen half a period after it happens, on average.
    variance += errors.jump_risk(state.jumps, now, now + horizon + spectrum.period / 2)
    return max(variance, 0.0)
