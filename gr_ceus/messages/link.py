"""Payloads, receivers' acknowledgements, and a meter's figures."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pmt

from gr_ceus.mac.arq.reports import Report
from gr_ceus.messages.pdu import Pmt, read_pdu, serialized, write_dict, write_pdu
from gr_ceus.phy.grid import MAX_USER_ID
from gr_ceus.settings import limits
from gr_ceus.wire import serialization
from gr_ceus.wire.acknowledgements import report_from, report_pdu
from gr_ceus.wire.fields import count

PAYLOAD_NUMBERS = 2**16  # after which a payload's `number` wraps
_REPORT, _NUMBER = pmt.intern("report"), pmt.intern("number")
_QUEUEING_KEYS = ("priority", "flow", "lifetime", "codel", "codel_mark")
_PRIORITY, _FLOW = pmt.intern("priority"), pmt.intern("flow")
_UPLINK = pmt.intern("uplink")
_REMEMBERED_HEADS, _USUAL_HEAD_BYTES = 256, 1024


@lru_cache(maxsize=1024)
def _only_user(user: int) -> Pmt:
    return write_dict({"user": user})


def write_payload(user: int, data: bytes, **metadata: Any) -> Pmt:
    """A PDU that carries `data` to `user`, with any further `metadata`."""
    if type(data) is bytes and type(user) is int and not metadata:
        return write_payloads(user, [data])[0]
    return write_pdu({"user": user, **metadata}, np.frombuffer(data, np.uint8))


def write_payloads(user: int, payloads: Sequence[bytes]) -> list[Pmt]:
    """As `write_payload`, for several of one size. They share their metadata."""
    metadata, head = _only_user(user), serialization.head_of_bytes(len(payloads[0]))
    return [pmt.cons(metadata, pmt.deserialize_str(head + data)) for data in payloads]


def write_numbered_payloads(
    user: int, payloads: Sequence[tuple[int, bytes]], shared: Mapping[str, Any]
) -> list[Pmt]:
    """As `write_payload` for each (number, data), with the `shared` metadata written only once."""
    metadata = write_dict({"user": user, **shared})
    return [
        pmt.cons(
            pmt.dict_add(metadata, _NUMBER, pmt.from_long(number % PAYLOAD_NUMBERS)),
            pmt.deserialize_str(serialization.head_of_bytes(len(data)) + data),
        )
        for number, data in payloads
    ]


def read_payload(message: Pmt) -> tuple[int, bytes]:
    """The user and the bytes of a payload PDU."""
    return payload_from(*read_pdu(message))


class Run(NamedTuple):
    """Payloads in a row that differ only in their bytes."""

    user: int
    keys: dict[str, Any]  # that say how they are to be queued
    payloads: list[bytes]


class PayloadReader:
    """It reads the metadata of a run once, and remembers it for the next run of that kind."""

    def __init__(self) -> None:
        # By all that comes before the bytes, which ends with their count.
        self._known: dict[bytes, tuple[int, dict[str, Any]]] = {}
        self._head_size = 0  # of the last

    def runs(self, batch: Iterable[Pmt], refuse: Callable[[Exception], object]) -> list[Run]:
        """Those among the messages that are no payloads are left out, with a call of `refuse`."""
        runs, head, payloads = [], b"?", list[bytes]()
        for message in batch:
            try:
                if not (whole := serialized(message)).startswith(head):
                    head = self._head_of(whole)
                    runs.append(Run(*self._known[head], payloads := []))
            except Exception as error:
                refuse(error)
                continue
            payloads.append(whole[len(head) :])
        return runs

    def _head_of(self, whole: bytes) -> bytes:
        if (head := whole[: self._head_size]) not in self._known:
            metadata, data = serialization.read_pdu(whole)
            user, _ = payload_from(metadata, data)
            if len(self._known) >= _REMEMBERED_HEADS or self._head_size > _USUAL_HEAD_BYTES:
                self._known.clear()
            head = whole[: len(whole) - len(data)]
            self._known[head] = user, {x: metadata[x] for x in _QUEUEING_KEYS if x in metadata}
            self._head_size = len(head)
        return head


def peek_flow(payload: Pmt) -> tuple[str, ...] | None:
    """What tells a PDU's flow, if it names one, far sooner than the whole could be read."""
    metadata = pmt.car(payload)
    if not (pmt.dict_has_key(metadata, _PRIORITY) or pmt.dict_has_key(metadata, _FLOW)):
        return None
    return tuple(
        pmt.write_string(pmt.dict_ref(metadata, x, pmt.PMT_NIL)) for x in (_PRIORITY, _FLOW)
    )


def payload_from(metadata: dict[str, Any], data: np.ndarray) -> tuple[int, bytes]:
    if data.dtype != np.uint8:
        raise ValueError(f"a payload must be a u8vector, not of {data.dtype.name}")
    if len(data) > limits.MAX_PAYLOAD_BYTES:
        raise ValueError(
            f"the payload has {len(data):,} bytes; the limit is {limits.MAX_PAYLOAD_BYTES:,}"
        )
    return count(metadata, "user", 0, MAX_USER_ID), data.tobytes()


def write_uplink(user: int, payloads: Sequence[bytes]) -> bytes:
    """A serialized PDU with a user's payloads for the base station. `uplink` has their sizes."""
    sizes, data = np.array([*map(len, payloads)], np.int32), b"".join(payloads)
    return serialization.serialize_pdu(
        {"user": user, "uplink": sizes}, np.frombuffer(data, np.uint8)
    )


def is_uplink(message: Pmt) -> bool:
    return bool(pmt.is_pdu(message) and pmt.dict_has_key(pmt.car(message), _UPLINK))


def read_uplink(message: Pmt) -> tuple[int, list[bytes]]:
    metadata, data = read_pdu(message)
    (user, whole), sizes = payload_from(metadata, data), np.ravel(metadata.get("uplink", 0.0))
    if sizes.dtype.kind not in "iu" or (sizes < 0).any() or sizes.sum() != len(whole):
        raise ValueError(f"'uplink' must hold sizes that add up to the {len(whole):,} bytes")
    return user, [whole[start:end] for start, end in pairwise([0, *sizes.cumsum().tolist()])]


def write_report(report: Report) -> Pmt:
    """The PDU that `read_report` reads."""
    return write_pdu(*report_pdu(report))


def is_report(message: Pmt) -> bool:
    """Whether a feedback message is an acknowledgement, and not a CSI report."""
    return bool(pmt.is_pdu(message) and pmt.dict_has_key(pmt.car(message), _REPORT))


def read_report(message: Pmt) -> Report:
    """A user's acknowledgement of one frame, with each stream's SINR in dB."""
    return report_from(*serialization.read_recurring_pdu(serialized(message)))


def write_goodput(figures: Mapping[str, Any]) -> Pmt:
    """A meter's figures. Each user's become vectors `user_goodput` and so on, beside `users`."""
    rows, keys = figures["users"], figures.keys() - {"users", "seconds", "jain"}
    by_user = {f"user_{key}": np.array([row[key] for row in rows], float) for key in sorted(keys)}
    users = np.array([row["user"] for row in rows], np.int32)
    return write_dict({**figures, "users": users, **by_user})
