"""Feedback with a key, and a base station that stalls."""

import os
import socket

import pmt
import pytest
from gnuradio import blocks as stock
from gnuradio import gr

from gr_ceus import blocks
from gr_ceus.cli import main
from gr_ceus.host.endpoints import is_local
from gr_ceus.host.keys import read_key, write_key
from tests.helpers import wait_until
from tests.rigs import free_ports


@pytest.fixture
def keys(tmp_path):
    for name in "ab":
        write_key(str(tmp_path / name))
    return {"a": str(tmp_path / "a"), "b": str(tmp_path / "b"), "": ""}


def joined(rig, source_key, sink_key):
    source = blocks.feedback_source("tcp://127.0.0.1:*", key_file=source_key)
    sink = blocks.feedback_sink(source.endpoint(), key_file=sink_key)
    rig.top.msg_connect(stock.message_strobe(pmt.PMT_T, 10), "strobe", sink, "in")
    heard = rig.hear(source, "out")
    rig.top.start()
    return source, sink, heard


def test_a_peer_with_the_key_is_heard(rig, keys):
    source, sink, heard = joined(rig, keys["a"], keys["a"])
    assert pmt.eq(heard[3], pmt.PMT_T)
    assert source.counts["refused"] == sink.counts["refused"] == 0


@pytest.mark.parametrize("station, user", [("a", "b"), ("a", ""), ("", "a")])
def test_a_peer_without_it_is_refused_and_named_at_both_ends(rig, keys, station, user):
    source, sink, heard = joined(rig, keys[station], keys[user])
    wait_until(lambda: source.counts["refused"] > 1 and sink.counts["refused"] > 1)
    assert "key" in source.last_error and "key" in sink.last_error
    assert not len(heard) and not sink.counts["sent"]


def test_keygen_makes_a_private_file_and_never_replaces_one(tmp_path, capsys):
    path = str(tmp_path / "lab.key")
    assert main(["keygen", path]) == 0 and os.stat(path).st_mode & 0o077 == 0
    key = read_key(path)
    assert main(["keygen", path]) == 1 and read_key(path) == key
    assert "exists" in capsys.readouterr().err


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_key_survives_an_editor(keys, encoding):
    with open(keys["a"]) as old, open(keys["b"], "w", encoding=encoding, newline="\r\n") as new:
        new.write(old.read() + "\n")
    assert read_key(keys["b"]) == read_key(keys["a"])


@pytest.mark.parametrize("text, cause", [(None, "cannot read"), ("secret-key = short", "no key")])
def test_a_bad_key_file_is_named(tmp_path, text, cause):
    if text:
        (tmp_path / "key").write_text(text)
    with pytest.raises(ValueError, match=cause):
        blocks.feedback_sink(key_file=tmp_path / "key")


def test_only_an_address_beyond_loopback_draws_the_warning():
    assert all(map(is_local, ["tcp://127.0.0.1:5551", "tcp://[::1]:1", "ipc:///run/feedback"]))
    assert not any(map(is_local, ["tcp://0.0.0.0:5551", "tcp://*:1", "tcp://192.168.1.10:1"]))


def test_a_base_station_that_has_stalled_carries_on(rig):
    source = blocks.feedback_source("tcp://127.0.0.1:*")
    users, sink = gr.top_block(), blocks.feedback_sink(source.endpoint())
    users.msg_connect(stock.message_strobe(pmt.PMT_T, 100), "strobe", sink, "in")
    users.start()
    wait_until(lambda: sink.counts["sent"] + sink.counts["dropped"] > 110)  # eleven seconds
    heard = rig.hear(source, "out")
    rig.top.start()
    wait_until(lambda: len(heard) > 120)
    users.stop()
    users.wait()
    assert not source.counts["rejected"]


@pytest.mark.parametrize("host", ["[::1]", "localhost"])
def test_feedback_goes_over_ipv6_and_by_a_hosts_name(rig, host):
    address = f"tcp://{host}:{free_ports(1)}"
    source, sink = blocks.feedback_source(address), blocks.feedback_sink(address)
    heard = rig.hear(source, "out")
    rig.hear(sink, "status")
    rig.top.start()
    sink.handle("in", pmt.intern("hello"))
    assert pmt.eq(heard[0], pmt.intern("hello"))


def test_a_refused_peer_is_named_by_its_own_address(rig):
    source = blocks.feedback_source("tcp://127.0.0.1:*")
    port = int(source.endpoint().rpartition(":")[2])
    rig.hear(source, "out")
    rig.top.start()
    with socket.create_connection(("127.0.0.1", port), 30, ("127.0.0.2", 0)) as peer:
        wait_until(lambda: len(peer.recv(99, socket.MSG_PEEK)) and source._peers.hosts)
    wait_until(lambda: source.counts["refused"])
    assert "a peer at 127.0.0.2 " in source.last_error
