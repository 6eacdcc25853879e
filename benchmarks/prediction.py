"""The predictor's errors and speed, as docs/prediction.md has them."""

import time
from collections.abc import Callable

import numpy as np

from gr_ceus.mac.csi.prediction import Predictor, warm_up
from tests.mac.motion import (
    HORIZON,
    NOISE,
    Score,
    clarke,
    decibels,
    estimator,
    rays,
    redrawn,
    score,
    stop_and_go,
    wiener,
)

DOPPLERS_HZ = (0, 2, 5, 10, 20, 40)
SEEDS = range(3)
TIMES = np.arange(300)
SOME_TIMES = TIMES[np.random.default_rng(0).random(len(TIMES)) > 0.3]
FLAT = np.array([0])

Case = Callable[[float, int], Score]
CASES: dict[str, Case] = {
    "Clarke fading": lambda hz, seed: score(clarke(hz, seed), TIMES, seed=seed),
    "Soundings 11 to 20": lambda hz, seed: score(clarke(hz, seed), range(20), after=10, seed=seed),
    "Noise not stated": lambda hz, seed: score(clarke(hz, seed), TIMES, stated=0, seed=seed),
    "30 % missing": lambda hz, seed: score(clarke(hz, seed), SOME_TIMES, seed=seed),
    "Gain off by 0.5 dB rms": lambda hz, seed: score(
        clarke(hz, seed), TIMES, gain_db=0.5, seed=seed
    ),
    "Flat, 2 × 8": lambda hz, seed: score(clarke(hz, seed, FLAT), TIMES, numbers=FLAT, seed=seed),
    "Flat, 1 × 4": lambda hz, seed: score(
        clarke(hz, seed, FLAT, (1, 4)), TIMES, numbers=FLAT, seed=seed
    ),
    "Four rays": lambda hz, seed: score(rays(hz, seed), TIMES, seed=seed),
    "Starts and stops": lambda hz, seed: score(stop_and_go(clarke(hz, seed)), TIMES, seed=seed),
}


def mean_score(case: Case, setting: float) -> str:
    scores = [list(vars(case(setting, seed)).values()) for seed in SEEDS]
    return " / ".join(f"{decibels(10 ** (each / 10)):.1f}" for each in np.transpose(scores))


def microseconds(n_users: int = 10, learning: int = 40) -> float:
    """Of CPU, for one `observe` and one `predict`."""
    channel, estimate, predictor = clarke(10), estimator(), Predictor()
    estimates = [estimate(channel(now), now) for now in range(len(TIMES) + n_users)]
    for now in range(len(TIMES)):
        if now == learning:
            start = time.process_time()
        for user in range(n_users):
            predictor.observe(user, estimates[now + user], now, NOISE)
            predictor.predict(user, now + HORIZON)
    return (time.process_time() - start) * 1e6 / (n_users * (len(TIMES) - learning))


def main() -> None:
    warm_up()
    print(f"Errors in dB, predicted / reported / newest estimate, at {DOPPLERS_HZ} Hz")
    for count in (32, 256):
        print(f"Wiener, {count}", *(f"{wiener(hz, count):.1f}" for hz in DOPPLERS_HZ), sep=" | ")
    for name, case in CASES.items():
        print(name, *(mean_score(case, hz) for hz in DOPPLERS_HZ), sep=" | ")
    for every in (1, 10, 50):
        result = mean_score(lambda n, seed: score(redrawn(n, seed), TIMES, seed=seed), every)
        print(f"Redrawn every {every} | {result}")
    print(f"observe and predict: {np.median([microseconds() for _ in range(5)]):.0f} µs")


if __name__ == "__main__":
    main()
