"""When a framer whose sources have ended may end too."""

from gr_ceus.mac.framer import Framer

_TIMEOUTS = 10
_FRAMES = 200


class Ending:
    """It is done once users have all that it accepted, and stuck when it has long come no nearer.

    Long is ten timeouts, and in that time either many frames or none at all: the air may be slow.
    """

    def __init__(self, framer: Framer, now: float) -> None:
        self._framer = framer
        self._progress = self._measure()
        self._since = now, framer.pacer.next_frame, framer.pacer.answered

    def _measure(self) -> int:
        return sum(arq.floor + arq.sent + arq.pieces for arq in self._framer.queues)

    @property
    def is_done(self) -> bool:
        pacer = self._framer.pacer
        return pacer.is_finished or all(arq.is_settled for arq in self._framer.queues)

    def is_stuck(self, now: float) -> bool:
        pacer, progress = self._framer.pacer, self._measure()
        if progress != self._progress:
            self._progress, self._since = progress, (now, pacer.next_frame, pacer.answered)
        began, frame, answered = self._since
        if now - began < _TIMEOUTS * pacer.timing.timeout:
            return False
        if pacer.answered == answered or pacer.next_frame - frame > _FRAMES:
            return True
        self._since = now, frame, pacer.answered
        return False
