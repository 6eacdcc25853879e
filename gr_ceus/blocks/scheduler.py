"""The scheduler block."""

from collections.abc import Callable
from dataclasses import fields, replace
from functools import partialmethod
from typing import Any

import pmt
from gnuradio import gr

from gr_ceus import limits, messages
from gr_ceus.blocks.alarm import TICK, Alarm
from gr_ceus.blocks.base import Reporting
from gr_ceus.core.api import warm_up
from gr_ceus.core.arguments import whole_number
from gr_ceus.core.problem import Rule
from gr_ceus.core.rules import find_rule
from gr_ceus.messages import journal
from gr_ceus.messages.pdu import Pmt
from gr_ceus.messages.requests import read_request
from gr_ceus.messages.schedules import Schedule, make_schedule
from gr_ceus.station import compilation, prediction
from gr_ceus.station.pacing import Request
from gr_ceus.station.scheduling import Scheduling
from gr_ceus.station.settings import Settings


def _imported(algorithm: str | Rule) -> str | Rule:
    """The rule behind a dotted name. Only code may ask for that: a message must import nothing."""
    return find_rule(algorithm) if isinstance(algorithm, str) and "." in algorithm else algorithm


class scheduler(Reporting, gr.basic_block):
    """Chooses users from their newest channel estimates, and publishes a schedule.

    Inputs: `csi` (estimates), `trigger` (any message), `backlog` (from a framer), `control`
    (settings by name, or `leave` with a user id), `request` (from a pipelined framer).
    Outputs: `schedule`, `journal` (for a recorder), `status`.

    `mode` says what else, beside a trigger, makes a schedule: "trigger" (nothing), "period" (every
    `period` seconds) or "round" (when `round_size` users have reported, or `round_timeout` seconds
    after the first of them). Zero means no limit for `max_users` and `max_age`, and the number of
    users held for `round_size`. Requests take the place of the mode, and with `predict` each is
    answered for the channel that its frame will meet. Each argument but `n_tx` and `seed` has a
    `set_` method.
    """

    answer_ports = ("trigger", "backlog", "request")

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
        predict: bool = True,
    ) -> None:
        algorithm = _imported(algorithm)
        given = locals()
        settings = Settings(**{field.name: given[field.name] for field in fields(Settings)})
        gr.basic_block.__init__(self, "ceus_scheduler", None, None)
        self.open_ports(
            ["csi", "trigger", "backlog", "control", "request"],
            ["schedule", "journal"],
            ["estimates", "schedules", "expired", "fallbacks"],
        )
        n_tx = whole_number(n_tx, "n_tx", 1, limits.MAX_TX)
        self._scheduling = Scheduling(n_tx, settings, seed, self.warn)
        self._alarm = Alarm(self.wake)
        self._stepped = self._journaling = False
        self._estimate_size = 0
        self.hand_over: Callable[[Schedule], None] = lambda schedule: None
        """Spares a host the reading of the message."""

    @property
    def settings(self) -> Settings:
        return self._scheduling.settings

    def start(self) -> bool:
        compilation.begin()
        warm_up()
        compilation.finish()
        prediction.warm_up()
        self._journaling = self.is_heard("journal")
        if not (self._stepped or self.host):
            self._alarm.start()
            self.wake()
        return super().start()

    def stop(self) -> bool:
        self._alarm.stop()
        return True

    def status(self) -> dict[str, Any]:
        return super().status() | {"users": len(self._scheduling.store.held)}

    def set_clock(self, clock: Callable[[], float], stepped: bool = False) -> None:
        """Take ages and timeouts from `clock`, in seconds, in place of the host's.

        Whoever owns a `stepped` clock moves it to the `deadline`, and calls `wake`.
        """
        self._alarm.clock, self._stepped = clock, stepped

    def deadline(self) -> float | None:
        return self._scheduling.deadline(self._alarm.clock())

    def wake(self) -> None:
        if not self.host:
            self.post_to_self("trigger", TICK)

    def configure(self, **changes: Any) -> None:
        """Change settings, all or none. A bad value is reported on `status`."""
        with self.changing_settings():
            if "algorithm" in changes:
                changes["algorithm"] = _imported(changes["algorithm"])
            self._change(changes)

    def _change(self, changes: dict[str, Any]) -> None:
        with self.changing_settings():
            if unknown := sorted(changes.keys() - {field.name for field in fields(Settings)}):
                raise ValueError(f"there is no setting {unknown[0]!r}")
            self._scheduling.settings = replace(self.settings, **changes)
        self.wake()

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
    set_predict = partialmethod(_set, "predict")

    def on_csi(self, message: Pmt) -> None:
        now, scheduling = self._alarm.clock(), self._scheduling
        estimate = messages.read_estimate(message, self._estimate_size)
        self._estimate_size = estimate.h.size
        scheduling.take(estimate, now)
        self.counts["estimates"] += 1
        if self._journaling:
            self.publish("journal", journal.write_taken(message, now))
        if scheduling.settings.mode == "round" or scheduling.is_pipelined:
            self._schedule_if_due(now)

    def on_request(self, message: Pmt) -> None:
        request = read_request(message)
        self._catch_up()
        self.take_request(request)

    def take_request(self, request: Request) -> None:
        now = self._alarm.clock()
        self._scheduling.request(request)
        if self._journaling:
            self.publish("journal", journal.write_requested(request, now))
        self._schedule_if_due(now)

    def on_trigger(self, message: Pmt) -> None:
        ticked = pmt.eq(message, TICK)
        if ticked and not self._is_due(self._alarm.clock()):
            return
        self._catch_up()
        if ticked:
            self._schedule_if_due(self._alarm.clock())
        else:
            self._schedule(self._alarm.clock())

    def on_backlog(self, message: Pmt) -> None:
        self.take_backlog(messages.read_backlog(message))

    def take_backlog(self, backlog: messages.Backlog) -> None:
        self._scheduling.has_data = backlog.has_data

    def on_control(self, message: Pmt) -> None:
        changes = messages.read_dict(message)
        if "leave" in changes:
            user = whole_number(changes.pop("leave"), "'leave'", 0)
            self.drain("csi")
            self._scheduling.leave(user)
            if self._journaling:
                self.publish("journal", journal.write_left(user, self._alarm.clock()))
        self._change(changes)

    def inputs_ended(self) -> None:
        if self.settings.mode == "round" and self.deadline() is not None:
            self._schedule(self._alarm.clock())
        self.end()

    def _catch_up(self) -> None:
        """What was sent before a trigger must count."""
        self.drain("control")
        self.drain("csi")

    def _is_due(self, now: float) -> bool:
        deadline = self._scheduling.deadline(now)
        due = deadline is not None and deadline <= now
        self._alarm.set(None if due else deadline)
        return due

    def _schedule_if_due(self, now: float) -> None:
        if self._is_due(now):
            self._schedule(now)

    def _schedule(self, now: float) -> None:
        self.drain("backlog")
        scheduling, number = self._scheduling, self._scheduling.schedules
        decision = scheduling.schedule(now)
        if decision.fault:
            self.reject("using conditional_entropy instead", decision.fault, "fallbacks")
        schedule = make_schedule(
            decision.plan, number, decision.user_ids, decision.frame, decision.for_frame
        )
        self.publish("schedule", schedule.source)
        self.hand_over(schedule)
        if self._journaling:
            self.publish("journal", journal.write_scheduled(schedule.source, now, scheduling))
        self.counts |= {"schedules": scheduling.schedules, "expired": scheduling.expired}
        self._alarm.set(scheduling.deadline(now))
        self.publish_status()
