"""The way from the users back to the base station, which takes air time."""

from threading import Lock

import pmt
from gnuradio import gr

from gr_ceus import messages
from gr_ceus.blocks.runtime.base import Reporting
from gr_ceus.messages.pdu import Pmt
from gr_ceus.metrics.run import RunMetrics
from gr_ceus.phy.grid import FRAME_NUMBERS

Subject = tuple[int, bool]  # a frame's number, and whether it is the report or the estimate


class Backhaul(Reporting, gr.basic_block):
    """Holds the receivers' feedback until its time has come.

    With `swap`, each estimate is replaced by the one that the simulator published for its sounding.
    """

    def __init__(self, swap: bool, metrics: RunMetrics) -> None:
        gr.basic_block.__init__(self, "ceus_backhaul", None, None)
        self.open_ports(["measured", "published"], ["feedback"], ["measured", "published"])
        self._swap, self._metrics = swap, metrics
        self._held: dict[tuple[Subject, int], Pmt] = {}  # by subject and user
        self._better: dict[tuple[Subject, int], Pmt] = {}
        self._due: set[Subject] = set()
        self._lock = Lock()

    def on_published(self, message: Pmt) -> None:
        self._hold(self._better, message)
        self.counts["published"] += 1

    def on_measured(self, message: Pmt) -> None:
        self._hold(self._held, message)
        self.counts["measured"] += 1

    def _hold(self, shelf: dict[tuple[Subject, int], Pmt], message: Pmt) -> None:
        metadata, _ = messages.read_pdu(message)
        with self._lock:
            shelf[(metadata["frame"], "report" in metadata), metadata["user"]] = message

    def release(self, subject: Subject) -> None:
        """Pass on what was said of `subject`, and stragglers, in an order that never varies."""
        # Frame numbers come round again, so only the recent ones count as due.
        ages = {each: (subject[0] - each[0] + 8) % FRAME_NUMBERS for each in self._due}
        self._due = {each for each, age in ages.items() if age < 512}
        self._due.add(subject)
        with self._lock:
            ready = sorted(key for key in self._held if key[0] in self._due)
            outgoing = [self._held.pop(key) for key in ready]
            if self._swap:
                outgoing = list(map(self._better.get, ready, outgoing))
                self._better = {
                    key: each for key, each in self._better.items() if key[0] not in self._due
                }
        for ((frame, _), _), message in zip(ready, outgoing, strict=True):
            self._metrics.add_feedback(frame, len(pmt.serialize_str(message)))
            self.publish("feedback", message)
