"""The pipelined transmitter, in one thread.

Its parts take turns in every frame. With a thread each they would wait for the GIL, and wake with
cold caches, for longer than they work.
"""

from typing import Any

from gr_ceus import messages
from gr_ceus.blocks.burst_writer import BurstWriter
from gr_ceus.blocks.clip_counter import clip_counter
from gr_ceus.blocks.framer import framer
from gr_ceus.blocks.precoder import precoder
from gr_ceus.blocks.sample_writer import SampleWriter
from gr_ceus.blocks.scheduler import scheduler
from gr_ceus.link import ofdm
from gr_ceus.messages.pdu import Pmt
from gr_ceus.station.pacing import Request


class PipelinedStation(framer):
    """A framer that is host to the other parts, and whose outputs are the antennas' samples."""

    answer_ports = (*framer.answer_ports, "feedback", "control")
    _INPUTS = (*framer._INPUTS, "feedback", "control")
    _OUTPUTS = (*framer._OUTPUTS, "schedule", "journal")

    def __init__(
        self, scheduling: scheduler, precoding: precoder, clipping: clip_counter, **arguments: Any
    ) -> None:
        self._scheduler, self._precoder, self._clip_counter = scheduling, precoding, clipping
        super().__init__(**arguments)
        scheduling.host = precoding.host = clipping.host = self
        scheduling.hand_over = self._take_own

    def _make_writer(self) -> BurstWriter:
        return SampleWriter(self.layout, self._precoder, self._clip_counter)

    def start(self) -> bool:
        for part in (self._scheduler, self._precoder, self._clip_counter):
            part.start()
        ofdm.warm_up()
        return super().start()

    def is_heard(self, port: str) -> bool:
        return port == "request" or super().is_heard(port)

    def _take_own(self, schedule: messages.Schedule) -> None:
        try:
            self.take_schedule(schedule)
        except ValueError as error:
            self.reject("schedule", error)

    def on_feedback(self, message: Pmt) -> None:
        if messages.is_report(message):
            self.handle("report", message)
        else:
            self._scheduler.handle("csi", message)

    def on_control(self, message: Pmt) -> None:
        self.drain("feedback")  # or an estimate that was sent before `leave` would undo it
        self._scheduler.handle("control", message)

    def inputs_ended(self) -> None:
        if {feed.port for feed in self.awaited_feeds()} != {"control"}:
            super().inputs_ended()

    def _look_for_work(self) -> None:
        self._advance(self._read_clock())
        if self.has_news:  # the request was answered at once
            self._advance(self._read_clock())

    def _announce(self, backlog: messages.Backlog) -> None:
        self._scheduler.take_backlog(backlog)
        super()._announce(backlog)

    def _ask(self, request: Request) -> None:
        try:
            self._scheduler.take_request(request)
        except Exception as error:  # it would end the thread
            self._scheduler.reject("request", error)
