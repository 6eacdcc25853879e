"""Real flops of one selection that runs to K users, without the rate checks that can end it early.

Conditional entropy has the paper's formula. The other counts are ours, from these costs for complex
matrices: a product of m×n and n×p, 8mnp; a squared norm of m×n, 4mn; Gram-Schmidt on m×n,
8m²n − 2mn; an SVD of m×n with m ≤ n, 24mn² + 48m²n + 54m³; water-filling n streams, 2n² + 6n.
"""

from collections.abc import Callable


def _svd(m: int, n: int) -> float:
    m, n = sorted((m, n))
    return 24 * m * n**2 + 48 * m**2 * n + 54 * m**3


def _gram_schmidt(m: int, n: int) -> float:
    return 8 * m**2 * n - 2 * m * n


def count_flops(n_tx: int, n_rx: int, n_users: int) -> dict[str, float]:
    M, N, K = n_tx, n_rx, -(-n_tx // n_rx)
    omega = 32 * M**2 * N + 16 * M * N**2 + 2 * M**2 + N + 4 * N**3 - N**2 / 2 - 3 * N / 2
    log_det = 4 * N**3 / 3 - 3 * N**2 / 2 + 19 * N / 6 + 8 * M**2 * N + 8 * M * N**2

    def greedy(candidate_cost: Callable[[int], float], among: int = n_users) -> float:
        return sum(candidate_cost(i) * (among - i + 1) for i in range(1, K + 1))

    def rate(i: int) -> float:
        free = M - (i - 1) * N
        return (
            i * (_svd((i - 1) * N, M) + 8 * N * M * free + _svd(N, free))
            + 2 * (i * N) ** 2
            + 6 * i * N
        )

    def projections(i: int) -> float:
        return i * (_gram_schmidt((i - 1) * N, M) + 16 * (i - 1) * N**2 * M + 4 * N * M)

    shortlisted = greedy(projections) + greedy(rate, K)
    return {
        "c_algorithm": greedy(rate),
        "n_algorithm": shortlisted,
        "row_norm": shortlisted + greedy(lambda i: i * N),
        "conditional_entropy": greedy(lambda i: omega * (i - 1) + log_det * i) + K * omega,
        "upper_bound": greedy(lambda i: log_det) + K * omega,
        "chordal": n_users * (4 * N * M + _gram_schmidt(N, M))
        + greedy(lambda i: (i - 1) * N**2 * (8 * M + 4))
        + _gram_schmidt(K * N, M),
    }
