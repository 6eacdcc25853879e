"""Recovers one user's streams from the body of a data frame."""

from typing import NamedTuple

import numpy as np

from gr_ceus.link.adaptation import equivalent_sinr_db
from gr_ceus.link.estimation import despread
from gr_ceus.link.format import FrameFormat
from gr_ceus.numerics.batched import adjoint, solve_regularized, squared

_PHASE_WINDOW = np.hanning(33)[1:-1]


class Equalized(NamedTuple):
    symbols: np.ndarray  # (data cell,)
    sinr: np.ndarray  # (data cell,)
    sinr_db: float  # of a flat channel with the same rate


def _phase(products: np.ndarray, layout: FrameFormat) -> np.ndarray:
    """The phase error (symbol, subcarrier), from pilots received × conj(sent) × SINR."""
    symbol, column = np.nonzero(layout.is_pilot)
    per_symbol = products.reshape(layout.data_symbols, -1).sum(axis=1)
    n_fine = 16 * layout.data_symbols
    turn = np.argmax(np.abs(np.fft.fft(per_symbol, n_fine))) / n_fine
    steady = 2 * np.pi * turn * np.arange(layout.data_symbols)
    common = steady + np.angle(
        np.convolve(per_symbol * np.exp(-1j * steady), _PHASE_WINDOW, "same")
    )
    # A sample clock that is off tilts the band, by more the longer since the training.
    lever = np.outer(
        np.arange(layout.data_symbols) + layout.training_symbols / 2, layout.subcarriers
    )
    rest, arms = products * np.exp(-1j * common[symbol]), lever[symbol, column]
    tilt = (rest.imag @ arms) / (np.abs(rest) @ arms**2 + 1e-30)
    return common[:, None] + tilt * lever


def equalize(
    body: np.ndarray, layout: FrameFormat, n_streams: int, own: list[int]
) -> list[Equalized]:
    """Combine by MMSE against all streams, track the phase, and measure the SINR on the pilots."""
    gains, noise_var = despread(body[: layout.training_symbols], layout)
    gains = gains[:, :, :n_streams] / np.sqrt(noise_var)
    filters = solve_regularized(gains @ adjoint(gains), 1.0, gains[:, :, own])
    bias = (filters.conj() * gains[:, :, own]).sum(axis=1).real.clip(1e-9, 1 - 1e-9)
    filters = (filters.conj() / (bias[:, None] * np.sqrt(noise_var))).astype(np.complex64)
    symbols = (body[layout.training_symbols :].swapaxes(0, 1) @ filters).transpose(2, 1, 0)
    expected = (bias / (1 - bias)).T[:, None]  # (stream, 1, subcarrier)

    is_pilot = layout.is_pilot
    pilots = layout.pilots[own]
    trust = np.broadcast_to(expected, symbols.shape)
    phase = _phase((symbols[:, is_pilot] * pilots.conj() * trust[:, is_pilot]).sum(axis=0), layout)
    symbols = symbols * np.exp(-1j * phase).astype(np.complex64)

    # Training gives the SINR's shape over the band. The pilots give its level, with every fault in.
    excess = (squared(symbols[:, is_pilot] - pilots) * trust[:, is_pilot]).mean(axis=1).clip(1e-3)
    sinr = trust / excess[:, None, None]
    flat_db = equivalent_sinr_db(sinr[:, 0])
    return [
        Equalized(*each)
        for each in zip(symbols[:, ~is_pilot], sinr[:, ~is_pilot], flat_db.tolist(), strict=True)
    ]
