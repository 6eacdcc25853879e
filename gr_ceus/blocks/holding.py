"""Keeps connected Python blocks alive, as GNU Radio keeps its own.

A flowgraph holds only the C++ half of a Python block, and crashes at `start()` if the Python half
has been collected.
"""

import inspect
from typing import Any

from gnuradio import gr

_HELD_FOR_GOOD: set[Any] = set()


def _connecting_flowgraph() -> Any:
    """The flowgraph whose `connect` or `msg_connect` is running, if any."""
    frame = inspect.currentframe()
    while frame:
        if frame.f_globals.get("__name__", "").startswith("gnuradio.gr."):
            caller = frame.f_locals.get("self")
            if isinstance(caller, (gr.top_block, gr.hier_block2)):
                return caller
        frame = frame.f_back
    return None


class Held:
    """A mixin for blocks, hierarchical ones too. They live as long as what they are wired into."""

    def to_basic_block(self) -> Any:
        # GNU Radio calls this for each end of a connection, and tells a block nothing else.
        owner = _connecting_flowgraph()
        if isinstance(owner, (gr.top_block, Held)):
            if owner is not self:
                vars(owner).setdefault("_ceus_blocks", set()).add(self)
        elif owner is not None:  # another's hierarchical block may itself be collected
            _HELD_FOR_GOOD.add(self)
        inner: Any = vars(self).get("gateway") or vars(self)["_impl"]
        return inner.to_basic_block()
