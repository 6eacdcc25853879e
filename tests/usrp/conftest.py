import sys

import pytest

from gr_ceus.usrp import virtual
from tests.rigs import free_ports


@pytest.fixture(scope="session")
def module_path():
    virtual.load()
    return virtual.build()


@pytest.fixture
def device(module_path, monkeypatch):
    """Makes addresses. They always name their type, or UHD would search the network."""
    monkeypatch.setattr(sys, "excepthook", sys.excepthook)  # the examples replace it
    return lambda keys, port=0: f"type=virtual,port={port or free_ports(1)},model={keys}"
