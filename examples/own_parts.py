"""A rule, a precoder, a predictor and a fairness function, to copy and change.

From this folder: gr-ceus demo --testbed --algorithm own_parts.semi_orthogonal
--scheme own_parts.slnr --predictor own_parts.Autoregressive --fairness own_parts.max_weight
"""

from collections import defaultdict, deque

import numpy as np

import gr_ceus


@gr_ceus.greedy
def semi_orthogonal(problem, chosen):
    """The rate of what lies outside the chosen users' span (after Yoo and Goldsmith, 2006)."""
    h = problem.h  # (user, subcarrier, rx, tx)
    if len(chosen):
        span, _ = np.linalg.qr(np.concatenate(h[chosen], axis=1).conj().swapaxes(1, 2))
        h = h - h @ span @ span.conj().swapaxes(1, 2)
    gains = (abs(h) ** 2).sum(axis=(2, 3))
    return np.log2(1 + gains * problem.power / h.shape[3]).mean(axis=1)


@gr_ceus.linear_precoder
def slnr(h, power):
    """Beams of equal power with the best signal to leakage and noise (Sadek et al., 2007)."""
    rows = np.concatenate(h, axis=1)  # (subcarrier, stream, tx)
    columns, share = rows.conj().swapaxes(1, 2), power / rows.shape[1]
    beams = np.linalg.solve(columns @ rows + np.eye(h.shape[3]) / share, columns)
    return beams * share**0.5 / np.linalg.norm(beams, axis=1, keepdims=True).clip(1e-30)


class Autoregressive:
    """Fits h[n] = a₁ h[n − 1] + … + a₃ h[n − 3] to each user's last estimates, and runs it on."""

    ORDER, MEMORY = 3, 16

    def __init__(self):
        self.pasts = defaultdict(lambda: deque(maxlen=self.MEMORY))

    def observe(self, user, h, time, error_var=0.0):
        past = self.pasts[user]
        if past and (past[-1][1].shape != h.shape or time <= past[-1][0]):
            past.clear()
        if past:  # each estimate has a phase and a timing of its own, which must come off
            turns = (past[-1][1] * h.conj()).sum(axis=(1, 2))
            ramp = np.exp(1j * np.angle(np.vdot(turns[:-1], turns[1:])) * np.arange(len(h)))
            h = h * (ramp * np.exp(1j * np.angle(np.vdot(ramp, turns))))[:, None, None]
        past.append((time, h, error_var))

    def predict(self, user, time):
        times, estimates, error_vars = zip(*self.pasts[user], strict=True)
        if len(times) <= 2 * self.ORDER:
            return estimates[-1], error_vars[-1]
        rows = np.reshape(estimates, (len(times), -1))
        before = np.stack([rows[k : k - self.ORDER].ravel() for k in range(self.ORDER)], axis=1)
        after = rows[self.ORDER :].ravel()
        taps = np.linalg.lstsq(before, after, rcond=1e-2)[0]
        steps, rows = (time - times[-1]) / np.median(np.diff(times)), list(rows)
        for _ in range(whole := min(int(steps), 8) + 1):
            rows.append(taps @ rows[-self.ORDER :])
        h = rows[-1] + (rows[-2] - rows[-1]) * max(whole - steps, 0)
        miss = np.mean(abs(before @ taps - after) ** 2)
        return h.reshape(estimates[-1].shape), miss * max(steps, 1) ** 2

    def forget(self, user):
        self.pasts.pop(user, None)


def max_weight(state):
    """It keeps all queues stable, if any rule can (Tassiulas and Ephremides, 1992)."""
    return state.queued_bytes
