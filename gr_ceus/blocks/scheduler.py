"""The scheduler block."""

import time
from collections.abc import Collection
from dataclasses import fields, replace
from functools import partialmethod
from typing import Any

import pmt
from gnuradio import gr

from gr_ceus import limits, messages
from gr_ceus.blocks.alarm import Alarm
from gr_ceus.blocks.base import Reporting, guarded
from gr_ceus.core.api import warm_up
from gr_ceus.core.arguments import whole_number
from gr_ceus.core.problem import Rule
from gr_ceus.messages.pdu import Pmt
from gr_ceus.station.estimates import EstimateStore
from gr_ceus.station.policy import Policy, Settings

_CSI, _TRIGGER = pmt.intern("csi"), pmt.intern("trigger")
_TICK = pmt.intern("gr-ceus alarm")
_BATCH = 256


class scheduler(Reporting, gr.basic_block):
    """Chooses users from their newest channel estimates, and publishes a schedule.

    Inputs: `csi` (estimates), `trigger` (any message), `backlog` (from a framer), `control`
    (settings by name, or `leave` with a user id). Outputs: `schedule`, `status`.

    `mode` says what else, beside a trigger, makes a schedule: "trigger" (nothing), "period" (every
    `period` seconds) or "round" (when `round_size` users have reported, or `round_timeout` seconds
    after the first of them). Zero means no limit for `max_users` and `max_age`, and the number of
    users held for `round_size`. Each argument but `n_tx` and `seed` has a `set_` method.
    """

    def __init__(
        self,
        n_tx: int = 8,
        power: float = 100.0,
        algorithm: str | Rule = "conditional_entropy",
        scheme: str = "bd",
        max_users: int = 0,
        power_limit: str = "total",
        weights: Any = None,
        fairness: str = "none",
        fairness_window: float = 100,
        skip_empty: bool = False,
        mode: str = "trigger",
        period: float = 0.1,
        round_size: int = 0,
        round_timeout: float = 0.1,
        max_age: float = 0.0,
        seed: int = 0,
    ) -> None:
        given = locals()
        self.settings = Settings(**{field.name: given[field.name] for field in fields(Settings)})
        gr.basic_block.__init__(self, "ceus_scheduler", None, None)
        self.open_ports(
            ["csi", "trigger", "backlog", "control"],
            ["schedule"],
            ["estimates", "schedules", "expired", "shed", "fallbacks"],
        )
        self._store = EstimateStore(whole_number(n_tx, "n_tx", 1, limits.MAX_TX))
        self._policy = Policy(seed)
        self._has_data: Collection[int] | None = None
        self._alarm = Alarm(self._wake)
        self._due: float | None = None
        self._timing: tuple[str, float] | None = None  # the mode and period that `_due` is for

    def start(self) -> bool:
        warm_up()
        self._alarm.start()
        self._timing = None
        self._wake()
        return super().start()

    def stop(self) -> bool:
        self._alarm.stop()
        return True

    def status(self) -> dict[str, Any]:
        return super().status() | {"users": len(self._store.held)}

    def configure(self, **changes: Any) -> None:
        """Change settings, all or none. A bad value is reported on `status`."""
        with self.changing_settings():
            if unknown := sorted(changes.keys() - {field.name for field in fields(Settings)}):
                raise ValueError(f"there is no setting {unknown[0]!r}")
            self.settings = replace(self.settings, **changes)
        self._wake()

    def _set(self, name: str, value: Any) -> None:
        self.configure(**{name: value})

    set_power = partialmethod(_set, "power")
    set_algorithm = partialmethod(_set, "algorithm")
    set_scheme = partialmethod(_set, "scheme")
    set_max_users = partialmethod(_set, "max_users")
    set_power_limit = partialmethod(_set, "power_limit")
    set_weights = partialmethod(_set, "weights")
    set_fairness = partialmethod(_set, "fairness")
    set_fairness_window = partialmethod(_set, "fairness_window")
    set_skip_empty = partialmethod(_set, "skip_empty")
    set_mode = partialmethod(_set, "mode")
    set_period = partialmethod(_set, "period")
    set_round_size = partialmethod(_set, "round_size")
    set_round_timeout = partialmethod(_set, "round_timeout")
    set_max_age = partialmethod(_set, "max_age")

    def on_csi(self, message: Pmt) -> None:
        self._take_estimate(message)
        # Fetching the rest here costs far less than a call from GNU Radio for each.
        if self.drain("csi", self._take_estimate, _BATCH) == _BATCH:
            # GNU Radio empties one queue before the next, so a flood would starve the others.
            self._shed_overload()
            self.drain("control", self.on_control)
            self.drain("trigger", self.on_trigger)

    @guarded
    def on_trigger(self, message: Pmt) -> None:
        ticked = pmt.eq(message, _TICK)
        if ticked and not self._is_due():
            return
        # What was sent before the trigger must count.
        self.drain("control", self.on_control)
        self._shed_overload()
        self.drain("csi", self._take_estimate)
        if not ticked or self._is_due():
            self._schedule()

    @guarded
    def on_backlog(self, message: Pmt) -> None:
        self._has_data = messages.read_backlog(message).queued

    @guarded
    def on_control(self, message: Pmt) -> None:
        changes = messages.read_dict(message)
        if "leave" in changes:
            user = whole_number(changes.pop("leave"), "'leave'", 0)
            self.drain("csi", self._take_estimate)
            if user not in self._store.held:
                raise ValueError(f"user {user} cannot leave, as no estimate of it is held")
            self._store.remove(user)
        self.configure(**changes)

    def _take_estimate(self, message: Pmt) -> None:
        try:
            estimate, now = messages.read_estimate(message), time.monotonic()
            try:
                self._store.add(estimate, now)
            except ValueError:
                self._expire(now)  # what stands in its way may be too old to count
                self._store.add(estimate, now)
            self.counts["estimates"] += 1
            if self.settings.mode == "round" and self._store.round:
                self._advance_round(now)
        except Exception as error:
            self.reject("csi", error)

    def _advance_round(self, now: float) -> None:
        # Until there has been a round, nobody knows how many users are to come.
        known = len(self._store.held) if self.counts["schedules"] else limits.MAX_USERS
        if len(self._store.round) >= (self.settings.round_size or known):
            self._schedule()
        elif not self._is_due() and self._due is None:
            self._arm(now + self.settings.round_timeout)

    def _schedule(self) -> None:
        now, store = time.monotonic(), self._store
        self.drain("backlog", self.on_backlog)
        self._expire(now)
        settings = self.settings
        try:
            plan, user_ids = self._policy.plan(store, settings, self._has_data)
        except Exception as error:
            # A search too large, or a fault in the user's own rule, must not silence the link.
            self.reject("using conditional_entropy instead", error, "fallbacks")
            default = replace(settings, algorithm="conditional_entropy")
            plan, user_ids = self._policy.plan(store, default, self._has_data)
        self.publish(
            "schedule",
            messages.write_schedule(plan, self.counts["schedules"], user_ids, store.frame),
        )
        self.counts["schedules"] += 1
        store.end_round()
        if settings.mode == "round":
            self._arm(None)
        elif self._due is not None and self._is_due():
            self._arm(max(self._due + settings.period, now))
        self.publish_status()

    def _is_due(self) -> bool:
        """Whether the period or the round has run out. Notices a change of mode or period."""
        now, timing = time.monotonic(), (self.settings.mode, self.settings.period)
        if timing != self._timing:
            self._timing = timing
            self._arm(now + timing[1] if timing[0] == "period" else None)
        return self._due is not None and now >= self._due

    def _arm(self, due: float | None) -> None:
        self._due = due
        self._alarm.set(due)

    def _wake(self) -> None:
        self.gateway._post(_TRIGGER, _TICK)

    def _expire(self, now: float) -> None:
        if self.settings.max_age:
            self.counts["expired"] += self._store.expire(now - self.settings.max_age)

    def _shed_overload(self) -> None:
        excess = self.gateway.nmsgs(_CSI) - limits.MAX_WAITING_ESTIMATES
        if excess > 0:
            for _ in range(excess):
                self.gateway.delete_head_nowait(_CSI)
            self.counts["shed"] += excess
            self.warn(
                f"csi: estimates arrive faster than they are read; dropped the oldest {excess:,}"
            )
