"""The layout of an acknowledgement."""

from typing import Any

import numpy as np

from gr_ceus.mac.arq.reports import Acknowledgement, Report
from gr_ceus.mac.cell import Station
from gr_ceus.settings.checks import real_number
from gr_ceus.wire.fields import count, indices, numbers
from gr_ceus.wire.serialization import Integers, Pdu


def read_station(metadata: dict[str, Any]) -> Station:
    """The base station that feedback names, if any."""
    return Station(
        count(metadata, "cell_id", 0) if "cell_id" in metadata else None,
        count(metadata, "session", 0) if "session" in metadata else None,
    )


def report_pdu(report: Report) -> Pdu:
    user, frame, streams, sinr_db, damaged, heard, station, interfered, uneven_db = report
    metadata: dict[str, Any] = {"report": True, "damaged": damaged}
    metadata |= {"interfered": interfered or None, "uneven_db": uneven_db}
    metadata["streams"] = Integers(streams.astype(np.int32).tolist())
    if heard:
        metadata |= {"failed": Integers(heard.failed), "whole": Integers(heard.whole)}
        metadata |= {"receiver": heard.receiver, "expected": heard.expected}
        station = station._replace(session=heard.session)
    metadata |= {"user": user, "frame": frame, **station._asdict()}
    return metadata, sinr_db


def report_from(metadata: dict[str, Any], data: np.ndarray) -> Report:
    streams = indices(metadata, "streams")
    sinr_db = numbers({"data": data}, "data", len(streams))
    user, frame = count(metadata, "user", 0), count(metadata, "frame", 0)
    heard, uneven_db = None, metadata.get("uneven_db")
    if "failed" in metadata:
        heard = Acknowledgement(
            session=count(metadata, "session", 0),
            receiver=count(metadata, "receiver", 0),
            failed=indices(metadata, "failed"),
            expected=count(metadata, "expected", 0) if "expected" in metadata else None,
            whole=indices(metadata, "whole"),
        )
    return Report(
        user,
        frame,
        np.array(streams, np.int64),
        sinr_db,
        metadata.get("damaged") is True,
        heard,
        read_station(metadata),
        metadata.get("interfered") is True,
        None if uneven_db is None else real_number(uneven_db, "'uneven_db'", -30, 30),
    )
