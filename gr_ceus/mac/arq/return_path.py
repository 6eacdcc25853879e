"""Finds out whether acknowledgements come back on a link at all."""

from enum import Enum, auto


class _State(Enum):
    """What is known of the acknowledgements."""

    UNKNOWN = auto()  # none has come yet, and the users' samples may only have dropped out
    HEARD = auto()
    ABSENT = auto()  # users have been served for too long without one


class ReturnPath:
    """Until it knows, payloads are sent once and kept, so the first acknowledgement repairs all."""

    def __init__(self) -> None:
        self.is_wired = False
        """Whether anything is known to be connected that could bring acknowledgements."""
        self._state = _State.UNKNOWN
        self._unacknowledged_bursts = 0
        self._last_chance: int | None = None  # the frame after which none is expected any more

    @property
    def is_heard(self) -> bool:
        return self._state is _State.HEARD

    @property
    def is_absent(self) -> bool:
        return self._state is _State.ABSENT

    def keeps(self, has_answers: bool) -> bool:
        """Whether to keep what a frame carries. `has_answers`: its users answer soundings."""
        if self._state is _State.UNKNOWN:
            return has_answers or self.is_wired
        return self.is_heard

    def note_acknowledgement(self) -> None:
        self._state = _State.HEARD

    def note_burst(self, frame: int, patience: int) -> None:
        """A burst of data has been kept. After `patience` of them, one must be acknowledged."""
        self._unacknowledged_bursts += 1
        if self._last_chance is None and self._unacknowledged_bursts >= patience:
            self._last_chance = frame

    def gives_up(self, overdue_before: int) -> bool:
        """True once, when the acknowledgement of the last chance is overdue."""
        if self._state is not _State.UNKNOWN or self._last_chance is None:
            return False
        if self._last_chance < overdue_before:
            self._state = _State.ABSENT
        return self.is_absent
