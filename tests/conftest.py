"""The folders mirror the package. Those up to `metrics`, and `study`, need no GNU Radio."""

import os
import random
import secrets

import pytest
import zmq

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(autouse=True)
def repeatable_sessions(monkeypatch):
    """A station draws its session, and that changes every header on the air."""
    monkeypatch.setattr(secrets, "randbelow", random.Random(0).randrange)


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


@pytest.fixture
def namespaces():
    """A base station's and two users'. `.ci/run` sets CI, and there these tests must run."""
    from gr_ceus.ip.namespaces import cell_namespaces

    try:
        with cell_namespaces(0):
            os.close(os.open("/dev/net/tun", os.O_RDWR))
    except OSError as error:
        if os.environ.get("CI"):
            raise
        pytest.skip(str(error))
    with cell_namespaces(2) as names:
        yield names
