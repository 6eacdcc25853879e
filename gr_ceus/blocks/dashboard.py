"""The dashboard block."""

from collections import deque
from dataclasses import dataclass
from threading import Lock
from typing import Any

import numpy as np
from gnuradio import gr

from gr_ceus import messages
from gr_ceus.blocks.runtime.base import Reporting
from gr_ceus.messages.pdu import Pmt
from gr_ceus.metrics.goodput import totals_by_user
from gr_ceus.settings.checks import real_number
from gr_ceus.settings.declaration import Config, setting
from gr_ceus.wire.fields import count, indices, numbers

_REDRAW_MS = 500


@dataclass
class _Config(Config):
    n_users: int = setting(20, 1, 256)
    """It shows ids from 0 up to one less than this."""
    user: int = setting(0, 0)
    """Whose stream the constellation shows."""
    history: int = setting(300, 2, 10_000, unit="schedules")
    """How far back the charts reach."""


class dashboard(Reporting, gr.basic_block):
    """Charts the link: goodput, who is served, and one user's constellation with its MCS and SINR.

    Inputs: `schedule` (from the transmitter), `goodput` (from a meter that is not cumulative),
    `symbols` (from any number of receivers).

    Counters:
        schedules: Those taken in.
    """

    CONFIGS = (_Config,)

    def __init__(self, n_users: int = 20, user: int = 0, history: int = 300) -> None:
        self._config = own = _Config(n_users, user, history)
        gr.basic_block.__init__(self, "ceus_dashboard", None, None)
        self.open_ports(["schedule", "goodput", "symbols"], [], ["schedules"])
        self._rates = deque([np.zeros(own.n_users)] * own.history, own.history)
        self._periods: deque[tuple[int, float, np.ndarray]] = deque(maxlen=own.history)
        self._streams: dict[int, tuple[np.ndarray, str, float]] = {}
        self._lock = Lock()  # the window draws from a thread of its own

    def set_user(self, user: int) -> None:
        """Show another user's stream."""
        with self.changing_settings():
            self._config.change(user=user)

    def on_schedule(self, message: Pmt) -> None:
        schedule = messages.read_schedule(message)
        rates = totals_by_user(schedule.stream_users, schedule.stream_rates, self._config.n_users)
        with self._lock:
            self._rates.append(rates)
            self.counts["schedules"] += 1

    def on_goodput(self, message: Pmt) -> None:
        figures = messages.read_dict(message)
        total, users = real_number(figures.get("goodput"), "'goodput'"), indices(figures, "users")
        goodputs = numbers(figures, "user_goodput", len(users))
        each = totals_by_user(users, goodputs, self._config.n_users)
        with self._lock:
            self._periods.append((self.counts["schedules"], total, each))

    def on_symbols(self, message: Pmt) -> None:
        metadata, symbols = messages.read_pdu(message)
        sinr_db = real_number(metadata.get("sinr_db"), "'sinr_db'")
        if (user := count(metadata, "user", 0)) < self._config.n_users:
            self._streams[user] = symbols.astype(complex), str(metadata.get("mcs")), sinr_db

    def charts(self, figure: Any) -> Any:
        """Lay the charts out on a Matplotlib figure, and return a function that updates them."""
        from gr_ceus.metrics.charts import Charts, Period, Stream  # Matplotlib is slow to load

        own = self._config
        charts = Charts(figure, own.n_users, own.history)

        def update() -> None:
            with self._lock:
                now, rates = self.counts["schedules"], np.array(self._rates).T
                periods = [Period(now - at, total, each) for at, total, each in self._periods]
            stream = self._streams.get(own.user)
            charts.show_served(rates)
            charts.show_goodput(
                [each for each in periods if each.age < 1.2 * own.history], own.user
            )
            charts.show_stream(own.user, Stream(*stream) if stream else None)

        return update

    def widget(self) -> Any:
        """A Qt widget with the charts, which redraws itself. Call it in the window's thread."""
        from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
        from matplotlib.figure import Figure

        canvas: Any = FigureCanvasQTAgg(Figure((12, 7)))
        update = self.charts(canvas.figure)
        canvas.timer = canvas.new_timer(_REDRAW_MS)
        canvas.timer.add_callback(update)
        canvas.timer.add_callback(canvas.draw_idle)
        canvas.timer.start()
        canvas.setMinimumSize(800, 480)
        return canvas
