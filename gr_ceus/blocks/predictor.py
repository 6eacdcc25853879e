"""The predictor block."""

import time
from dataclasses import dataclass
from typing import Any

from gnuradio import gr

from gr_ceus import messages
from gr_ceus.blocks.runtime.base import Reporting
from gr_ceus.mac.config import SchedulerConfig, with_imports
from gr_ceus.mac.csi.prediction import Arrival, warm_up
from gr_ceus.mac.csi.prediction.own import WithStandIn, find_predictor
from gr_ceus.mac.csi.store import Estimate
from gr_ceus.messages.pdu import Pmt
from gr_ceus.phy.grid import FRAME_NUMBERS
from gr_ceus.settings.declaration import Config, declared, setting


@dataclass
class _Config(Config):
    horizon: float = setting(0.015, 0, 1e9, unit="s")
    """From a sounding to the middle of the frame that is precoded from it."""
    frame_period: float = setting(0.0, 0, 1e9, unit="s")
    """From one frame number to the next. Above 0, estimates are timed by their frame number. At 0
    they are timed by their time key, or else by their arrival.
    """
    predictor: str | type = declared(SchedulerConfig)["predictor"].but()


class predictor(Reporting, gr.basic_block):
    """Turns each channel estimate into one for `horizon` seconds later, with its `error_var`.

    Input: `csi`. Outputs: `csi`, `status`.

    With `frame_period` above 0, in seconds, an estimate is timed by its `frame` number. Otherwise
    it is timed by its `time`, and failing that by its arrival.

    Counters:
        users: Those that it follows.
        estimates: Those taken in.
        stale: Estimates that were no newer than an earlier one.
        duplicates: Estimates that came twice.
        fallbacks: Those for which our predictor stood in for one of your own.
    """

    CONFIGS = (_Config,)

    def __init__(
        self, horizon: float = 0.015, frame_period: float = 0.0, predictor: str | type = "default"
    ) -> None:
        own = _Config.of(with_imports(locals()))
        self.horizon, self.frame_period = own.horizon, own.frame_period
        gr.basic_block.__init__(self, "ceus_predictor", None, None)
        self.open_ports(["csi"], ["csi"], ["estimates", "stale", "duplicates", "fallbacks"])
        self._predictor = WithStandIn(find_predictor(own.predictor))
        self._frames: dict[int, int] = {}  # each user's last frame, counted without wrapping

    def start(self) -> bool:
        warm_up()
        return super().start()

    def status(self) -> dict[str, Any]:
        return super().status() | {"users": len(self._predictor)}

    def set_horizon(self, horizon: float) -> None:
        """Predict this many seconds ahead."""
        with self.changing_settings():
            self.horizon = _Config(horizon).horizon

    def on_csi(self, message: Pmt) -> None:
        estimate = messages.read_estimate(message)
        user, seconds = estimate.user, self._seconds(estimate)
        arrival = self._predictor.observe(user, estimate.h, seconds, estimate.error_var)
        h, error_var = self._predictor.predict(user, seconds + self.horizon)
        if fault := self._predictor.fault:
            self._predictor.fault = None
            self.reject("using the default predictor instead", fault, "fallbacks")
        kept = estimate.noise_var, estimate.time, estimate.frame
        self.publish("csi", messages.write_estimate(user, h, *kept, error_var))
        self.counts["estimates"] += 1
        self.counts["stale"] += arrival is Arrival.STALE
        self.counts["duplicates"] += arrival is Arrival.DUPLICATE
        self.publish_status()

    def _seconds(self, estimate: Estimate) -> float:
        if self.frame_period and estimate.frame is not None:
            return self._unwrapped(estimate.user, estimate.frame) * self.frame_period
        return time.monotonic() if estimate.time is None else estimate.time

    def _unwrapped(self, user: int, frame: int) -> int:
        """The count nearest to the user's last that has this frame number."""
        if len(self._frames) > 2 * len(self._predictor):
            self._frames = {u: last for u, last in self._frames.items() if u in self._predictor}
        laps = round((self._frames.get(user, frame) - frame) / FRAME_NUMBERS)
        self._frames[user] = frame + laps * FRAME_NUMBERS
        return self._frames[user]
