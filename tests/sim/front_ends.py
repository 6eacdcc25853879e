"""A plain base station and two plain users, with a room and front ends of a test's own between."""

from collections import deque

import numpy as np
from scipy.signal import lfilter

from gr_ceus.mac.arq.reports import Report
from gr_ceus.mac.csi.store import Estimate
from gr_ceus.mac.transmitter import Transmitter
from gr_ceus.mac.user import Delivery, Trouble, User
from tests.helpers import rayleigh

RATE, WARM_UP = 5e6, 20  # the second in bursts
_LONGEST_PATH = 128


def direction(seed, n_rows=2, n_tx=4):
    """A flat channel whose rows are equally strong."""
    h = rayleigh(n_rows, n_tx, seed=seed)
    return h / np.sqrt(np.mean(abs(h) ** 2, axis=1, keepdims=True))


def with_echo(db, delay, seed=1):
    ratio = 10 ** (db / 20)
    gains = np.array([1, ratio]) / np.hypot(1, ratio)
    return {0: gains[0] * direction(seed), delay: gains[1] * direction(seed + 1)}


def untouched(samples, seconds, burst):
    return samples


class Room:
    """`paths` is {delay: (row, tx)}. Each fault takes samples, their times and the burst's number.

    `sent` acts on the antennas, `mixer` before the noise and `amplifier` after it.
    """

    def __init__(self, paths=None, n_rx=1, snr_db=20, preset="recommended", **faults):
        self.paths = paths or {0: direction(1, 2 * n_rx)}
        self.faults = dict.fromkeys(["sent", "mixer", "amplifier"], untouched) | faults
        self.settings = {"preset": preset, "n_tx": self.paths[0].shape[1]}
        self.noise = 0.1135 * self.settings["n_tx"] ** 0.5 * 10 ** (-snr_db / 20)
        self.users = [User(user=k, n_rx=n_rx, **self.settings) for k in range(2)]
        self.clock = self.n_bursts = self.bits = self.counted = self.frames = self.damaged = 0
        self.said, self.busy = set(), (0, 1)
        self.restart_station()

    def restart_station(self):
        self.station = Transmitter(n_users=2, lead_time=0, **self.settings)
        self.station.framer.session = self.n_bursts
        self.on_the_way = deque([[]] * self.station.framer.config.pipelined)

    @property
    def goodput(self):
        return self.bits / self.counted

    def run(self, n_bursts=55):
        for _ in range(n_bursts):
            for user in self.busy:
                while self.station.framer.queues.room(user) > 0 and self._queued(user) < 200:
                    self.station.framer.put(user, bytes(500))
            samples = self.station.samples(self.clock / RATE)
            self.on_the_way.append(self.carry(samples if samples.size else self.quiet(20_000)))
            for feedback in self.on_the_way.popleft():
                self.station.hear(feedback, self.clock / RATE)
            self.n_bursts += 1
        return self

    def _queued(self, user):
        return self.station.framer.queues[user].queued

    def quiet(self, n_samples):
        return np.zeros((self.settings["n_tx"], n_samples))

    def carry(self, samples):
        """Returns the users' feedback."""
        count, counts = samples.shape[1], self.n_bursts >= WARM_UP
        when = (self.clock + np.arange(count)) / RATE, self.n_bursts
        sent = np.pad(self.faults["sent"](samples, *when), [(0, 0), (_LONGEST_PATH, 0)])
        heard = sum(h @ sent[:, _LONGEST_PATH - d :][:, :count] for d, h in self.paths.items())
        noise = self.noise * rayleigh(len(heard), count, seed=self.clock)
        heard = self.faults["amplifier"](self.faults["mixer"](heard, *when) + noise, *when)
        self.clock, self.counted, feedback = self.clock + count, self.counted + count * counts, []
        for user, own in zip(self.users, np.split(heard, 2), strict=True):
            for event in user.receive(own):
                feedback += [event] * isinstance(event, Estimate | Report)
                if isinstance(event, Trouble):
                    self.said.add(event.cause)
                elif isinstance(event, Delivery) and counts:
                    self.bits += 8 * sum(len(payload) for _, payload in event.payloads)
                elif isinstance(event, Report) and counts:
                    self.frames, self.damaged = self.frames + 1, self.damaged + event.damaged
        return feedback


def gain_for_each_burst(db):
    return lambda y, t, burst: y * 10 ** (np.random.default_rng(burst).uniform(-db, db) / 20)


def gain_for_each_chain(db):
    def amplifier(y, t, burst):
        return y * 10 ** (np.random.default_rng(burst).uniform(-db, db, (len(y), 1)) / 20)

    return amplifier


def gain_steps(db, degrees, every):
    step = 10 ** (db / 20) * np.exp(1j * np.radians(degrees))
    return lambda y, t, burst: y * step ** (t // every % 2)


def wobble(deviation_hz, hz):
    return lambda y, t, burst: y * np.exp(1j * deviation_hz / hz * np.cos(2 * np.pi * hz * t))


def phase_noise(degrees, corner_hz):
    pole = np.exp(-2 * np.pi * corner_hz / RATE)

    def mixer(y, t, burst):
        steps = np.random.default_rng(burst).normal(size=len(t)) * (1 - pole**2) ** 0.5
        return y * np.exp(1j * np.radians(degrees) * lfilter([1], [1, -pole], steps))

    return mixer


def fading(doppler_hz):
    """Each transmit antenna fades by itself, as three rays make it."""
    angles, phases = np.random.default_rng(0).uniform(0, 2 * np.pi, (2, 3, 4, 1))
    speeds = 2 * np.pi * doppler_hz * np.cos(angles)
    return lambda x, t, burst: x * np.exp(1j * np.float32(speeds * t + phases)).sum(0) / 3**0.5


def chains_off(*hz):
    return lambda x, t, burst: x * np.exp(2j * np.pi * np.outer(hz, t))


def second_chain_late(delay):
    h = direction(1, 4)
    return {0: h * [[1], [0], [1], [0]], delay: h * [[0], [1], [0], [1]]}
