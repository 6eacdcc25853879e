"""Which of a schedule's matrices serves each FFT bin. Bins are in order, DC in the middle."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gr_ceus.phy.grid import subband_of, used_subcarriers
from gr_ceus.settings.checks import whole_number

SILENT = -1  # a bin that no matrix serves


def listed_bins(occupied_carriers: Any, fft_len: int) -> np.ndarray:
    """The bins of the stock allocator's `occupied_carriers`, each where it is first listed."""
    try:
        symbols = [] if occupied_carriers is None else list(occupied_carriers)
        if not any(np.iterable(entry) for entry in symbols):
            symbols = [symbols]
        symbols = [list(carriers) for carriers in symbols]
    except TypeError:
        raise ValueError(
            "occupied_carriers must be a list of carriers, or a list of such lists; "
            f"got {occupied_carriers!r:.60}"
        ) from None
    if fft_len == 1 and any(symbols):
        raise ValueError("occupied_carriers needs an fft_len above 1")
    bins = []
    for carriers in symbols:
        numbers = [
            whole_number(carrier, "each of occupied_carriers", -fft_len, fft_len - 1)
            for carrier in carriers
        ]
        places = [(number + fft_len // 2) % fft_len for number in numbers]
        if len(set(places)) < len(places):
            raise ValueError("occupied_carriers names a carrier twice for one symbol")
        bins += places
    return np.array(list(dict.fromkeys(bins)), int)


def matrix_of_each_bin(n_matrices: int, fft_len: int, listed: np.ndarray) -> np.ndarray:
    """An index into the matrices, or `SILENT`. If no bins are `listed`, the link's own are used."""
    bins = np.arange(fft_len)
    if len(listed) and len(listed) % n_matrices == 0:
        # Pilots and sync words lie outside the list. A neighbour's matrix suits them best.
        ascending = np.argsort(listed)
        midpoints = (listed[ascending[:-1]] + listed[ascending[1:]]) / 2
        nearest = ascending[np.searchsorted(midpoints, bins)]
        return subband_of(len(listed), n_matrices)[nearest]
    if n_matrices in (1, fft_len):
        return bins % n_matrices
    if len(listed):
        raise ValueError(
            f"the schedule has {n_matrices} subcarriers, but occupied_carriers has {len(listed)}; "
            "list exactly the carriers that the estimates cover"
        )
    used = used_subcarriers(fft_len)
    if not n_matrices <= len(used) < fft_len:
        raise ValueError(
            f"the schedule has {n_matrices} subcarriers, which do not fit fft_len = {fft_len}"
            + "; name them in occupied_carriers" * (n_matrices < fft_len)
        )
    indices = np.full(fft_len, SILENT)
    indices[used + fft_len // 2] = subband_of(len(used), n_matrices)
    return indices


class BinMaps(dict[int, np.ndarray]):
    """`matrix_of_each_bin` by the number of matrices. It warns once of each uneven spread."""

    def __init__(self, fft_len: int, occupied_carriers: Any = None, bundle: int = 1) -> None:
        self._bundle = bundle
        self._fft_len, self._listed = fft_len, listed_bins(occupied_carriers, fft_len)
        self.warn: Callable[[str], object] = lambda line: None

    def __missing__(self, count: int) -> np.ndarray:
        indices = matrix_of_each_bin(count, self._fft_len, self._listed)
        if not len(self._listed) and (n_used := np.count_nonzero(indices != SILENT)) % count:
            self.warn(
                f"spreading the schedule's {count} subcarriers over {n_used} as subbands; if "
                "they are single carriers, users leak until occupied_carriers names them"
            )
        if self._bundle > 1:  # its DMRS is true only if a whole bundle has one matrix
            used = used_subcarriers(self._fft_len) + self._fft_len // 2
            indices[used] = indices[used[:: self._bundle]].repeat(self._bundle)
        return self.setdefault(count, indices)
