"""The parsers, against GNU Radio's own serializer and against damaged input."""

import itertools
from contextlib import suppress

import numpy as np
import pmt
import pytest

import gr_ceus
from gr_ceus import messages
from gr_ceus.mac.arq.reports import Acknowledgement
from gr_ceus.mac.scheduler.schedule import Request
from gr_ceus.messages.link import PayloadReader
from gr_ceus.messages.pdu import grouped, peek_user
from gr_ceus.messages.requests import read_request, write_request
from gr_ceus.messages.samples import Tag, split_samples, tag_header
from gr_ceus.messages.schedules import describe
from gr_ceus.wire import serialization
from tests.helpers import rayleigh

SAMPLES = {
    messages.read_estimate: messages.write_estimate(3, rayleigh(2, 1, 2), 0.5, 1.0, 7),
    messages.read_schedule: messages.write_schedule(gr_ceus.schedule(rayleigh(2, 1, 2), 10.0)),
    messages.read_payload: messages.write_payload(1, b"abc"),
    messages.read_report: messages.write_report(
        messages.Report(
            1, 2, np.array([0]), np.array([9.0]), False, Acknowledgement(1, 2, [0], 3, [1])
        )
    ),
    messages.read_backlog: messages.write_backlog(messages.Backlog({1: 2}, {3: 4}, 5, {1})),
    read_request: write_request(Request(5, 2, 0.5)),
}
SAMPLES[messages.read_precoder] = SAMPLES[messages.read_schedule]


def mutations(data, count):
    rng = np.random.default_rng(0)
    for _ in range(count):
        changed = bytearray(data)
        for _ in range(rng.integers(1, 4)):
            at = rng.integers(len(changed))
            changed[at : at + rng.choice([0, 1, 1, 1, 5])] = [
                rng.choice([rng.integers(16), rng.integers(256), 255])
            ]
        yield bytes(changed[: rng.integers(len(changed))] if rng.random() < 0.1 else changed)


def test_what_is_written_equals_what_gnu_radio_builds():
    entries = {"yes": True, "no": False, "small": -3, "large": 2**40, "real": 0.5, "text": "größe"}
    theirs = pmt.make_dict()
    for key, value in entries.items():
        theirs = pmt.dict_add(theirs, pmt.intern(key), pmt.to_pmt(value))
    ours = messages.write_pdu(entries | {"nothing": None}, np.array([1j], np.complex64))
    assert pmt.is_pdu(ours) and pmt.is_dict(pmt.car(ours))
    assert pmt.serialize_str(ours) == pmt.serialize_str(
        pmt.cons(theirs, pmt.init_c32vector(1, [1j]))
    )


@pytest.mark.parametrize("shape", [(5, 2, 4), (5, 3, 2, 4)])
def test_a_schedule_handed_over_equals_one_read_from_its_message(shape):
    plan = gr_ceus.schedule(rayleigh(*shape), 10.0)
    made = messages.Schedule.of(plan, 3, np.arange(5) * 7, 8, 9)
    made.source = describe(made, plan)
    for name, value in vars(messages.read_schedule(made.source)).items():
        np.testing.assert_array_equal(getattr(made, name), value, name, strict=True)


@pytest.mark.parametrize("vector", [pmt.init_c32vector, pmt.init_c64vector])
@pytest.mark.parametrize("expected_size", [4, 1000])
def test_an_estimate_outlives_its_message(vector, expected_size):
    values = [1 + 2j, 3, -4j, 0.5]
    data = vector(4, values)
    metadata = pmt.car(messages.write_estimate(3, np.ones((2, 2))))
    estimate = messages.read_estimate(pmt.cons(metadata, data), expected_size)
    (pmt.c32vector_set if pmt.is_c32vector(data) else pmt.c64vector_set)(data, 0, 9)
    assert estimate.h.ravel().tolist() == values


def test_payloads_are_not_mistaken_for_others_that_began_alike():
    for user, size, more in itertools.product(
        [0, 1, 300], [0, 1, 70], [{}, {"a": 1}, {"a" * 99: 1}]
    ):
        for data in (bytes(size), bytes(range(size))):
            message = messages.write_payload(user, data, **more)
            assert pmt.to_python(pmt.car(message)) == {"user": user, **more}
            assert bytes(pmt.u8vector_elements(pmt.cdr(message))) == data
            assert messages.read_payload(message) == (user, data)


@pytest.mark.parametrize(
    "others",
    [{"frame": 2**40, "sinr_db": 0.5}, {"a": {"user": 9}}, {"users": 9}, {"\x04user": 9}],
)
def test_a_payloads_user_is_found_among_other_metadata(others):
    data = pmt.init_u8vector(2, [10, 6])
    for metadata in ({"user": 3, **others}, {**others, "user": 3}):
        assert messages.read_payload(pmt.cons(pmt.to_pmt(metadata), data)) == (3, b"\n\6")
    for metadata in (others, {**others, "user": -1}, {**others, "user": 2**16}):
        with pytest.raises(ValueError, match="'user'"):
            messages.read_payload(pmt.cons(pmt.to_pmt(metadata), data))


def test_every_pmt_type_is_read_as_gnu_radio_wrote_it():
    plain = {
        "a": True,
        "b": -(2**40),
        "c": 1.5,
        "d": 1 - 2j,
        "e": "größe",
        "f": None,
        "g": [1, "x"],
        "h": {"i": -3},
    }
    data = pmt.serialize_str(pmt.to_pmt(plain))
    assert serialization.read(data) == (plain, len(data))
    for name in ("u8", "s8", "u16", "s16", "u32", "s32", "u64", "s64", "f32", "f64", "c32", "c64"):
        data = pmt.serialize_str(getattr(pmt, f"init_{name}vector")(3, [1, 2, 100]))
        values, _ = serialization.read(data)
        assert list(values) == [1, 2, 100] and serialization.serialize_vector(values) == data


def test_a_dictionary_is_not_mistaken_for_one_that_began_alike():
    alike = [
        {"user": 1, "n_rx": 2, "noise_var": 0.5},
        {"user": 7, "n_rx": 1, "noise_var": 2.0},
        {"user": 7, "n_tx": 1, "noise_var": 2.0},
        {"user": 2**40, "n_tx": 1, "noise_var": 2},
        {"user": 1.5, "n_tx": "eight", "noise_var": 2},
        {"noise_var": 3},
        {"noise_vat": 3},
        {f"k{i}": i for i in range(40)} | {"noise_var": 1},
    ]
    for first, second in itertools.product(alike, repeat=2):
        for plain in (first, second):
            data = pmt.serialize_str(pmt.to_pmt(plain))
            assert serialization.read(data) == (plain, len(data))
        with pytest.raises(ValueError, match="cut short"):
            serialization.read(data[:-3])


@pytest.mark.parametrize(
    "data",
    [
        b"\x0a\x0a\x08\0\0\0\x01\0",
        b"\x08\xff\xff\xff\xff",
        b"\x07" * 10_000,
        b"\x02\xff\xff",
        b"",
        b"\x63",
    ],
)
def test_lengths_are_not_trusted(data):
    with pytest.raises(ValueError, match="PMT"):
        serialization.read(data)


@pytest.mark.filterwarnings("ignore:invalid value")  # signalling NaNs
@pytest.mark.parametrize("reader", SAMPLES, ids=lambda reader: reader.__name__)
def test_fuzzed_messages_are_read_or_refused(reader):
    outcomes = {"read": 0, "refused": 0}
    for data in mutations(pmt.serialize_str(SAMPLES[reader]), 4000):
        try:
            serialization.read(data)
            message = pmt.deserialize_str(data)
        except (ValueError, RuntimeError):
            continue
        try:
            reader(message)
            outcomes["read"] += 1
        except ValueError:
            outcomes["refused"] += 1
    assert min(outcomes.values()) > 20


@pytest.mark.parametrize("reader", [messages.read_report, messages.read_estimate])
def test_a_pdu_read_by_its_layout_is_what_the_general_reader_makes_of_it(reader):
    def outcome(read, data):
        try:
            return repr(tuple(read(data)))
        except ValueError as error:
            return str(error)

    whole, by_layout = pmt.serialize_str(SAMPLES[reader]), 0
    for data in mutations(whole, 2000):
        serialization.read_recurring_pdu(whole)
        if serialization.read_by_layout(data):
            assert serialization.read(data)[1] == len(data)
            by_layout += 1
        general = outcome(serialization.read_pdu, data)
        assert [outcome(serialization.read_recurring_pdu, data) for _ in "12"] == [general] * 2
    assert by_layout > 20


@pytest.mark.parametrize("value", [None, 1j, [1], {"b": 2}, (1, 2), "text", True, -1, 2**40])
def test_any_value_is_read_alike_when_its_pdu_recurs(value):
    metadata = pmt.dict_add(pmt.to_pmt({"a": value}), pmt.intern("u"), pmt.from_uint64(2**63))
    for entries in (metadata, pmt.to_pmt({"a": value})):
        data = pmt.serialize_str(pmt.cons(entries, pmt.init_u8vector(1, [7])))
        for _ in range(2):
            assert serialization.read_recurring_pdu(data)[0] == serialization.read_pdu(data)[0]


def test_fuzzed_sample_messages_yield_only_what_they_hold():
    body = b"".join(
        map(pmt.serialize_str, [pmt.intern("k"), SAMPLES[messages.read_payload], pmt.PMT_F])
    )
    data = tag_header(100, [Tag(1, body)] * 2) + bytes(64)
    assert split_samples(data, 2, True)[1] == [Tag(1, body)] * 2
    for changed in mutations(data, 10_000):
        with suppress(ValueError):
            samples, tags = split_samples(changed, 2, True)
            assert samples.nbytes + sum(len(tag.body) for tag in tags) < len(changed)


def test_a_run_of_payloads_is_read_as_each_would_be():
    reader, sent = PayloadReader(), [(1, b"ab", {}), (1, b"cd", {}), (1, b"cde", {}), (2, b"", {})]
    sent += [(2, b"", {"flow": 3}), (2, b"", {"flow": 4}), *sent]
    sent += [(user, b"ab", {}) for user in [*range(300), 0]]
    refused, batch = [], []
    for user, data, keys in sent:
        batch += [messages.write_payload(user, data, **keys), messages.write_payload(-1, data)]
    runs = reader.runs(batch, refused.append)
    assert [(user, data, keys) for user, keys, payloads in runs for data in payloads] == sent
    assert runs[0].payloads == [b"ab", b"cd"]
    assert len(refused) == len(sent) and all("user" in str(each) for each in refused)


def test_a_flood_is_grouped_in_order_with_one_look_for_each_run():
    looks = []

    def peek(message):
        looks.append(message)
        return peek_user(message)

    flood = [messages.write_payload(user, bytes([n])) for n, user in enumerate([0] * 99 + [1, 0])]
    groups = grouped([*flood, pmt.PMT_T], peek)
    assert [messages.read_payload(x)[1][0] for x in groups[0]] == [*range(99), 100]
    assert (len(groups[1]), len(groups[None]), len(looks)) == (1, 1, 4)
