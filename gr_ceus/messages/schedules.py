"""The schedule: who is served and with what precoder. The `schedule` tag carries the same PDU."""

import numpy as np
import pmt

from gr_ceus.core.arguments import total_energy
from gr_ceus.core.plan import Plan
from gr_ceus.mac.scheduler.schedule import Schedule
from gr_ceus.messages.pdu import (
    Pmt,
    complex_vector,
    read_complex_pdu,
    read_pdu,
    real_vector,
    to_python,
    write_dict,
)
from gr_ceus.settings import limits
from gr_ceus.wire.fields import count, indices, matrices, numbers
from gr_ceus.wire.serialization import Integers

_COMBINER, _SINR = pmt.intern("combiner"), pmt.intern("stream_sinr")
_SIZES = {key: pmt.intern(key) for key in ("n_subcarriers", "n_tx", "n_streams")}


def write_schedule(
    plan: Plan,
    schedule_id: int = 0,
    user_ids: np.ndarray | None = None,
    frame: int | None = None,
    for_frame: int | None = None,
) -> Pmt:
    """A `plan` as a schedule PDU. `user_ids` gives the id of each index; else indices are ids."""
    return describe(Schedule.of(plan, schedule_id, user_ids, frame, for_frame), plan)


def describe(schedule: Schedule, plan: Plan) -> Pmt:
    """The message for a schedule that was made of `plan`."""
    metadata = {
        "schedule_id": schedule.schedule_id,
        "users": Integers(schedule.users.tolist()),
        "stream_users": Integers(schedule.stream_users.tolist()),
        "n_tx": plan.precoder.shape[-2],
        "n_rx": plan.combiner.shape[-1],
        "n_streams": len(schedule.stream_users),
        "n_subcarriers": len(schedule.precoder),
        "sum_rate": plan.sum_rate,
        "stream_rates": plan.stream_rates,
        "frame": schedule.frame,
        "for_frame": schedule.for_frame,
    }
    if unbeamed := schedule.unbeamed_sinr:
        metadata["unbeamed_users"] = Integers(unbeamed)
        metadata["unbeamed_sinr"] = np.array([*unbeamed.values()])
    entries = pmt.dict_add(write_dict(metadata), _COMBINER, complex_vector(plan.combiner))
    entries = pmt.dict_add(entries, _SINR, real_vector(plan.stream_sinr))
    return pmt.cons(entries, complex_vector(schedule.precoder))


def _precoder(metadata: dict, data: np.ndarray) -> np.ndarray:
    shape = (
        count(metadata, "n_subcarriers", 1, limits.MAX_SUBCARRIERS, 1),
        count(metadata, "n_tx", 1, limits.MAX_TX),
        count(metadata, "n_streams", 0, limits.MAX_TX),
    )
    precoder = matrices(data, shape, "n_subcarriers × n_tx × n_streams").astype(np.complex128)
    if not total_energy(precoder) < 1e30:
        raise ValueError("the precoder has NaN, infinite or overflowing values")
    return precoder.astype(np.complex64)


def read_precoder(message: Pmt) -> np.ndarray:
    """Only the matrices of a schedule, (subcarrier, tx, stream)."""
    if pmt.is_pdu(message):  # the rest of the metadata would take longer to read than they do
        metadata = pmt.car(message)
        sizes = {key: pmt.dict_ref(metadata, symbol, pmt.PMT_NIL) for key, symbol in _SIZES.items()}
        if all(map(pmt.is_integer, sizes.values())):
            return _precoder(
                {key: pmt.to_long(size) for key, size in sizes.items()}, to_python(pmt.cdr(message))
            )
    return _precoder(*read_pdu(message))


def read_stream_users(schedule: Pmt) -> list[int]:
    return indices(read_pdu(schedule)[0], "stream_users")


def read_schedule(message: Pmt) -> Schedule:
    """The users, precoder, rates and SINRs of a schedule PDU."""
    metadata, data = read_complex_pdu(message)
    precoder = _precoder(metadata, data)
    n_subcarriers, _, n_streams = precoder.shape
    rates = numbers(metadata, "stream_rates", n_streams)
    if "stream_sinr" in metadata:
        sinr = numbers(metadata, "stream_sinr", n_subcarriers * n_streams)
    else:
        sinr = np.tile(2 ** rates.clip(0, 100) - 1, n_subcarriers)
    if (rates < 0).any() or (sinr < 0).any():
        raise ValueError("'stream_rates' and 'stream_sinr' must not be negative")
    unbeamed: dict[int, float] = {}
    if "unbeamed_users" in metadata:
        users = indices(metadata, "unbeamed_users")
        values = numbers(metadata, "unbeamed_sinr", len(users)).clip(0).tolist()
        unbeamed = dict(zip(users, values, strict=True))
    return Schedule(
        count(metadata, "schedule_id", 0),
        np.array(indices(metadata, "users"), np.int64),
        np.array(indices(metadata, "stream_users", n_streams), np.int64),
        precoder,
        rates,
        sinr.reshape(n_subcarriers, n_streams),
        count(metadata, "frame", 0) if "frame" in metadata else None,
        count(metadata, "for_frame", 0) if "for_frame" in metadata else None,
        message,
        unbeamed,
    )
