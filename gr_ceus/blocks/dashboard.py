"""The dashboard block."""

import pickle
import subprocess
import sys
import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from threading import Lock, Thread
from typing import Any

import numpy as np
from gnuradio import gr

from gr_ceus import messages
from gr_ceus.blocks.runtime.base import Reporting
from gr_ceus.messages.pdu import Pmt
from gr_ceus.metrics.charts import REDRAW_MS, Charts, Period, Stream, View, qt_widget
from gr_ceus.metrics.goodput import totals_by_user
from gr_ceus.settings.checks import real_number
from gr_ceus.settings.declaration import Config, setting
from gr_ceus.wire.fields import count, indices, numbers

_WINDOW = (sys.executable, "-c", "from gr_ceus.metrics.charts import window; window()")


@dataclass
class _Config(Config):
    n_users: int = setting(20, 1, 256)
    """It shows ids from 0 up to one less than this."""
    user: int = setting(0, 0)
    """Whose stream the constellation shows."""
    history: int = setting(300, 2, 10_000, unit="schedules")
    """How far back the charts reach."""


class dashboard(Reporting, gr.basic_block):
    """Charts the link: goodput, delay, who is served, and one user's constellation and MCS.

    Inputs: `schedule` (from the transmitter), `goodput` (from a meter that is not cumulative),
    `symbols` (from any number of receivers) or else `quality` (from the transmitter).

    Counters:
        schedules: Those taken in.
    """

    CONFIGS = (_Config,)

    def __init__(self, n_users: int = 20, user: int = 0, history: int = 300) -> None:
        self._config = own = _Config(n_users, user, history)
        gr.basic_block.__init__(self, "ceus_dashboard", None, None)
        self.open_ports(["schedule", "goodput", "symbols", "quality"], [], ["schedules"])
        self._rates = deque([np.zeros(own.n_users)] * own.history, own.history)
        self._periods: deque[Period] = deque(maxlen=own.history)
        self._streams: dict[int, Stream] = {}
        self._window: subprocess.Popen[bytes] | None = None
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
        others = (
            None if (value := figures.get(key)) is None else real_number(value, repr(key))
            for key in ("goodput_mbps", "delay_median_ms", "delay_p95_ms")
        )
        with self._lock:
            self._periods.append(Period(self.counts["schedules"], total, each, *others))

    def on_symbols(self, message: Pmt) -> None:
        self._note_stream(*messages.read_pdu(message), "sinr_db")

    def on_quality(self, message: Pmt) -> None:
        self._note_stream(messages.read_dict(message), np.zeros(0), "measured_sinr_db")

    def _note_stream(self, known: dict[str, Any], symbols: np.ndarray, sinr_key: str) -> None:
        sinr_db = real_number(known.get(sinr_key), repr(sinr_key))
        if (user := count(known, "user", 0)) < self._config.n_users:
            self._streams[user] = Stream(symbols.astype(complex), str(known.get("mcs")), sinr_db)

    def _view(self) -> View:
        with self._lock:
            now, user = self.counts["schedules"], self._config.user
            periods = [each for each in self._periods if now - each.at < 1.2 * len(self._rates)]
            return View(now, np.array(self._rates).T, periods, user, self._streams.get(user))

    def charts(self, figure: Any) -> Any:
        """Lay the charts out on a Matplotlib figure, and return a function that updates them."""
        charts = Charts(figure, self._config.n_users, self._config.history)
        return lambda: charts.show(self._view())

    def open_window(self) -> None:
        """Show the charts in a window of their own, also for a flowgraph without a GUI.

        Another process draws them, so that a base station does not miss its bursts meanwhile. The
        window closes when the flowgraph stops, and the flowgraph goes on if the window is closed.
        """
        self._window = subprocess.Popen(_WINDOW, stdin=subprocess.PIPE, start_new_session=True)
        Thread(target=self._feed, args=[self._window], name="gr-ceus window", daemon=True).start()

    def _feed(self, window: subprocess.Popen[bytes]) -> None:
        with suppress(BrokenPipeError), window:
            while window is self._window and window.stdin:
                pickle.dump(self._view(), window.stdin)
                window.stdin.flush()
                time.sleep(REDRAW_MS / 1000)

    def stop(self) -> bool:
        self._window = None
        return super().stop()

    def widget(self) -> Any:
        """A Qt widget with the charts, which redraws itself. Call it in the window's thread."""
        return qt_widget(self.charts)
