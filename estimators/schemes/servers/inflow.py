"""The arrivals' cumulants as quick tables, for choosing among thousands of twists.

A reward r for each customer is worth κ_batch(r) for each arrival epoch, and ψ of that for each unit of time.
"""

import math

import numpy as np

from estimators.schemes import sizes
from estimators.schemes.queue.tables import chain_of, dynamics_for, memory_of
from ldtools.core.description import derived
from ldtools.laws import Law
from ldtools.models.queue.workload import workload_of
from ldtools.models.servers.model import Queue, capacity_of
from ldtools.numerics import markov
from ldtools.numerics.arrays import Array, floats, log, log_sum

# Rewards are tabulated between these, and ψ(r) / r stays as it is beyond.
_LEAST_REWARD = -4.0
_MOST_REWARD = 40.0
_SMALL_REWARD = 0.1  # up to here ψ(r) / r is nearly straight, so the knots are evenly spaced
_KNOTS = 24  # each is a root search
_DENSE_POINTS = 4001  # enough for straight lines between them to keep about five digits
_NEAR_LIMIT = 0.999  # of the reward at which runs of zero gaps make ψ infinite
_LEAST_SLOPE = 1e-2  # of the mean rate; with heavy-tailed gaps ψ is 0 for all negative rewards
_BATCH_CELLS = 24  # in the bulk; most batch laws have fewer sizes there
_BATCH_HAZARDS = sizes.BULK_HAZARD * 1.12 ** np.arange(40)  # to a chance of about 1e-100
_HEAVY_BATCH_HAZARD = 20.0  # instead, for a heavy tail, whose sizes would soon be past simulating
_RARE_PHASE = 1e-3  # of the time; a cumulant does not count the wait for such a phase
_DISPERSION_STEP = 1e-6  # a reward so small that even very slow phases leave ψ quadratic


def _grid(low: float, high: float, scale: float, count: int) -> Array:
    """Evenly spaced within `scale` of 0, and geometric beyond."""
    return scale * np.sinh(np.linspace(math.asinh(low / scale), math.asinh(high / scale), count))


def _batch_cells(batch: Law, capacity: float) -> sizes.Sizes:
    depth = -float(batch.log_survival(capacity + 1))
    if math.isinf(capacity) and batch.heavy_tailed:
        depth = _HEAVY_BATCH_HAZARD
    return sizes.cut(batch, _BATCH_CELLS, _BATCH_HAZARDS[: _BATCH_HAZARDS.searchsorted(depth) + 1])


class Inflow:
    def __init__(self, queue: Queue) -> None:
        from scipy.interpolate import CubicSpline  # slow to import, and no other family needs it

        work = workload_of(queue)
        self.dynamics = dynamics = dynamics_for(work)
        self.backwards = chain_of(work, backwards=True)
        self.memory = memory_of(work)
        self.epoch_rate = float(dynamics.arrival_rates.sum())
        self.mean_batch = work.mean_batch
        self.has_rare_phase = bool(dynamics.initial.min() < _RARE_PHASE)
        self.rate = self.epoch_rate * self.mean_batch

        self.batch = _batch_cells(work.batch, capacity_of(queue)) if work.batch else None
        self.batch_sizes = self.batch.mean if self.batch else np.ones(1)
        self.batch_log_masses = self.batch.log_mass if self.batch else np.zeros(1)
        self.useful_sizes = np.minimum(self.batch_sizes, capacity_of(queue) + 1)  # the rest are turned away

        most = min(_MOST_REWARD, _NEAR_LIMIT * dynamics.reward_limit)
        knots = _grid(_LEAST_REWARD, most, _SMALL_REWARD * min(most, 1.0), _KNOTS)
        # Near a limit ψ has a pole, and slow phases bend it near 0.
        knots = np.union1d(knots, np.concatenate([most * (1 - 0.3 ** np.arange(1, 6)), most * 0.2 ** np.arange(3, 9)]))
        decays, _ = dynamics.psi(knots)
        self._knots, self._decays = knots[np.isfinite(decays)], decays[np.isfinite(decays)]
        log_slopes = np.log(np.maximum(self._decays / self._knots, _LEAST_SLOPE * self.epoch_rate))
        self._rewards = _grid(_LEAST_REWARD, self._knots[-1], _DISPERSION_STEP, _DENSE_POINTS)
        self._slopes = np.exp(CubicSpline(self._knots, log_slopes)(self._rewards))
        self._customer_rewards = _grid(_LEAST_REWARD, _MOST_REWARD, _DISPERSION_STEP, _DENSE_POINTS)
        epoch_rewards = log_sum(self.batch_log_masses + np.outer(self._customer_rewards, self.useful_sizes))
        self._batch_slopes = epoch_rewards / self._customer_rewards

    def per_epoch(self, reward: Array) -> Array:
        return reward * np.interp(reward, self._customer_rewards, self._batch_slopes) if self.batch else reward

    def psi(self, epoch_reward: Array) -> Array:
        return epoch_reward * np.interp(epoch_reward, self._rewards, self._slopes)

    def per_time(self, reward: Array) -> Array:
        return self.psi(self.per_epoch(reward))

    def batch_guide(self, reward: Array) -> Array:
        """By reward and cell of the batch's size."""
        return reward[..., None] * self.useful_sizes

    def own_batch_guide(self, reward: Array) -> Array:
        """The same for the batch of a customer who is chosen at random, and earns nothing."""
        return self.batch_guide(reward) - reward[..., None] + log(self.batch_sizes / self.mean_batch)

    def own_batch(self, reward: Array) -> Array:
        """The log mean of what the others of that batch earn."""
        return log_sum(self.batch_log_masses + self.own_batch_guide(reward))

    @property
    def dispersion(self) -> float:
        """The long-run variance of the number of customers over its mean."""
        rewards = floats([1, 2]) * _DISPERSION_STEP
        low, high = self.dynamics.psi(rewards)[1]
        of_epochs = max((high - low) / _DISPERSION_STEP / self.epoch_rate, 0.0)
        squares = float(np.exp(self.batch_log_masses) @ self.useful_sizes**2)
        return of_epochs * self.mean_batch + max(squares / self.mean_batch - self.mean_batch, 0.0)

    def _log_state_values_at(self, reward: float, decay: float) -> Array:
        dynamics, chain = self.dynamics, self.backwards
        gap_kappas = floats([law.kappa(-decay) for law in dynamics.laws])[dynamics.law_index]
        log_terms = np.log(chain.chance) + reward * dynamics.arrival + gap_kappas
        matrix = np.full((dynamics.states,) * 2, -np.inf)
        np.logaddexp.at(matrix, (chain.source, chain.target), log_terms)
        _, log_right = markov.log_perron_vectors(matrix)
        # Scaled so that a gap that is just starting, in a move that is chosen by its share of the time, is worth 1.
        time_shares = dynamics.time_spent / dynamics.time_spent.sum()
        return log_right - log_sum(log(time_shares) + gap_kappas + log_right[chain.target])

    def log_state_values(self, epoch_reward: Array) -> Array:
        """Looking back, what it is worth to be about to choose the move into each state; states are the first axis."""
        if self.dynamics.is_renewal:
            return np.minimum(epoch_reward, self._knots[-1])[None]
        at_knots = np.array([self._log_state_values_at(*pair) for pair in zip(self._knots, self._decays, strict=True)])
        knots = np.append(self._knots, 0.0)
        order = np.argsort(knots)
        return np.array([np.interp(epoch_reward, knots[order], np.append(row, 0.0)[order]) for row in at_knots.T])


@derived
def inflow_of(queue: Queue) -> Inflow:
    return Inflow(queue)
