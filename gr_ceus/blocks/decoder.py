"""The decoder block."""

from concurrent.futures import ThreadPoolExecutor
from statistics import fmean
from typing import Any

from gr_ceus import messages
from gr_ceus.blocks.runtime.frame_sink import FrameSink
from gr_ceus.mac.config import with_preset
from gr_ceus.mac.receiver import Receiver
from gr_ceus.messages.link import write_numbered_payloads
from gr_ceus.phy.fec.mcs import mcs_name
from gr_ceus.phy.header import Header
from gr_ceus.phy.rx.finder import Found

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
        self._mac = Receiver(self.user, self.layout)
        self._measured: dict[str, float] = {}

    def start(self) -> bool:
        self._mac.helper = ThreadPoolExecutor(1, "gr-ceus decoder")
        return super().start()

    def stop(self) -> bool:
        helper, self._mac.helper = self._mac.helper, None
        if helper:
            helper.shutdown()
        return super().stop()

    def status(self) -> dict[str, Any]:
        unknown = dict.fromkeys(["frequency_offset", "clock_ppm", "snr_db", "sinr_db"])
        lost = {"lost": self._mac.arq.lost}
        return super().status() | lost | unknown | self._measured

    def wants(self, header: Header) -> bool:
        return self.user in header.users

    def read(self, found: Found) -> None:
        header, sounding, body = found
        if body is None:
            self._deliver(self._mac.hear(header), header)
            self._measured |= {
                "frequency_offset": sounding.lock.offset,
                "clock_ppm": 1e6 * sounding.lock.drift,
                "snr_db": sounding.snr_db,
            }
            return
        received = self._mac.read(header, sounding, body)
        self.publish("report", messages.write_report(received.report))
        self._measured["sinr_db"] = fmean(each.sinr_db for each in received.equalized)
        self._deliver(received.payloads, header)
        if self.is_heard("symbols"):
            stream, (symbols, _, sinr_db) = int(received.report.streams[0]), received.equalized[0]
            known: dict[str, Any] = {"user": self.user, "frame": header.frame, "stream": stream}
            known |= {"mcs": mcs_name(header.mcs[stream]), "sinr_db": sinr_db}
            self.publish("symbols", messages.write_pdu(known, symbols[:_PLOTTED_SYMBOLS]))
        self.finder.diagnosis.note_frame(sounding, 2 * len(received.failed) > received.n_blocks)
        self.counts["frames"] += 1
        self.counts["damaged_frames"] += bool(received.failed)
        self.publish_status()

    def _deliver(self, payloads: list[tuple[int, bytes]], header: Header) -> None:
        if not payloads:
            return
        shared = {"frame": header.frame, "sinr_db": self._measured.get("sinr_db")}
        self.publish_all("payload", write_numbered_payloads(self.user, payloads, shared))
        self.counts["delivered"] += len(payloads)
        self.counts["delivered_bytes"] += sum(len(payload) for _, payload in payloads)
