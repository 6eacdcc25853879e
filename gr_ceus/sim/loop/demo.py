"""The demo's settings: the paper's, or a testbed's, with any option changed."""

import gc
import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gr_ceus.channels import ChannelOptions, open_channel
from gr_ceus.channels.ieee import require_quadriga
from gr_ceus.channels.model import DEFAULT_USERS
from gr_ceus.channels.replay import Replay
from gr_ceus.mac.config import apply_preset, with_imports
from gr_ceus.phy.grid import FrameFormat
from gr_ceus.recording.batches import Batches
from gr_ceus.recording.writer import check_destination
from gr_ceus.settings.declaration import declared
from gr_ceus.settings.flags import flag
from gr_ceus.sim.air import AirOptions
from gr_ceus.sim.loop.options import LinkOptions
from gr_ceus.sim.loop.plain import PlainLoop
from gr_ceus.sim.loop.setup import Setup
from gr_ceus.sim.traffic import read_traffic

OFDM = {
    "wideband": True,
    "cfo": 0.2,
    "delay": 1000,
    "chain_phase_deg": 180.0,
    "chain_gain_db": 1.0,
    "clip": True,
}
TESTBED = {
    "users": 10,
    "preset": "recommended",
    "lead_time": 0.01,
    "feedback_delay": 0.002,
    "dc_db": -20.0,
    "clock_ppm": 10.0,
    "phase_noise_deg": 1.0,
    "iq_image_db": -35.0,
}
_PIPELINED_COHERENCE = 1_000_000  # samples. A draw must outlast the frames in flight.
TESTBED_SECONDS = 1.0
KINDS = {"testbed": bool, "ofdm": bool} | {
    name: each.kind for name, each in declared(LinkOptions, ChannelOptions, AirOptions).items()
}
"""The type of each flag that shapes a run."""


def counts_users(given: Mapping[str, Any]) -> bool:
    """Whether a file or a list says how many there are."""
    lists = ("doppler_hz", "n_rx", "path_loss_db")
    return "channels" in given or any("," in str(given.get(k, "")) for k in lists)


def _scenario(given: Mapping[str, Any]) -> dict[str, Any]:
    if not given.get("testbed"):
        return OFDM if given.get("ofdm") else {}
    preset = OFDM | TESTBED
    if counts_users(given):
        del preset["users"]
    return preset if "schedules" in given else preset | {"seconds": TESTBED_SECONDS}


def _with_link_preset(given: dict[str, Any]) -> dict[str, Any]:
    """The link's preset gives way to --rounds, and to a frame of the user's own."""
    known = KINDS.keys() - (declared(FrameFormat) if "fft_len" in given else ())
    options = apply_preset(given, known - ({"pipelined"} if given.get("rounds") else set()))
    if "fft_len" in options.keys() - given.keys():
        # These count in spacings of the default FFT, so they keep their hertz.
        finer = options["fft_len"] / AirOptions.fft_len
        options |= {k: given.get(k, getattr(AirOptions, k)) * finer for k in ("cfo", "spur_at")}
    return options


class Demo:
    """`given` has the demo's flags that were given, by name. Making one checks them.

    A channel that has no motion of its own changes at each sounding, unless it `holds_still`.
    """

    def __init__(self, given: Mapping[str, Any], holds_still: bool = False) -> None:
        is_counted = "users" in given or counts_users(given)
        self._given = given = _with_link_preset({**_scenario(given), **given})
        named = len(read_traffic(given.get("traffic", ""), "--traffic"))
        if not is_counted and named > given.get("users", DEFAULT_USERS):
            given["users"] = named
        self.link, self.channel = LinkOptions.of(given), ChannelOptions.of(given)
        self.air = AirOptions.of(given)
        moves = self.air.coherence or self.channel.doppler_hz or self.channel.time_step
        self.block_fading = not (holds_still or given.get("testbed") or moves)
        if self.block_fading and self.link.pipelined:
            self.air, self.block_fading = replace(self.air, coherence=_PIPELINED_COHERENCE), False

    def check(self) -> None:
        """Also what lies in the files of the user's own parts and the channels."""
        with_imports(vars(self.link), flag)
        if self.link.predictor != "default" and not self.link.pipelined:
            raise ValueError("--predictor acts only in the pipeline, as with --testbed")
        self.air.check_beside(self.channel)
        if self.channel.model:
            require_quadriga()
        if self.channel.channels and not (self.block_fading or self.air.coherence):
            series = open_channel(self.channel)
            assert isinstance(series, Replay)
            series.play_in_time(required=True)

    def setup(self) -> Setup:
        self.check()
        return Setup(self.channel, self.air, self.link, self.block_fading)

    def plain_loop(self) -> PlainLoop:
        loop, overwrite = PlainLoop(self.setup()), self._given.get("overwrite", False)
        if path := self._given.get("record"):
            check_destination(path := Path(path).expanduser(), overwrite)
            mode = "w" if overwrite else "x"
            loop.recording = Batches(path, loop.setup.for_recording(), mode)
        return loop

    def loopback(self) -> Any:
        """The flowgraph. Only this needs GNU Radio."""
        from gr_ceus.blocks import recorder
        from gr_ceus.sim.loop.loopback import Loopback

        setup, overwrite = self.setup(), self._given.get("overwrite", False)
        path = self._given.get("record")
        return Loopback(setup, recorder(path, overwrite, setup.for_recording()) if path else None)


def _as_flag(name: str, value: Any) -> Any:
    if name not in (*KINDS, "record", "overwrite", "json", "flowgraph"):
        raise ValueError(f"there is no option {name!r}; they are the flags of gr-ceus demo")
    if (KINDS.get(name) is bool or name == "flowgraph") and value not in (False, True):
        raise ValueError(f"{name} must be True or False; got {value!r:.40}")
    if name == "path_loss_db":
        return ",".join(map(str, np.ravel(value)))
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def run_demo(options: Mapping[str, Any]) -> dict[str, Any]:
    """As `gr_ceus.sim.run`."""
    given = {name: _as_flag(name, value) for name, value in options.items() if value is not None}
    try:
        demo = Demo(given)
        loop = demo.loopback() if given.get("flowgraph") else demo.plain_loop()
    except (ValueError, OSError) as error:
        cause = re.sub(r"(?<!\S)--([a-z-]+)", lambda each: each[1].replace("-", "_"), str(error))
        raise ValueError(cause) from None
    try:
        result = loop.run_to_end()
        loop.check_recording()
        return dict(result)
    finally:
        del loop
        gc.collect()  # its parts refer to each other, and hold buffers, sockets and threads
