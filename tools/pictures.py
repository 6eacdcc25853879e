"""Draws the manual's pictures of the frame, the pipeline and delay, from the code itself.

./run python -m tools.pictures
"""

from enum import IntEnum

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from gr_ceus import sim
from gr_ceus.mac.config import RECOMMENDED
from gr_ceus.phy.grid import SYNC_SYMBOLS, FrameFormat
from gr_ceus.sim.air import AirOptions
from gr_ceus.sim.loop.demo import TESTBED
from tools.definitions import ROOT

Element = IntEnum("Element", "silent sync sounding header data DMRS pilot", start=0)
_COLOURS = ["white", "#555555", "#e6550d", "#756bb1", "#c6dbef", "#31a354", "#08306b"]


def resource_grid(layout: FrameFormat, port: int = 0) -> np.ndarray:
    """(symbol, subcarrier): the `Element` that one antenna sends, and in the body one stream."""
    grid = np.zeros((layout.frame_symbols, len(layout.subcarriers)), int)
    preamble, body = grid[layout.lead_in : layout.body_start], grid[layout.body_start :]
    preamble[:SYNC_SYMBOLS] = Element.sync * (layout.sync != 0)
    preamble[SYNC_SYMBOLS : layout.header_start] = Element.sounding * layout.sounding.teeth[port]
    preamble[layout.header_start :] = Element.header
    body[layout.data_rows] = np.where(layout.is_pilot, Element.pilot, Element.data)
    body[layout.dmrs_rows] = Element.DMRS * layout.dmrs.teeth[port]
    return grid


def frame(layout: FrameFormat) -> Figure:
    figure, grid = Figure((10, 4.2), layout="constrained"), resource_grid(layout).T
    whole, corner = figure.subplots(1, 2, width_ratios=[1.5, 1])
    for axes in (whole, corner):
        colours = ListedColormap(_COLOURS)
        axes.pcolormesh(grid, cmap=colours, vmin=0, vmax=max(Element), linewidth=0.3)
        axes.set(xlabel="OFDM symbol")
    corner.collections[0].set_edgecolor("#eeeeee")
    width = layout.body_start + layout.dmrs_rows[0, -1] + 4
    whole.set(title="The whole frame", ylabel="used subcarrier, from the lowest")
    corner.set(title="Its lower left corner", xlim=(0, width), ylim=(0, 24))
    whole.plot([0, width, width], [24, 24, 0], "k", linewidth=1)
    keys = [Patch(fc=_COLOURS[each], ec="grey", label=each.name) for each in Element]
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), frameon=False)
    return figure


def pipeline(layout: FrameFormat, rate: float, lead_time: float, feedback_delay: float) -> Figure:
    """Follows one sounding to the first frame that can be precoded from it. Times are in ms."""
    symbol, lead = 1e3 * layout.symbol_len / rate, 1e3 * lead_time
    period, preamble = 1e3 * (layout.frame_len + layout.gap_len) / rate, layout.body_start * symbol
    sounded = (layout.lead_in + SYNC_SYMBOLS + layout.sounding.length) * symbol
    back = preamble + 1e3 * feedback_delay
    later = int(np.ceil((back + lead) / period))
    start, age = later * period, (later + layout.data_at) * period

    figure = Figure((10, 3), layout="constrained")
    axes = figure.subplots()
    for k in range(later + 2):
        parts = [(k * period, preamble), (k * period + preamble, layout.body_symbols * symbol)]
        data = "#6baed6" if k == later else _COLOURS[Element.data]
        axes.broken_barh(parts, (2.7, 0.6), facecolors=[_COLOURS[Element.sounding], data])
        axes.text(
            (k + 0.5) * period, 3, f"frame n + {k}" if k else "frame n", ha="center", va="center"
        )
    for row, begin, end, text in [
        (2, preamble, back, "the estimates of sounding n return"),
        (1, start - lead, start, f"lead time: predict, schedule and build frame n + {later}"),
        (
            0,
            sounded,
            sounded + age,
            f"the estimates are {age:.0f} ms old in the middle of its data",
        ),
    ]:
        arrow = {"arrowstyle": "|-|,widthA=0.3,widthB=0.3", "shrinkA": 0, "shrinkB": 0}
        axes.annotate("", (begin, row), (end, row), arrowprops=arrow)
        axes.text(begin, row + 0.2, text)
    axes.set_yticks(range(4), ["Age", "Base station", "Network", "Air"])
    axes.set(xlabel="ms", xlim=(-0.3, (later + 2) * period), ylim=(-0.4, 3.5))
    axes.spines[["top", "right", "left"]].set_visible(False)
    return figure


def delay_against_load(n_users: int = 10) -> Figure:
    """It runs the closed loop for each point, which takes some minutes."""
    figure = Figure((7, 4), layout="constrained")
    axes, setting = figure.subplots(), {"testbed": True, "doppler_hz": 2, "warm_up": 0.3}
    for name, max_users, loads, style in [
        ("conditional entropy", 0, [2, 10, 20, 35, 50, 65, 80, 95, 110], "C0o"),
        ("one user at a time", 1, [2, 10, 20, 30, 36, 41, 45], "C1s"),
    ]:
        texts = (f"{n_users}poisson@{1e6 * load / n_users}" for load in loads)
        runs = [sim.run(**setting, seconds=1.3, max_users=max_users, traffic=x) for x in texts]
        for key, line, which in [("median", "-", "median"), ("p95", ":", "95th percentile")]:
            delays = [run[f"delay_{key}_ms"] for run in runs]
            axes.plot(loads, delays, style + line, markersize=4, label=f"{name}, {which}")
    axes.set(xlabel="Offered load of all users, Mbit/s", ylabel="Delay, ms", xlim=0, ylim=0)
    axes.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


if __name__ == "__main__":
    recommended, images = FrameFormat.of(RECOMMENDED), ROOT / "docs" / "images"
    delays = TESTBED["lead_time"], TESTBED["feedback_delay"]
    frame(recommended).savefig(images / "frame.png", dpi=110)
    pipeline(recommended, AirOptions.sample_rate, *delays).savefig(images / "pipeline.png", dpi=110)
    delay_against_load().savefig(images / "delay.png", dpi=110)
