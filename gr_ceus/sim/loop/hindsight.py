"""What each frame met on the true channel, by which the demo names its losses.

Only the report reads this. Neither end of the link does.
"""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from gr_ceus.channels import Channel
from gr_ceus.mac.csi.store import Estimate
from gr_ceus.mac.timing.pacer import Slot
from gr_ceus.numerics.batched import adjoint, squared
from gr_ceus.phy.grid import NOMINAL_POWER, FrameFormat, subband_of
from gr_ceus.sim.air import AirOptions
from gr_ceus.sim.air.propagation import Air

_LOOK_EVERY, _BUNDLES = 4, 13  # frames, and of each
_BENT = 0.02  # of the channel's power: what a straight line through a frame may miss


def _bits(combiners: np.ndarray, gains: np.ndarray, expected: np.ndarray) -> float:
    """The sum rate, if stream s is read by `combiners` (s, bundle, 1, rx) made for other `gains`.

    `gains` and `expected` are (s, bundle, rx, stream), at the user of stream s.
    """
    heard, assumed = ((combiners @ each)[:, :, 0] for each in (gains, expected))
    own = np.einsum("sbs->sb", assumed)
    wanted = own[:, :, None] * np.eye(len(own))[:, None]
    errors = squared(heard - wanted).sum(axis=2) + squared(combiners).sum(axis=(2, 3))
    return float(np.log2(1 + squared(own) / errors.clip(1e-30)).sum())


class Hindsight:
    """Follows the air of a closed loop, in either of its forms, on a copy of its own."""

    def __init__(
        self, channel: Channel, options: AirOptions, seed: int, layout: FrameFormat, redraws: bool
    ) -> None:
        self._air, self._layout, self._redraws = Air(channel, options, seed), layout, redraws
        bundles = layout.subcarriers.reshape(-1, layout.bundle)
        chosen = np.unique(((np.arange(_BUNDLES) + 0.5) * len(bundles) / _BUNDLES).astype(int))
        self._bundles, self._places = bundles[chosen], chosen * layout.bundle
        self._sums: Counter[str] = Counter()
        self._n_frames = 0

    def note(self, slot: Slot, start_ns: int, counts: bool, held: Mapping[int, Estimate]) -> None:
        """Take each frame, in order. Its burst starts at `start_ns`, and the CSI is `held`."""
        air, layout = self._air, self._layout
        air.clock = air.sample_at(start_ns) + slot.first_symbol * layout.symbol_len
        if self._redraws and slot.sounding:
            air.redraw()
        served = set(slot.schedule.stream_users.tolist()) if slot.schedule else set()
        if counts and served and served <= held.keys():
            if self._n_frames % _LOOK_EVERY == 0:
                self._look(slot, held)
            self._n_frames += 1

    def _look(self, slot: Slot, held: Mapping[int, Estimate]) -> None:
        assert slot.schedule
        air, layout, users = self._air, self._layout, slot.schedule.stream_users
        matrices = subband_of(len(layout.subcarriers), len(slot.schedule.precoder))[self._places]
        precoder, centres = slot.schedule.precoder[matrices], self._bundles.mean(axis=1)
        first, middle, last = (air.clock + layout.frame_len * k // 2 for k in range(3))
        h = air.response(middle, centres)[users]
        # Over the noise that each user measures, which has the radios' own distortion in it.
        snrs = [squared(held[x].h).sum(axis=(1, 2)).mean() / held[x].noise_var for x in users]
        scale = np.sqrt(snrs / squared(h).sum(axis=(2, 3)).mean(axis=1).clip(1e-30))
        precoder = precoder * scale[:, None, None, None]
        gains = h @ precoder
        covariances = np.eye(h.shape[2]) + gains @ adjoint(gains)
        combiners = adjoint(np.linalg.solve(covariances, np.einsum("sbas->sba", gains)[..., None]))
        sums = {"planned": np.log2(1 + slot.schedule.stream_sinr[matrices]).sum()}
        sums |= {"true": _bits(combiners, gains, gains), "shared": 0.0, "power": squared(h).sum()}
        for subcarriers in self._bundles.T:
            beside = air.response(middle, subcarriers)[users]
            # A receiver takes out the turn that the mean delay gives.
            turns = np.exp(-1j * np.angle((beside * h.conj()).sum(axis=(1, 2, 3), keepdims=True)))
            sums["shared"] += _bits(combiners, beside * turns @ precoder, gains) / layout.bundle
        if air.changes:
            ends = air.response(first, centres) + air.response(last, centres)
            sums["bent"] = squared(ends[users] / 2 - h).sum()
        self._sums.update(sums)

    def factors(self) -> tuple[float, float]:
        """The shares of the planned rate that are left by stale estimates, and then by bundles."""
        sums, air = self._sums, self._air
        if not (sums["planned"] and sums["true"]):
            return 1.0, 1.0
        can_age = air.changes or self._redraws or 0 < air.options.coherence < air.clock
        return sums["true"] / sums["planned"] if can_age else 1.0, sums["shared"] / sums["true"]

    @property
    def changes_within_frames(self) -> bool:
        """Whether the channel bends so much that a receiver cannot follow it by its two DMRS."""
        return self._sums["bent"] > _BENT * self._sums["power"]

    def snr_db(self, user: int) -> float:
        """On each of a user's antennas, of what is sent to all, now."""
        h = self._air.response(self._air.clock, self._bundles[:, 0])[user]
        gain = squared(h[:, : self._air.antennas[user]]).mean()
        return float(10 * np.log10(NOMINAL_POWER * gain + 1e-30))
