"""The settings of both ends of a closed loop, worked out from the demo's options."""

import math
from dataclasses import asdict
from typing import Any

from gr_ceus.channels import ChannelOptions, open_channel
from gr_ceus.mac.config import MAX_IN_FLIGHT, PLUG_INS, SchedulerConfig
from gr_ceus.phy.grid import FrameFormat
from gr_ceus.settings import limits
from gr_ceus.settings.declaration import declared
from gr_ceus.sim.air import AirOptions
from gr_ceus.sim.loop.options import LinkOptions


def rule_name(rule: Any) -> str:
    if isinstance(rule, str):
        return rule
    return f"{getattr(rule, '__module__', '')}.{getattr(rule, '__name__', type(rule).__name__)}"


class Setup:
    """What both forms of the loop are built from.

    With `block_fading`, the channel is drawn anew at each sounding.
    """

    def __init__(
        self, channel: ChannelOptions, air: AirOptions, link: LinkOptions, block_fading: bool
    ) -> None:
        self.channel, self.air, self.link, self.block_fading = channel, air, link, block_fading
        self.fading = open_channel(channel, air.sample_rate)
        n_taps, self.n_users, self._most_rx, n_tx = self.fading.shape
        cp_len = link.cp_len or air.fft_len // 4
        self.layout = FrameFormat(n_tx, air.fft_len, cp_len, link.data_symbols, link.bundle)
        frame = {name: getattr(self.layout, name) for name in declared(FrameFormat)}
        is_usual = link.preset == "recommended"
        window = SchedulerConfig.fairness_window if is_usual else max(self.n_users, 10)
        self.traffic = link.traffic_of(self.n_users)
        self._portable: dict[str, Any] = {
            **link.for_transmitter(),
            **frame,
            "n_users": self.n_users,
            "fairness_window": link.fairness_window or window,
            "sample_rate": air.sample_rate,
            "level_db": air.level_db,
            "predict": not link.no_prediction,
        }
        self.transmitter = self._portable | self._for_air_time()
        self.receiver: dict[str, Any] = frame | {
            "n_subbands": link.subbands if link.subbands is not None else int(n_taps == 1),
            "compact": link.compact,
            "cell_id": link.cell_id,
        }

    def _for_air_time(self) -> dict[str, Any]:
        """The transmitter's settings that suit only a host whose work takes no time."""
        link, layout = self.link, self.layout
        frame_time = layout.frame_len / self.air.sample_rate
        in_flight = math.ceil((link.lead_time + link.feedback_delay) / frame_time) + 4
        most_bytes = link.data_frames * self._most_rx * layout.for_streams(1).data_elements
        return {
            "round_timeout": max(frame_time / 8, 1e-4),  # all who answer do so at one instant
            "max_age": 0,
            "timeout": max(link.feedback_delay + 2 * frame_time, 1e-3),
            "queue_length": most_bytes // link.payload_bytes + 2,
            "queue_bytes": min(most_bytes, limits.RESERVED_QUEUED_BYTES // 8),
            "lead_time": max(link.lead_time, 1e-9),  # zero would leave the bursts untimed
            "max_schedules": link.schedules or 0,
            "in_flight": min(in_flight, MAX_IN_FLIGHT),
        }

    def for_blocks(self) -> dict[str, dict[str, Any]]:
        """The arguments with which a program builds the same link."""
        return {
            "transmitter": self._portable | self._names_of_parts(),
            "receiver": self.receiver | {"n_rx": self._most_rx},
        }

    def for_recording(self) -> dict[str, Any]:
        options = vars(self.link) | asdict(self.channel) | asdict(self.air)
        return options | self._names_of_parts()

    def _names_of_parts(self) -> dict[str, str]:
        return {name: rule_name(getattr(self.link, name)) for name in PLUG_INS}
