"""Holds users' rates at their `min_rates`, by weights that rise with what each is owed.

What a user is owed is a virtual queue (Neely, Stochastic Network Optimization, 2010). It grows by
the guaranteed rate, and shrinks by what the user is sent. A weight that rises with it settles where
the rate is just met, and that is the least that the guarantee can cost the others.
"""

import math
from collections.abc import Container, Mapping

from gr_ceus.mac.queues.backlog import Load

_RESPONSE = 0.05  # seconds of the rate that are owed, for each factor of e in the weight
_MOST_OWED = 4 * _RESPONSE
_AIM = 1.03  # as what a stream carries is only estimated


class MinRates:
    """What is owed counts in seconds of the user's own rate."""

    def __init__(self) -> None:
        self._owed: dict[int, float] = {}
        self._failing: dict[int, float] = {}  # their rates

    def claim(self, user: int) -> float:
        """A factor on the weight that would make the user just as good a choice as the others."""
        owed = self._owed.get(user, 0.0)
        return math.exp(owed / _RESPONSE - 1) if owed > 0 else 0.0

    def record(
        self,
        min_rates: Mapping[int, float],
        load: Load,
        planned: Mapping[int, float],
        unbeamed: Container[int],
    ) -> None:
        """Note one schedule, with its `planned` rates in bit/s/Hz."""
        owed_before, self._owed = self._owed, {}
        for user, rate in min_rates.items():
            if rate and (demand := load.demands.get(user)):
                bits = planned.get(user, 0.0) * demand.efficiency * load.stream_elements
                bits += demand.short_bits * (user in unbeamed)
                owed = owed_before.get(user, 0.0) + _AIM * load.seconds - bits / rate
                # Nobody is in debt for more than one turn, or is owed once its queue is empty.
                owed = max(owed, -_RESPONSE - bits / rate) if bits else owed
                self._owed[user] = min(owed, _MOST_OWED if demand.bits > 1.001 * bits else 0.0)
        self._failing = {
            user: min_rates[user]
            for user, owed in self._owed.items()
            if owed >= _MOST_OWED * (0.75 if user in self._failing else 1)
        }

    @property
    def trouble(self) -> str | None:
        for user, rate in sorted(self._failing.items()):
            return (
                f"user {user} gets less than the {rate / 1e6:g} Mbit/s of min_rates: its channel, "
                "or the other guarantees, do not allow it"
            )
        return None
