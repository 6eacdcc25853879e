import sys

import pytest

from tests.usrp.stand_in import Lab


@pytest.fixture
def lab_of(monkeypatch):
    """Makes a lab, whose radios take the place of UHD's two blocks for this test."""
    monkeypatch.setattr(sys, "excepthook", sys.excepthook)  # the examples replace it
    return lambda *models: Lab(*models).install(monkeypatch.setattr)
