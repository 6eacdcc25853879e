"""The keys and layouts of every message and tag. Readers raise `ValueError` with the cause."""

from gr_ceus.mac.queues.backlog import Backlog
from gr_ceus.messages.backlog import read_backlog, write_backlog
from gr_ceus.messages.estimates import Estimate, read_estimate, write_estimate
from gr_ceus.messages.link import (
    Report,
    is_report,
    read_payload,
    read_report,
    write_goodput,
    write_payload,
    write_report,
)
from gr_ceus.messages.pdu import read_dict, read_pdu, write_dict, write_pdu
from gr_ceus.messages.schedules import Schedule, read_precoder, read_schedule, write_schedule

__all__ = [
    "Backlog",
    "Estimate",
    "Report",
    "Schedule",
    "is_report",
    "read_backlog",
    "read_dict",
    "read_estimate",
    "read_payload",
    "read_pdu",
    "read_precoder",
    "read_report",
    "read_schedule",
    "write_backlog",
    "write_dict",
    "write_estimate",
    "write_goodput",
    "write_payload",
    "write_pdu",
    "write_report",
    "write_schedule",
]
