"""The channel estimator block."""

from gr_ceus import messages
from gr_ceus.blocks.runtime.frame_sink import FrameSink
from gr_ceus.mac.config import with_preset
from gr_ceus.mac.user import Event
from gr_ceus.wire.estimates import estimate_pdu


class channel_estimator(FrameSink):
    """Measures one user's channel on each sounding. Outputs: `csi`, `status`.

    `n_subbands` is how many matrices an estimate has: 1 for a flat channel, 0 for one on each
    used subcarrier.

    Counters:
        estimates: CSI reports sent.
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
        n_subbands: int = 0,
        bundle: int = 1,
        compact: bool = False,
        preset: str = "none",
        cell_id: int = 0,
    ) -> None:
        FrameSink.__init__(self, "ceus_channel_estimator", locals())
        self.open_ports([], ["csi"], ["estimates"])
        self.mac.receiver = None

    def tell(self, event: Event) -> None:
        if isinstance(event, messages.Estimate):
            self.publish("csi", messages.write_pdu(*estimate_pdu(event)))
            self.counts["estimates"] += 1
            self.publish_status()
