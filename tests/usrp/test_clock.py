import runpy
import time
from importlib.util import find_spec
from types import SimpleNamespace

import pytest

from gr_ceus.usrp import RadioClock


class Radio:
    """Its clock is 100 ppm fast. It is read at the end of a round trip."""

    def __init__(self):
        self.host, self.zero, self.trip, self.readings, self.is_gone = 1000.0, 997.0, 2e-4, 0, False

    @property
    def time(self):
        return (self.host - self.zero) * 1.0001

    def get_time_now(self):
        if self.is_gone:
            raise RuntimeError("EnvironmentError: IOError: no response")
        self.readings += 1
        self.host += self.trip
        return SimpleNamespace(get_real_secs=lambda: self.time)


@pytest.fixture
def radio():
    return Radio()


@pytest.fixture
def clock(radio):
    return RadioClock(radio, host=lambda: radio.host)


def worst_error(radio, clock, seconds):
    worst = 0
    for _ in range(100 * seconds):
        radio.host += 0.01
        worst = max(worst, abs(clock() - radio.time))
    return worst


def test_it_follows_a_drifting_radio_with_one_reading_a_second(radio, clock):
    before = radio.readings
    assert worst_error(radio, clock, 100) < 3e-4  # left alone, it would be 10 ms off
    assert 95 <= radio.readings - before <= 100


def test_a_slow_answer_does_not_move_it(radio, clock):
    radio.trip = 0.2
    assert worst_error(radio, clock, 3) < 3e-4


@pytest.mark.parametrize("jump", [-50, 2])
def test_it_follows_when_the_radios_time_is_set(radio, clock, jump):
    radio.zero += jump
    radio.host += 1
    assert worst_error(radio, clock, 1) < 3e-4


def test_it_runs_on_when_the_radio_does_not_answer(radio, clock):
    radio.is_gone = True
    assert worst_error(radio, clock, 3) < 1e-3


def test_a_coarse_monotonic_clock_is_passed_over(monkeypatch):
    monkeypatch.setattr(time, "monotonic", lambda: time.perf_counter() // 0.0156 * 0.0156)
    chosen = runpy.run_path(find_spec("gr_ceus.host.clock").origin)["host_time"]
    assert chosen is time.perf_counter
