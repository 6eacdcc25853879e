"""The way from the users back to the base station, which takes air time."""

from threading import Lock
from typing import NamedTuple

from gr_ceus.phy.grid import FRAME_NUMBERS
from gr_ceus.wire.serialization import read_recurring_pdu

_REMEMBERED_FRAMES, _REORDERED_FRAMES = 512, 8


class Subject(NamedTuple):
    """What a piece of feedback answers: a frame's sounding, or its data."""

    frame: int
    is_acknowledgement: bool


class Feedback(NamedTuple):
    subject: Subject
    user: int
    message: bytes  # a serialized PDU

    @classmethod
    def of(cls, message: bytes) -> "Feedback":
        metadata, _ = read_recurring_pdu(message)
        return cls(Subject(metadata["frame"], "report" in metadata), metadata["user"], message)


class Backhaul:
    """Holds the users' feedback until its time has come."""

    def __init__(self) -> None:
        self._held: list[Feedback] = []
        self._substitutes: dict[tuple[Subject, int], Feedback] = {}  # by subject and user
        self._due: set[Subject] = set()
        self._lock = Lock()

    def hold(self, message: bytes) -> None:
        with self._lock:
            self._held.append(Feedback.of(message))

    def substitute(self, message: bytes) -> None:
        """Have the simulator's estimate stand in for the user's own of the same sounding."""
        better = Feedback.of(message)
        with self._lock:
            self._substitutes[better[:2]] = better

    def release(self, subject: Subject) -> list[Feedback]:
        """What was said of `subject`, and stragglers, in an order that never varies."""
        # Frame numbers come round again, so only the recent ones count as due.
        newest = subject.frame + _REORDERED_FRAMES
        self._due = {
            x for x in self._due if (newest - x.frame) % FRAME_NUMBERS < _REMEMBERED_FRAMES
        }
        self._due.add(subject)
        with self._lock:
            ready = sorted(each for each in self._held if each.subject in self._due)
            self._held = [each for each in self._held if each.subject not in self._due]
            ready = [self._substitutes.get(each[:2], each) for each in ready]
            self._substitutes = {
                key: each for key, each in self._substitutes.items() if key[0] not in self._due
            }
        return ready
