"""The beam directions of regularized zero-forcing."""

import math

import numpy as np

from gr_ceus.numerics import linalg
from gr_ceus.numerics.jit import kernel

# Where rows depend on each other, a ridge below this share of their energy is lost in rounding.
_LEAST_RIDGE = 1e-12


@kernel
def regularized_inverse(rows: np.ndarray, power: float) -> tuple[np.ndarray, np.ndarray]:
    """Unit beams along the columns of Hᴴ(HHᴴ + (L/P) I)⁻¹, and the gain of each to its own row.

    `rows` is H as (subcarrier, row, tx), and L counts those that are not zero.
    """
    n_subcarriers, slots, n_tx = rows.shape
    beams, gains = np.empty(rows.shape, np.complex128), np.empty((n_subcarriers, slots))
    basis, unmix = np.empty((slots, n_tx), np.complex128), np.empty((slots, slots), np.complex128)
    for f in range(n_subcarriers):
        live, peak = 0, 0.0
        for slot in range(slots):
            energy = linalg.energy(rows[f], slot)
            live, peak = live + (energy > 0), max(peak, energy)
        for least in (0.0, _LEAST_RIDGE * peak):
            for slot in range(slots):
                linalg.copy_row(basis, slot, rows[f, slot])
            if linalg.whiten(basis, slots, max(max(live, 1) / power, least), unmix) > _LEAST_RIDGE:
                break
        for slot in range(slots):  # basis ← Uᴴ basis, which holds the conjugate beams
            linalg.scale(basis, slot, unmix[slot, slot].real)
            for later in range(slot + 1, slots):
                linalg.add_multiple(basis, slot, unmix[later, slot].conjugate(), basis, later)
            energy = linalg.energy(basis, slot)
            linalg.scale(basis, slot, 1 / math.sqrt(energy) if energy > 1e-300 else 0.0)
            gains[f, slot] = linalg.abs2(linalg.inner(rows[f], slot, basis, slot))
            for m in range(n_tx):
                beams[f, slot, m] = basis[slot, m].conjugate()
    return beams, gains
