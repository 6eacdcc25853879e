"""A sync block that works on buffer addresses."""

import ctypes
from typing import Any

import numpy as np
from gnuradio import gr

from gr_ceus.blocks.base import Reporting
from gr_ceus.core.precoding import mixing

_address = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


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

    def handle_general_work(self, n_items: int, available: Any, inputs: Any, outputs: Any) -> int:
        if type(self).work is not RawSyncBlock.work:
            return super().handle_general_work(n_items, available, inputs, outputs)
        ports = (
            np.array([_address(port, None) for port in side], np.int64)
            for side in (inputs, outputs)
        )
        self.process(n_items, *ports)
        self.gateway.consume_each(n_items)
        return n_items
