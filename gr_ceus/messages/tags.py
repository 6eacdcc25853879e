"""Stream tags."""

import pmt

from gr_ceus.messages.pdu import Pmt

SCHEDULE = pmt.intern("schedule")
UNPRECODED = pmt.intern("unprecoded")  # from here on, stream m goes straight to antenna m
SOUNDING = pmt.intern("sounding")  # a frame that users are to answer, by its number
BURST_LENGTH = pmt.intern("packet_len")
TX_TIME = pmt.intern("tx_time")


def write_time(nanoseconds: int) -> Pmt:
    """UHD's form of a time: whole seconds, and the fraction."""
    seconds, rest = divmod(nanoseconds, 10**9)
    return pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(rest / 1e9))
