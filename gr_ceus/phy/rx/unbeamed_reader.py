"""Recovers a user's share of a frame's unbeamed part, by the channel from the sounding."""

import numpy as np

from gr_ceus.phy.fec.mcs import equivalent_sinr_db
from gr_ceus.phy.grid import FrameFormat
from gr_ceus.phy.header import Header
from gr_ceus.phy.rx.equalizer import Equalized
from gr_ceus.phy.rx.preamble import Sounding, combine_unbeamed
from gr_ceus.phy.unbeamed import Grant, area_of

_PRIOR_PILOTS = 8  # so many are taken to have shown the noise that the sounding promised


def read_unbeamed(
    body: np.ndarray, sounding: Sounding, header: Header, layout: FrameFormat, user: int
) -> tuple[Grant, Equalized] | None:
    """`body` is the part, (rx, symbol, subcarrier). None if it holds nothing for `user`.

    Each symbol's pilots give its phase, and all pilots together the level of the noise.
    """
    area, n_symbols = area_of(layout.widest), body.shape[1]
    if n_symbols > area.most_symbols:
        return None
    symbols, sinr = combine_unbeamed(body, sounding, layout)
    is_pilot, sent = area.is_pilot[:n_symbols], area.pilots[:n_symbols]
    weights = sinr[is_pilot].reshape(sent.shape)
    turns = (symbols[is_pilot].reshape(sent.shape) * sent.conj() * weights).sum(axis=1)
    symbols *= np.exp(-1j * np.angle(turns))[:, None]
    errors = abs(symbols[is_pilot].reshape(sent.shape) - sent) ** 2 * weights
    # Fitting a phase has taken half a pilot's worth of noise out of each symbol.
    excess = (errors.sum() + _PRIOR_PILOTS) / (errors.size - n_symbols / 2 + _PRIOR_PILOTS)
    symbols, sinr = symbols[~is_pilot], sinr[~is_pilot] / np.float32(excess)
    if not (np.isfinite(excess) and (found := area.find(user, header.n_grants, symbols, sinr))):
        return None
    grant, own = found
    (sinr_db,) = equivalent_sinr_db(sinr[None, own])
    return grant, Equalized(symbols[own], sinr[own], sinr_db)
