"""The air and its radios: the channel simulator, and the sockets that reach it."""

from gr_ceus.sim.air.options import AirOptions
from gr_ceus.sim.air.propagation import Air

__all__ = ["Air", "AirOptions"]
