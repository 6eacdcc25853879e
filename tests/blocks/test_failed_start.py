"""An exception in a block's `start` stops its flowgraph, and names the cause."""

import pytest
from gnuradio import blocks as stock

from gr_ceus import blocks, sim
from gr_ceus.blocks.runtime import compilation
from tests.blocks.test_flowgraphs import run_to_end


def fail(*_):
    raise MemoryError("no room")


@pytest.mark.parametrize(
    "name", sorted(set(blocks.__all__) - {"transmitter", "receiver", "stream_router"})
)
def test_any_block(rig, name):
    block = type(name, (getattr(blocks, name),), {"start": fail})()
    inputs, outputs = block.input_signature(), block.output_signature()
    for port in range(inputs.min_streams()):
        rig.top.connect(stock.null_source(inputs.sizeof_stream_item(port)), (block, port))
    for port in range(outputs.min_streams()):
        rig.top.connect((block, port), stock.null_sink(outputs.sizeof_stream_item(port)))
    rig.top.connect(stock.null_source(1), stock.throttle(1, 1e5), stock.null_sink(1))
    rig.hear(block, "status")
    run_to_end(rig.top)
    assert "cannot start" in block.last_error and "MemoryError: no room" in block.last_error


def test_the_demo_fails_with_the_cause(monkeypatch):
    monkeypatch.setattr(compilation, "finish", fail)
    with pytest.raises(OSError, match="cannot start: MemoryError: no room"):
        sim.run(users=2, n_tx=2, flowgraph=True)
