"""What both forms of the closed loop share: the order of events, and the figures at the end."""

from abc import ABC, abstractmethod
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager
from functools import partial
from typing import Any

from gr_ceus.core.rules import RuleError
from gr_ceus.mac.frame_filler import Frame
from gr_ceus.mac.timing.pacer import Burst
from gr_ceus.mac.transmitter import Transmitter
from gr_ceus.metrics.run import RunMetrics
from gr_ceus.phy.grid import FRAME_NUMBERS
from gr_ceus.phy.rx.disturbances import changes_within_a_frame
from gr_ceus.sim.air.propagation import play_files_in_time
from gr_ceus.sim.loop.backhaul import Backhaul, Feedback, Subject
from gr_ceus.sim.loop.hindsight import Hindsight
from gr_ceus.sim.loop.setup import Setup
from gr_ceus.sim.loop.stepper import Stepper
from gr_ceus.sim.traffic import Traffic

_UNANSWERED_SOUNDINGS = 3


class ClosedLoop(ABC):
    """A base station, the air, its users and their feedback, on air time.

    The users hear each burst as soon as it is built, but what they say of it reaches the base
    station only after the burst's time on the air and the feedback delay.
    """

    def __init__(self, setup: Setup, station: Transmitter) -> None:
        self.setup, self.station = setup, station
        station.framer.session = 0  # so that a run can be repeated
        self.stepper, self.backhaul = Stepper(), Backhaul()
        rate, warm_up = setup.air.sample_rate, setup.link.warm_up
        self.traffic = Traffic(setup.traffic, setup.link.payload_bytes, setup.channel.seed)
        self.metrics = RunMetrics(setup.layout, self.traffic, rate, warm_up)
        play_files_in_time(setup.fading, setup.air, setup.block_fading)
        self._hindsight = Hindsight(
            setup.fading, setup.air, setup.channel.seed, setup.layout, setup.block_fading
        )
        self.n_bursts = 0

    @abstractmethod
    def running(self) -> AbstractContextManager[object]:
        """Starts what has to be started, and ends it."""

    @abstractmethod
    def offer_arrivals(self) -> None:
        """Queue the traffic that is due."""

    @abstractmethod
    def act(self) -> None:
        """Have the base station do what is due. Tell `note_burst` of each burst."""

    @abstractmethod
    def await_users(self, n_bursts: int) -> None:
        """Return when the `backhaul` holds all that the users say of so many bursts."""

    @abstractmethod
    def feed_back(self, feedback: list[Feedback]) -> None:
        """Give this to the base station."""

    @abstractmethod
    def status(self) -> Mapping[str, Any]:
        """The transmitter's counters `accepted`, `dropped`, `timeouts` and `clipped`."""

    @property
    @abstractmethod
    def rule_fault(self) -> Exception | None:
        """Why conditional entropy had to stand in for the rule, if it had to."""

    def check_recording(self) -> None:  # noqa: B027 (the plain loop stops at once)
        """After the run, raise `OSError` if its recording is not whole, and say what was kept."""

    def run_to_end(self, progress: Callable[[float], object] = lambda done: None) -> dict[str, Any]:
        """Run, and return the figures. `progress` is told the share that is done."""
        with self.running():
            while (done := self._share_done()) < 1 and not self.is_unanswered:
                progress(done)
                self.step()
            self.stepper.do_the_rest()
        return self._summary()

    def step(self) -> None:
        """Do all that is due now, and move on to the next time that anything is."""
        if (arrival := self.traffic.next_time) is not None and arrival <= self.stepper.now:
            self.offer_arrivals()
        self.stepper.do_what_is_due()
        n_bursts = self.n_bursts
        self.act()
        if fault := self.rule_fault:
            raise RuleError.of(fault) from fault
        if self.n_bursts == n_bursts:
            self.stepper.move_on(self.station.deadline(self.stepper.now))

    def note_burst(self, burst: Burst, frames: list[Frame]) -> None:
        layout, start = self.setup.layout, (burst.start_ns or 0) / 1e9
        symbol_time = layout.symbol_len / self.setup.air.sample_rate
        self.n_bursts += 1
        for slot in burst.slots:
            begins = start + slot.first_symbol * symbol_time
            for is_acknowledgement, is_answered, n_symbols in [
                (False, slot.sounding, layout.ndp_symbols),
                (True, slot.schedule, layout.frame_symbols),
            ]:
                if is_answered:
                    due = begins + n_symbols * symbol_time + self.setup.link.feedback_delay
                    subject = Subject(slot.frame % FRAME_NUMBERS, is_acknowledgement)
                    self.stepper.at(due, partial(self._release, subject, self.n_bursts))
        self.metrics.add_burst(start, burst, frames, not self.station.framer.queues.ready)
        for slot in burst.slots:
            counts = self.metrics.counts(slot.frame % FRAME_NUMBERS)
            self._hindsight.note(
                slot, burst.start_ns or 0, counts, self.station.scheduler.store.held
            )

    def _release(self, subject: Subject, n_bursts: int) -> None:
        # With the next burst too, since its samples may push out the last of this one's.
        self.await_users(min(n_bursts + 1, self.n_bursts))
        feedback = self.backhaul.release(subject)
        for each in feedback:
            self.metrics.add_feedback(each.subject.frame, len(each.message))
        self.feed_back(feedback)

    @property
    def is_unanswered(self) -> bool:
        schedules = self.station.framer.pacer.schedules
        return bool(self.status()["timeouts"] >= _UNANSWERED_SOUNDINGS + schedules)

    def _share_done(self) -> float:
        link, schedules = self.setup.link, self.station.framer.pacer.schedules
        return max(
            schedules / link.schedules if link.schedules else 0,
            self.metrics.air_time / link.seconds if link.seconds else 0,
        )

    def _notes(self, users: list[dict[str, Any]]) -> Iterator[str]:
        """What the figures would hide."""
        left_out = defaultdict(list)
        for each in users:
            if each["payloads_offered"] and not each["goodput"]:
                left_out[self._why_nothing(each)].append(each["user"])
        for cause, ids in left_out.items():
            who = ", ".join(f"{user} ({self._hindsight.snr_db(user):.0f} dB)" for user in ids)
            yield f"User{'s' * (len(ids) > 1)} {who} got nothing: {cause}."
        if self._hindsight.changes_within_frames:
            yield f"The {changes_within_a_frame(self.setup.layout)}."

    def _why_nothing(self, figures: dict[str, Any]) -> str:
        scheduler, user = self.station.scheduler, figures["user"]
        if user not in scheduler.store.held:
            return "no header was read, so no sounding was answered"
        if not scheduler.settings.weights.get(user, 1.0):
            return "a weight of 0 is never served"
        if not figures["schedules"] and scheduler.settings.fairness == "none":
            return "maximum sum rate chose others; set fairness to proportional"
        if figures["measured_sinr_db"] is None:
            return "no turn came in the time that counts, or its header was missed"
        if figures["mcs"] == "none":
            return "even on a beam, the SINR is too low for any MCS"
        return "it was served, but no payload arrived whole in the time that counts"

    def _summary(self) -> dict[str, Any]:
        counts, framer = self.status(), self.station.framer
        intact = self.metrics.intact.total()
        given_up = Counter({each.user: each.given_up for each in framer.queues})
        accepted = Counter({each.user: each.sent + each.queued for each in framer.queues})
        # What still awaits a retransmission, its own or an earlier payload's, counts as queued.
        sent = intact + given_up.total()
        figures = self.metrics.summary(given_up, accepted, self._hindsight.factors())
        return {
            "payloads_offered": counts["accepted"] + counts["dropped"],
            "payloads_dropped": counts["dropped"],
            "payloads_queued": counts["accepted"] - sent,
            "payloads_sent": sent,
            "payloads_intact": intact,
            "payloads_lost": sent - intact,
            "pieces_repeated": sum(each.repeated for each in framer.queues),
            "schedules": framer.pacer.schedules,
            "clipped_samples": counts["clipped"],
            **figures,
            "notes": list(self._notes(figures["users"])),
            **self.setup.for_blocks(),
        }
