"""Keeps connected Python blocks alive as long as their flowgraph, and no longer.

A flowgraph holds only the C++ half of a Python block, and crashes at `start()` if the Python half
has been collected.
"""

import inspect
import weakref
from contextlib import suppress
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


def _halt(flowgraph: Any) -> None:
    """GNU Radio stops one that is dropped too, but holds the GIL, which its blocks need to stop."""
    gr.top_block_stop_unlocked(flowgraph)
    gr.top_block_wait_unlocked(flowgraph)


class Held:
    """A mixin for blocks, hierarchical ones too. They live as long as what they are wired into."""

    def to_basic_block(self) -> Any:
        # GNU Radio calls this for each end of a connection, and tells a block nothing else.
        owner = _connecting_flowgraph()
        if isinstance(owner, (gr.top_block, Held)):
            if isinstance(owner, gr.top_block) and "_ceus_blocks" not in vars(owner):
                weakref.finalize(owner, _halt, owner._impl).atexit = False
            if owner is not self:
                vars(owner).setdefault("_ceus_blocks", set()).add(self)
        elif owner is not None:  # another's hierarchical block may itself be collected
            _HELD_FOR_GOOD.add(self)
        inner: Any = vars(self).get("gateway") or vars(self)["_impl"]
        return inner.to_basic_block()


def _unwire(block: Any, edges: list[tuple[Any, str, Any, str]]) -> None:
    for edge in edges:
        with suppress(RuntimeError, ValueError):  # raised for a `hier_in` port, once it is undone
            block.primitive_msg_disconnect(*edge)
    block.disconnect_all()


class HierBlock(Held, gr.hier_block2):
    """A hierarchical block that lets go of its parts when it is collected.

    In GNU Radio one with message ports refers to itself, and so keeps its parts' buffers and
    sockets for good.
    """

    def __init__(self, name: str, inputs: Any, outputs: Any) -> None:
        gr.hier_block2.__init__(self, name, inputs, outputs)
        self._own_edges: list[tuple[Any, str, Any, str]] = []
        weakref.finalize(self, _unwire, self._impl, self._own_edges).atexit = False

    def primitive_msg_connect(self, source: Any, output: str, target: Any, input: str) -> None:
        self._impl.primitive_msg_connect(source, output, target, input)
        if self.unique_id() in (source.unique_id(), target.unique_id()):
            self._own_edges.append((source, output, target, input))
