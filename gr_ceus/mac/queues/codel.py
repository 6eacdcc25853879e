"""CoDel (RFC 8289): asks a flow's source to slow down, once its queue has stood for too long.

A burst passes by itself. But if even the shortest wait stays above the target for a whole interval,
the queue only adds delay. Then one payload is dropped or marked, and further ones ever sooner,
until the wait falls below the target. TCP takes either as the sign to send less.
"""

import math

# In seconds. Linux has 0.02 and 0.1 for Wi-Fi. Here a retransmission takes some 0.05 s, for which
# TCP hears nothing and the queue must last. It also stretches a round trip to about the interval.
TARGET, INTERVAL = 0.04, 0.15
_MEMORY = 16 * INTERVAL


class Managed(bytes):
    """A payload that CoDel may drop. If it has a `mark`, that replaces its first bytes instead."""

    arrival: float
    mark: bytes

    @classmethod
    def of(cls, payload: bytes, arrival: float, mark: bytes) -> "Managed":
        if len(mark) > len(payload):
            raise ValueError(f"'codel_mark' has {len(mark)} bytes, and the payload {len(payload)}")
        managed = cls(payload)
        managed.arrival, managed.mark = arrival, mark
        return managed

    def marked(self) -> bytes:
        return self.mark + self[len(self.mark) :]


class CoDel:
    """Judges the payloads of one flow as they leave."""

    def __init__(self) -> None:
        self._next_signal: float | None = None  # None while waits are below the target
        self._signals = 0  # since they have been above it
        self._head_start, self._calm_since = 0, -math.inf

    def signals(self, waited: float, now: float) -> bool:
        """Whether to drop or mark a payload that has `waited` so many seconds."""
        if waited < TARGET:
            if self._signals:  # should the queue soon return, it goes on at the pace that worked
                self._head_start, self._calm_since = self._signals - 1, now
            self._next_signal, self._signals = None, 0
        elif self._next_signal is None:
            self._next_signal = now + INTERVAL
            if now - self._calm_since > _MEMORY:
                self._head_start = 0
        elif now >= self._next_signal:
            self._signals += 1
            last = self._next_signal if self._signals > 1 else now
            self._next_signal = last + INTERVAL / math.sqrt(self._head_start + self._signals)
            return True
        return False
