"""Each file's throughput, as 3GPP's user-perceived throughput (TR 36.889, A.1.1)."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from gr_ceus.sim.traffic import File, Traffic, serial_of


class FileTimes:
    """Follows the downloads of the `ftp` users."""

    def __init__(self, traffic: Traffic) -> None:
        self._traffic = traffic
        self._received: defaultdict[tuple[int, int], list[float]] = defaultdict(lambda: [0, 0.0])
        """By user and file: how many payloads, and when the last came."""

    def add_arrival(self, user: int, payload: bytes, at: float) -> None:
        received = self._received[user, serial_of(payload) // self._traffic.payloads_in_a_file]
        received[:] = received[0] + 1, at

    def figures(self, start: float, end: float) -> Iterator[tuple[int, dict[str, Any]]]:
        """The user and the figures of each file that arrived between these times."""
        return ((x.user, self._of(x, end)) for x in self._traffic.files if start <= x.time < end)

    def _of(self, file: File, end: float) -> dict[str, Any]:
        """One that is not finished counts with what it has so far, or slow ones would not show."""
        size, n_payloads = self._traffic.payload_bytes, self._traffic.payloads_in_a_file
        count, last = self._received[file.user, file.number]
        seconds = (last if count == n_payloads else end) - file.time
        return {
            "arrived": file.time,
            "bytes": n_payloads * size,
            "finished": count == n_payloads,
            "throughput_mbps": 8 * count * size / seconds / 1e6,
        }
