"""The scheduler's journal: what it took in and what it made, in order, so that a run can repeat."""

import json

import numpy as np

from gr_ceus.mac.scheduler.journal import Entry, Left, Requested, Scheduled, Taken
from gr_ceus.mac.scheduler.schedule import Request
from gr_ceus.messages.backlog import load_entries, load_from
from gr_ceus.messages.estimates import read_estimate
from gr_ceus.messages.pdu import Pmt, read_pdu, with_metadata, write_pdu
from gr_ceus.messages.requests import request_from
from gr_ceus.messages.schedules import read_schedule
from gr_ceus.settings.checks import choice, real_number
from gr_ceus.wire.fields import count, indices


def write_taken(estimate: Pmt, at: float) -> Pmt:
    return with_metadata(estimate, {"journal": "taken", "at": at})


def write_left(user: int, at: float) -> Pmt:
    return write_pdu({"journal": "left", "at": at, "user": user}, np.zeros(0, np.uint8))


def write_requested(request: Request, at: float) -> Pmt:
    metadata = {"journal": "requested", "at": at, **request._asdict()}
    return write_pdu(metadata, np.zeros(0, np.uint8))


def write_scheduled(schedule: Pmt, entry: Scheduled) -> Pmt:
    text = json.dumps(entry.settings)
    metadata = {
        "journal": "scheduled",
        "at": entry.at,
        "settings": np.frombuffer(text.encode(), np.uint8),  # a symbol would never be freed
        "has_data": None if entry.has_data is None else np.array(entry.has_data, np.int32),
    }
    return with_metadata(schedule, metadata | (load_entries(entry.load) if entry.load else {}))


def read_entry(message: Pmt) -> Entry:
    metadata, _ = read_pdu(message)
    kind, at = metadata.get("journal"), real_number(metadata.get("at"), "'at'")
    choice(kind, "'journal'", dict.fromkeys(["taken", "left", "requested", "scheduled"]))
    if kind == "taken":
        return Taken(at, read_estimate(message))
    if kind == "left":
        return Left(at, count(metadata, "user", 0))
    if kind == "requested":
        return Requested(at, request_from(metadata))
    settings = json.loads(bytes(indices(metadata, "settings")))
    settings["weights"] = {int(user): weight for user, weight in settings["weights"].items()}
    has_data = indices(metadata, "has_data") if "has_data" in metadata else None
    return Scheduled(
        at, read_schedule(message), settings, has_data, load_from(metadata, has_data or [])
    )
