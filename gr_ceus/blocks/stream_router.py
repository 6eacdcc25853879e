"""The stream router block."""

import time
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr

from gr_ceus import messages
from gr_ceus.blocks.runtime.base import Reporting
from gr_ceus.blocks.runtime.holding import HierBlock
from gr_ceus.mac.queues.backlog import Demand, Load
from gr_ceus.mac.scheduler.routing import Allocation, PacketAllocator
from gr_ceus.messages import tags
from gr_ceus.messages.pdu import Pmt
from gr_ceus.messages.schedules import read_stream_users
from gr_ceus.settings import limits
from gr_ceus.settings.checks import whole_number
from gr_ceus.settings.declaration import Config, setting

_MAX_PACKET_VALUES = 2**20
_SHORTEST_NAP, _LONGEST_NAP = 1e-4, 0.02


@dataclass
class _Config(Config):
    n_users: int = setting(4, 1, limits.MAX_USERS)
    """The number of inputs."""
    n_streams: int = setting(8, 1, limits.MAX_TX)
    """The number of outputs, the same as the precoder's inputs."""
    packet_len: int = setting(480, 1, _MAX_PACKET_VALUES, unit="items")
    """Make it fill whole OFDM symbols."""
    length_tag_key: str = setting("packet_len")
    """For tagged-stream blocks. If empty, no length tags are added."""
    vlen: int = setting(1, 1, limits.MAX_SUBCARRIERS)
    """Above 1 if the items are already OFDM symbols."""
    patience: float = setting(0.1, 0, unit="s")
    """How long the others wait for a served user who runs short. Then zeros stand in."""


class _Switch(Reporting, gr.basic_block):
    """Does the router's work. `watchers` are sinks on the same inputs, which end when those do."""

    def __init__(self, watchers: list[Any], config: _Config) -> None:
        _, n_streams, packet_len, length_tag_key, vlen, patience = astuple(config)
        item = (np.complex64, (vlen,))
        gr.basic_block.__init__(
            self, "ceus_stream_router", [item] * len(watchers), [item] * n_streams
        )
        self.open_ports(["schedule"], ["backlog"], ["schedules", "packets", "padded"])
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.set_output_multiple(packet_len)
        # GNU Radio sizes the inputs' buffers by this, and one user may have every stream.
        self.set_relative_rate(1 / (2 * n_streams))
        self._watchers, self._n_streams, self._packet_len = watchers, n_streams, packet_len
        self._length_key = pmt.intern(length_tag_key) if length_tag_key else None
        self._allocator = PacketAllocator(len(watchers), packet_len, patience)
        self._stream_users: list[int] = []
        self._schedule: Pmt | None = None
        self._demands: dict[int, Demand] | None = None

    def start(self) -> bool:
        self._watched = [watcher.detail() for watcher in self._watchers]
        self._ended = [False] * len(self._watchers)
        self._schedules_ended, self._is_announced = False, False
        self._busy_at = time.monotonic()
        return super().start()

    def on_schedule(self, message: Pmt) -> None:
        stream_users = read_stream_users(message)
        if len(stream_users) > self._n_streams:
            raise ValueError(
                f"the schedule has {len(stream_users)} streams, "
                f"but the block has {self._n_streams} outputs"
            )
        if (last := max(stream_users, default=0)) >= len(self._watchers):
            self.warn(f"user {last} is served but has no input, so its streams are zeros")
        self._stream_users, self._schedule, self._is_announced = stream_users, message, False
        self._allocator.serve(stream_users)
        self.counts["schedules"] += 1
        self.publish_status()

    def inputs_ended(self) -> None:
        self._schedules_ended = True

    def forecast(self, n_items: int, n_inputs: int) -> list[int]:
        # GNU Radio would wait for any input that is asked for, and end when that one does.
        return [0] * n_inputs

    def general_work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        now = time.monotonic()
        # An end counts from the next call, whose inputs are sure to hold the last items.
        self._allocator.observe([len(items) for items in inputs], self._ended, now)
        self._ended = [detail.done() for detail in self._watched]
        if (demands := self._allocator.demands(now)) != self._demands:
            self._demands, load = demands, Load(demands, self._packet_len)
            backlog = messages.Backlog(dict.fromkeys(demands, 1), {}, 1, load=load)
            self.publish("backlog", messages.write_backlog(backlog))
        if allocation := self._allocator.allocate(len(outputs[0]) // self._packet_len, now):
            self._busy_at = now
            return self._send(allocation, inputs, outputs)
        if self._allocator.is_finished(served_only=self._schedules_ended):
            self.publish_status()
            return gr.WORK_DONE
        time.sleep(min(_SHORTEST_NAP + (now - self._busy_at) / 10, _LONGEST_NAP))
        return 0

    def _send(
        self, allocation: Allocation, inputs: list[np.ndarray], outputs: list[np.ndarray]
    ) -> int:
        length, n_items = self._packet_len, allocation.n_packets * self._packet_len
        packets = [output[:n_items].reshape(allocation.n_packets, length, -1) for output in outputs]
        filled = [0] * self._n_streams
        for user, share in allocation.shares.items():
            streams = [k for k, owner in enumerate(self._stream_users) if owner == user]
            items = inputs[user][: allocation.n_packets * share].reshape(
                allocation.n_packets, share, -1
            )
            for turn, stream in enumerate(streams):
                part = items[:, turn * length : (turn + 1) * length]
                filled[stream] = part.shape[1]
                packets[stream][:, : part.shape[1]] = part
            self._carry_tags(user, streams, share, allocation.n_packets)
            self.consume(user, allocation.n_packets * share)
        for stream, count in enumerate(filled):
            packets[stream][:, count:] = 0
            self._tag_packets(stream, n_items, count)
        self._is_announced = True
        self.counts["packets"] += allocation.n_packets
        short = sum(count < length for count in filled[: len(self._stream_users)])
        self.counts["padded"] += allocation.n_packets * short
        return n_items

    def _carry_tags(self, user: int, streams: list[int], share: int, n_packets: int) -> None:
        gateway, length = self.gateway, self._packet_len
        own_keys = [key for key in (tags.SCHEDULE, self._length_key) if key is not None]
        for tag in gateway.get_tags_in_window(user, 0, n_packets * share):
            if not any(pmt.eq(tag.key, key) for key in own_keys):
                packet, within = divmod(tag.offset - gateway.nitems_read(user), share)
                offset = gateway.nitems_written(0) + packet * length + within % length
                gateway.add_item_tag(
                    streams[within // length], offset, tag.key, tag.value, tag.srcid
                )

    def _tag_packets(self, stream: int, n_items: int, filled: int) -> None:
        gateway, length = self.gateway, self._packet_len
        first = gateway.nitems_written(stream)
        if not self._is_announced:
            gateway.add_item_tag(stream, first, tags.SCHEDULE, self._schedule)
        marks = []
        if self._length_key is not None:
            marks.append((self._length_key, pmt.from_long(length)))
        if filled < length and stream < len(self._stream_users):
            marks.append((tags.DATA_LENGTH, pmt.from_long(filled)))
        for key, value in marks:
            for offset in range(first, first + n_items, length):
                gateway.add_item_tag(stream, offset, key, value)


class stream_router(HierBlock):
    """Takes user u's symbols on input u, and gives the schedule's stream k on output k.

    Input: `schedule`. Outputs: `backlog` (who has how much, for the scheduler), `status`.

    All outputs carry packets of `packet_len` items in step, each with a length tag unless
    `length_tag_key` is empty. A schedule takes effect with the next packet, whose first item it
    tags. Nothing is read from a user who is not served, and a user with several streams fills them
    in turn. A served user who runs short is awaited for `patience` seconds. Then zeros stand in,
    and a `data_len` tag counts the packet's real items. It ends when every input is used up,
    or every served one if no more schedules can come.

    Counters:
        schedules: Those applied.
        packets: Those sent on all outputs in step.
        padded: Packets of single streams that had zeros added.
    """

    CONFIGS = (_Config,)

    def __init__(
        self,
        n_users: int = 4,
        n_streams: int = 8,
        packet_len: int = 480,
        length_tag_key: str = "packet_len",
        vlen: int = 1,
        patience: float = 0.1,
    ) -> None:
        own = _Config.of(locals())
        n_users, n_streams, vlen = own.n_users, own.n_streams, own.vlen
        whole_number(packet_len, "packet_len", 1, _MAX_PACKET_VALUES // vlen)
        if not isinstance(length_tag_key, str):
            raise ValueError(f"length_tag_key must be a string; got {length_tag_key!r:.40}")
        size = gr.sizeof_gr_complex * vlen
        # A Python block cannot ask whether one input has ended, but can ask whether a block has.
        watchers = [blocks.null_sink(size) for _ in range(n_users)]
        self._switch = _Switch(watchers, own)
        self.counts, self.status = self._switch.counts, self._switch.status
        super().__init__(
            "ceus_stream_router",
            gr.io_signature(n_users, n_users, size),
            gr.io_signature(n_streams, n_streams, size),
        )
        for user, watcher in enumerate(watchers):
            self.connect((self, user), (self._switch, user))
            self.connect((self, user), watcher)
        for stream in range(n_streams):
            self.connect((self._switch, stream), (self, stream))
        self.message_port_register_hier_in("schedule")
        self.msg_connect(self, "schedule", self._switch, "schedule")
        for port in ("backlog", "status"):
            self.message_port_register_hier_out(port)
            self.msg_connect(self._switch, port, self, port)
