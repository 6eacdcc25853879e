import numpy as np
import pmt
from matplotlib.figure import Figure

import gr_ceus
from gr_ceus import blocks, messages
from tests.helpers import rayleigh


def drawn(board):
    figure = Figure()
    board.charts(figure)()
    figure.draw_without_rendering()
    return figure.axes


def test_it_charts_who_is_served_what_each_receives_and_one_users_stream():
    board, plan = blocks.dashboard(3, history=4), gr_ceus.precode(rayleigh(5, 1, 4), [2, 4], 100.0)
    board.handle("schedule", messages.write_schedule(plan))
    users = [{"user": 2, "goodput": 1.5}, {"user": 4, "goodput": 2.0}]
    board.handle("goodput", messages.write_goodput({"goodput": 3.5, "users": users}))
    for user, mcs in enumerate(["QPSK 0.54", "16-QAM 0.30"]):
        known = {"user": user, "mcs": mcs, "sinr_db": 3.0 + user}
        board.handle("symbols", messages.write_pdu(known, np.full(10, 0.5 + user, np.complex64)))
    board.set_user(1)

    total, served, stream, each = drawn(board)
    assert "3.5 bit/s/Hz" in total.get_title()
    rates = served.images[0].get_array()
    assert np.argwhere(rates).tolist() == [[2, 3]] and rates[2, 3] == plan.stream_rates[0]
    assert [bar.get_width() for bar in each.patches] == [0, 0, 1.5]
    assert stream.get_title() == "User 1: 16-QAM 0.30, SINR 4.0 dB"
    heard, sent = (line.get_xdata() for line in stream.lines)
    assert set(heard) == {1.5} and len(sent) == 16


def test_it_draws_before_any_message_and_after_bad_ones():
    board = blocks.dashboard()
    for port in ("schedule", "goodput", "symbols"):
        board.handle(port, pmt.PMT_T)
        board.handle(port, messages.write_pdu({"user": 0}, np.zeros(3)))
    board.set_user(-1)
    assert board.counts["rejected"] == 7
    assert drawn(board)[2].get_title() == "User 0: not served yet"


def test_at_a_base_station_it_gives_rate_delay_and_what_the_mcs_means():
    board, figures = blocks.dashboard(2), {"goodput_mbps": 17.5, "users": [], "goodput": 3.5}
    figures |= {"delay_median_ms": 41.0, "delay_p95_ms": 80.0}
    board.handle("goodput", messages.write_goodput(figures))
    quality = {"user": 0, "mcs": "256-QAM 0.62", "measured_sinr_db": 17.0}
    board.handle("quality", messages.write_dict(quality))
    total, _, stream, _ = drawn(board)
    assert "17.5 Mbit/s" in total.get_title() and "41 ms in the median" in total.get_title()
    assert "8 bits in a symbol" in stream.get_xlabel() and "5.0 of them" in stream.get_xlabel()
