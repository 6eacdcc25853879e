"""The folders mirror the package. Those up to `metrics`, and `study`, need no GNU Radio."""

import os

import pytest
import zmq

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture
def rig():
    from gnuradio import gr

    from tests.rigs import Rig

    rig = Rig(gr.top_block())
    yield rig
    rig.stop()
    vars(rig).clear()  # pytest holds it for longer


@pytest.fixture
def sockets():
    context = zmq.Context()
    context.setsockopt(zmq.RCVTIMEO, 60_000)
    context.setsockopt(zmq.SNDTIMEO, 60_000)
    yield context
    context.destroy(linger=0)
