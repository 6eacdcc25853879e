"""Channels that move, estimates of them as a receiver makes them, and a predictor's score.

Times are in sounding periods. A channel is a function from a time to (subcarrier, rx, tx).
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import j0

from gr_ceus.mac.csi.prediction import Predictor
from gr_ceus.phy.grid import used_subcarriers

PERIOD = 3.3e-3
HORIZON = 14.6e-3 / PERIOD
NOISE = 1e-3
OURS = used_subcarriers(64)
N_TAPS = 8


def gaussian(rng, *shape):
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def delayed(numbers, delays):
    return np.exp(-2j * np.pi * np.outer(numbers, delays) / 64)


def lines(shifts_hz, responses):
    return lambda time: np.tensordot(np.exp(2j * np.pi * shifts_hz * PERIOD * time), responses, 1)


def multipath(rng, count, numbers, antennas):
    """`count` independent channels of eight taps, which fall by 15 dB."""
    profile = np.logspace(0, -1.5, N_TAPS)
    taps = delayed(numbers, range(N_TAPS)) * np.sqrt(profile / profile.sum())
    flat = taps @ gaussian(rng, count, N_TAPS, np.prod(antennas))
    return flat.reshape(count, len(numbers), *antennas)


def clarke(doppler_hz, seed=0, numbers=OURS, antennas=(2, 8)):
    rng, count = np.random.default_rng(seed), 64
    angles = np.pi * (np.arange(count) + rng.random()) / count
    responses = multipath(rng, count, numbers, antennas) / np.sqrt(count)
    return lines(doppler_hz * np.cos(angles), responses)


def rays(doppler_hz, seed=0, count=4):
    """Plane waves between two half-wavelength arrays, with random angles and delays."""
    rng = np.random.default_rng(seed)
    leaving, arriving = rng.uniform(0, 2 * np.pi, (2, count))
    gains = gaussian(rng, count)
    responses = np.einsum(
        "p,kp,pr,pt->pkrt",
        gains / np.linalg.norm(gains),
        delayed(OURS, rng.uniform(0, N_TAPS, count)),
        np.exp(1j * np.pi * np.outer(np.sin(arriving), range(2))),
        np.exp(1j * np.pi * np.outer(np.sin(leaving), range(8))),
    )
    return lines(doppler_hz * np.cos(arriving), responses)


def stop_and_go(channel, stretch=100):
    """Stands for `stretch` soundings, moves at full speed for as many, and so on."""
    return lambda time: channel(
        time // (2 * stretch) * stretch + max(time % (2 * stretch) - stretch, 0)
    )


def redrawn(every, seed=0, numbers=OURS, antennas=(2, 8)):
    return lambda time: multipath(
        np.random.default_rng([seed, int(time // every)]), 1, numbers, antennas
    )[0]


def estimator(seed=0, numbers=OURS, noise=NOISE, raw=False, gain_db=0.0, subbands=False):
    """Adds noise, a common phase, and a timing error that drifts and jumps by whole samples."""
    rng = np.random.default_rng([seed, 1])

    def estimate(h, time):
        if raw:
            error = gaussian(rng, *h.shape)
        else:
            taps = gaussian(rng, N_TAPS, *h.shape[1:]) / np.sqrt(N_TAPS)
            error = np.tensordot(delayed(numbers, range(N_TAPS)), taps, 1)
        turns = delayed(numbers, [rng.integers(-3, 4) + 0.013 * time % 1])[:, 0]
        turns *= np.exp(2j * np.pi * rng.random(len(h) if subbands else 1))
        gain = 10 ** (gain_db * rng.standard_normal() / 20)
        return (h + np.sqrt(noise) * error) * gain * turns[:, None, None]

    return estimate


def squared_error(h, truth, numbers=OURS, subbands=False):
    """For one entry, after the best common phase and timing ramp."""
    products = (h.conj() * truth).sum(axis=(1, 2))
    if subbands:
        turns = np.exp(1j * np.angle(products))
    else:
        spread = np.zeros(1024, complex)
        spread[numbers] = products
        slope = 2 * np.pi * np.abs(np.fft.fft(spread)).argmax() / len(spread)
        for _ in range(2):
            left = products * np.exp(-1j * slope * numbers)
            left *= np.exp(-1j * np.angle(left.sum()))
            centred = numbers - np.average(numbers, weights=abs(left))
            slope += centred @ left.imag / (centred**2 @ abs(left) + 1e-300)
        turns = np.exp(1j * slope * numbers)
        turns *= np.exp(1j * np.angle(np.vdot(turns, products)))
    return np.mean(abs(h * turns[:, None, None] - truth) ** 2)


def decibels(power):
    return 10 * np.log10(np.mean(power))


@dataclass
class Score:
    """Mean squared errors in dB."""

    predicted: float
    reported: float
    newest: float


def score(channel, times=range(160), *, after=60, horizon=HORIZON, stated=NOISE, seed=0, **kind):
    """Feeds estimates for `times` in that order, and scores the predictions from `after` on."""
    predictor, estimate, rows = Predictor(), estimator(seed, **kind), []
    freedom = {key: kind[key] for key in ("numbers", "subbands") if key in kind}
    now = -np.inf
    for time in times:
        h = estimate(channel(time), time)
        predictor.observe(0, h, time, stated)
        if time > now:
            now, newest = time, h
        if now >= after:
            guess, error_var = predictor.predict(0, now + horizon)
            truth = channel(now + horizon)
            errors = [squared_error(each, truth, **freedom) for each in (guess, newest)]
            rows.append([errors[0], error_var, errors[1]])
    return Score(*map(decibels, np.transpose(rows)))


def wiener(doppler_hz, n_estimates=32, horizon=HORIZON):
    """The error in dB of the best linear predictor that knows Clarke's spectrum and every phase."""
    ages, rate = np.arange(n_estimates), 2 * np.pi * doppler_hz * PERIOD
    covariance = j0(rate * np.subtract.outer(ages, ages)) + NOISE * np.eye(n_estimates)
    cross = j0(rate * (ages + horizon))
    return decibels(1 - cross @ np.linalg.solve(covariance, cross))
