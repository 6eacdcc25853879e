"""The scheduler's side of the pipeline: which soundings are answered, and what will be true when.

Time is counted in frames here, so it is the same on a radio and in a simulator of any speed.
"""

from gr_ceus.mac.csi.prediction import Predictor
from gr_ceus.mac.csi.prediction.own import WithStandIn
from gr_ceus.mac.csi.store import CompactEstimate, Estimate
from gr_ceus.mac.scheduler.schedule import Request
from gr_ceus.phy.compact_csi import CompactCsi
from gr_ceus.phy.grid import FRAME_NUMBERS

_LEAST_PATIENCE = 8  # soundings that a user may miss and still be served


class Pipeline:
    """Follows the framer's requests and the users' answers, and predicts each user's CSI."""

    def __init__(self) -> None:
        self.request: Request | None = None
        """The newest, once a framer has made one."""
        self._unanswered = False
        self._heard: int | None = None  # the newest sounding that anyone has answered
        self._last_sign: dict[int, int] = {}  # `_heard`, when each user last spoke
        self._predictor = WithStandIn(Predictor)
        self._predictable: set[int] = set()

    def ask(self, request: Request) -> None:
        if self.request and request.frame < self.request.frame:  # another framer's count
            self._heard, self._predictor = None, WithStandIn(self._predictor.kind)
            self._last_sign.clear()
            self._predictable.clear()
        self.request, self._unanswered = request, True

    def use_predictor(self, given: str | type) -> None:
        kind = Predictor if isinstance(given, str) else given
        if kind is not self._predictor.kind:
            self._predictor, self._predictable = WithStandIn(kind), set()

    def take_fault(self) -> Exception | None:
        """Why our predictor has had to stand in for the user's own, since the last call."""
        fault, self._predictor.fault = self._predictor.fault, None
        return fault

    def add(self, estimate: Estimate, predict: bool) -> None:
        # An estimate that names no sounding is taken to be fresh.
        newest = sounding = self.request.frame if self.request else 0
        if estimate.frame is not None:
            sounding -= (newest - estimate.frame) % FRAME_NUMBERS
            if sounding < 0 or not self.request:
                return  # it answers a base station that ran before this one
        if self._heard is None or sounding > self._heard:
            self._heard = sounding
        self._last_sign[estimate.user] = self._heard
        if predict and estimate.frame is not None:
            h = estimate.compact.points if estimate.compact else estimate.h
            self._predictor.observe(estimate.user, h, float(sounding), estimate.error_var)
            self._predictable.add(estimate.user)
        else:
            self._forget(estimate.user)

    def remove(self, user: int) -> None:
        self._last_sign.pop(user, None)
        self._forget(user)

    def _forget(self, user: int) -> None:
        if user in self._predictable:
            self._predictable.remove(user)
            self._predictor.forget(user)

    @property
    def is_ready(self) -> bool:
        if not (self.request and self._unanswered):
            return False
        oldest = self.request.oldest
        return oldest is None or (self._heard is not None and self._heard >= oldest)

    def is_present(self, user: int) -> bool:
        """Whether `user` still answers, however late. One who does not could read no data."""
        if not self.request or self._heard is None or user not in self._last_sign:
            return False
        in_flight = self.request.frame - self._heard
        return self._heard - self._last_sign[user] <= _LEAST_PATIENCE + in_flight

    def predicted(self, estimate: Estimate) -> Estimate:
        if not self.request or estimate.user not in self._predictable:
            return estimate
        moment = self.request.frame + self.request.data_at
        h, error_var = self._predictor.predict(estimate.user, moment)
        if not (compact := estimate.compact):
            return Estimate(estimate.user, h, estimate.noise_var, error_var=error_var)
        compact = CompactCsi(h, compact.fft_len, compact.whiteners)
        later = CompactEstimate.of(estimate.user, compact, estimate.shape[0])
        later.noise_var, later.error_var = estimate.noise_var, error_var
        return later

    def answer(self) -> tuple[int | None, int | None]:
        """The newest sounding answered, and the frame asked for, both as numbered on the air."""
        asked = self.request.frame if self.request and self.is_ready else None
        self._unanswered &= asked is None
        return _wrapped(self._heard), _wrapped(asked)


def _wrapped(frame: int | None) -> int | None:
    return None if frame is None else frame % FRAME_NUMBERS
