"""The air and all its users in one block."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pmt
from gnuradio import gr, zeromq

from gr_ceus.blocks.runtime.holding import HierBlock
from gr_ceus.channels.motion import MAX_DOPPLER_HZ
from gr_ceus.mac.config import with_preset
from gr_ceus.phy.grid import FrameFormat
from gr_ceus.settings.checks import real_number, whole_number
from gr_ceus.settings.flags import PerUser, as_arguments, for_each_user, numbers
from gr_ceus.sim.air.process import SimulatorProcess
from gr_ceus.sim.loop.end_relay import EndRelay
from gr_ceus.sim.loop.junction import Gate, Junction
from gr_ceus.sim.loop.receiver_bank import POLL_MS, connect_to_air, receiver_bank
from gr_ceus.sim.loop.typed_options import naming_arguments, read_options


class simulation(HierBlock):
    """Takes a transmitter's `n_tx` antennas through the channel simulator to `n_users` receivers.

    Outputs: `feedback`, `payload`, `status` and `all_symbols` of all users. The first of
    `chosen_users` also has `user_payload0` and `symbols0` to itself, the second `user_payload1` and
    `symbols1`, and so on.

    `n_rx`, `doppler_hz` and `path_loss_db` are one value, or one for each user. With a
    `channel_file`, 0 for `n_users` or `n_rx` takes all that it has. `model` is one of IEEE's, such
    as "ieee-d". `options` holds any other channel options and impairments of `gr-ceus simulate`,
    and the frame is the receiver's.

    The block ends when its input has. Its process, the attribute `simulator`, starts at once and
    lasts until `close`, or as long as the block. The attribute `receivers` lists the users.
    """

    CONFIGS = receiver_bank.CONFIGS

    @with_preset
    def __init__(
        self,
        n_tx: int = 8,
        n_users: int = 20,
        n_rx: int | Sequence[int] = 2,
        snr_db: float = 20.0,
        doppler_hz: PerUser = 0.0,
        path_loss_db: PerUser = 0.0,
        sample_rate: float = 5e6,
        multipath: bool = False,
        channel_file: str | os.PathLike[str] = "",
        axes: str = "",
        seed: int = 0,
        fft_len: int = 64,
        cp_len: int = 16,
        data_symbols: int = 160,
        n_subbands: int = 0,
        chosen_users: Sequence[int] = (),
        options: str | Sequence[str] = "",
        bundle: int = 1,
        compact: bool = False,
        preset: str = "none",
        cell_id: int = 0,
        interferer_db: float | None = None,
        model: str = "",
    ) -> None:
        n_tx = FrameFormat(n_tx, fft_len, cp_len, data_symbols, bundle).n_tx
        loss_db = numbers(path_loss_db, "path_loss_db", float, -200, 200)
        arguments = {
            "n_tx": n_tx,
            "users": n_users or None,
            "n_rx": n_rx if np.any(n_rx) else None,
            "snr_db": snr_db,
            "doppler_hz": doppler_hz,
            "path_loss_db": str(loss_db or 0),
            "sample_rate": sample_rate,
            "wideband": bool(multipath),
            "channels": os.fspath(channel_file) or None,
            "axes": axes or None,
            "seed": seed,
            "fft_len": fft_len,
        }
        if interferer_db is not None:
            arguments["interferer_db"] = interferer_db
        if model:
            arguments["model"] = model
        channel, air, sockets = read_options(arguments, options)
        size, tagged = gr.sizeof_gr_complex, sockets.reads_tags or air.burst_start_lost > 0
        sink = zeromq.push_sink(size, n_tx, "tcp://127.0.0.1:*", POLL_MS, tagged, 4)
        sockets = replace(sockets, tx=sink.last_endpoint(), port=0)
        with naming_arguments(arguments):
            self.simulator = SimulatorProcess(
                [word for each in (channel, air, sockets) for word in as_arguments(each)]
            )
        self.close = self.simulator.close
        inputs = gr.io_signature(n_tx, n_tx, size)
        super().__init__("ceus_simulation", inputs, gr.io_signature(0, 0, 0))
        try:
            users, frame = self.simulator.users, (n_tx, fft_len, cp_len, data_symbols, n_subbands)
            bank = receiver_bank(
                users, self.simulator.antennas, *frame, bundle, compact, cell_id=cell_id
            )
            self.receivers = bank.receivers
            self._connect_outputs(bank, chosen_users, sockets.real_time)
        except Exception:
            self.close()
            raise
        self._relay = EndRelay(self.simulator, sink, bank.sources, sockets.real_time)
        self.status = self._relay.status
        connect_to_air(self, self, sink, n_tx)
        sink.message_port_register_out(pmt.intern("end"))
        self.msg_connect(sink, "end", self._relay, "in")
        self.msg_connect(self._relay, "out", bank, "end")
        self.msg_connect(self._relay, "status", self, "status")

    def _connect_outputs(
        self, bank: receiver_bank, chosen_users: Sequence[int], real_time: bool
    ) -> None:
        outputs: dict[str, tuple[Any, str]] = {x: (bank, x) for x in ("status", "all_symbols")}
        # The transmitter goes on when anyone answers. Idle users would let it run far ahead of
        # those who must decode, whose estimates would then age with the host's load.
        feedback = Junction() if real_time else Gate(bank.has_a_laggard)
        for port, junction in {"payload": Junction(), "feedback": feedback}.items():
            self.msg_connect(bank, port, junction, "in")
            outputs[port] = junction, "out"
        for place, chosen in enumerate(np.ravel(chosen_users).tolist()):
            user = whole_number(chosen, "each of chosen_users", 0, len(self.receivers) - 1)
            for number in [place] if place else [0, ""]:  # Companion numbers no port that is alone
                outputs[f"user_payload{number}"] = bank, f"payload{user}"
                outputs[f"symbols{number}"] = bank, f"symbols{user}"
        for port, source in outputs.items():
            self.message_port_register_hier_out(port)
            self.msg_connect(*source, self, port)

    def set_snr_db(self, snr_db: float) -> None:
        """Change the total transmit power over each user's noise."""
        with self._relay.changing_settings():
            self.simulator.set_snr_db(real_number(snr_db, "snr_db", -100, 200))

    def set_interferer_db(self, level_db: float | None) -> None:
        """The level of the interferer that `options` describe. None turns it off."""
        with self._relay.changing_settings():
            checked = None if level_db is None else real_number(level_db, "interferer_db", -200, 40)
            self.simulator.set_interferer_db(checked)

    def set_doppler_hz(self, doppler_hz: PerUser) -> None:
        """One value for all users, or one for each. The channel goes on from where it is."""
        with self._relay.changing_settings():
            checked = numbers(doppler_hz, "doppler_hz", float, 0, MAX_DOPPLER_HZ)
            self.simulator.set_doppler_hz(for_each_user(checked, "doppler_hz", len(self.receivers)))
