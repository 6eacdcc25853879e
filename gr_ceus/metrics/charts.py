"""The dashboard's four charts, on any Matplotlib figure."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gr_ceus.phy.fec import MCS_TABLE
from gr_ceus.phy.fec.constellation import constellation

_REACH = 1.7  # of the constellation's axes
_RECENT_PERIODS = 5  # of the meter, over which a user's goodput is averaged
_LEVELS = {mcs.name: mcs.levels for mcs in MCS_TABLE}


class Stream(NamedTuple):
    """Equalized symbols of one stream in one frame."""

    symbols: np.ndarray
    mcs: str
    sinr_db: float


class Period(NamedTuple):
    """What a goodput meter has measured, in bit/s/Hz."""

    age: int  # in schedules
    total: float
    by_user: np.ndarray


class Charts:
    """Call the `show` methods, and then draw the figure."""

    def __init__(self, figure: Figure, n_users: int, history: int) -> None:
        grid = figure.add_gridspec(2, 2, width_ratios=[2.2, 1], left=0.06, right=0.98)
        grid.update(top=0.95, bottom=0.08, wspace=0.17, hspace=0.34)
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
        served.yaxis.set_major_locator(MaxNLocator(12, integer=True))
        self._bars = users.barh(range(n_users), 0)
        users.set(title="Each user's goodput", xlabel="bit/s/Hz", xlim=(0, 1), ylim=edges[2:])
        (self._heard,) = stream.plot([], [], ".", markersize=3, color="C1")
        (self._sent,) = stream.plot([], [], "k+", markersize=3)
        stream.set(xlim=(-_REACH, _REACH), ylim=(-_REACH, _REACH))
        stream.set_xlabel("dots were received, crosses could be sent")

    def show_served(self, rates: np.ndarray) -> None:
        """`rates` are (user, schedule), the newest last."""
        self._raster.set(data=rates, clim=(0, max(rates.max(), 1e-3)))
        count = np.count_nonzero(rates[:, -1])
        self._served.set_title(f"Who is served: {count} at once (darker is a higher rate)")

    def show_goodput(self, periods: Sequence[Period], user: int) -> None:
        """`periods` have the newest last. The bar of `user` stands out."""
        totals = [period.total for period in periods] or [0.0]
        self._curve.set_data([-period.age for period in periods], totals[: len(periods)])
        self._total.set(title=f"Goodput of all users: {totals[-1]:.1f} bit/s/Hz")
        self._total.set_ylim(0, np.ceil(1.1 * max(totals) + 1e-3))
        recent = [period.by_user for period in periods[-_RECENT_PERIODS:]]
        widths = np.mean(recent or [np.zeros(len(self._bars))], axis=0)
        for each, (bar, width) in enumerate(zip(self._bars, widths, strict=True)):
            bar.set(width=width, color="C1" if each == user else "C0")
        most = max((period.by_user.max() for period in periods), default=0.0)
        self._users.set_xlim(0, np.ceil(most + 1e-3))

    def show_stream(self, user: int, stream: Stream | None) -> None:
        heard = sent = np.zeros(0, np.complex64)
        title = "not served yet"
        if stream:
            heard, title = stream.symbols, f"{stream.mcs}, SINR {stream.sinr_db:.1f} dB"
            sent = constellation(_LEVELS[stream.mcs]).points if stream.mcs in _LEVELS else sent
        self._heard.set_data(heard.real, heard.imag)
        self._sent.set_data(sent.real, sent.imag)
        self._stream.set_title(f"User {user}: {title}")
