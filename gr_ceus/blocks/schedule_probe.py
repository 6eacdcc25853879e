"""The schedule probe block."""

import numpy as np
from gnuradio import gr

from gr_ceus import limits, messages
from gr_ceus.blocks.base import Reporting, guarded
from gr_ceus.core.arguments import whole_number
from gr_ceus.messages.pdu import Pmt


class schedule_probe(Reporting, gr.basic_block):
    """Turns schedules into float PDUs for Qt sinks. Input: `schedule`.

    Outputs: `sum_rate` (of the last `history` schedules), `user_rates` (of users 0 to `n_users` − 1
    in the newest), `status`.
    """

    def __init__(self, n_users: int = 20, history: int = 100) -> None:
        gr.basic_block.__init__(self, "ceus_schedule_probe", None, None)
        self.open_ports(["schedule"], ["sum_rate", "user_rates"])
        self._n_users = whole_number(n_users, "n_users", 1, limits.MAX_USERS)
        self._sum_rates = np.zeros(whole_number(history, "history", 2, 100_000), np.float32)

    @guarded
    def on_schedule(self, message: Pmt) -> None:
        schedule = messages.read_schedule(message)
        self._sum_rates = np.append(self._sum_rates[1:], np.float32(schedule.sum_rate))
        shown = schedule.stream_users < self._n_users
        rates = np.bincount(schedule.stream_users[shown], schedule.stream_rates[shown], self._n_users)
        self.publish("sum_rate", messages.write_pdu({}, self._sum_rates))
        self.publish("user_rates", messages.write_pdu({}, rates.astype(np.float32)))
