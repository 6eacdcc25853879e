"""One user's streams, from a frame's body to payloads and what to tell the sender."""

from typing import NamedTuple

import numpy as np

from gr_ceus.link.equalizer import Equalized, equalize
from gr_ceus.link.fec import codec
from gr_ceus.link.format import FrameFormat
from gr_ceus.link.header import Header
from gr_ceus.link.preamble import Sounding
from gr_ceus.link.segments import Reassembler


class Received(NamedTuple):
    streams: list[int]
    equalized: list[Equalized]
    payloads: list[tuple[int, bytes]]  # with their numbers
    failed: list[int]  # code blocks, counted through the user's streams
    n_blocks: int


class Reception:
    def __init__(self, user: int, layout: FrameFormat) -> None:
        self.user, self._layout = user, layout
        self.reassembler = Reassembler(user)
        self._session: int | None = None

    def hear(self, header: Header) -> list[tuple[int, bytes]]:
        """Notice a restarted base station, and return the payloads that waited on the old one."""
        if header.session == self._session:
            return []
        self._session = header.session
        return self.reassembler.restart(from_the_first=header.frame == 0)

    def read(self, header: Header, sounding: Sounding, body: np.ndarray) -> Received:
        own = header.streams_of(self.user)
        equalized = equalize(body, sounding, self._layout, len(header.users), own)
        blocks = [
            block.tobytes()
            for stream, (symbols, sinr, _) in zip(own, equalized, strict=True)
            if (mcs := header.mcs[stream]) is not None
            for block in codec(mcs, len(symbols)).decode(symbols, sinr, stream)
        ]
        released = list(map(self.reassembler.read, blocks))
        payloads = [payload for each in released for payload in each or ()]
        failed = [i for i, each in enumerate(released) if each is None]
        return Received(own, equalized, payloads, failed, len(blocks))
