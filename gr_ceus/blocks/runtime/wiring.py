"""What feeds a block's message inputs in a running flowgraph.

GNU Radio sends a block one "done" for each connection whose source has ended, without saying which,
or how many there are.
"""

import gc
from collections import defaultdict
from typing import NamedTuple

from gnuradio import gr


class Feed(NamedTuple):
    source: str  # its alias
    port: str
    in_loop: bool  # the source is also downstream, and so may be waiting for this block to end


def _edges(listing: str) -> list[tuple[str, str, str]]:
    """(source, target, target's port) from lines of `source:port->target:port`."""
    ends = (line.split("->") for line in listing.splitlines() if line.count("->") == 1)
    return [(source.rpartition(":")[0], *target.rpartition(":")[::2]) for source, target in ends]


def feeds_of(alias: str) -> list[Feed]:
    for top in (each for each in gc.get_objects() if issubclass(type(each), gr.top_block)):
        if "_impl" not in vars(top):
            continue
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
