"""What the UHD sink says on its `async_msgs` port."""

from typing import NamedTuple

import pmt

from gr_ceus.messages.pdu import Pmt

_EVENTS, _CHANNEL = pmt.intern("event_code"), pmt.intern("channel")


class RadioEvent(NamedTuple):
    channel: int
    late: bool
    underflow: bool
    packets_lost: bool  # between the host and the radio


def read_radio_event(message: Pmt) -> RadioEvent:
    try:
        entries = pmt.cdr(message)
        codes = pmt.dict_ref(entries, _EVENTS, pmt.PMT_F)
        names = [pmt.symbol_to_string(pmt.nth(i, codes)) for i in range(pmt.length(codes))]
        channel = pmt.to_uint64(pmt.dict_ref(entries, _CHANNEL, pmt.from_uint64(0)))
    except (RuntimeError, ValueError, TypeError):
        raise ValueError(f"expected a message of the UHD sink's; got {message!s:.60}") from None
    return RadioEvent(
        channel=channel,
        late="time_error" in names,
        underflow=any(name.startswith("underflow") for name in names),
        packets_lost=any(name.startswith("seq_error") for name in names),
    )
