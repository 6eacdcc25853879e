"""A predictor of the user's own: finding its class, and checking what it says."""

from typing import Any

import numpy as np

from gr_ceus.core.plug_ins import blaming, find
from gr_ceus.mac.csi.prediction.predictor import Predictor
from gr_ceus.numerics.batched import energy
from gr_ceus.settings.checks import real_number

PREDICTORS = {"default": Predictor}
_METHODS = "observe", "predict", "forget"
_MOST_GROWTH = 100.0  # of the power, over that of recent estimates


def find_predictor(given: str | type, name: str = "predictor") -> type:
    """From "default", a class or its dotted name."""
    kind = find(given, name, PREDICTORS, "myparts.Predictor")
    if not (isinstance(kind, type) and all(callable(getattr(kind, x, None)) for x in _METHODS)):
        raise ValueError(f"{name} {given!r:.60} must be a class with {', '.join(_METHODS)}")
    return kind


class CheckedPredictor:
    """Makes one of a `kind`, hands it copies, and blames it for what is wrong."""

    def __init__(self, kind: type) -> None:
        self._kind = kind
        self._predictor: Any = None
        self._seen: dict[int, tuple[tuple[int, ...], float]] = {}  # a shape, and a recent energy

    def observe(self, user: int, h: np.ndarray, time: float, error_var: float = 0.0) -> None:
        self._seen[user] = h.shape, max(energy(h), 0.9 * self._seen.get(user, ((), 0.0))[1])
        with blaming("predictor"):
            if self._predictor is None:
                self._predictor = self._kind()
            self._predictor.observe(user, np.array(h, complex), time, error_var)

    def predict(self, user: int, time: float) -> tuple[np.ndarray, float]:
        shape, usual_energy = self._seen[user]
        with blaming("predictor"):
            result = self._predictor.predict(user, time)
            if not (isinstance(result, tuple | list) and len(result) == 2):
                raise ValueError(f"the predictor must return (h, error_var); got {result!r:.40}")
            h = np.array(result[0], complex, order="C")
            if h.shape != shape:
                raise ValueError(f"the predictor must return the shape {shape}; got {h.shape}")
            if not np.isfinite(h).all():
                raise ValueError("the predictor returned NaN or infinity")
            if not energy(h) <= _MOST_GROWTH * usual_energy:
                raise ValueError(
                    f"the predictor returned too much power: over {_MOST_GROWTH:g} times that of "
                    "the estimates"
                )
            return h, real_number(result[1], "the predictor's error_var", 0)

    def forget(self, user: int) -> None:
        if self._seen.pop(user, None) and self._predictor is not None:
            with blaming("predictor"):
                self._predictor.forget(user)


class WithStandIn:
    """For a live block. Once the own predictor has failed, ours learns beside it, and stands in."""

    def __init__(self, kind: type) -> None:
        self.kind = kind
        self.fault: Exception | None = None
        """The newest, until the caller clears it."""
        self._own = None if kind is Predictor else CheckedPredictor(kind)
        self._ours, self._has_failed = Predictor(), False
        self._newest: dict[int, tuple[np.ndarray, float, float]] = {}

    def __len__(self) -> int:
        return len(self._newest or self._ours)

    def __contains__(self, user: int) -> bool:
        return user in self._newest or user in self._ours

    def _try(self, method: str, *arguments: Any) -> Any:
        try:
            return getattr(self._own, method)(*arguments)
        except Exception as error:
            self.fault = self.fault or error
            if not self._has_failed:
                self._has_failed = True
                for user, newest in self._newest.items():
                    self._ours.observe(user, *newest)
            return None

    def observe(self, user: int, h: np.ndarray, time: float, error_var: float = 0.0) -> Any:
        arrival = None
        if self._has_failed or not self._own:
            arrival = self._ours.observe(user, h, time, error_var)
        if self._own:
            self._newest[user] = h, time, error_var
            self._try("observe", user, h, time, error_var)
        return arrival

    def predict(self, user: int, time: float) -> tuple[np.ndarray, float]:
        predicted = self._try("predict", user, time) if self._own else None
        return predicted or self._ours.predict(user, time)

    def forget(self, user: int) -> None:
        if self._newest.pop(user, None):
            self._try("forget", user)
        self._ours.forget(user)
