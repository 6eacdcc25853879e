"""The plain loop, with payloads and faults of a test's own."""

from collections import defaultdict
from functools import partial

from gr_ceus.mac.transmitter import Transmitter
from gr_ceus.mac.user import User
from gr_ceus.phy.grid import FrameFormat
from gr_ceus.sim.loop.demo import Demo
from gr_ceus.sim.loop.plain import PlainLoop
from gr_ceus.sim.traffic import Arrival, Traffic

LAYOUT = FrameFormat(4)
FRAME = (LAYOUT.frame_symbols + 1) * LAYOUT.symbol_len / 5e6
_STILL = {"n_tx": 4, "n_rx": 1, "coherence": 10**12, "no_prediction": True, "seconds": 1000}


def never(*_):
    return False


class Link(PlainLoop):
    """Users who hold still. Each fault is a function of the user and the frame's number."""

    def __init__(self, n_users=2, pipelined=True, retries=8, expected=None, demo=None, **timing):
        options = {"users": n_users, "pipelined": pipelined, "retries": retries, "data_frames": 4}
        setup = Demo(_STILL | options | {"lead_time": 0.01} | (demo or {})).setup()
        usual = {"timeout": 0.05, "round_timeout": 0.02, "in_flight": 0, "queue_length": 50_000}
        setup.transmitter |= usual | {"n_users": expected or n_users} | timing
        super().__init__(setup)
        self.traffic = Traffic([], 500)
        self.framer, self.pacer = self.station.framer, self.station.framer.pacer
        self.deaf = self.block_fails = self.report_lost = never
        self.csi_lost = never
        self.delays = [0.002] * n_users
        self.jitter = lambda: 0.0
        self.bursts, self.built_at, self.warnings = [], [], []
        self.warn = self.warnings.append
        self.got, self.arrivals = defaultdict(list), []
        for user in range(n_users):
            self.restart_user(user)

    def restart_station(self):
        """The new one starts once the old one's bursts have left the air."""
        self.stepper.now = max(self.stepper.now, self.metrics.air_time)
        session, self.station = self.framer.session, Transmitter(**self.setup.transmitter)
        self.framer, self.pacer = self.station.framer, self.station.framer.pacer
        self.framer.session = session + 1

    def restart_user(self, user, **settings):
        self.users[user] = new = User(user=user, n_rx=1, **self.setup.receiver | settings)
        feed, read = new.finder.feed, new.receiver.arq.read
        frame, is_deaf = None, False

        def feed_unless_deaf(samples):
            nonlocal frame, is_deaf
            for found in feed(samples):
                frame = found.header.frame
                is_deaf = self.deaf(user, frame) if found.body is None else is_deaf
                if not is_deaf:
                    yield found

        def read_with_errors(blocks):
            blocks[[self.block_fails(user, frame) for _ in blocks], 0] ^= 1
            return read(blocks)

        new.finder.feed, new.receiver.arq.read = feed_unless_deaf, read_with_errors

    def send(self, user, payloads, **keys):
        self.offer(Arrival(user, payloads, self.stepper.now), **keys)

    def lost(self, user):
        return self.users[user].receiver.arq.lost

    def run(self, seconds, until=never):
        end = self.stepper.now + seconds
        self.stepper.at(end, never)
        while self.stepper.now < end and not until():
            self.step()
        return self

    def settle(self, seconds):
        """Run until the base station has nothing left to do, but for no longer than `seconds`."""
        return self.run(seconds, lambda: all(arq.is_settled for arq in self.framer.queues))

    @property
    def late(self):
        return [line for line in self.warnings if line.startswith("schedule")]

    def note_burst(self, burst, frames):
        self.bursts.append(burst)
        self.built_at.append(self.stepper.now)
        super().note_burst(burst, frames)

    def feed_back(self, feedback):
        for each in feedback:
            (frame, is_acknowledgement), user, _ = each
            if not (self.report_lost if is_acknowledgement else self.csi_lost)(user, frame):
                due = self.stepper.now + self.delays[user] + self.jitter()
                self.stepper.at(due, partial(PlainLoop.feed_back, self, [each]))

    def deliver(self, user, payload, frame):
        self.got[user].append(payload)
        self.arrivals.append(self.metrics.air_time)
