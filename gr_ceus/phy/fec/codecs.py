"""A stream's bytes as symbols, and back."""

from operator import index

import numpy as np
from numpy.typing import NDArray

from gr_ceus.numerics.jit import plain
from gr_ceus.numerics.lane_type import BYTES
from gr_ceus.phy.fec import decoder, encoder, mapping
from gr_ceus.phy.fec.constellation import Levels, constellation
from gr_ceus.phy.fec.graph import MAX_BITS, Code, choose_graph
from gr_ceus.phy.fec.mapping import Bytes, Symbols

MAX_RATE = 0.95  # the standard's limit


class Codec:
    """Sends `n_blocks` LDPC blocks of `block_bytes` each in `n_cells` QAM symbols.

    `levels` are the positive amplitudes of one axis, evenly spaced by default. A codec keeps no
    state between calls, so threads may share one. `n_cells` counts resource elements.
    """

    def __init__(
        self,
        bits_per_symbol: int,
        n_cells: int,
        block_bytes: int,
        n_blocks: int = 1,
        levels: Levels = (),
    ) -> None:
        # A small NumPy integer would overflow here, and have the kernels compiled again.
        bits_per_symbol, n_cells = index(bits_per_symbol), index(n_cells)
        block_bytes, n_blocks = index(block_bytes), index(n_blocks)
        if bits_per_symbol not in (2, 4, 6, 8):
            raise ValueError(f"bits_per_symbol must be 2, 4, 6 or 8, not {bits_per_symbol}")
        n_levels = 2 ** (bits_per_symbol // 2 - 1)
        levels = levels or tuple(range(1, 2 * n_levels, 2))
        if len(levels) != n_levels:
            raise ValueError(f"{bits_per_symbol} bits need {n_levels} levels, not {len(levels)}")
        if not 1 <= block_bytes <= MAX_BITS[1] // 8:
            raise ValueError(f"block_bytes must be 1 to {MAX_BITS[1] // 8}, not {block_bytes}")
        if n_blocks < 1:
            raise ValueError(f"n_blocks must be at least 1, not {n_blocks}")
        if 8 * block_bytes > MAX_RATE * bits_per_symbol * (n_cells // n_blocks):
            raise ValueError(
                f"{n_cells} resource elements of {bits_per_symbol} bits are too few"
                f" for {n_blocks} blocks of {block_bytes} bytes"
            )
        self.bits_per_symbol, self.n_cells = bits_per_symbol, n_cells
        self.block_bytes, self.n_blocks = block_bytes, n_blocks
        self.n_bytes = block_bytes * n_blocks
        # A block that has one element fewer than the others leaves its last bits unsent.
        n_bits, n_sent = 8 * block_bytes, bits_per_symbol * -(-n_cells // n_blocks)
        self._code = Code(choose_graph(n_bits, n_bits / n_sent), n_bits, n_sent)
        self._constellation = constellation(levels)
        self._layout = mapping.lay_out(n_cells, n_blocks)
        self.encoding = encoder.Encoding(
            shape=self._code.shape,
            recipes=self._code.recipes,
            runs=self._code.runs,
            n_columns=self._code.n_columns,
            n_sent=n_sent,
            bits_per_symbol=bits_per_symbol,
            points=self._constellation.points,
            layout=self._layout,
        )

    def encode(self, data: Bytes, stream: int = 0) -> Symbols:
        """(n_cells,) symbols of unit mean power, for `data` of (n_blocks, block_bytes).

        Each `stream` is scrambled in its own way.
        """
        _check_shape("data", data, (self.n_blocks, self.block_bytes))
        symbols = np.empty(self.n_cells, np.complex64)
        padded = np.frombuffer(np.asarray(data, np.uint8).tobytes() + encoder.PADDING, np.uint8)
        elements = np.arange(self.n_cells, dtype=np.uint32)
        flips = mapping.scrambler(stream, self.n_cells)
        encoder.encode(self.encoding, padded, flips, elements, symbols)
        return symbols

    def decode(self, symbols: Symbols, sinr: NDArray[np.float32], stream: int = 0) -> Bytes:
        """The likeliest (n_blocks, block_bytes), right or not.

        Each of `symbols` is what was sent plus noise of variance 1 / `sinr`. An element counts as
        missing if its SINR is not positive, or its symbol is NaN or absurdly large.
        """
        _check_shape("symbols", symbols, (self.n_cells,))
        _check_shape("sinr", sinr, (self.n_cells,))
        received = np.zeros((self.n_blocks, self._code.n_sent + BYTES), np.int8)
        mapping.demodulate(
            plain(symbols, np.complex64),
            plain(sinr, np.float32).view(np.int32),
            self._constellation.beliefs,
            self._constellation.steps_per_unit,
            mapping.scrambler(stream, self.n_cells),
            self._layout,
            self.bits_per_symbol // 2,
            received,
        )
        return decoder.decode(self._code, received)


def _check_shape(name: str, array: NDArray[np.generic], shape: tuple[int, ...]) -> None:
    if array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, not {array.shape}")
