"""What a frame carried for one user, remembered until its acknowledgement comes."""

from collections.abc import Collection

import numpy as np

from gr_ceus.mac.arq.segments import BLOCK, NUMBER, TOTAL

Segment = tuple[int, int, int, int]
"""A payload's number, the start and stop of some of its bytes, and how often they were resent."""


class Flight:
    """What one frame carried. Its code blocks count through the user's streams."""

    def __init__(self) -> None:
        self.n_blocks = 0
        self._streams: list[tuple[int, np.ndarray]] = []  # the first block, and what `cut` gave

    def add(self, segments: np.ndarray, n_blocks: int) -> None:
        self._streams.append((self.n_blocks, segments))
        self.n_blocks += n_blocks

    def carries(self, number: int) -> bool:
        return any(number in segments[:, NUMBER].tolist() for _, segments in self._streams)

    def segments(self, blocks: Collection[int] | None = None) -> list[Segment]:
        """Those in `blocks`, or all."""
        return [
            tuple(row[:TOTAL])
            for first, segments in self._streams
            for row in segments.tolist()
            if blocks is None or first + row[BLOCK] in blocks
        ]
