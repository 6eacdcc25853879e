"""IP over the link: down on the air, and back to the feedback's address."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from ipaddress import ip_address
from threading import Thread
from typing import Any

import numpy as np
import zmq
from gnuradio import gr

from gr_ceus import messages
from gr_ceus.blocks.runtime.base import Reporting
from gr_ceus.blocks.runtime.socket_block import (
    DEFAULT_ADDRESS,
    LOOK_SECONDS,
    SocketBlock,
    SocketConfig,
    sender_options,
)
from gr_ceus.ip.addresses import DEFAULT_NETWORKS, STATION, AddressPlan
from gr_ceus.ip.packets import BadPacket, Packet, read_packet
from gr_ceus.ip.tun import Tun
from gr_ceus.mac.config import ReceiverConfig
from gr_ceus.messages.link import read_uplink, write_uplink
from gr_ceus.messages.pdu import Pmt, peek_user
from gr_ceus.settings import limits
from gr_ceus.settings.declaration import Config, declared, setting

_FAULTS = ["cut_short", "too_large", "unknown_version", "unknown_user"]
_POLL_SECONDS, _STATUS_SECONDS = 0.05, 0.1
_BATCH_BYTES = 2**14  # so that no CSI report waits long for the base station to read one
_GATHERING = 0.004  # seconds between messages, as each wakes three threads of the base station
_LEAST_COST = 200  # bytes of `uplink_rate` for a packet, as a small one is as much work
_LOW_PRIORITY = 0x20  # DSCP CS1, which a Wi-Fi or a switch lets wait for the CSI reports


@dataclass
class _Config(Config):
    networks: str = setting(DEFAULT_NETWORKS)
    """One of IPv4, one of IPv6, or both. The base station has the first address in each, user 0 the
    second, and so on. The same at both ends.
    """
    mtu: int = setting(1500, 1280, 9000, unit="bytes")
    """The largest packet. The same at both ends."""
    namespace: str = setting("")
    """The network namespace for the device, as `ip netns` names it. Empty: the program's own."""


@dataclass
class _GatewayConfig(_Config):
    n_users: int = setting(20, 1, limits.MAX_USERS)
    """It serves ids from 0 up to one less than this."""
    lifetime: float = setting(1.0, 0.01, 3600, unit="s")
    """A packet that has found no way to its user by then is dropped."""


@dataclass
class _UserConfig(_Config):
    user: int = declared(ReceiverConfig)["user"].but()
    address: str = declared(SocketConfig)["address"].but()
    key_file: str = declared(SocketConfig)["key_file"].but()
    uplink_rate: float = setting(20e6, 1e4, unit="bit/s")
    """The most that it sends back, so that an upload leaves the base station time for the air."""


class _Interface(Reporting):
    """A mixin for a block that has a TUN device while it runs."""

    def describe_device(self, own: _Config, user: int, n_waiting: int) -> None:
        self._plan, self._mtu = AddressPlan(own.networks), own.mtu
        self.addresses = self._plan.addresses(user)
        """Its own, one in each network."""
        self._device = self._plan.interfaces(user), own.mtu, n_waiting, own.namespace
        self._tun: Tun | None = None
        self._status_at = 0.0

    def open(self) -> str:
        """Make the device now, so that a failure is raised before the start. Returns its name."""
        self._tun = self._tun or Tun(*self._device, self.warn)
        return self._tun.name

    def _close(self) -> None:
        if tun := self._tun:
            self._tun = None
            tun.close()

    def _read(self) -> list[bytes]:
        if time.perf_counter() > self._status_at:
            self._status_at = time.perf_counter() + _STATUS_SECONDS
            self.publish_status()
        try:
            self.open()
            return self._tun.read(_POLL_SECONDS, _BATCH_BYTES) if self._tun else []
        except OSError as error:  # as when someone has deleted it; the next call makes another
            self._close()
            self.reject("device", error)
            time.sleep(LOOK_SECONDS)
            return []

    def _pass_on(self, source: str, packets: Sequence[bytes], to: Callable[[Packet], Any]) -> None:
        for data in packets:
            try:
                to(read_packet(data, self._mtu))
            except BadPacket as error:
                self.reject(source, error, error.kind)
            except (OSError, ValueError) as error:
                self.reject("device", f"it takes no packets; is it down? ({error})")

    def _write(self, packet: Packet) -> None:
        if self._tun:
            self._tun.write(packet.data)
            self.counts["delivered"] += 1


class ip_gateway(_Interface, gr.basic_block):
    """The base station's network interface. Each packet goes to the user who has its address.

    Input: `uplink`, from a `feedback_source`. Outputs: `payload`, `status`.

    A payload has its `flow` from the packet's addresses and ports, and its `priority` from the
    DSCP. It asks the transmitter for CoDel, with ECN if the packet allows that.

    Counters:
        offered: Packets sent on to the transmitter.
        offered_bytes: Their bytes.
        delivered: Users' packets that were given to the host.
        cut_short: Packets with fewer bytes than their header says.
        too_large: Packets beyond the MTU.
        unknown_version: Those that are neither IPv4 nor IPv6.
        unknown_user: Those to or from a user who is not served. Broadcasts are among them.
        wrong_source: Those that a user sent from an address that is not its own.
    """

    CONFIGS = (_GatewayConfig,)

    def __init__(
        self,
        n_users: int = 20,
        networks: str = DEFAULT_NETWORKS,
        mtu: int = 1500,
        lifetime: float = 1.0,
        namespace: str = "",
    ) -> None:
        own = _GatewayConfig.of(locals())
        gr.basic_block.__init__(self, "ceus_ip_gateway", None, None)
        counters = ["offered", "offered_bytes", "delivered", *_FAULTS, "wrong_source"]
        self.open_ports(["uplink"], ["payload"], counters)
        self.describe_device(own, STATION, n_waiting=2048)
        self._plan.interfaces(own.n_users - 1)  # the networks must hold them all
        self._users, self._lifetime = range(own.n_users), own.lifetime
        self._thread: Thread | None = None

    def start(self) -> bool:
        self.open()
        started = super().start()
        self._thread = Thread(target=self._run, name="gr-ceus gateway", daemon=True)
        self._thread.start()
        return started

    def stop(self) -> bool:
        thread, self._thread = self._thread, None
        if thread:
            thread.join()
        self._close()
        return super().stop()

    def _run(self) -> None:
        while self._thread:
            self._pass_on("device", self._read(), self._offer)

    def _no_such_user(self, packet_is: str) -> BadPacket:
        served = f"the users are 0 to {len(self._users) - 1}"
        return BadPacket("unknown_user", f"a packet {packet_is} no known user; {served}")

    def _offer(self, packet: Packet) -> None:
        user = self._plan.user_at(packet.destination)
        if user is None or user not in self._users:
            raise self._no_such_user(f"to {ip_address(packet.destination)} is for")
        keys: dict[str, Any] = {"flow": packet.flow, "priority": packet.priority, "codel": True}
        if mark := packet.congestion_mark():
            keys["codel_mark"] = np.frombuffer(mark, np.uint8)
        payload = messages.write_payload(user, packet.data, lifetime=self._lifetime, **keys)
        self.publish("payload", payload)
        self.counts["offered"] += 1
        self.counts["offered_bytes"] += len(packet.data)

    def on_uplink(self, message: Pmt) -> None:
        user, packets = read_uplink(message)

        def admit(packet: Packet) -> None:
            if user not in self._users:
                raise self._no_such_user(f"from user {user} is from")
            if self._plan.user_at(packet.source) != user:
                raise BadPacket(
                    "wrong_source",
                    f"user {user} sent a packet from {ip_address(packet.source)}, and not from "
                    f"its own {' or '.join(self._plan.addresses(user))}",
                )
            self._write(packet)

        self._pass_on("uplink", packets, admit)


class ip_user(_Interface, SocketBlock):
    """A user's network interface. Input: `payload`, from its receiver. Output: `status`.

    Nothing goes up on the air. The host's packets go to the base station's `feedback_source`, with
    the feedback's `address` and `key_file`. They have a connection of their own, so that no CSI
    report or acknowledgement queues behind them.

    Counters:
        user: Its id.
        delivered: Packets that came on the air, and were given to the host.
        sent: The host's packets that went to the base station.
        dropped: Those that could not, as it was away or too slow.
        refused: Connections that failed for want of the right key.
        cut_short: Packets with fewer bytes than their header says.
        too_large: Packets beyond the MTU.
        unknown_version: Those that are neither IPv4 nor IPv6.
        unknown_user: Those for an address that is not this user's.
    """

    CONFIGS = (_UserConfig,)

    def __init__(
        self,
        user: int = 0,
        address: str = DEFAULT_ADDRESS,
        key_file: str = "",
        networks: str = DEFAULT_NETWORKS,
        mtu: int = 1500,
        uplink_rate: float = 20e6,
        namespace: str = "",
    ) -> None:
        own = _UserConfig.of(locals())
        options = sender_options(own.key_file) | {zmq.SNDHWM: 16, zmq.TOS: _LOW_PRIORITY}
        options[zmq.SNDBUF] = 4 * _BATCH_BYTES
        SocketBlock.__init__(self, "ceus_ip_user", own.address, False, zmq.PUSH, options)
        self.check_is_private()
        self.open_ports(["payload"], [], ["delivered", "sent", "dropped", "refused", *_FAULTS])
        self.describe_device(own, own.user, n_waiting=256)
        self._user, self._uplink_rate, self._free_at = own.user, own.uplink_rate, 0.0

    def status(self) -> dict[str, Any]:
        return super().status() | {"user": self._user}

    def start(self) -> bool:
        self.open()
        return super().start()

    def stop(self) -> bool:
        stopped = super().stop()
        self._close()
        return stopped

    def on_payload(self, message: Pmt) -> None:
        if peek_user(message) in (self._user, None):
            self._pass_on("payload", [messages.read_payload(message)[1]], self._admit)

    def _admit(self, packet: Packet) -> None:
        if self._plan.user_at(packet.destination) != self._user:
            raise BadPacket(
                "unknown_user",
                f"a packet to {ip_address(packet.destination)} is for no known user; give both "
                "ends the same networks",
            )
        self._write(packet)

    def _serve(self, socket: zmq.Socket) -> None:
        self._retry_if_refused(socket)
        if (pause := self._free_at - time.perf_counter()) > 0:
            self._wake.wait(pause)
        if not (packets := self._read()):
            return
        bits = 8 * sum(max(len(packet), _LEAST_COST) for packet in packets)
        self._free_at = time.perf_counter() + max(bits / self._uplink_rate, _GATHERING)
        try:
            socket.send(write_uplink(self._user, packets), zmq.NOBLOCK)
            self.counts["sent"] += len(packets)
        except zmq.Again:
            self.reject("uplink", f"{self._address} is away or too slow", "dropped", len(packets))
