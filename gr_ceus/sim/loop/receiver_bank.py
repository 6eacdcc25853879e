"""All simulated users in one block."""

from collections.abc import Sequence
from typing import Any

from gnuradio import blocks, gr, zeromq

from gr_ceus.blocks import channel_estimator, decoder, receiver
from gr_ceus.blocks.runtime.base import BUFFER_SAMPLES, enlarge_buffers
from gr_ceus.blocks.runtime.holding import HierBlock
from gr_ceus.mac.config import Preset, ReceiverConfig, with_preset
from gr_ceus.phy.grid import FrameFormat
from gr_ceus.settings import limits
from gr_ceus.settings.flags import for_each_user, numbers

POLL_MS = 50


def connect_to_air(graph: Any, antennas: Any, sink: Any, n_tx: int) -> None:
    """Feed a ZMQ `sink` with vectors from the `n_tx` ports of the block `antennas`."""
    vectors = blocks.streams_to_vector(gr.sizeof_gr_complex, n_tx)
    enlarge_buffers(vectors, 2 * BUFFER_SAMPLES)
    for antenna in range(n_tx):
        graph.connect((antennas, antenna), (vectors, antenna))
    graph.connect(vectors, sink)


class _VectorEstimator(channel_estimator):
    takes_vectors = True


class _VectorDecoder(decoder):
    takes_vectors = True


class _VectorReceiver(receiver):
    """Takes the samples as ZMQ brings them. `vector_to_streams` would add a tenth to its work."""

    _estimator_type, _decoder_type = _VectorEstimator, _VectorDecoder


class receiver_bank(HierBlock):
    """A ZMQ source and a `receiver` for each of `addresses`, as users 0, 1, 2 and so on.

    Outputs: `payload`, `feedback`, `status` and `all_symbols` of all users, and of each its own
    `payload0` and `symbols0`, `payload1` and `symbols1`, and so on. It ends after a block connected
    to its input `end` has, once no more samples come.

    `n_rx` is one count, or one for each user. The other arguments are the receiver's. The
    attributes `sources` and `receivers` list the parts.
    """

    CONFIGS = (FrameFormat, ReceiverConfig, Preset)

    @with_preset
    def __init__(
        self,
        addresses: Sequence[str] = (),
        n_rx: int | Sequence[int] = 2,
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
        super().__init__("ceus_receiver_bank", gr.io_signature(0, 0, 0), gr.io_signature(0, 0, 0))
        shared = {"payload": "payload", "feedback": "feedback", "status": "status"}
        shared["all_symbols"] = "symbols"
        for port in shared:
            self.message_port_register_hier_out(port)
        self.message_port_register_hier_in("end")
        self.sources, self.receivers = [], []
        given = numbers(n_rx, "n_rx", int, 1, limits.MAX_RX) if len(addresses) else 0
        counts = for_each_user(given, "n_rx", len(addresses)).tolist()
        frame = fft_len, cp_len, data_symbols, n_subbands, bundle, compact
        for user, (address, count) in enumerate(zip(addresses, counts, strict=True)):
            each = _VectorReceiver(user, count, n_tx, *frame, cell_id=cell_id)
            self.receivers.append(each)
            source = zeromq.pull_source(gr.sizeof_gr_complex, count, address, POLL_MS, False, 16)
            self.sources.append(source)
            self.msg_connect(self, "end", source, "system")
            # Or, having once found nothing, it would sleep for a quarter of a second.
            source.set_blkd_input_timer_value(1)
            enlarge_buffers(source, 4 * BUFFER_SAMPLES)
            self.connect(source, each)
            for name, port in shared.items():
                self.msg_connect(each, port, self, name)
            own = {f"payload{user}": "payload", f"symbols{user}": "symbols"}
            if not user:  # Companion numbers no port that is alone
                own["symbols"] = "symbols"
            for name, port in own.items():
                self.message_port_register_hier_out(name)
                self.msg_connect(each, port, self, name)

    def has_a_laggard(self) -> bool:
        """Whether any receiver has more than two frames of samples still to read."""
        decoders = (each.decoder for each in self.receivers)
        return any(
            source.nitems_written(0) > decoder.nitems_read(0) + 2 * decoder.layout.frame_len
            for source, decoder in zip(self.sources, decoders, strict=True)
        )
