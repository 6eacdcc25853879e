"""Stream tags."""

from collections.abc import Iterator

import pmt

from gr_ceus.mac.timing.pacer import Burst
from gr_ceus.messages.pdu import Pmt
from gr_ceus.phy.grid import FRAME_NUMBERS, FrameFormat

SCHEDULE = pmt.intern("schedule")
UNPRECODED = pmt.intern("unprecoded")  # from here on, stream m goes straight to antenna m
SOUNDING = pmt.intern("sounding")  # a frame that users are to answer, by its number
DATA_LENGTH = pmt.intern("data_len")  # on a padded packet: how many items come before the zeros
BURST_LENGTH = pmt.intern("packet_len")
TX_TIME = pmt.intern("tx_time")


def write_time(nanoseconds: int) -> Pmt:
    """UHD's form of a time: whole seconds, and the fraction."""
    seconds, rest = divmod(nanoseconds, 10**9)
    return pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(rest / 1e9))


def of_burst(burst: Burst, layout: FrameFormat, start: int) -> Iterator[tuple[int, Pmt, Pmt]]:
    """The symbol, key and value of each tag, in order, for a burst from symbol `start` on."""
    yield start, BURST_LENGTH, pmt.from_long(burst.n_symbols * layout.symbol_len)
    if burst.start_ns is not None:
        yield start, TX_TIME, write_time(burst.start_ns)
    for slot in burst.slots:
        yield start + slot.first_symbol, UNPRECODED, pmt.PMT_T
        if slot.sounding:
            yield start + slot.first_symbol, SOUNDING, pmt.from_long(slot.frame % FRAME_NUMBERS)
        if slot.schedule:
            body_start = layout.for_streams(len(slot.schedule.stream_users)).body_start
            precoded = slot.first_symbol + body_start + slot.unbeamed_symbols
            yield start + precoded, SCHEDULE, slot.schedule.source
