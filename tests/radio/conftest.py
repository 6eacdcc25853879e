import pytest
import zmq
from gnuradio import gr

from tests.radio.rigs import Rig


@pytest.fixture
def rig():
    rig = Rig(gr.top_block())
    yield rig
    rig.stop()


@pytest.fixture
def sockets():
    context = zmq.Context()
    context.setsockopt(zmq.RCVTIMEO, 60_000)
    context.setsockopt(zmq.SNDTIMEO, 60_000)
    yield context
    context.destroy(linger=0)
