"""The diagonal blocks of A⁻¹, A = ridge·I + H_S H_Sᴴ, as each candidate t in turn joins the set S.

Both the conditional entropy and the block-diagonalization gains of a user follow from its N×N
block. A candidate borders A, so with W = H_t H_Sᴴ A⁻¹ and the Schur complement
Z = ridge·I + H_t H_tᴴ − W A Wᴴ, the new inverse is

    (A⁻¹ ⊕ 0) + [W, −I]ᴴ Z⁻¹ [W, −I]

S is factored once. The rest runs on a tile of candidates at a time.
"""

from typing import NamedTuple

import numpy as np

from gr_ceus.core.selection.band import Band, candidate_tiles
from gr_ceus.numerics import linalg
from gr_ceus.numerics.jit import leaf, routine
from gr_ceus.numerics.lane_type import any_less, where_less
from gr_ceus.numerics.lanes import COMPLEXES, abs2, conj, real, spread, sqrt


class Bordering(NamedTuple):
    candidates: np.ndarray
    whitened: np.ndarray  # U H_S, where UᴴU = A⁻¹
    unmix: np.ndarray  # U
    own_blocks: np.ndarray  # (member, rx, rx): the blocks of A⁻¹ ⊕ 0
    edge: np.ndarray  # [W, −I], in lanes
    schur: np.ndarray  # Z, in lanes
    blocks: np.ndarray  # (member, rx, rx), in lanes: lower triangles, the candidate's last


@routine
def empty_bordering(band: Band, n_members: int) -> Bordering:
    n_rx, n_tx = band.h.shape[2:]
    rows = n_members * n_rx
    return Bordering(
        candidate_tiles(band),
        np.empty((rows, n_tx), np.complex128),
        np.empty((rows, rows), np.complex128),
        np.empty((n_members + 1, n_rx, n_rx), np.complex128),
        np.empty((n_rx, rows + n_rx), COMPLEXES),
        np.empty((n_rx, n_rx), COMPLEXES),
        np.empty((n_members + 1, n_rx, n_rx), COMPLEXES),
    )


@leaf
def factor_members(
    band: Band, f: int, members: np.ndarray, ridge: float, state: Bordering
) -> float:
    """Prepare `state` for S on the band's subcarrier f. Returns what `linalg.whiten` does."""
    n_rx, rows = band.h.shape[2], len(state.unmix)
    for row in range(rows):
        channel = band.h[members[row // n_rx], band.first + f, row % n_rx]
        linalg.copy_row(state.whitened, row, channel)
    least_kept = linalg.whiten(state.whitened, rows, ridge, state.unmix)
    for k in range(len(members) + 1):
        for a in range(n_rx):
            for b in range(a + 1):
                total = 0j
                for row in range(k * n_rx + a, rows):
                    total += (
                        state.unmix[row, k * n_rx + a].conjugate() * state.unmix[row, k * n_rx + b]
                    )
                state.own_blocks[k, a, b] = total
    return least_kept


@leaf
def _fill_border(h: np.ndarray, ridge: float, state: Bordering) -> None:
    """Z and [W, −I], by way of Y = H_t (U H_S)ᴴ: W A Wᴴ = Y Yᴴ and W = Y U."""
    _, whitened, unmix, _, edge, schur, _ = state
    n_rx, (rows, n_tx) = len(h), whitened.shape
    for a in range(n_rx):
        for row in range(rows):
            total = h[a, 0] * whitened[row, 0].conjugate()
            for m in range(1, n_tx):
                total += h[a, m] * whitened[row, m].conjugate()
            edge[a, row] = total
        diagonal = real(h[a, n_tx + a]) + ridge
        for row in range(rows):
            diagonal -= abs2(edge[a, row])
        schur[a, a] = diagonal + 0j
        for b in range(a):
            total = h[a, n_tx + b]
            for row in range(rows):
                total -= edge[a, row] * conj(edge[b, row])
            schur[a, b] = total
    for a in range(n_rx):
        for column in range(rows):
            total = edge[a, column] * unmix[column, column].real
            for row in range(column + 1, rows):
                total += edge[a, row] * unmix[row, column]
            edge[a, column] = total
        for b in range(n_rx):
            edge[a, rows + b] = spread(complex(-1.0 * (a == b)))


@leaf
def border(band: Band, f: int, tile: int, ridge: float, state: Bordering) -> None:
    """Fill `state.blocks` for one tile of candidates."""
    candidates, _, _, own_blocks, edge, schur, blocks = state
    n_rx = len(schur)
    _fill_border(candidates[f, tile], ridge, state)
    # Rounding can push a pivot below the least that it can truly be.
    least = max(ridge, 1e-14 * band.peaks[f])
    for a in range(n_rx):  # Z = L Lᴴ, and edge ← L⁻¹ edge
        pivot = real(schur[a, a])
        norm = 1.0 / sqrt(where_less(least, pivot, pivot, least))
        width = edge.shape[1] - n_rx + a + 1  # the rest of the row is zero
        for column in range(width):
            edge[a, column] *= norm
        for b in range(a + 1, n_rx):
            schur[b, a] *= norm
            for c in range(a + 1, b + 1):
                schur[b, c] -= schur[b, a] * conj(schur[c, a])
            for column in range(width):
                edge[b, column] -= schur[b, a] * edge[a, column]
    for k in range(len(blocks)):
        for a in range(n_rx):
            diagonal = spread(own_blocks[k, a, a].real)
            for row in range(n_rx):
                diagonal += abs2(edge[row, k * n_rx + a])
            blocks[k, a, a] = diagonal + 0j
            for b in range(a):
                total = spread(own_blocks[k, a, b])
                for row in range(n_rx):
                    total += conj(edge[row, k * n_rx + a]) * edge[row, k * n_rx + b]
                blocks[k, a, b] = total


@leaf
def determinant(blocks: np.ndarray, k: int, scale: float) -> np.ndarray:
    """det(scale · blocks[k]) in lanes, by elimination in place."""
    product = spread(1.0)
    for a in range(blocks.shape[1]):
        pivot = real(blocks[k, a, a])
        product *= pivot * scale
        for b in range(a + 1, blocks.shape[1]):
            factor = blocks[k, b, a] * (1.0 / pivot)
            for c in range(a + 1, b + 1):
                blocks[k, b, c] -= factor * conj(blocks[k, c, a])
    return where_less(1e-300, product, product, 1e-300)


@leaf
def eigenvalues(blocks: np.ndarray, k: int, values: np.ndarray) -> None:
    """Fill values[k] with the eigenvalues of blocks[k] in lanes, by Jacobi rotations in place."""
    n_rx = blocks.shape[1]
    for a in range(n_rx):
        values[k, a] = real(blocks[k, a, a])
        for b in range(a):
            blocks[k, b, a] = conj(blocks[k, a, b])
    for _ in range(1 if n_rx <= 2 else 30):  # one rotation solves 2×2
        settled = True
        for a in range(n_rx):
            for b in range(a):
                overlap = blocks[k, a, b]
                if not any_less(1e-24 * values[k, a] * values[k, b], abs2(overlap)):
                    continue
                settled = False
                half_gap = (values[k, a] - values[k, b]) * 0.5
                radius = sqrt(half_gap * half_gap + abs2(overlap) + 1e-300)
                step = 1.0 / where_less(half_gap, 0.0, half_gap - radius, half_gap + radius)
                values[k, a] += abs2(overlap) * step
                values[k, b] -= abs2(overlap) * step
                blocks[k, a, b] = blocks[k, b, a] = spread(0j)
                for c in range(n_rx):
                    if c != a and c != b:
                        tangent = overlap * step
                        cosine = 1.0 / sqrt(1.0 + abs2(tangent))
                        x, y = blocks[k, a, c], blocks[k, b, c]
                        x, y = (x + tangent * y) * cosine, (y - conj(tangent) * x) * cosine
                        blocks[k, a, c], blocks[k, c, a] = x, conj(x)
                        blocks[k, b, c], blocks[k, c, b] = y, conj(y)
        if settled:
            return
