"""The decoder block."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

from gr_ceus import messages
from gr_ceus.blocks.runtime.frame_sink import FrameSink
from gr_ceus.mac.config import with_preset
from gr_ceus.mac.user import Constellation, Delivery, Event
from gr_ceus.messages.link import write_numbered_payloads

_PLOTTED_SYMBOLS = 1024


class decoder(FrameSink):
    """Combines, equalizes and decodes one user's streams, and delivers its payloads in order.

    Outputs: `payload`, `report` (for the framer), `symbols` (for a constellation sink), `status`.

    Counters:
        frames: Those that served this user.
        damaged_frames: Those among them in which a code block failed.
        delivered: Payloads passed on.
        delivered_bytes: Their bytes.
        lost: Gaps in the payloads' numbering, so a loss shows when a later frame arrives.
        snr_db: Of the last sounding.
        sinr_db: Of the user's streams in the last frame.
        frequency_offset: As last measured, in subcarrier spacings.
        clock_ppm: The error of the sample clock, as last measured.
    """

    @with_preset
    def __init__(
        self,
        user: int = 0,
        n_rx: int = 2,
        n_tx: int = 8,
        fft_len: int = 64,
        cp_len: int = 16,
        data_symbols: int = 160,
        bundle: int = 1,
        preset: str = "none",
        cell_id: int = 0,
    ) -> None:
        FrameSink.__init__(self, "ceus_decoder", locals())
        counters = ["frames", "damaged_frames", "delivered", "delivered_bytes"]
        self.open_ports([], ["payload", "report", "symbols"], counters)
        assert self.mac.receiver
        self._streams, self.mac.reporter = self.mac.receiver, None

    def start(self) -> bool:
        self._streams.helper = ThreadPoolExecutor(1, "gr-ceus decoder")
        return super().start()

    def stop(self) -> bool:
        helper, self._streams.helper = self._streams.helper, None
        if helper:
            helper.shutdown()
        return super().stop()

    def status(self) -> dict[str, Any]:
        return super().status() | {"lost": self._streams.arq.lost} | self.mac.measured

    def tell(self, event: Event) -> None:
        match event:
            case Delivery(frame, payloads):
                shared = {"frame": frame, "sinr_db": self.mac.measured["sinr_db"]}
                self.publish_all("payload", write_numbered_payloads(self.user, payloads, shared))
                self.counts["delivered"] += len(payloads)
                self.counts["delivered_bytes"] += sum(len(payload) for _, payload in payloads)
            case Constellation() if self.is_heard("symbols"):
                metadata = {"user": self.user, **event._asdict()}
                symbols = metadata.pop("symbols")[:_PLOTTED_SYMBOLS]
                self.publish("symbols", messages.write_pdu(metadata, symbols))
            case messages.Report():
                self.publish("report", messages.write_report(event))
                self.counts["frames"] += 1
                self.counts["damaged_frames"] += event.damaged
                self.publish_status()
