"""The backlog: a framer's or a router's queues, for sources and for a scheduler."""

from typing import Any

import numpy as np

from gr_ceus.mac.queues.backlog import Backlog, Demand, Load
from gr_ceus.messages.pdu import Pmt, read_dict, write_dict
from gr_ceus.settings import limits
from gr_ceus.settings.checks import real_number
from gr_ceus.wire.acknowledgements import read_station
from gr_ceus.wire.fields import count, indices, numbers
from gr_ceus.wire.serialization import Integers


def load_entries(load: Load) -> dict[str, Any]:
    """Its demands are in the order of their users' ids, which the message must give too."""
    return {
        "demands": np.array([load.demands[user] for user in sorted(load.demands)], float),
        "stream_elements": load.stream_elements,
        "unbeamed_elements": load.unbeamed_elements,
        "seconds": load.seconds,
    }


def load_from(entries: dict[str, Any], users: list[int]) -> Load | None:
    if "demands" not in entries:
        return None
    rows = numbers(entries, "demands", len(users) * len(Demand._fields))
    rows = rows.reshape(len(users), len(Demand._fields)).tolist()
    if any(not 0 <= short <= bits > 0 or not 0 < share < 100 for bits, short, _, share, *_ in rows):
        raise ValueError("'demands' must have bits, no more short bits, and an efficiency")
    demands = (Demand(bits, short, bool(urgent), *rest) for bits, short, urgent, *rest in rows)
    return Load(
        dict(zip(users, demands, strict=True)),
        count(entries, "stream_elements", 1),
        count(entries, "unbeamed_elements", 0, default=0),
        real_number(entries.get("seconds", 0.0), "'seconds'", 0),
    )


def write_backlog(backlog: Backlog) -> Pmt:
    """The framer's `backlog` message."""
    users = sorted(backlog.queued.keys() | backlog.sent.keys() | set(backlog.covers or ()))
    ready = backlog.load.demands if backlog.load else backlog.ready
    entries = {
        "users": Integers(users),
        "queued": Integers([backlog.queued.get(user, 0) for user in users]),
        "sent": Integers([backlog.sent.get(user, 0) for user in users], 64),
        "queue_length": backlog.queue_length,
        "ready": None if ready is None else Integers(sorted(ready)),
        "session": backlog.session,
        "queue_bytes": backlog.queue_bytes or None,
        "partial": backlog.covers is not None or None,
        "crowded": backlog.is_crowded or None,
        "air_time": backlog.air_time,
    }
    if backlog.plain:
        rows = (each for user, counts in backlog.plain.items() for each in (user, *counts))
        entries["plain"] = Integers(list(rows), 64)
    return write_dict(entries | (load_entries(backlog.load) if backlog.load else {}))


def read_backlog(message: Pmt) -> Backlog:
    """The state of the framer's queues, from its `backlog` message."""
    entries = read_dict(message)
    users = indices(entries, "users")
    ready = indices(entries, "ready") if "ready" in entries else None
    plain = None
    if "plain" in entries:
        rows = numbers(entries, "plain").clip(0, 2**62).astype(np.int64)
        rows = rows[: len(rows) // 3 * 3].reshape(-1, 3)
        plain = {user: (sent, queued) for user, sent, queued in rows.tolist()}

    def by_user(key: str) -> dict[int, int]:
        counts = numbers(entries, key, len(users)).tolist()
        return {user: int(n) for user, n in zip(users, counts, strict=True) if n > 0}

    return Backlog(
        by_user("queued"),
        by_user("sent"),
        count(entries, "queue_length", 1, limits.MAX_QUEUE_LENGTH),
        None if ready is None else set(ready),
        read_station(entries).session,
        load_from(entries, ready or []),
        count(entries, "queue_bytes", 0, limits.RESERVED_QUEUED_BYTES, 0),
        plain,
        set(users) if entries.get("partial") is True else None,
        entries.get("crowded") is True,
        real_number(entries["air_time"], "'air_time'", 0) if "air_time" in entries else None,
    )
