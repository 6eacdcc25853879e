"""Stops a flowgraph in which a block cannot start.

Left alone, an exception in a block's `start` ends its thread, and the flowgraph's own `start`
waits for that thread for good.
"""

import traceback
from collections.abc import Callable
from threading import Thread
from typing import Any

from gnuradio import gr

from gr_ceus.blocks.runtime.wiring import flowgraph_of


def guarded_start(block: Any, start: Callable[[], bool]) -> Callable[[], bool]:
    def start_or_stop_all() -> bool:
        vars(block).pop("handle_general_work", None)
        try:
            return start()
        except BaseException as error:
            cause = "".join(traceback.format_exception_only(error)).strip()
        block.reject("start", f"it cannot start, so the flowgraph stops: {cause}")
        block.handle_general_work = lambda *_: gr.WORK_DONE
        block.end()
        if top := flowgraph_of(block.gateway.alias()):
            top.start_failure = f"{block.gateway.name()} cannot start: {cause}"
            # From a thread, as `stop` waits for the flowgraph's `start`, which waits for this one.
            Thread(target=top.stop, name="gr-ceus stop", daemon=True).start()
        return False

    return start_or_stop_all
