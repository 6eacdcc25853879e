"""Sets up the stock UHD blocks at run time, for as many devices and channels as there are."""

from gr_ceus.usrp.clock import RadioClock
from gr_ceus.usrp.devices import check_request, check_times, lock_to_reference, tune
from gr_ceus.usrp.errors import SetupError, explain_errors
from gr_ceus.usrp.rates import match_rate, transmit_rate
from gr_ceus.usrp.switches import ArgumentParser

__all__ = [
    "ArgumentParser",
    "RadioClock",
    "SetupError",
    "check_request",
    "check_times",
    "explain_errors",
    "lock_to_reference",
    "match_rate",
    "transmit_rate",
    "tune",
]
