"""One line for what the blocks reported in a period: how the downlink does, or why it stands."""

from collections import Counter
from collections.abc import Mapping
from statistics import fmean
from typing import Any

_FRAMER, _SCHEDULER = "ceus_framer", "ceus_scheduler"
_DECODER, _ESTIMATOR = "ceus_decoder", "ceus_channel_estimator"
_FEEDBACK, _CLIPPING = "ceus_feedback_sink", "ceus_clip_counter"
_GATEWAY = "ceus_ip_gateway"
_REFUSALS = "rejected", "cut_short", "too_large", "unknown_version", "unknown_user", "wrong_source"
_RADIO_FAULTS = {"late_bursts": "late", "underflows": "underflowed", "packets_lost": "cut short"}
_OLD_FOR_WALKERS, _LEAST_AIR = 0.16, 0.8  # seconds, and a share
_REPLACED = {"conditional_entropy": "rule", "bd": "precoder", "proportional": "fairness"}
_FULL_AIR = 0.95
_STUCK_SECONDS = 3.0  # without a frame. A base station that nobody answers sounds more often.


def _users(count: int) -> str:
    return f"{count} user" + "s" * (count != 1)


class MonitorLine:
    """Collects the blocks' counters, and words one line for each period."""

    def __init__(self) -> None:
        self._newest: dict[tuple[str, Any], Mapping[str, Any]] = {}  # by block and user
        self._totals: Counter[tuple[str, Any, str]] = Counter()  # by block, user and counter
        self._troubles: dict[Any, str | None] = {}  # by user, for all that have a receiver here
        self._offered = self._offered_bytes = 0
        self._without_frames = 0.0
        self._begin_period()

    def _begin_period(self) -> None:
        self._gains: Counter[tuple[str, str]] = Counter()  # by block and counter
        self._errors: dict[str, str] = {}  # by the counter that rose
        self._served: set[Any] = set()
        self._reported_db: list[float] = []
        self._receiving: set[Any] = set()
        self._decoded_db: list[float] = []

    def note_status(self, status: Mapping[str, Any]) -> None:
        if not isinstance(block := status.get("block"), str):
            raise ValueError("expected a block's status, which names it under 'block'")
        user = status.get("user")
        risen = set()
        for name, total in status.items():
            if type(total) is int and (gain := total - self._totals[block, user, name]) > 0:
                self._totals[block, user, name] = total
                self._gains[block, name] += gain
                risen.add(name)
        if error := status.get("last_error"):
            self._errors |= dict.fromkeys(risen, error)
        self._newest[block, user] = status
        if block in (_DECODER, _ESTIMATOR):
            self._troubles[user] = status.get("trouble")
        if block == _DECODER and "frames" in risen:
            self._decoded_db.append(float(status["sinr_db"]))
        if block == _DECODER and "delivered" in risen:
            self._receiving.add(user)

    def note_quality(self, user: int, sinr_db: float) -> None:
        self._served.add(user)
        self._reported_db.append(sinr_db)

    def note_offered(self, n_bytes: int) -> None:
        self._offered += 1
        self._offered_bytes += n_bytes

    def line(self, seconds: float) -> str:
        """Sum up the period that has lasted `seconds`, and begin the next."""
        parts = []
        if (_FRAMER, None) in self._newest:
            parts.append(self._base_station(seconds))
        elif (_SCHEDULER, None) in self._newest:
            rate = self._gains[_SCHEDULER, "schedules"] / seconds
            parts.append(f"scheduler: {_users(self._held)}, {rate:,.0f} schedules/s")
        if self._troubles:
            parts.append(self._receivers(seconds))
        if not parts:
            parts.append(
                "nothing flows: no frame sent or heard yet; check that samples arrive and the "
                "base station runs (a first start compiles for a while)"
            )
        if trouble := self._newest.get((_SCHEDULER, None), {}).get("trouble"):
            parts.append(trouble)
        if cause := self._errors.get("fallbacks"):
            stand_in, _, cause = cause.removeprefix("using ").partition(" instead")
            part = _REPLACED.get(stand_in, "predictor")
            parts.append(f"the {part} fails, so it falls back on {stand_in}{cause}")
        parts += {self._errors[key]: None for key in _REFUSALS if key in self._errors}
        self._begin_period()
        return " | ".join(parts)

    # The base station

    @property
    def _held(self) -> int:
        return self._newest.get((_SCHEDULER, None), {}).get("users", 0)

    def _base_station(self, seconds: float) -> str:
        gains = self._gains
        self._without_frames = 0 if gains[_FRAMER, "frames"] else self._without_frames + seconds
        is_unanswered = gains[_FRAMER, "timeouts"] and not self._served
        drops = [f"{n:,} dropped"] if (n := gains[_FRAMER, "dropped"]) else []
        if is_unanswered or not gains[_FRAMER, "sent"]:
            return "; ".join(
                [f"base station: nothing flows: {self._why_nothing_is_sent()}", *drops]
            )
        figures = [_users(self._held)]
        if self._served:
            figures = [
                f"{len(self._served)} of {_users(max(self._held, len(self._served)))} served",
                f"SINR {fmean(self._reported_db):.1f} dB",
            ]
        rate = max(gains[_FRAMER, "sent"] - gains[_FRAMER, "given_up"], 0) / seconds
        if packets := gains[_GATEWAY, "offered"]:  # whose sizes change from one second to the next
            self._offered, self._offered_bytes = packets, gains[_GATEWAY, "offered_bytes"]
        if self._offered:
            figures.append(f"{8e-6 * rate * self._offered_bytes / self._offered:.2f} Mbit/s")
        else:
            figures.append(f"{rate:,.0f} payloads/s")
        figures += [f"{gains[_FRAMER, 'repeated']} repeated", f"{gains[_FRAMER, 'given_up']} lost"]
        figures += drops
        faults = [
            f"{n} {word}" for key, word in _RADIO_FAULTS.items() if (n := gains[_FRAMER, key])
        ]
        if faults:
            lead_ms = 1e3 * self._newest[_FRAMER, None]["lead_time"]
            figures.append(f"bursts: {', '.join(faults)} (lead time {lead_ms:.0f} ms)")
        if clipped := gains[_CLIPPING, "clipped"]:
            figures.append(f"{clipped:,} samples clipped")
        timing, costs = self._timing()
        costs += filter(None, [self._missing])
        return "; ".join(["base station: " + ", ".join(figures + timing), *costs])

    @property
    def _missing(self) -> str | None:
        users = self._newest[_FRAMER, None].get("missing_users")
        return f"payloads wait for user {users}, from whom no answer comes" if users else None

    def _timing(self) -> tuple[list[str], list[str]]:
        """The estimates' age and the air in use, and what they cost."""
        figures, costs = [], []
        cure = "shorten the lead time, or raise the sample rate"
        if (age := self._newest[_FRAMER, None].get("estimate_age")) is not None:
            figures.append(f"estimates {1e3 * age:.0f} ms old")
        outdated = self._newest.get((_SCHEDULER, None), {}).get("outdated", 0)
        if outdated and 2 * outdated >= self._held:
            costs.append(
                f"users move too fast for that age, which costs the multi-user gain: {cure}"
            )
        elif age and age > _OLD_FOR_WALKERS:
            costs.append(f"estimates so old cost the multi-user gain if users walk: {cure}")
        if self._gains[_FRAMER, "air_passed_us"]:
            share = self._air_share()
            figures.append(f"{100 * share:.0f} % of the air in use")
            if cause := self._slow_scheduling():
                costs = [cause]  # old estimates and idle air follow from it
            elif share < _LEAST_AIR:
                costs.append(
                    "idle air costs the multi-user gain: use the pipeline, and a sample rate that "
                    "the host can hold"
                )
        return figures, costs

    def _air_share(self) -> float:
        filled, passed = (self._gains[_FRAMER, f"air_{x}_us"] for x in ("filled", "passed"))
        return min(filled / passed, 1.0) if filled and passed else 1.0

    def _slow_scheduling(self) -> str | None:
        """Scheduling is to blame if it takes much of a frame, and of the time that frames lack."""
        frame_time = self._newest[_FRAMER, None].get("frame_time")
        if not (frame_time and (schedules := self._gains[_SCHEDULER, "schedules"])):
            return None
        took = 1e-6 * self._gains[_SCHEDULER, "scheduling_us"] / schedules
        lacking = frame_time / self._air_share() - frame_time
        if self._air_share() >= _FULL_AIR or took < max(frame_time, lacking) / 3:
            return None
        return (
            f"scheduling makes frames late, as it takes {1e3 * took:.1f} ms and a frame lasts "
            f"{1e3 * frame_time:.1f}: change {self._newest[_SCHEDULER, None]['costliest']}, "
            "or lower the sample rate"
        )

    def _why_nothing_is_sent(self) -> str:
        if cause := self._slow_scheduling():
            return cause
        if faults := [self._errors[key] for key in _RADIO_FAULTS if key in self._errors]:
            return faults[0]
        if self._without_frames >= _STUCK_SECONDS:
            return "no frames leave; the sink takes no samples, as when bursts are on another clock"
        if self._gains[_FRAMER, "timeouts"] or not self._gains[_SCHEDULER, "estimates"]:
            cause = "no user answers; check that they hear frames, and their feedback address"
            return "; ".join(filter(None, [cause, self._missing]))
        if self._missing:
            return self._missing
        if not self._newest[_FRAMER, None].get("queued"):
            return "users answer, but no payloads are offered"
        return "users answer, but they are too weak, or the payloads are for others"

    # The users

    def _receivers(self, seconds: float) -> str:
        gains, users = self._gains, list(self._troubles)
        who = f"user {users[0]}" if len(users) == 1 else _users(len(users))
        if not self._receiving:
            return f"{who}: nothing flows: {self._why_nothing_arrives()}"
        figures = [f"{len(self._receiving)} served"] * (len(users) > 1)
        if self._decoded_db:
            figures.append(f"SINR {fmean(self._decoded_db):.1f} dB")
        figures += [
            f"{8e-6 * gains[_DECODER, 'delivered_bytes'] / seconds:.2f} Mbit/s",
            f"{gains[_DECODER, 'lost']} lost",
            f"{gains[_DECODER, 'damaged_frames']} of {gains[_DECODER, 'frames']} frames damaged",
        ]
        if len(users) == 1:
            figures.append(
                "SNR {snr_db:.0f} dB, offset {frequency_offset:+.2f}, {clock_ppm:+.0f} ppm".format(
                    **self._newest[_DECODER, users[0]]
                )
            )
        troubles = [
            f"user {user}: " * (len(users) > 1) + x for user, x in self._troubles.items() if x
        ]
        return "; ".join([f"{who}: " + ", ".join(figures), *troubles[:2]])

    def _why_nothing_arrives(self) -> str:
        gains = self._gains
        if trouble := next(filter(None, self._troubles.values()), None):
            return trouble
        if not (gains[_ESTIMATOR, "headers"] or gains[_DECODER, "frames"]):
            return "it hears no frames now, as the base station has fallen silent"
        if gains[_FEEDBACK, "refused"]:
            return "the base station refuses its feedback; give both ends the same key file"
        if gains[_FEEDBACK, "dropped"]:
            return "feedback does not reach the base station; check its address, and the firewall"
        if 2 * gains[_DECODER, "damaged_frames"] > max(gains[_DECODER, "frames"], 2):
            return f"frames arrive damaged, at an SINR of {fmean(self._decoded_db):.1f} dB"
        if gains[_DECODER, "frames"]:
            return "it is idle: the base station has no payloads for it, or one must be sent again"
        return "it is idle: it hears the base station, and is not served"
