"""What the choice among thousands of twists needs of any arrivals, as quick tables.

A reward r for each customer is worth κ_batch(r) for each arrival epoch.
"""

import math
from collections.abc import Callable

import numpy as np

from estimators.schemes import sizes
from estimators.schemes.sizes import Ages
from ldtools.laws import Law
from ldtools.models.queue.workload import workload_of
from ldtools.models.servers.model import Queue, capacity_of
from ldtools.numerics.arrays import Array, log, log_sum

# Rewards are tabulated between these, and a cumulant over its reward stays as it is beyond.
LEAST_REWARD = -4.0
MOST_REWARD = 40.0
DENSE_POINTS = 4001  # enough for straight lines between them to keep about five digits
SLIGHT_REWARD = 1e-6  # so small that even very slow phases leave ψ quadratic
_BATCH_CELLS = 24  # in the bulk; most batch laws have fewer sizes there
_BATCH_HAZARDS = sizes.BULK_HAZARD * 1.12 ** np.arange(40)  # to a chance of about 1e-100
_HEAVY_BATCH_HAZARD = 20.0  # instead, for a heavy tail, whose sizes would soon be past simulating

# By way: the cumulant of all rewards, from a customer's reward during the lead, and that at each age before it.
Cumulant = Callable[[Array, Array], Array]


def spaced(low: float, high: float, scale: float, count: int) -> Array:
    """Evenly within `scale` of 0, and geometrically beyond."""
    return scale * np.sinh(np.linspace(math.asinh(low / scale), math.asinh(high / scale), count))


def size_cells(law: Law, capacity: float) -> sizes.Sizes:
    """Of a number of customers who come together."""
    depth = -float(law.log_survival(capacity + 1))
    if math.isinf(capacity) and law.heavy_tailed:
        depth = _HEAVY_BATCH_HAZARD
    return sizes.cut(law, _BATCH_CELLS, _BATCH_HAZARDS[: _BATCH_HAZARDS.searchsorted(depth) + 1])


class Inflow:
    memory = 0.0  # the share of a gap that is carried over from the one before
    has_rare_phase = False

    def __init__(self, queue: Queue, epoch_rate: float) -> None:
        work = workload_of(queue)
        self.epoch_rate = epoch_rate
        self.mean_batch = work.mean_batch
        self.rate = self.epoch_rate * self.mean_batch

        self.batch = size_cells(work.batch, capacity_of(queue)) if work.batch else None
        self.batch_sizes = self.batch.mean if self.batch else np.ones(1)
        self.batch_log_masses = self.batch.log_mass if self.batch else np.zeros(1)
        self.useful_sizes = np.minimum(self.batch_sizes, capacity_of(queue) + 1)  # the rest are turned away

        self._customer_rewards = spaced(LEAST_REWARD, MOST_REWARD, SLIGHT_REWARD, DENSE_POINTS)
        epoch_rewards = log_sum(self.batch_log_masses + np.outer(self._customer_rewards, self.useful_sizes))
        self._batch_slopes = epoch_rewards / self._customer_rewards

    def cumulant_for(self, leads: Array, ages: Ages) -> Cumulant:
        raise NotImplementedError

    def _epoch_dispersion(self) -> float:
        raise NotImplementedError

    def per_epoch(self, reward: Array) -> Array:
        return reward * np.interp(reward, self._customer_rewards, self._batch_slopes) if self.batch else reward

    def batch_guide(self, reward: Array) -> Array:
        """By reward and cell of the batch's size."""
        return reward[..., None] * self.useful_sizes

    def own_batch_guide(self, reward: Array, least_size: float = 0.0) -> Array:
        """The same for the batch of a customer who is chosen at random, and earns nothing."""
        weights = np.maximum(self.batch_sizes, least_size) / self.mean_batch
        return self.batch_guide(reward) - reward[..., None] + log(weights)

    def own_batch(self, reward: Array) -> Array:
        """The log mean of what the others of that batch earn."""
        return log_sum(self.batch_log_masses + self.own_batch_guide(reward))

    @property
    def dispersion(self) -> float:
        """The long-run variance of the number of customers over its mean."""
        squares = float(np.exp(self.batch_log_masses) @ self.useful_sizes**2)
        return self._epoch_dispersion() * self.mean_batch + max(squares / self.mean_batch - self.mean_batch, 0.0)
