"""One user's payloads, rebuilt from the code blocks that arrive."""

import numpy as np

from gr_ceus.mac.arq.segments import nearest, read_blocks


class ArqReceiver:
    """Delivers one user's payloads once and in order, and counts those that the sender gave up."""

    def __init__(self, user: int) -> None:
        self.user = user
        self.lost = 0
        self.expected: int | None = None
        """The number of the next payload to deliver."""
        self.whole: dict[int, bytes] = {}
        """Those that wait for an earlier one."""
        self._pieces: dict[int, dict[int, bytes]] = {}  # by number, and by place in the payload
        self._floor = 0
        self._counting = False

    def restart(self, from_the_first: bool) -> list[tuple[int, bytes]]:
        """Begin with a new sender, and return what still waited.

        One who joins in mid-stream cannot tell what was lost from what went before it, and so
        counts nothing until its first delivery.
        """
        waiting, self.whole, self._pieces = sorted(self.whole.items()), {}, {}
        self.expected, self._floor = 0 if from_the_first else None, 0
        self._counting = from_the_first
        return waiting

    def read(self, blocks: np.ndarray) -> tuple[list[tuple[int, bytes]], list[bool]]:
        """The (number, payload) that one stream's `blocks` release, and whether each is damaged."""
        is_damaged, floor, segments, joined = read_blocks(blocks, self.user)
        damaged, released = is_damaged.tolist(), []
        if all(damaged):
            return [], damaged
        if self.expected is not None and (floor := nearest(floor, self._floor, 32)) < self._floor:
            released, floor = self.restart(False), floor % 2**32
        self._floor, data, at = floor, joined.tobytes(), 0
        for wrapped, start, stop, total in segments.tolist():
            number, piece = nearest(wrapped, floor, 16), data[at : (at := at + stop - start)]
            if self.expected is None:
                self.expected = min(floor, number)
            if stop - start < total:
                self._add_piece(number, piece, start, total)
            elif number >= self.expected:
                self.whole[number] = piece
        return released + self._release(), damaged

    def _add_piece(self, number: int, piece: bytes, start: int, total: int) -> None:
        if number < (self.expected or 0) or number in self.whole:
            return
        pieces = self._pieces.setdefault(number, {})
        if len(piece) > len(pieces.get(start, b"")):
            pieces[start] = piece
        if sum(map(len, pieces.values())) < total:
            return
        payload = b""
        for place in sorted(pieces):  # a retransmission may have been cut elsewhere
            if place > len(payload):
                return
            payload += pieces[place][len(payload) - place :]
        if len(payload) == total:
            self.whole[number] = payload
            del self._pieces[number]

    def _release(self) -> list[tuple[int, bytes]]:
        number = self._floor if self.expected is None else self.expected
        released = []
        while number in self.whole or number < self._floor:
            if number in self.whole:
                released.append((number, self.whole.pop(number)))
                number, self._counting = number + 1, True
            else:
                later = min([self._floor, *self.whole])
                self.lost += (later - number) * self._counting
                number = later
        self.expected = number
        for done in [each for each in self._pieces if each < number]:
            del self._pieces[done]
        return released
