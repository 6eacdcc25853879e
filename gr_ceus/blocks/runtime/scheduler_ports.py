"""What the scheduler block and the transmitter's scheduler share: messages and `set_` methods."""

from collections.abc import Callable
from dataclasses import replace
from functools import partialmethod
from typing import Any

from gr_ceus import messages
from gr_ceus.blocks.runtime import compilation
from gr_ceus.blocks.runtime.status import Status
from gr_ceus.core.api import warm_up
from gr_ceus.core.plug_ins import blamed
from gr_ceus.host.clock import host_time
from gr_ceus.mac.config import SchedulerConfig, with_imports
from gr_ceus.mac.csi import prediction
from gr_ceus.mac.scheduler.schedule import Request
from gr_ceus.mac.scheduler.scheduler import STAND_INS, Decision, Scheduler
from gr_ceus.messages import journal
from gr_ceus.messages.pdu import Pmt
from gr_ceus.messages.schedules import describe
from gr_ceus.settings.checks import whole_number
from gr_ceus.settings.declaration import declared

COUNTERS = ("estimates", "schedules", "expired", "fallbacks", "foreign", "scheduling_us")


class SchedulerPorts(Status):
    """A mixin around the plain scheduler `mac`, for whatever has `drain` and `wake`."""

    drain: Any
    wake: Any

    def attach(self, scheduler: Scheduler) -> None:
        self.mac, scheduler.warn = scheduler, self.warn
        self.clock: Callable[[], float] = host_time
        self.first_fault: Exception | None = None
        """Why one of our parts first had to stand in for the user's own."""
        self._journaling, self._estimate_size, self._named = False, 0, ""

    def prepare(self) -> None:
        """Call at the start."""
        compilation.begin()
        warm_up()
        compilation.finish()
        prediction.warm_up()
        self._journaling = self.is_heard("journal")

    @property
    def settings(self) -> SchedulerConfig:
        """Those in force."""
        return self.mac.settings

    def status(self) -> dict[str, Any]:
        return super().status() | {
            "users": len(self.mac.store.held),
            "outdated": self.mac.outdated,
            "trouble": self.mac.trouble,
            "costliest": self.mac.costliest,
        }

    def set_clock(self, clock: Callable[[], float], stepped: bool = False) -> None:
        """Take ages and timeouts from `clock`, in seconds, in place of the host's.

        Whoever owns a `stepped` clock moves it to the `deadline`, and calls `wake`.
        """
        self.clock = clock

    def deadline(self) -> float | None:
        """When the next schedule falls due, if no message comes first."""
        return self.mac.deadline(self.clock())

    def configure(self, **changes: Any) -> None:
        """Change settings, all or none. A bad value is reported on `status`."""
        with self.changing_settings():
            self._change(with_imports(changes))

    def _change(self, changes: dict[str, Any]) -> None:
        with self.changing_settings():
            if unknown := sorted(changes.keys() - declared(SchedulerConfig)):
                raise ValueError(f"there is no setting {unknown[0]!r}")
            self.mac.settings = replace(self.settings, **changes)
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
    set_selection_subcarriers = partialmethod(_set, "selection_subcarriers")
    set_selection_period = partialmethod(_set, "selection_period")
    set_predictor = partialmethod(_set, "predictor")
    set_min_rates = partialmethod(_set, "min_rates")

    def on_csi(self, message: Pmt) -> None:
        now, estimate = self.clock(), messages.read_estimate(message, self._estimate_size)
        self._estimate_size = 0 if estimate.compact else estimate.h.size
        try:
            self.mac.take(estimate, now)
        finally:
            if self.mac.twins:
                self._name_trouble("csi")
        self.counts["estimates"] += 1
        if self._journaling:
            self.publish("journal", journal.write_taken(message, now))

    def _name_trouble(self, source: str) -> None:
        if (trouble := self.mac.trouble) and trouble != self._named:
            self._named = trouble
            self.reject(source, trouble, count=0)

    def on_control(self, message: Pmt) -> None:
        changes = messages.read_dict(message)
        if "leave" in changes:
            user = whole_number(changes.pop("leave"), "'leave'", 0)
            self.drain("csi")
            self.mac.leave(user)
            if self._journaling:
                self.publish("journal", journal.write_left(user, self.clock()))
        self._change(changes)

    def note_request(self, request: Request) -> None:
        if self._journaling:
            self.publish("journal", journal.write_requested(request, self.clock()))

    def announce(self, decision: Decision) -> None:
        if decision.fault:
            self.first_fault = self.first_fault or decision.fault
            stand_in = STAND_INS[blamed(decision.fault)][1]
            self.reject(f"using {stand_in} instead", decision.fault, "fallbacks")
        message = decision.schedule.source = describe(decision.schedule, decision.plan)
        self.publish("schedule", message)
        if self._journaling:
            self.publish(
                "journal", journal.write_scheduled(message, self.mac.journal_entry(decision))
            )
        if self.settings.min_rates:
            self._name_trouble("schedule")
        self.counts["scheduling_us"] += round(1e6 * decision.took)
        self.counts |= {"schedules": self.mac.schedules, "expired": self.mac.expired}
        self.publish_status()
