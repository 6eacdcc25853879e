"""A pipelined framer's request for the schedule of its next frame."""

from typing import Any

from gr_ceus.mac.scheduler.schedule import Request
from gr_ceus.messages.pdu import Pmt, read_dict, write_dict
from gr_ceus.settings.checks import real_number
from gr_ceus.wire.fields import count


def request_from(entries: dict[str, Any]) -> Request:
    return Request(
        frame=count(entries, "frame", 0),
        oldest=count(entries, "oldest", 0) if "oldest" in entries else None,
        data_at=real_number(entries.get("data_at", 0.0), "'data_at'", 0),
    )


def write_request(request: Request) -> Pmt:
    return write_dict(request._asdict())


def read_request(message: Pmt) -> Request:
    return request_from(read_dict(message))
