"""What a base station knows of a channel: estimates that are old and noisy, or a prediction."""

from collections.abc import Callable, Iterable

import numpy as np

from gr_ceus.mac.csi.prediction.own import CheckedPredictor
from gr_ceus.numerics.batched import squared

SOUNDINGS = 64  # that the predictor has seen


class Knowledge:
    """`channel` gives (user, subcarrier, rx, tx) at a time in seconds, and it is used at time 0.

    Each `advance` moves that on by one period, in which another sounding comes.
    """

    def __init__(
        self,
        channel: Callable[[float], np.ndarray],
        rng: np.random.Generator,
        *,
        error_db: float | None,
        age: float,
        period: float,
        n_soundings: int = SOUNDINGS,
    ) -> None:
        self.truth = channel(0.0)
        self._channel, self._rng = channel, rng
        self._times = -age - period * np.arange(n_soundings)[::-1]
        self._period, self._now = period, 0.0
        self._predictors: dict[type, CheckedPredictor] = {}
        self._present = self.truth.any(axis=(1, 3), keepdims=True)
        share = 0 if error_db is None else 10 ** (error_db / 10)
        filled = self._present.mean(axis=(1, 2, 3)).clip(1e-9)
        self._error_vars = share * squared(self.truth).mean(axis=(1, 2, 3)) / filled
        self.newest = self._estimate(self._times[-1])

    def _estimate(self, seconds: float) -> np.ndarray:
        """With the unknown phase of each user's oscillator."""
        h = self._channel(seconds)
        noise = self._rng.standard_normal((*h.shape, 2)).view(complex)[..., 0] * self._present
        phases = np.exp(2j * np.pi * self._rng.random((len(h), 1, 1, 1)))
        return (h + noise * np.sqrt(self._error_vars / 2)[:, None, None, None]) * phases

    def learn(self, kinds: Iterable[type]) -> None:
        """Show the soundings so far to a predictor of each kind. All see the same."""
        self._predictors = {kind: CheckedPredictor(kind) for kind in kinds}
        for seconds in self._times if self._predictors else ():
            self._show(
                self.newest if seconds == self._times[-1] else self._estimate(seconds), seconds
            )

    def _show(self, estimate: np.ndarray, seconds: float) -> None:
        for predictor in self._predictors.values():
            for user, h in enumerate(estimate):
                predictor.observe(user, h, float(seconds), float(self._error_vars[user]))

    def advance(self) -> None:
        self._now += self._period
        self.truth, sounded = self._channel(self._now), self._times[-1] + self._now
        self.newest = self._estimate(sounded)
        self._show(self.newest, sounded)

    def predicted(self, kind: type) -> tuple[np.ndarray, np.ndarray]:
        """The channel, and each user's error variance, both as that predictor has them."""
        predict = self._predictors[kind].predict
        channels, error_vars = zip(
            *(predict(user, self._now) for user in range(len(self.truth))), strict=True
        )
        return np.array(channels) * self._present, np.array(error_vars)
