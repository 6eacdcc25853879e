"""The decoder block."""

from typing import Any

import numpy as np

from gr_ceus import messages
from gr_ceus.blocks.frame_sink import FrameSink
from gr_ceus.link.coding import MCS_TABLE, codec
from gr_ceus.link.equalizer import equalize
from gr_ceus.link.format import FrameFormat
from gr_ceus.link.header import Header
from gr_ceus.link.segments import Reassembler
from gr_ceus.link.sync import Frame

_PLOTTED_SYMBOLS = 1024


class decoder(FrameSink):
    """Combines, equalizes and decodes one user's streams, and checks each payload's CRC.

    Outputs: `payload`, `report` (for the framer), `symbols` (for a constellation sink), `status`.
    """

    def __init__(
        self,
        user: int = 0,
        n_rx: int = 2,
        n_tx: int = 8,
        fft_len: int = 64,
        cp_len: int = 16,
        data_symbols: int = 160,
    ) -> None:
        FrameSink.__init__(
            self, "ceus_decoder", user, n_rx, FrameFormat(n_tx, fft_len, cp_len, data_symbols)
        )
        self.open_ports(
            [], ["payload", "report", "symbols"], ["frames", "damaged_frames", "delivered"]
        )
        self._reassembler = Reassembler(self.user)
        self._frequency_offset: float | None = None

    def status(self) -> dict[str, Any]:
        return super().status() | {
            "lost": self._reassembler.lost,
            "frequency_offset": self._frequency_offset,
        }

    def wants(self, header: Header) -> bool:
        return self.user in header.users

    def read(self, frame: Frame) -> None:
        header, damaged = frame.header, False
        own = header.streams_of(self.user)
        streams = equalize(frame.body, self.layout, len(header.users), own)
        for stream, (symbols, sinr, sinr_db) in zip(own, streams, strict=True):
            if (mcs := header.mcs[stream]) is None:
                continue
            data = codec(MCS_TABLE[mcs], len(symbols)).decode(symbols, sinr, stream)
            payloads, some_damage = self._reassembler.read(data)
            damaged |= some_damage
            for number, payload in payloads:
                details = {"number": number, "frame": header.frame, "sinr_db": sinr_db}
                self.publish("payload", messages.write_payload(self.user, payload, **details))
            self.counts["delivered"] += len(payloads)
        sinrs_db = np.array([stream.sinr_db for stream in streams])
        self.publish(
            "report",
            messages.write_report(
                messages.Report(self.user, header.frame, np.array(own), sinrs_db, damaged)
            ),
        )
        if self.is_heard("symbols"):
            self.publish(
                "symbols",
                messages.write_pdu({"user": self.user}, streams[0].symbols[:_PLOTTED_SYMBOLS]),
            )
        self._frequency_offset = frame.frequency_offset
        self.counts["frames"] += 1
        self.counts["damaged_frames"] += damaged
