"""One user's payloads, rebuilt from the code blocks that arrive."""

import numpy as np

from gr_ceus.mac.arq.segments import IN_ORDER, nearest, read_blocks


class ArqReceiver:
    """Delivers each payload once and in its flow's order, and counts those that were given up."""

    def __init__(self, user: int) -> None:
        self.user = user
        self.lost = 0
        self.expected: int | None = None
        """The number of the next payload to deliver."""
        self.whole: dict[int, bytes | None] = {}
        """The later ones that it has: they wait for an earlier one, or are None once delivered."""
        self._links: dict[int, int] = {}  # of those that need not wait for all before them
        self._pieces: dict[int, dict[int, bytes]] = {}  # by number, and by place in the payload
        self._floor = 0
        self._counting = False

    def restart(self, from_the_first: bool) -> list[tuple[int, bytes]]:
        """Begin with a new sender, and return what still waited.

        One who joins in mid-stream cannot tell what was lost from what went before it, and so
        counts nothing until its first delivery.
        """
        waiting = [(n, payload) for n, payload in sorted(self.whole.items()) if payload is not None]
        self.whole, self._pieces, self._links = {}, {}, {}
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
        for wrapped, start, stop, total, link in segments.tolist():
            number, piece = nearest(wrapped, floor, 16), data[at : (at := at + stop - start)]
            if self.expected is None:
                self.expected = min(floor, number)
            if number < self.expected or number in self.whole:
                continue
            if link != IN_ORDER:
                self._links[number] = link
            if stop - start < total:
                self._add_piece(number, piece, start, total)
            else:
                self.whole[number] = piece
        return released + self._release() + self._release_other_flows(), damaged

    def _add_piece(self, number: int, piece: bytes, start: int, total: int) -> None:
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
                if (payload := self.whole.pop(number)) is not None:
                    released.append((number, payload))
                number, self._counting = number + 1, True
            else:
                later = min([self._floor, *self.whole])
                self.lost += (later - number) * self._counting
                number = later
        self.expected = number
        for done in [each for each in self._pieces if each < number]:
            del self._pieces[done]
        return released

    def _release_other_flows(self) -> list[tuple[int, bytes]]:
        """Those that wait only for payloads of flows other than their own."""
        if not self._links:
            return []
        expected, released = self.expected or 0, []
        self._links = {number: link for number, link in self._links.items() if number >= expected}
        for number, payload in sorted(self.whole.items()):
            previous = number - self._links.get(number, IN_ORDER)
            is_next = previous == number or previous < expected
            if payload is not None and (is_next or self.whole.get(previous, b"") is None):
                released.append((number, payload))
                self.whole[number] = None
        return released
