"""The definitions transcribed as they are written: slow, and sharing nothing with the package.

H is (user, rx, tx), or a list of (rx, tx).
"""

from itertools import combinations

import numpy as np


def stack(H, users):
    return np.vstack([np.zeros((0, H[0].shape[1])), *(H[k] for k in users)])


def null_space(rows):
    if not len(rows):
        return np.eye(rows.shape[1])
    _, values, right = np.linalg.svd(rows)
    return right[(values > 1e-11 * values[0]).sum() :].conj().T


def projected(H, users, k):
    """H_k restricted to the null space of the other users."""
    return H[k] @ null_space(stack(H, [j for j in users if j != k]))


def waterfilling_rate(gains, power, weights=None):
    weights = np.ones(len(gains)) if weights is None else np.asarray(weights)
    order = np.argsort(-np.asarray(gains) * weights)
    gains, weights = np.asarray(gains)[order], weights[order]
    for n in range((gains > 1e-20).sum(), 0, -1):
        level = (power + (1 / gains[:n]).sum()) / weights[:n].sum()
        if level * weights[n - 1] > 1 / gains[n - 1]:
            return weights[:n] @ np.log2(level * weights[:n] * gains[:n])
    return 0.0


def bd_rate(H, users, power, weights=None):
    gains, stream_weights = [], []
    for k in users:
        values = np.linalg.svd(projected(H, users, k), compute_uv=False)
        gains += list(values**2)
        stream_weights += [1 if weights is None else weights[k]] * len(values)
    return waterfilling_rate(gains, power, stream_weights)


def joint_entropy(H, users, power):
    n_tx = H[0].shape[1]
    gram = sum((H[k].conj().T @ H[k] for k in users), np.zeros((n_tx, n_tx)))
    return np.linalg.slogdet(np.eye(n_tx) + power / n_tx * gram)[1] / np.log(2)


def sum_conditional_entropy(H, users, power, weights=None):
    whole = joint_entropy(H, users, power)
    return sum(
        (1 if weights is None else weights[k])
        * (whole - joint_entropy(H, [j for j in users if j != k], power))
        for k in users
    )


def most_users(H):
    return min(len(H), -(-H[0].shape[1] // min(len(h) for h in H)))


def greedy(candidates, limit, score, rate=None):
    chosen, best = [], 0.0
    for _ in range(limit):
        trial = max(([*chosen, t] for t in candidates if t not in chosen), key=score)
        if rate:
            new = rate(trial)
            if new <= best * (1 + 1e-12):
                break
            best = new
        chosen = trial
    return chosen


def until_rate_falls(H, power, score):
    return greedy(range(len(H)), most_users(H), score, lambda S: bd_rate(H, S, power))


def conditional_entropy(H, power):
    return until_rate_falls(H, power, lambda S: sum_conditional_entropy(H, S, power))


def c_algorithm(H, power, among=None):
    def rate(S):
        return bd_rate(H, S, power)

    return greedy(among or range(len(H)), most_users(H), rate, rate)


def n_algorithm(H, power):
    def score(S):
        return sum(np.linalg.norm(projected(H, S, k)) ** 2 for k in S)

    return c_algorithm(H, power, sorted(greedy(range(len(H)), most_users(H), score)))


def row_norm(H, power):
    def score(S):
        return np.prod([np.linalg.norm(row) ** 2 for k in S for row in projected(H, S, k)])

    return c_algorithm(H, power, sorted(greedy(range(len(H)), most_users(H), score)))


def upper_bound(H, power):
    return until_rate_falls(H, power, lambda S: joint_entropy(H, S, power))


def chordal(H, power):
    def projector(rows):
        return np.linalg.pinv(rows) @ rows

    def score(S):
        energy = np.linalg.norm(H[S[-1]]) ** 2
        if len(S) == 1:
            return energy
        apart = projector(stack(H, S[:-1])) - projector(H[S[-1]])
        return energy**0.17 * np.linalg.norm(apart) ** 2

    return until_rate_falls(H, power, score)


def exhaustive(H, power):
    sets = (S for size in range(1, most_users(H) + 1) for S in combinations(range(len(H)), size))
    return list(max(sets, key=lambda S: bd_rate(H, S, power) - 1e-11 * len(S)))
