"""What the UHD sink says on its `async_msgs` port."""

from typing import NamedTuple

import pmt

from gr_ceus.messages.pdu import Pmt

_EVENTS, _TIME = pmt.intern("event_code"), pmt.intern("time_spec")
_FAULTS = {
    "time_error": "late_bursts",
    "underflow": "underflows",
    "underflow_in_packet": "underflows",
    "seq_error": "packets_lost",  # between the host and the radio
    "seq_error_in_burst": "packets_lost",
}


class RadioEvent(NamedTuple):
    faults: list[str]  # by the names of the framer's counters; none if a burst went out well
    time: float | None  # the radio's, when it noticed


def read_radio_event(message: Pmt) -> RadioEvent:
    try:
        entries = pmt.cdr(message)
        codes = pmt.dict_ref(entries, _EVENTS, pmt.PMT_F)
        names = [pmt.symbol_to_string(pmt.nth(i, codes)) for i in range(pmt.length(codes))]
        faults = [_FAULTS[name] for name in names if name in _FAULTS]
        if pmt.is_null(time := pmt.dict_ref(entries, _TIME, pmt.PMT_NIL)):
            return RadioEvent(faults, None)
        return RadioEvent(faults, pmt.to_long(pmt.car(time)) + pmt.to_double(pmt.cdr(time)))
    except (RuntimeError, ValueError, TypeError):
        raise ValueError(f"expected a message of the UHD sink's; got {message!s:.60}") from None
