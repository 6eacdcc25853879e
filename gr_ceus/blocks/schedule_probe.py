"""The schedule probe block."""

from dataclasses import astuple, dataclass

import numpy as np
from gnuradio import gr

from gr_ceus import messages
from gr_ceus.blocks.runtime.base import Reporting
from gr_ceus.messages.pdu import Pmt
from gr_ceus.metrics.goodput import totals_by_user
from gr_ceus.settings import limits
from gr_ceus.settings.declaration import Config, setting

# The vector sink of GNU Radio 3.10.5 does not show an item that comes alone.
_COPIES = 2


@dataclass
class _Config(Config):
    n_users: int = setting(20, 2, limits.MAX_USERS)
    """It shows ids from 0 up to one less than this."""
    history: int = setting(100, 2, 10_000)
    """How many sum rates are kept."""


class schedule_probe(Reporting, gr.sync_block):
    """Turns the newest message on `schedule` into float vectors, for Qt vector sinks.

    Output 0 is the sum rate of the last `history` schedules, and output 1 the rate of each of the
    users 0 to `n_users` − 1. Each vector is sent twice.
    """

    CONFIGS = (_Config,)

    def __init__(self, n_users: int = 20, history: int = 100) -> None:
        self._n_users, history = astuple(_Config(n_users, history))
        self._sum_rates: np.ndarray = np.zeros(history)
        self._user_rates: np.ndarray | None = None
        vectors = [(np.float32, len(self._sum_rates)), (np.float32, self._n_users)]
        gr.sync_block.__init__(self, "ceus_schedule_probe", None, vectors)
        self.open_ports(["schedule"], [])
        self.set_output_multiple(_COPIES)

    def on_schedule(self, message: Pmt) -> None:
        schedule = messages.read_schedule(message)
        self._sum_rates = np.append(self._sum_rates[1:], schedule.sum_rate)
        self._user_rates = totals_by_user(
            schedule.stream_users, schedule.stream_rates, self._n_users
        )

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        if self._user_rates is None:
            return 0
        output_items[0][:_COPIES], output_items[1][:_COPIES] = self._sum_rates, self._user_rates
        self._user_rates = None
        return _COPIES
