import numpy as np
import pmt
import pytest
from gnuradio import blocks as stock
from gnuradio import gr, zeromq

from gr_ceus import messages
from gr_ceus.messages import tags
from gr_ceus.sim.air.process import SimulatorProcess
from tests.helpers import rayleigh
from tests.rigs import tag
from tests.sim.peers import pull_from, receive, send, started

X = (0.1 * rayleigh(3000, 2)).astype(np.complex64)
SMALL = "--air-time --port 0 --estimates-port 0 --users 1 --n-tx 2 --n-rx 1 --sample-rate 1e6"


def marks(*bursts):
    """Tags for bursts of 1,000 samples of X, each given as (microseconds, frame or None)."""
    for i, (microseconds, frame) in enumerate(bursts):
        yield 1000 * i, "tx_time", tags.write_time(1000 * microseconds)
        yield 1000 * i, "packet_len", pmt.from_long(1000)
        if frame is not None:
            yield 1000 * i + 100, "sounding", pmt.from_long(frame)


def test_bursts_from_the_stock_sink_start_on_their_sample(rig, sockets, capfd):
    sink = zeromq.push_sink(gr.sizeof_gr_complex, 2, "tcp://127.0.0.1:*", 50, True)
    simulator = SimulatorProcess(
        f"--tx {sink.last_endpoint()} {SMALL} --snr-db 200 "
        "--redraw-at-soundings --estimates-at-soundings"
    )
    user, published = (pull_from(sockets, at) for at in (*simulator.users, simulator.estimates))
    stream = [tag(*mark) for mark in marks((500, 7), (1499, 8), (40_000, 9))]
    rig.top.connect(stock.vector_source_c(X.ravel(), False, 2, stream), sink)
    rig.top.start()
    assert [simulator.next_burst() for _ in range(3)] == [
        {"bursts": n, "clock": clock, "items": [clock]}
        for n, clock in [(1, 1500), (2, 1500), (3, 41_000)]
    ]
    one, two = (messages.read_estimate(pmt.deserialize_str(published.recv())) for _ in range(2))
    assert (one.frame, two.frame) == (7, 9) and not np.allclose(one.h, two.h)
    expected = np.zeros(41_000, complex)
    expected[500:1500], expected[40_000:40_100] = X[:1000] @ one.h[0, 0], X[2000:2100] @ one.h[0, 0]
    expected[40_100:] = X[2100:] @ two.h[0, 0]
    np.testing.assert_allclose(receive(user, 41_000), expected, atol=1e-6)
    assert "dropped a late burst" in capfd.readouterr().err
    simulator.process.kill()
    with pytest.raises(OSError, match="exit status -9"):
        simulator.next_burst()


def test_the_split_into_messages_changes_no_bit(sockets):
    def run(cuts):
        push, simulator = started(
            sockets, f"{SMALL} --taps 4 --doppler-hz 50 --cfo 0.2 --delay 9 --redraw-at-soundings"
        )
        user = pull_from(sockets, simulator.users[0])
        send(push, X, list(marks((700, 0), (1700, 1), (9000, 2))), cuts)
        return receive(user, [simulator.next_burst() for _ in range(3)][-1]["items"][0])

    np.testing.assert_array_equal(run([]), run([1, 100, 101, 999, 1000, 2500]))


def test_it_waits_for_a_missing_user_only_while_its_parent_lives(sockets, capfd):
    push, simulator = started(sockets, SMALL)
    send(push, X[:2000], list(marks((1_700_000_000 * 10**6, None), (0, None))))
    assert simulator.next_burst()["clock"] == 0 and "--real-time" in capfd.readouterr().err
    simulator.process.stdin.close()
    assert simulator.process.wait(30) == 0
    simulator.process.stdin = None
