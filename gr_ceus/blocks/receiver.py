"""The hierarchical receiver."""

from typing import Any

from gnuradio import gr

from gr_ceus.blocks.channel_estimator import channel_estimator
from gr_ceus.blocks.decoder import decoder
from gr_ceus.blocks.runtime.holding import HierBlock
from gr_ceus.blocks.runtime.status import merged_status
from gr_ceus.mac.config import with_preset


class receiver(HierBlock):
    """One user's whole receive chain: `n_rx` streams of samples in, payloads out.

    Outputs: `payload`, `feedback` (CSI reports and acknowledgements), `symbols`, `status`.
    The parts are the attributes `estimator` and `decoder`.
    """

    CONFIGS = decoder.CONFIGS
    _estimator_type, _decoder_type = channel_estimator, decoder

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
        self.estimator = self._estimator_type(
            user,
            n_rx,
            n_tx,
            fft_len,
            cp_len,
            data_symbols,
            n_subbands,
            bundle,
            compact,
            cell_id=cell_id,
        )
        self.decoder = self._decoder_type(
            user, n_rx, n_tx, fft_len, cp_len, data_symbols, bundle, cell_id=cell_id
        )
        self.decoder.lead(self.estimator)
        inputs = self.decoder.input_signature()
        super().__init__("ceus_receiver", inputs, gr.io_signature(0, 0, 0))
        for port in ("payload", "feedback", "symbols", "status"):
            self.message_port_register_hier_out(port)
        for part in (self.estimator, self.decoder):
            for antenna in range(inputs.min_streams()):
                self.connect((self, antenna), (part, antenna))
            self.msg_connect(part, "status", self, "status")
        self.msg_connect(self.estimator, "csi", self, "feedback")
        self.msg_connect(self.decoder, "report", self, "feedback")
        self.msg_connect(self.decoder, "payload", self, "payload")
        self.msg_connect(self.decoder, "symbols", self, "symbols")

    def status(self) -> dict[str, Any]:
        """The counters of both parts in one dictionary."""
        return merged_status("ceus_receiver", self.estimator, self.decoder)
