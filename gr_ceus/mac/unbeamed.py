"""Shares out a frame's unbeamed part among the users whom the schedule names for it."""

from collections.abc import Mapping

import numpy as np

from gr_ceus.mac.arq.segments import BLOCK_OVERHEAD, LINK_OVERHEAD, PIECE_OVERHEAD
from gr_ceus.mac.config import FramerConfig
from gr_ceus.mac.link_adaptation import LinkAdaptation
from gr_ceus.phy.grid import FrameFormat
from gr_ceus.phy.unbeamed import MAX_GRANTS, Grant, area_of

# Short codes need a little more, and a retransmission would double a call's delay.
_MARGIN_DB = 2.0
_BITS_IN_AN_ELEMENT = 3.2  # of the whole part, that one user may have. With more it needs a beam.
_SHORTEST_FULL_BLOCK = 460  # bytes
_CUT_OVERHEAD = BLOCK_OVERHEAD + PIECE_OVERHEAD + LINK_OVERHEAD + 1


class UnbeamedPart:
    """It has its own link adaptation, as its SINR owes nothing to the precoder's errors."""

    def __init__(self, layout: FrameFormat, config: FramerConfig) -> None:
        self.area = area = area_of(layout)
        self.link_adaptation = LinkAdaptation(config)
        n_units = area.most_units - area.directory_units(4)
        self.n_elements = max(n_units, 0) * area.unit if config.unbeamed else 0
        self.most_short = round(max(n_units, 0) * area.unit * _BITS_IN_AN_ELEMENT / 8)
        """Bytes, up to which a user's flows count as short."""

    def share_out(
        self, sinr: Mapping[int, float], n_bytes: Mapping[int, int], can_retransmit: bool
    ) -> list[Grant]:
        """In the order of `n_bytes`, while there is room. The last may get less than it needs."""
        users, area = list(n_bytes)[:MAX_GRANTS], self.area
        lowered = np.array([[sinr[user] * 10 ** (-_MARGIN_DB / 10)] for user in users])
        choices, grants = self.link_adaptation.choose(users, lowered, can_retransmit), list[Grant]()
        for user, choice in zip(users, choices, strict=True):
            used = area.directory_units(len(grants) + 1) + sum(each.n_units for each in grants)
            cuts, mcs = n_bytes[user] // _SHORTEST_FULL_BLOCK, choice or 0
            least = area.units_for(_CUT_OVERHEAD + 1, mcs)
            wanted = area.units_for(n_bytes[user] + BLOCK_OVERHEAD + cuts * _CUT_OVERHEAD, mcs)
            if (left := area.most_units - used) >= least:
                grants.append(Grant(user, mcs, min(max(wanted, least), left)))
        return grants
