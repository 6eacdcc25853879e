"""What feeds a block's message inputs in a running flowgraph.

GNU Radio sends a block one "done" for each connection whose source has ended, without saying which,
or how many there are.
"""

import gc
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

from gnuradio import gr


class Feed(NamedTuple):
    source: str  # its alias
    port: str
    in_loop: bool  # the source is also downstream, and so may be waiting for this block to end


def _edges(listing: str) -> list[tuple[str, str, str]]:
    """(source, target, target's port) from lines of `source:port->target:port`."""
    ends = (line.split("->") for line in listing.splitlines() if line.count("->") == 1)
    return [(source.rpartition(":")[0], *target.rpartition(":")[::2]) for source, target in ends]


def _flowgraphs() -> Iterator[Any]:
    everything = gc.get_objects()
    return (x for x in everything if issubclass(type(x), gr.top_block) and "_impl" in vars(x))


def flowgraph_of(alias: str) -> Any:
    """The running flowgraph that has this block, if any."""
    for top in _flowgraphs():
        if any(alias in edge[:2] for edge in _edges(top.msg_edge_list()) + _edges(top.edge_list())):
            return top
    return None


def feeds_of(alias: str) -> list[Feed]:
    for top in _flowgraphs():
        messages = _edges(top.msg_edge_list())
        if not any(target == alias for _, target, _ in messages):
            continue
        targets = defaultdict(set)
        for source, target, _ in messages + _edges(top.edge_list()):
            targets[source].add(target)
        downstream, frontier = set(), {alias}
        while frontier:
            downstream |= frontier
            frontier = set().union(*(targets[block] for block in frontier)) - downstream
        return [Feed(a, port, a in downstream) for a, b, port in messages if b == alias]
    return []
