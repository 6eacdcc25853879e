"""The scheduler block."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pmt
from gnuradio import gr

from gr_ceus import messages
from gr_ceus.blocks.runtime.alarm import TICK, Alarm
from gr_ceus.blocks.runtime.base import Reporting
from gr_ceus.blocks.runtime.scheduler_ports import COUNTERS, SchedulerPorts
from gr_ceus.core.problem import Rule
from gr_ceus.core.schemes import Scheme
from gr_ceus.mac.config import FramerConfig, SchedulerConfig, with_imports
from gr_ceus.mac.scheduler.fairness import Fairness
from gr_ceus.mac.scheduler.scheduler import Scheduler
from gr_ceus.messages.pdu import Pmt
from gr_ceus.messages.requests import read_request
from gr_ceus.phy.tx.antennas import Antennas
from gr_ceus.settings.declaration import Config, declared, setting


@dataclass
class _Config(Config):
    n_tx: int = declared(Antennas)["n_tx"].but()
    seed: int = setting(0, 0)
    """For the rule random."""
    cell_id: int = declared(FramerConfig)["cell_id"].but()


class scheduler(SchedulerPorts, Reporting, gr.basic_block):
    """Chooses users from their newest channel estimates, and publishes a schedule.

    Inputs: `csi` (estimates), `trigger` (any message), `backlog` (from a framer), `control`
    (settings by name, or `leave` with a user id), `request` (from a pipelined framer).
    Outputs: `schedule`, `journal` (for a recorder), `status`.

    `mode` says what else, beside a trigger, makes a schedule: "trigger" (nothing), "period" (every
    `period` seconds) or "round" (when `round_size` users have reported, or `round_timeout` seconds
    after the first of them). Zero means no limit for `max_users` and `max_age`, and the number of
    users held for `round_size`. Requests take the place of the mode, and with `predict` each is
    answered for the channel that its frame will meet. Each argument but `n_tx`, `seed` and
    `cell_id` has a `set_` method.

    Counters:
        users: Those whose estimate it holds.
        estimates: Those taken in.
        schedules: Those made.
        expired: Users forgotten after `max_age`.
        fallbacks: Schedules for which conditional entropy stood in for a rule that failed.
        foreign: Estimates that answered another base station.
        outdated: Users who move too fast to be predicted.
        scheduling_us: Microseconds that all schedules have taken to make.
        costliest: The settings that cost a schedule the most time.
        trouble: Names a user id that two receivers have, or a user whose `min_rates` is not held.
    """

    CONFIGS = (SchedulerConfig, _Config)
    answer_ports = ("trigger", "backlog", "request")

    def __init__(
        self,
        n_tx: int = 8,
        power: float = 100.0,
        algorithm: str | Rule = "conditional_entropy",
        scheme: str | Scheme = "bd",
        max_users: int = 0,
        power_limit: str = "total",
        weights: Any = None,
        fairness: str | Fairness = "none",
        fairness_window: float = 100,
        skip_empty: bool = False,
        mode: str = "trigger",
        period: float = 0.1,
        round_size: int = 0,
        round_timeout: float = 0.1,
        max_age: float = 0.0,
        seed: int = 0,
        predict: bool = True,
        selection_subcarriers: int = 0,
        cell_id: int = 0,
        min_rates: Any = None,
        selection_period: int = 1,
        predictor: str | type = "default",
    ) -> None:
        settings = SchedulerConfig.of(with_imports(locals()))
        own = _Config(n_tx, seed, cell_id)
        gr.basic_block.__init__(self, "ceus_scheduler", None, None)
        inputs = ["csi", "trigger", "backlog", "control", "request"]
        self.open_ports(inputs, ["schedule", "journal"], COUNTERS)
        self.attach(Scheduler(own.n_tx, settings, own.seed, own.cell_id))
        self._alarm, self._stepped = Alarm(self.wake), False

    def start(self) -> bool:
        self.prepare()
        if not self._stepped:
            self._alarm.start()
            self.wake()
        return super().start()

    def stop(self) -> bool:
        self._alarm.stop()
        return super().stop()

    def set_clock(self, clock: Callable[[], float], stepped: bool = False) -> None:
        super().set_clock(clock)
        self._alarm.clock, self._stepped = clock, stepped

    def wake(self) -> None:
        """Have it look at the clock."""
        self.post_to_self("trigger", TICK)

    def on_csi(self, message: Pmt) -> None:
        super().on_csi(message)
        if self.mac.settings.mode == "round" or self.mac.is_pipelined:
            self._schedule_if_due()

    def on_request(self, message: Pmt) -> None:
        request = read_request(message)
        self._catch_up()
        self.mac.request(request)
        self.note_request(request)
        self._schedule_if_due()

    def on_trigger(self, message: Pmt) -> None:
        ticked = pmt.eq(message, TICK)
        if not ticked or self._is_due():
            self._catch_up()
            if not ticked or self._is_due():
                self._schedule()

    def on_backlog(self, message: Pmt) -> None:
        self.mac.follow(messages.read_backlog(message))

    def inputs_ended(self) -> None:
        if self.settings.mode == "round" and self.deadline() is not None:
            self._schedule()
        self.end()

    def _catch_up(self) -> None:
        """What was sent before a trigger must count."""
        self.drain("control")
        self.drain("csi")

    def _is_due(self) -> bool:
        due = self.mac.is_due(self.clock())
        self._alarm.set(None if due else self.deadline())
        return due

    def _schedule_if_due(self) -> None:
        if self._is_due():
            self._schedule()

    def _schedule(self) -> None:
        self.drain("backlog")
        self.announce(self.mac.schedule(self.clock()))
        self._alarm.set(self.deadline())
