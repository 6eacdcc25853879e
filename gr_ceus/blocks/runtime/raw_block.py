"""Quicker ways to a block's buffers than GNU Radio's own."""

import math
from typing import Any

import numpy as np
from gnuradio import gr

from gr_ceus.blocks.runtime.base import Reporting
from gr_ceus.core.precoding import mixing
from gr_ceus.messages.capsules import addresses, view

_SAMPLE = np.dtype(np.complex64)


def samples_at(port: Any, *shape: int) -> np.ndarray:
    """The complex64 buffer of one port, as `handle_general_work` is given it."""
    return view(port, math.prod(shape), _SAMPLE).reshape(shape)


class RawSyncBlock(Reporting, gr.sync_block):
    """GNU Radio wraps every port in a new array for every call, which costs more than precoding."""

    def __init__(self, name: str, inputs: list[Any], outputs: list[Any] | None) -> None:
        gr.sync_block.__init__(self, name, inputs, outputs)

    def process(self, n_items: int, inputs: np.ndarray, outputs: np.ndarray) -> None:
        raise NotImplementedError

    def start(self) -> bool:
        mixing.warm_up()
        return super().start()

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        """The ordinary route, taken when a subclass overrides `work` and calls this."""
        n_items = len((output_items or input_items)[0])
        ports = (
            np.array([port.ctypes.data for port in side], np.int64)
            for side in (input_items, output_items)
        )
        self.process(n_items, *ports)
        return n_items

    def forecast(self, n_items: int, n_inputs: int) -> list[int]:
        # GNU Radio halves its offer until this fits, so 208 items would come as 156, 39, 10 and 3.
        least = self.gateway.output_multiple() if type(self).work is RawSyncBlock.work else n_items
        return [least] * n_inputs

    def handle_general_work(self, n_items: int, available: Any, inputs: Any, outputs: Any) -> int:
        if type(self).work is not RawSyncBlock.work:
            return super().handle_general_work(n_items, available, inputs, outputs)
        n_items = min(n_items, *available)
        n_items -= n_items % self.gateway.output_multiple()
        self.process(n_items, addresses(inputs), addresses(outputs))
        self.gateway.consume_each(n_items)
        return n_items
