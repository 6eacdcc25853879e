"""Row operations on small complex matrices, where a LAPACK call costs more than its arithmetic."""

import math

import numpy as np

from gr_ceus.numerics.jit import leaf

# A row that keeps less than this share of its energy after a projection is rounding error.
RANK_TOLERANCE = 1e-24
# Energies below this count as zero, which keeps their reciprocals and products finite.
SILENT = 1e-100


@leaf
def abs2(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@leaf
def phasor(angle: float) -> complex:
    return complex(math.cos(angle), math.sin(angle))


@leaf
def energy(rows: np.ndarray, i: int) -> float:
    total = 0.0
    for m in range(rows.shape[1]):
        total += abs2(rows[i, m])
    return total


@leaf
def inner(rows: np.ndarray, i: int, others: np.ndarray, j: int) -> complex:
    """rows[i] · conj(others[j])"""
    total = 0j
    for m in range(rows.shape[1]):
        total += rows[i, m] * others[j, m].conjugate()
    return total


@leaf
def add_multiple(rows: np.ndarray, i: int, factor: complex, others: np.ndarray, j: int) -> None:
    for m in range(rows.shape[1]):
        rows[i, m] += factor * others[j, m]


@leaf
def scale(rows: np.ndarray, i: int, factor: float) -> None:
    for m in range(rows.shape[1]):
        rows[i, m] = complex(rows[i, m].real * factor, rows[i, m].imag * factor)


@leaf
def copy_start(source: np.ndarray, target: np.ndarray, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


@leaf
def copy_row(rows: np.ndarray, i: int, source: np.ndarray) -> None:
    for m in range(rows.shape[1]):
        rows[i, m] = source[m]


@leaf
def set_unit_row(rows: np.ndarray, i: int, column: int) -> None:
    for m in range(rows.shape[1]):
        rows[i, m] = m == column


@leaf
def project_out(rows: np.ndarray, i: int, basis: np.ndarray, rank: int) -> None:
    """Remove from rows[i] its part in the span of the orthonormal basis[:rank]."""
    for _ in range(2):  # the second pass removes the rounding error of the first
        for j in range(rank):
            add_multiple(rows, i, -inner(rows, i, basis, j), basis, j)


@leaf
def extend_basis(basis: np.ndarray, rank: int, row: np.ndarray) -> int:
    """Add to the orthonormal basis[:rank] what is new in `row`, and return the new rank."""
    if rank == basis.shape[1]:
        return rank
    copy_row(basis, rank, row)
    before = energy(basis, rank)
    project_out(basis, rank, basis, rank)
    after = energy(basis, rank)
    if after <= max(RANK_TOLERANCE * before, SILENT):
        return rank
    scale(basis, rank, 1 / math.sqrt(after))
    return rank + 1


@leaf
def whiten(rows: np.ndarray, count: int, ridge: float, unmix: np.ndarray) -> float:
    """Replace X = rows[:count] by U X, with U = unmix lower triangular and UᴴU = (ridge I + XXᴴ)⁻¹.

    This is Gram-Schmidt on [X, √ridge I], so it never forms XXᴴ. Returns the smallest share of
    its energy that a row keeps: near zero, the rows are close to dependent.
    """
    least_kept = 1.0
    for i in range(count):
        set_unit_row(unmix, i, i)
        before = remaining = energy(rows, i) + ridge
        for _ in range(2):
            for j in range(i):
                overlap = inner(rows, i, rows, j)
                if ridge > 0:
                    overlap += ridge * inner(unmix, i, unmix, j)
                add_multiple(rows, i, -overlap, rows, j)
                for column in range(j + 1):
                    unmix[i, column] -= overlap * unmix[j, column]
            remaining = energy(rows, i) + ridge * energy(unmix, i)
            if remaining > 1e-3 * before:  # little cancelled, so one pass was accurate
                break
        if not remaining > 0:
            return 0.0
        least_kept = min(least_kept, remaining / before)
        norm = 1 / math.sqrt(remaining)
        scale(rows, i, norm)
        scale(unmix, i, norm)
    return least_kept


@leaf
def _rotate(rows: np.ndarray, i: int, j: int, cosine: float, sine: complex) -> None:
    for m in range(rows.shape[1]):
        x, y = rows[i, m], rows[j, m]
        rows[i, m] = cosine * x - sine * y
        rows[j, m] = sine.conjugate() * x + cosine * y


@leaf
def orthogonalize(rows: np.ndarray, first: int, last: int, companion: np.ndarray) -> None:
    """Rotate rows[first:last] until orthogonal (one-sided Jacobi SVD), and `companion` alike."""
    for _ in range(30):
        settled = True
        for i in range(first, last):
            for j in range(i + 1, last):
                a, b, overlap = energy(rows, i), energy(rows, j), inner(rows, i, rows, j)
                if abs2(overlap) > 1e-28 * a * b and min(a, b) > 1e-40 * max(a, b):
                    # One rotation settles two rows, unless it cancels most of one.
                    settled = last - first == 2 and abs2(overlap) < 0.99 * a * b
                    half_gap = (b - a) / 2
                    radius = math.sqrt(half_gap * half_gap + abs2(overlap))
                    tangent = overlap * (1 / (half_gap + math.copysign(radius, half_gap)))
                    cosine = 1 / math.sqrt(1 + abs2(tangent))
                    _rotate(rows, i, j, cosine, cosine * tangent)
                    _rotate(companion, i, j, cosine, cosine * tangent)
        if settled:
            return
