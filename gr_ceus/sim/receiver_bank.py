"""All simulated users in one block."""

from collections.abc import Sequence

from gnuradio import blocks, gr, zeromq

from gr_ceus.blocks import receiver
from gr_ceus.blocks.base import BUFFER_SAMPLES, enlarge_buffers
from gr_ceus.blocks.holding import Held
from gr_ceus.options import for_each_user

POLL_MS = 50


class receiver_bank(Held, gr.hier_block2):
    """A ZMQ source and a `receiver` for each of `addresses`, as users 0, 1, 2 and so on.

    Outputs: `payload`, `feedback` and `status` of all users, and `symbols0`, `symbols1` and so on
    of each. `n_rx` is one count, or one for each user. The other arguments are the receiver's,
    and the attribute `receivers` lists them.
    """

    def __init__(
        self,
        addresses: Sequence[str] = (),
        n_rx: int | Sequence[int] = 2,
        n_tx: int = 8,
        fft_len: int = 64,
        cp_len: int = 16,
        data_symbols: int = 160,
        n_subbands: int = 0,
    ) -> None:
        gr.hier_block2.__init__(
            self, "ceus_receiver_bank", gr.io_signature(0, 0, 0), gr.io_signature(0, 0, 0)
        )
        shared = ("payload", "feedback", "status")
        for port in shared:
            self.message_port_register_hier_out(port)
        self.receivers = []
        given = tuple(n_rx) if isinstance(n_rx, Sequence) else n_rx
        counts = for_each_user(given, "n_rx", len(addresses)).tolist()
        for user, (address, count) in enumerate(zip(addresses, counts, strict=True)):
            each = receiver(user, count, n_tx, fft_len, cp_len, data_symbols, n_subbands)
            self.receivers.append(each)
            source = zeromq.pull_source(gr.sizeof_gr_complex, count, address, POLL_MS, False, 16)
            # Or, having once found nothing, it would sleep for a quarter of a second.
            source.set_blkd_input_timer_value(1)
            antennas = blocks.vector_to_streams(gr.sizeof_gr_complex, count)
            enlarge_buffers(source, 2 * BUFFER_SAMPLES)
            enlarge_buffers(antennas, 2 * BUFFER_SAMPLES, count)
            self.connect(source, antennas)
            for antenna in range(count):
                self.connect((antennas, antenna), (each, antenna))
            for port in shared:
                self.msg_connect(each, port, self, port)
            self.message_port_register_hier_out(f"symbols{user}")
            self.msg_connect(each, "symbols", self, f"symbols{user}")
