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


# Coordinated block diagonalization, on one subcarrier. Each user's `combiners` are (stream, rx).


def _rows(H, combiners):
    return stack([U @ h for U, h in zip(combiners, H, strict=True)], range(len(H)))


def _zero_forcing_gains(rows):
    return 1 / np.diag(np.linalg.inv(rows @ rows.conj().T)).real


def _turned(H, combiners, weights, k, n_streams):
    """All combiners, once user k has turned its own."""
    H, others = [h / np.linalg.norm(h) for h in H], list(combiners)
    others[k] = combiners[k][:0]
    free = H[k] @ null_space(_rows(H, others))
    A = free @ free.conj().T
    if n_streams == len(combiners[k]) == 1:
        owners = np.repeat(range(len(H)), [len(U) for U in combiners])
        worths = weights[owners] * _zero_forcing_gains(_rows(H, combiners))
        W = H[k] @ np.linalg.pinv(_rows(H, others))
        B = worths[owners == k] * np.eye(len(A)) + W * worths[owners != k] @ W.conj().T
        u = combiners[k] @ A @ np.linalg.inv(B)
        others[k] = u / np.linalg.norm(u)
    else:
        others[k] = np.linalg.eigh(A)[1][:, ::-1][:, :n_streams].conj().T
    return others


def _grown(H, combiners, weights, new_owners, rounds):
    for k in new_owners:
        combiners = _turned(H, combiners, weights, k, len(combiners[k]) + 1)
    for k in [*range(len(H))] * rounds:
        combiners = _turned(H, combiners, weights, k, len(combiners[k]))
    return combiners


def _stream_owners(H, power, weights):
    def rate(combiners):
        shares = np.repeat(weights, [len(U) for U in combiners])
        return waterfilling_rate(_zero_forcing_gains(_rows(H, combiners)), power, shares)

    owners = list(range(len(H)))
    combiners = _grown(H, [np.zeros((0, len(h))) for h in H], weights, owners, 1)
    while len(owners) < H[0].shape[1]:
        free, level = null_space(_rows(H, combiners)), power / len(owners) / weights.mean()
        snrs = level * weights * [np.linalg.norm(h @ free) ** 2 for h in H]
        gains = weights * (np.log1p(snrs) - snrs / (1 + snrs))
        needs = {k: gains[k] for k, h in enumerate(H) if len(combiners[k]) < len(h)}
        if not needs:
            break
        trial = _grown(H, combiners, weights, [k := max(needs, key=needs.get)], 1)
        if rate(trial) <= rate(combiners):
            break
        owners, combiners = [*owners, k], trial
    return owners


def coordinated_bd(H, users, power, weights=None):
    """The weighted sum rate, and how many streams each of `users` has."""
    weights = np.ones(len(users)) if weights is None else np.asarray(weights)[users]
    H = [H[k] for k in users]
    nothing = [np.zeros((0, len(h))) for h in H]
    combiners = _grown(H, nothing, weights, _stream_owners(H, power, weights), 2)
    combined = [U @ h for U, h in zip(combiners, H, strict=True)]
    return bd_rate(combined, range(len(H)), power, weights), [len(U) for U in combiners]
