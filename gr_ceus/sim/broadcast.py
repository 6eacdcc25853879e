"""Puts samples on the air, and sends each user what it hears."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt
import zmq

from gr_ceus import messages
from gr_ceus.messages import wire
from gr_ceus.sim.air import Air
from gr_ceus.sim.bursts import tags_within
from gr_ceus.sim.outlet import Outlet
from gr_ceus.sim.socket_options import SocketOptions

_SLICE = 16_384  # samples worked on at once, which bounds memory


class Broadcast:
    """A missing user is given `patience` seconds. `meanwhile` is called during any wait."""

    def __init__(
        self,
        context: zmq.Context,
        air: Air,
        options: SocketOptions,
        *,
        patience: float,
        meanwhile: Callable[[], object],
        warn: Callable[[str], object],
    ) -> None:
        self.air, self._options = air, options
        self._patience, self._meanwhile, self._warn = patience, meanwhile, warn
        self.users = [
            Outlet(context, f"user {k}", options.host, options.port and options.port + k, 16)
            for k in range(air.n_users)
        ]
        self.estimates = None
        if options.estimates_every or options.estimates_at_soundings:
            self.estimates = Outlet(
                context, "estimates", options.host, options.estimates_port, 4 * air.n_users
            )
        self._silence = np.zeros((_SLICE, air.n_tx), np.complex64)

    def idle_until(self, sample: int) -> None:
        while self.air.clock < sample:
            self._meanwhile()
            self.play(self._silence[: sample - self.air.clock], [])

    def play(self, samples: np.ndarray, tags: list[wire.Tag]) -> None:
        soundings = {tag.offset: tag.value for tag in tags if tag.key == "sounding"}
        done, every = 0, self._options.estimates_every
        while done < len(samples):
            if done in soundings:
                self._sound(soundings.pop(done))
            end = min(len(samples), done + _SLICE, *soundings)
            if every:
                if self.air.clock % every == 0:
                    self._publish_estimates()
                end = min(end, done + every - self.air.clock % every)
            self._carry(samples[done:end], tags_within(tags, done, end))
            done = end

    def _sound(self, frame: object) -> None:
        if self._options.redraw_at_soundings:
            self.air.redraw()
        if self._options.estimates_at_soundings:
            if type(frame) is not int or not 0 <= frame < 2**31:
                self._warn(f"a sounding tag holds no frame number: {frame!r:.60}")
                frame = None
            self._publish_estimates(frame)

    def _carry(self, samples: np.ndarray, tags: list[wire.Tag]) -> None:
        outgoing = []
        for outlet, (y, places) in zip(self.users, self.air.carry(samples), strict=True):
            if not len(y):
                continue
            data: bytes | np.ndarray = y
            if self._options.pass_tags:
                moved = [t._replace(offset=min(int(places[t.offset]), len(y) - 1)) for t in tags]
                data = wire.tag_header(outlet.items, moved) + y.tobytes()
            outlet.items += len(y)
            outgoing.append((outlet, data))
        self._send(outgoing)

    def _publish_estimates(self, frame: int | None = None) -> None:
        assert self.estimates
        h, noise_var = self.air.estimates()
        seconds = self.air.clock / self.air.options.sample_rate
        estimates = (
            messages.write_estimate(user, each, noise_var, seconds, frame)
            for user, each in enumerate(h)
        )
        self._send([(self.estimates, pmt.serialize_str(estimate)) for estimate in estimates])

    def _send(self, outgoing: list[tuple[Outlet, Any]]) -> None:
        deadline = time.monotonic() + self._patience
        present = [outlet for outlet in dict(outgoing) if not outlet.absent]
        for outlet, data in outgoing:
            outlet.send(data, deadline, self._meanwhile)
        if gone := [outlet for outlet in present if outlet.absent]:
            others = f" and {len(gone) - 1} more" * (len(gone) > 1)
            self._warn(
                f"nothing pulls from {gone[0].address} ({gone[0].name}){others}; "
                "dropping until something does"
            )
