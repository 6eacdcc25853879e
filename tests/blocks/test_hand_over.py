"""Bursts on their way from the block's thread, through the writer's, into the buffers."""

import threading

import numpy as np
import pytest

from gr_ceus.blocks.runtime.hand_over import HandOver
from gr_ceus.phy.grid import FrameFormat
from gr_ceus.phy.header import Header
from gr_ceus.phy.tx.antennas import Antennas
from gr_ceus.phy.tx.burst_writer import FrameContents, SampleWriter

LAYOUT = FrameFormat(n_tx=1)
LENGTH = LAYOUT.ndp_symbols + 3


class Port:
    """A writer, and one output buffer that has room for all."""

    def __init__(self, two_threads):
        self.writer, self.woken = SampleWriter(LAYOUT, Antennas(1)), threading.Semaphore(0)
        self.hand_over = HandOver(self.writer, self.woken.release if two_threads else None)
        self.symbols = np.full((4 * LENGTH, LAYOUT.symbol_len), np.nan, np.complex64)

    def add(self, frame):
        self.writer.add(LENGTH, [(2, FrameContents(Header(frame, True), [], None))])

    def give(self, room):
        free = self.symbols[self.hand_over.given :]
        return self.hand_over.give(room, lambda: np.array([free.ctypes.data]))

    def hold_the_writer(self):
        write, go_on = self.writer.write, threading.Event()
        self.writer.write = lambda *piece: go_on.wait(60) and write(*piece)
        return go_on


@pytest.mark.parametrize("rooms", [[1], [7], [100], [9, 2, 30, 1]], ids=str)
def test_two_threads_give_what_one_does_and_only_what_is_written(rooms):
    one, two = Port(False), Port(True)
    for frame in range(3):
        one.add(frame), two.add(frame)
    assert one.give(100) == 3 * LENGTH and one.hand_over.is_empty
    for turn in range(1000):
        room = rooms[turn % len(rooms)]
        assert (given := two.give(room)) <= room
        np.testing.assert_array_equal(*(x.symbols[: two.hand_over.given] for x in (one, two)))
        if two.hand_over.is_empty:
            break
        assert given or two.hand_over.wait(60)
    two.hand_over.close()
    assert two.hand_over.given == 3 * LENGTH and np.isnan(two.symbols[3 * LENGTH :]).all()


def test_the_blocks_thread_goes_on_while_a_burst_is_written_and_is_woken_after():
    port = Port(True)
    go_on, hand_over = port.hold_the_writer(), port.hand_over
    port.add(0)
    assert hand_over.is_waiting and port.give(100) == port.give(100) == 0
    assert not (hand_over.is_waiting or hand_over.is_empty or hand_over.wait(0))
    go_on.set()
    assert port.woken.acquire(timeout=60) and hand_over.has_news() and hand_over.is_waiting
    assert port.give(100) == LENGTH and hand_over.is_empty and hand_over.took > 0
    hand_over.close()


def test_a_wait_ends_even_if_its_time_is_up_before_it_has_begun():
    hand_over, answers = Port(False).hand_over, []

    def wait_after_each_piece():
        for _ in range(100_000):  # one in some thousand is interrupted at the wrong moment
            hand_over._finished.put(None)
            answers.append((hand_over.wait(None), hand_over.wait(1e-9)))

    waiter = threading.Thread(target=wait_after_each_piece, daemon=True)
    waiter.start()
    waiter.join(60)
    assert len(answers) == 100_000 and set(answers) == {(True, False)}


def test_closing_waits_until_the_buffers_are_no_longer_written():
    port = Port(True)
    go_on = port.hold_the_writer()
    port.add(0)
    port.give(100)
    threading.Timer(0.05, go_on.set).start()
    port.hand_over.close()
    assert np.isfinite(port.symbols[:LENGTH]).all()


def test_a_fault_in_the_second_thread_reaches_the_first():
    port = Port(True)
    port.writer.write = lambda *piece: 1 / 0
    port.add(0)
    port.give(100)
    with pytest.raises(ZeroDivisionError):
        port.hand_over.wait(60)
    port.hand_over.close()


def test_a_new_start_drops_what_was_not_yet_given():
    port = Port(False)
    port.add(0)
    port.give(5)
    assert HandOver(port.writer).is_empty and port.writer.written == LENGTH
