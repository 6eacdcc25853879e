"""One user's streams, from a frame's body to payloads and their acknowledgement."""

import secrets
from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial
from statistics import fmean
from typing import NamedTuple

import numpy as np

from gr_ceus.mac.arq.receiver import ArqReceiver
from gr_ceus.mac.arq.reports import Acknowledgement, Report
from gr_ceus.mac.cell import Station
from gr_ceus.phy.fec import codec
from gr_ceus.phy.grid import FrameFormat
from gr_ceus.phy.header import Header
from gr_ceus.phy.rx.equalizer import Equalized, equalize
from gr_ceus.phy.rx.preamble import Sounding
from gr_ceus.phy.rx.unbeamed_reader import read_unbeamed
from gr_ceus.phy.unbeamed import area_of


class Received(NamedTuple):
    """What one frame brought a user, and its `report` for the base station."""

    report: Report
    equalized: list[Equalized]
    mcs: list[int | None]  # of each stream
    payloads: list[tuple[int, bytes]]  # with their numbers
    failed: list[int]  # code blocks, counted through the user's streams
    n_blocks: int


class Receiver:
    """One user's MAC: it has its streams decoded, and passes the code blocks to ARQ."""

    def __init__(self, user: int, layout: FrameFormat) -> None:
        self.user, self._layout = user, layout
        self.arq = ArqReceiver(user)
        self.helper: Executor | None = None
        """Decodes every second stream, on another core."""
        self._session: int | None = None
        self._identity = secrets.randbelow(2**31)

    def hear(self, header: Header) -> list[tuple[int, bytes]]:
        """Notice a restarted base station, and return the payloads that waited on the old one."""
        if header.session == self._session:
            return []
        self._session = header.session
        return self.arq.restart(from_the_first=header.frame == 0)

    def read(self, header: Header, sounding: Sounding, body: np.ndarray) -> Received | None:
        """None if the frame holds nothing for this user.

        It has either streams, or a grant in the unbeamed part, which counts as stream `n_tx`.
        """
        layout = header.frame_of(self._layout)
        if own := header.streams_of(self.user):
            punctured = header.unbeamed_symbols
            equalized = equalize(body, sounding, layout, len(header.users), own, punctured)
            mcs = [header.mcs[stream] for stream in own]
            jobs: list[Callable[[], np.ndarray]] = [
                partial(codec(index, len(symbols)).decode, symbols, sinr, stream)
                for stream, index, (symbols, sinr, *_) in zip(own, mcs, equalized, strict=True)
                if index is not None
            ]
        elif found := read_unbeamed(body, sounding, header, layout, self.user):
            grant, share = found
            own, equalized, mcs = [layout.n_tx], [share], [grant.mcs]
            jobs = [partial(area_of(layout.widest).codec(grant).decode, share.symbols, share.sinr)]
        else:
            return None
        if self.helper:
            jobs[1::2] = [self.helper.submit(job).result for job in jobs[1::2]]
        payloads, damaged = [], []
        for job in jobs:
            released, is_damaged = self.arq.read(job())
            payloads += released
            damaged += is_damaged
        failed = [i for i, each in enumerate(damaged) if each]
        expected = self.arq.expected
        acknowledgement = Acknowledgement(
            session=header.session,
            receiver=self._identity,
            failed=failed,
            expected=None if expected is None else expected % 2**32,
            whole=[number - (expected or 0) for number in self.arq.whole],
        )
        colour = sounding.colour
        sinr_db = np.array([each.sinr_db for each in equalized])
        report = Report(
            self.user,
            header.frame,
            np.array(own),
            sinr_db,
            bool(failed),
            acknowledgement,
            Station(header.cell_id, header.session),
            interfered=sounding.levels is not None or bool(colour and colour.is_narrow),
            uneven_db=fmean(each.uneven_db for each in equalized) or None,
        )
        return Received(report, equalized, mcs, payloads, failed, len(damaged))
