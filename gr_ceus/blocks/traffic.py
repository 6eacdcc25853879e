"""Test traffic: a source of downloads, calls and files, and a sink that checks what arrives."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from threading import Condition

import pmt
from gnuradio import gr

from gr_ceus import messages
from gr_ceus.blocks.runtime.alarm import TICK, Alarm
from gr_ceus.blocks.runtime.base import Reporting
from gr_ceus.host.clock import host_time
from gr_ceus.messages.link import write_payloads
from gr_ceus.messages.pdu import Pmt
from gr_ceus.settings import limits
from gr_ceus.settings.declaration import Config, setting
from gr_ceus.sim.traffic import Arrival, Traffic, check_payload, read_traffic

_LEAST_WAIT = 0.003  # seconds. Faster traffic comes in batches, as each wakes three threads.


@dataclass
class _Config(Config):
    n_users: int = setting(20, 1, limits.MAX_USERS)
    """It serves ids from 0 up to one less than this, unless the traffic has counts of its own."""
    payload_bytes: int = setting(500, 8, limits.MAX_PAYLOAD_BYTES)
    """The size of each payload, except for a call's."""
    traffic: str = setting("")
    """Counts of users and their kinds, as in 3full+7voice. The kinds are full, idle, voice,
    cbr@RATE, poisson@RATE and ftp@RATE. Without any, all queues are kept full.
    """
    seed: int = setting(0, 0)
    """Fixes the times of arrival."""


class traffic_source(Reporting, gr.basic_block):
    """Makes numbered payloads for users 0, 1, 2 and so on.

    Full queues and files are topped up on each `backlog` message. Other traffic keeps the host's
    time from the first such message, or air time if the transmitter does not time its bursts.

    Counters:
        offered: Payloads made.
    """

    CONFIGS = (_Config,)

    def __init__(
        self, n_users: int = 20, payload_bytes: int = 500, traffic: str = "", seed: int = 0
    ) -> None:
        gr.basic_block.__init__(self, "ceus_traffic_source", None, None)
        self.open_ports(["backlog"], ["payload"], ["offered"])
        own = _Config(n_users, payload_bytes, traffic, seed)
        models = read_traffic(own.traffic, "traffic", own.n_users)
        self._traffic = Traffic(models, own.payload_bytes, own.seed)
        self._alarm = Alarm(self.wake)
        self._clock: Callable[[], float] | None = None
        self._watch: Callable[[Arrival], object] = lambda arrival: None
        self._began: float | None = None  # on the host's clock
        self._now = 0.0

    def follow(
        self, traffic: Traffic, clock: Callable[[], float], watch: Callable[[Arrival], object]
    ) -> None:
        """Take the traffic and the stepped clock of a closed loop, which then calls `wake`."""
        self._traffic, self._clock, self._watch = traffic, clock, watch

    def wake(self) -> None:
        """Have it look at the clock."""
        self.post_to_self("backlog", TICK)

    def start(self) -> bool:
        self._began = None  # the time for which it was stopped does not count
        if self._traffic.next_time is not None and not self._clock:
            self._alarm.start()
            if not self.feeds():
                self.wake()
        return super().start()

    def stop(self) -> bool:
        self._alarm.stop()
        return super().stop()

    def on_backlog(self, message: Pmt) -> None:
        backlog = None if pmt.eq(message, TICK) else messages.read_backlog(message)
        given = self._clock() if self._clock else backlog.air_time if backlog else None
        self._now = self._seconds_run() if given is None else given
        if backlog:
            self._offer(self._traffic.top_up(backlog, self._now))
        self._offer(self._traffic.due(self._now))
        if given is None and (due := self._traffic.next_time) is not None:
            self._alarm.set(host_time() + max(due - self._seconds_run(), _LEAST_WAIT))
        self.publish_status()

    def _seconds_run(self) -> float:
        if self._began is None:
            self._began = host_time() - self._now
        return host_time() - self._began

    def _offer(self, arrivals: Iterator[Arrival]) -> None:
        batch = []
        for arrival in arrivals:
            self._watch(arrival)
            batch += write_payloads(arrival.user, arrival.payloads)
        self.publish_all("payload", batch)
        self.counts["offered"] += len(batch)


class traffic_sink(Reporting, gr.basic_block):
    """Checks every byte of the payloads from a `traffic_source`.

    Counters:
        intact: Payloads with every byte right. The others count as `rejected`.
    """

    def __init__(self) -> None:
        gr.basic_block.__init__(self, "ceus_traffic_sink", None, None)
        self.open_ports(["payload"], [], ["intact"])
        self.intact_by_user: Counter[int] = Counter()
        self._arrived = Condition()

    def on_payload(self, message: Pmt) -> None:
        user, payload = messages.read_payload(message)
        check_payload(user, payload)
        with self._arrived:
            self.intact_by_user[user] += 1
            self.counts["intact"] += 1
            self._arrived.notify_all()
        if self.counts["intact"] % 100 == 0:
            self.publish_status()

    def wait_for(self, count: int, timeout: float) -> bool:
        """Block until `count` payloads are intact. False if `timeout` seconds pass first."""
        with self._arrived:
            return self._arrived.wait_for(lambda: self.counts["intact"] >= count, timeout)
