"""What the stream router reads of a schedule, and the tag that it adds."""

import pmt

from gr_ceus.messages.pdu import Pmt, indices, read_pdu

DATA_LENGTH = pmt.intern("data_len")  # on a padded packet: how many items come before the zeros


def read_stream_users(schedule: Pmt) -> list[int]:
    return indices(read_pdu(schedule)[0], "stream_users")
