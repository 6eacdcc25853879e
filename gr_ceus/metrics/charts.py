"""The dashboard's four charts, on any Matplotlib figure."""

import os
import pickle
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from threading import Thread
from typing import Any, NamedTuple

import numpy as np

from gr_ceus.phy.fec import MCS_TABLE
from gr_ceus.phy.fec.constellation import constellation

REDRAW_MS = 500
_REACH = 1.7  # of the constellation's axes
_RECENT_PERIODS = 5  # of the meter, over which a user's goodput is averaged
_MCS = {mcs.name: mcs for mcs in MCS_TABLE}


class Stream(NamedTuple):
    """Equalized symbols of one stream in one frame."""

    symbols: np.ndarray
    mcs: str
    sinr_db: float


class Period(NamedTuple):
    """What a goodput meter has measured, in bit/s/Hz."""

    at: int  # the count of schedules by then
    total: float
    by_user: np.ndarray
    mbps: float | None = None
    delay_median_ms: float | None = None
    delay_p95_ms: float | None = None

    def __str__(self) -> str:
        text = f"Goodput of all users: {self.total:.1f} bit/s/Hz"
        if self.mbps is not None:
            text += f", or {self.mbps:.1f} Mbit/s"
        if self.delay_median_ms is not None and self.delay_p95_ms is not None:
            text += f"\nDelay: {self.delay_median_ms:.0f} ms in the median, and 95 % within "
            text += f"{self.delay_p95_ms:.0f} ms"
        return text


class View(NamedTuple):
    """All that the charts show at one moment."""

    now: int  # the count of schedules
    rates: np.ndarray  # (user, schedule), the newest last
    periods: Sequence[Period]  # the newest last
    user: int  # who stands out
    stream: Stream | None  # of that user


class Charts:
    """Call `show`, and then draw the figure."""

    def __init__(self, figure: Any, n_users: int, history: int) -> None:
        grid = figure.add_gridspec(2, 2, width_ratios=[2.2, 1], left=0.06, right=0.98)
        grid.update(top=0.92, bottom=0.08, wspace=0.17, hspace=0.5)
        self._total = total = figure.add_subplot(grid[0, 0])
        self._served = served = figure.add_subplot(grid[1, 0], sharex=total)
        self._stream = stream = figure.add_subplot(grid[0, 1], aspect=1)
        self._users = users = figure.add_subplot(grid[1, 1], sharey=served)

        (self._curve,) = total.plot([], [], linewidth=2.5, drawstyle="steps-pre")
        total.set(ylabel="bit/s/Hz", ylim=(0, 1))
        total.grid(alpha=0.3)
        edges = (-history, 0, -0.5, n_users - 0.5)
        self._raster = served.imshow(
            np.zeros((n_users, history)), "Blues", extent=edges, origin="lower", aspect="auto"
        )
        self._raster.set_interpolation("nearest")
        served.set(xlabel="frames before now", ylabel="user")
        served.yaxis.get_major_locator().set_params(nbins=12, integer=True)
        self._bars = users.barh(range(n_users), 0)
        users.set(title="Each user's goodput", xlabel="bit/s/Hz", xlim=(0, 1), ylim=edges[2:])
        (self._heard,) = stream.plot([], [], ".", markersize=3, color="C1")
        (self._sent,) = stream.plot([], [], "k+", markersize=3)
        stream.set(xlim=(-_REACH, _REACH), ylim=(-_REACH, _REACH))

    def show(self, view: View) -> None:
        self._show_served(view.rates)
        self._show_goodput(view.periods, view.now, view.user)
        self._show_stream(view.user, view.stream)

    def _show_served(self, rates: np.ndarray) -> None:
        self._raster.set(data=rates, clim=(0, max(rates.max(), 1e-3)))
        count = np.count_nonzero(rates[:, -1])
        self._served.set_title(f"Who is served: {count} at once (darker is a higher rate)")

    def _show_goodput(self, periods: Sequence[Period], now: int, user: int) -> None:
        totals = [period.total for period in periods] or [0.0]
        self._curve.set_data([period.at - now for period in periods], totals[: len(periods)])
        self._total.set(title=str(periods[-1] if periods else Period(now, 0.0, np.zeros(0))))
        self._total.set_ylim(0, np.ceil(1.1 * max(totals) + 1e-3))
        recent = [period.by_user for period in periods[-_RECENT_PERIODS:]]
        widths = np.mean(recent or [np.zeros(len(self._bars))], axis=0)
        for each, (bar, width) in enumerate(zip(self._bars, widths, strict=True)):
            bar.set(width=width, color="C1" if each == user else "C0")
        most = max((period.by_user.max() for period in periods), default=0.0)
        self._users.set_xlim(0, np.ceil(most + 1e-3))

    def _show_stream(self, user: int, stream: Stream | None) -> None:
        heard = sent = np.zeros(0, np.complex64)
        title, lines = "not served yet", []
        if stream:
            heard, title = stream.symbols, f"{stream.mcs}, SINR {stream.sinr_db:.1f} dB"
            lines = ["dots were received, " * bool(len(heard)) + "crosses could be sent"]
        if stream and stream.mcs in _MCS:
            sent, (name, rate) = constellation(_MCS[stream.mcs].levels).points, stream.mcs.split()
            bits = len(sent).bit_length() - 1
            lines.append(f"{name} has {bits} bits in a symbol. {rate} is the code")
            lines.append(f"rate, so {bits * float(rate):.1f} of them are data.")
        self._heard.set_data(heard.real, heard.imag)
        self._sent.set_data(sent.real, sent.imag)
        self._stream.set(title=f"User {user}: {title}", xlabel="\n".join(lines))


def qt_widget(lay_out: Callable[[Any], Callable[[], None]]) -> Any:
    """It redraws itself. `lay_out` takes its figure, and returns a function that updates that."""
    from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg  # Matplotlib is slow to load
    from matplotlib.figure import Figure

    canvas: Any = FigureCanvasQTAgg(Figure((12, 7)))
    canvas.timer = canvas.new_timer(REDRAW_MS)
    canvas.timer.add_callback(lay_out(canvas.figure))
    canvas.timer.add_callback(canvas.draw_idle)
    canvas.timer.start()
    canvas.setMinimumSize(800, 480)
    return canvas


def window() -> None:
    """Show the pickled views that come on standard input, until that ends or the window closes."""
    from PyQt5.QtWidgets import QApplication

    views = [pickle.load(sys.stdin.buffer)]

    def follow() -> None:
        with suppress(EOFError):
            while True:
                views[0] = pickle.load(sys.stdin.buffer)
        os._exit(0)

    def lay_out(figure: Any) -> Callable[[], None]:
        charts = Charts(figure, *views[0].rates.shape)
        return lambda: charts.show(views[0])

    if sys.platform == "linux":
        os.nice(10)  # the base station comes first
        if not any(map(os.environ.get, ["DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"])):
            sys.exit("the dashboard cannot open a window, as there is no display")
    application, widget = QApplication(["gr-ceus"]), qt_widget(lay_out)
    widget.show()
    Thread(target=follow, daemon=True).start()
    os._exit(application.exec())  # at once, as the other thread holds the input's lock
