"""Test traffic: a source that keeps the queues full, and a sink that checks what arrives."""

from collections import Counter
from dataclasses import dataclass
from threading import Condition

from gnuradio import gr

from gr_ceus import messages
from gr_ceus.blocks.runtime.base import Reporting
from gr_ceus.messages.pdu import Pmt
from gr_ceus.settings import limits
from gr_ceus.settings.declaration import Config, setting
from gr_ceus.sim.traffic import FullQueues, check_payload


@dataclass
class _Config(Config):
    n_users: int = setting(20, 1, limits.MAX_USERS)
    """It serves ids from 0 up to one less than this."""
    payload_bytes: int = setting(500, 8, limits.MAX_PAYLOAD_BYTES)
    """The size of each payload."""


class traffic_source(Reporting, gr.basic_block):
    """Tops up the queues of users 0 to `n_users` − 1 on each `backlog` message.

    Counters:
        offered: Payloads made.
    """

    CONFIGS = (_Config,)

    def __init__(self, n_users: int = 20, payload_bytes: int = 500) -> None:
        gr.basic_block.__init__(self, "ceus_traffic_source", None, None)
        self.open_ports(["backlog"], ["payload"], ["offered"])
        own = _Config(n_users, payload_bytes)
        self._traffic = FullQueues(own.n_users, own.payload_bytes)

    def on_backlog(self, message: Pmt) -> None:
        fresh = self._traffic.top_up(messages.read_backlog(message))
        self.publish_all("payload", [messages.write_payload(*each) for each in fresh])
        self.counts["offered"] = sum(self._traffic.offered)
        self.publish_status()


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
