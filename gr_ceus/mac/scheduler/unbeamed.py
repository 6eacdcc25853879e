"""Chooses the users whose short payloads go without a beam."""

import math
from collections.abc import Mapping

import numpy as np

from gr_ceus.mac.csi.store import Estimate
from gr_ceus.mac.queues.backlog import Load
from gr_ceus.phy.grid import NOMINAL_POWER, turning_beams
from gr_ceus.phy.unbeamed import MAX_GRANTS

_GAP = 10**0.45  # from capacity, with the framer's margin
_LEAST_SINR = 0.5  # below it no MCS would do
_BLOCK_BITS = 64
_SEEN_SUBCARRIERS = 13


def unbeamed_sinr(estimate: Estimate) -> float:
    """That of a flat channel with the same rate, for what is sent to all, over all its antennas."""
    h = estimate.in_subbands(min(estimate.shape[0], _SEEN_SUBCARRIERS))
    gains = (abs(h @ turning_beams(h.shape[2])) ** 2).sum(axis=1)
    sinr = gains * (NOMINAL_POWER / h.shape[2] / estimate.noise_var)
    return math.expm1(float(np.log1p(sinr).sum()) / sinr.size)


def choose_unbeamed(
    load: Load, estimates: Mapping[int, Estimate], waited: Mapping[int, int]
) -> dict[int, float]:
    """The SINR of each user who fits: first the urgent, then those who have waited longest."""

    def rank(user: int) -> tuple[bool, int, float, int]:
        demand = load.demands[user]
        return not demand.is_urgent, -waited.get(user, 0), demand.short_bits, user

    chosen, room = dict[int, float](), float(load.unbeamed_elements)
    wanting = [user for user, x in load.demands.items() if x.short_bits and user in estimates]
    for user in sorted(wanting, key=rank):
        if len(chosen) < MAX_GRANTS and (sinr := unbeamed_sinr(estimates[user])) > _LEAST_SINR:
            size = (load.demands[user].short_bits + _BLOCK_BITS) / math.log2(1 + sinr / _GAP)
            if size <= room:
                chosen[user], room = sinr, room - size
    return chosen


def left_for_beams(load: Load, unbeamed: Mapping[int, float]) -> Load:
    """The `load` without what these users get in the unbeamed part."""
    demands = dict(load.demands)
    for user in unbeamed:
        demand = demands.pop(user)
        if (left := demand.bits - demand.short_bits) > 0:
            demands[user] = demand._replace(bits=left, short_bits=0, is_urgent=False)
    return load._replace(demands=demands)
