"""Weighs users by what they have to send.

A user's rate is worth no more than its queue. So its weight is the product of

    its own weight × fairness × how much of a beam it can fill × a boost if it has waited long

Fairness needs a mean rate, and that means something only for a user whose queue is seldom empty.
Any other starts *at par*: with the mean that makes it just as good a choice as those.
"""

from collections.abc import Mapping, Sequence
from statistics import median

import numpy as np

from gr_ceus.mac.config import SchedulerConfig
from gr_ceus.mac.queues.backlog import Load
from gr_ceus.mac.scheduler.fairness import ProportionalFair
from gr_ceus.mac.scheduler.min_rates import MinRates
from gr_ceus.numerics.batched import energy

_STEADY_FOR = 8  # schedules after its queue last filled a beam, for which a user's mean is held
_BATCHING, _MOST_BATCHING = 2, 5  # schedules that a middling backlog may wait for more
_LEAST_PATIENCE, _BOOST, _MOST_BOOST = 4, 1.4, 100.0  # schedules, and factors on the weight


def _reach(h: Sequence[np.ndarray] | np.ndarray, power: float, share: float) -> np.ndarray:
    """Roughly each user's rate in bit/s/Hz, with this `share` of the power and the array's gain."""
    gains = np.array([energy(each) / each.size for each in h])
    n_rx = np.array([each.shape[1] for each in h])
    return np.maximum(n_rx * np.log2(1 + power * gains * share / n_rx), 1e-6)


class Needs:
    """Follows who waits and who is owed, from one schedule to the next."""

    def __init__(self, n_tx: int, fair: ProportionalFair) -> None:
        self.waited: dict[int, int] = {}
        """Schedules in a row that have given nothing to a user who has data."""
        self.min_rates = MinRates()
        self._n_tx, self._fair = n_tx, fair
        self._steady: dict[int, int] = {}  # for how many more schedules
        self._unsettled_for = 0.0  # schedules, until fairness has got over a change of users
        self._served_at_once = 1.0

    @property
    def is_settled(self) -> bool:
        """Whether fairness has got over the last change of users."""
        return self._unsettled_for <= 0

    def weights(
        self,
        users: list[int],
        own: np.ndarray,
        h: Sequence[np.ndarray] | np.ndarray,
        load: Load,
        settings: SchedulerConfig,
    ) -> np.ndarray:
        is_fair = settings.fairness == "proportional"
        is_usual = load.is_saturated and self._steady.keys() >= set(users)
        if is_usual and self.is_settled and not settings.min_rates:
            self._steady |= dict.fromkeys(users, _STEADY_FOR)
            return own * self._fair.weights(users) if is_fair else own
        demands, reach = [load.demands[user] for user in users], _reach(h, settings.power, 1.0)
        beam_bits = reach * [demand.efficiency * load.stream_elements for demand in demands]
        fill = np.minimum([demand.bits for demand in demands] / beam_bits, 1)
        if is_fair:
            self._start_at_par(users, own * reach)
        full = [user for user, share in zip(users, fill, strict=True) if share == 1]
        if self._steady and any(user not in self._steady for user in full):
            self._unsettled_for = 2 * settings.fairness_window
        self._steady |= dict.fromkeys(full, _STEADY_FOR)
        waited = np.array([self.waited.get(user, 0) for user in users])
        is_urgent = np.array([demand.is_urgent for demand in demands])
        weights = own * self._fair.weights(users) if is_fair else own
        # Beside downloads, those who cannot fill a beam take turns at one.
        batching = np.clip((len(users) - len(full)) * bool(full), _BATCHING, _MOST_BATCHING)
        weights = weights * np.maximum(fill, np.minimum((waited / batching) ** 2 + is_urgent, 1))
        if is_fair:
            weights *= self._boosts(users, own, waited, is_urgent & (fill < 1), batching, settings)
        if settings.min_rates and load.seconds:
            alone = _reach(h, settings.power, self._n_tx) / reach * beam_bits / load.seconds
            self._hold_min_rates(users, weights, reach, alone, settings.min_rates)
        return weights

    def _start_at_par(self, users: list[int], worth: np.ndarray) -> None:
        """Proportional fairness serves those for whom `worth` over the mean rate is highest."""
        if not (self._fair.has_begun or self._steady):
            return  # all begin alike
        merits = (worth * self._fair.weights(users)).tolist()
        steady = [merit for user, merit in zip(users, merits, strict=True) if user in self._steady]
        par = median(steady) if steady else max(len(users) / self._served_at_once, 1)
        for user, value in zip(users, worth.tolist(), strict=True):
            if user not in self._steady:
                self._fair.set_mean(user, value / par)

    def _boosts(
        self,
        users: list[int],
        own: np.ndarray,
        waited: np.ndarray,
        is_urgent: np.ndarray,
        batching: int,
        settings: SchedulerConfig,
    ) -> np.ndarray:
        """Par is only an estimate, so until the means have settled, they keep waits short."""
        usual_wait = own.sum() / own / self._served_at_once
        patience = np.where(
            is_urgent, 0, np.maximum(usual_wait + 1, max(batching + 1, _LEAST_PATIENCE))
        )
        boosts = np.minimum(_BOOST ** np.clip(waited + 1 - patience, 0, 50), _MOST_BOOST)
        if self.is_settled and not settings.min_rates:
            boosts[[user in self._steady for user in users]] = 1
        return boosts

    def _hold_min_rates(
        self,
        users: list[int],
        weights: np.ndarray,
        reach: np.ndarray,
        alone: np.ndarray,
        min_rates: Mapping[int, float],
    ) -> None:
        """A user who could not reach its rate even `alone` takes nothing from the others for it."""
        merits = weights * reach
        others = [
            merit for user, merit in zip(users, merits, strict=True) if not min_rates.get(user)
        ]
        par = median(others or merits)
        for place, user in enumerate(users):
            if 0 < min_rates.get(user, 0) < alone[place]:
                weights[place] = max(
                    weights[place], self.min_rates.claim(user) * par / reach[place]
                )

    def record(
        self,
        load: Load,
        rates: Mapping[int, float],
        unbeamed: Mapping[int, float],
        settings: SchedulerConfig,
    ) -> None:
        """Note a schedule: the `rates` that it has of use to users, and who goes `unbeamed`."""
        self.waited = {
            user: self.waited.get(user, 0) + 1
            for user, demand in load.demands.items()
            if user not in rates and (user not in unbeamed or demand.bits > demand.short_bits)
        }
        self.min_rates.record(settings.min_rates if load.seconds else {}, load, rates, unbeamed)
        self._steady = {user: left - 1 for user, left in self._steady.items() if left > 1}
        self._unsettled_for -= 1
        if rates and self.waited:
            self._served_at_once += 0.2 * (len(rates) - self._served_at_once)
        else:
            self._served_at_once = max(self._served_at_once, len(rates))
