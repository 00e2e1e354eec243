"""The inflow of a process with finitely many states. A reward for each epoch is worth ψ of it for each unit of time."""

import numpy as np

from estimators.schemes.queue.tables import chain_of, dynamics_for, memory_of
from estimators.schemes.servers.inflow import (
    DENSE_POINTS,
    LEAST_REWARD,
    MOST_REWARD,
    SLIGHT_REWARD,
    Cumulant,
    Inflow,
    spaced,
)
from estimators.schemes.sizes import Ages
from ldtools.core.description import derived
from ldtools.models.queue.workload import workload_of
from ldtools.models.servers.model import Queue
from ldtools.numerics import markov
from ldtools.numerics.arrays import Array, floats, log, log_sum

_SMALL_REWARD = 0.1  # up to here ψ(r) / r is nearly straight, so the knots are evenly spaced
_KNOTS = 24  # each is a root search
_NEAR_LIMIT = 0.999  # of the reward at which runs of zero gaps make ψ infinite
_LEAST_SLOPE = 1e-2  # of the mean rate; with heavy-tailed gaps ψ is 0 for all negative rewards
_RARE_PHASE = 1e-3  # of the time; a cumulant does not count the wait for such a phase


class ChainInflow(Inflow):
    def __init__(self, queue: Queue) -> None:
        from scipy.interpolate import CubicSpline  # slow to import, and no other family needs it

        work = workload_of(queue)
        self.dynamics = dynamics = dynamics_for(work)
        super().__init__(queue, float(dynamics.arrival_rates.sum()))
        self.backwards = chain_of(work, backwards=True)
        self.memory = memory_of(work)
        self.has_rare_phase = bool(dynamics.initial.min() < _RARE_PHASE)

        most = min(MOST_REWARD, _NEAR_LIMIT * dynamics.reward_limit)
        knots = spaced(LEAST_REWARD, most, _SMALL_REWARD * min(most, 1.0), _KNOTS)
        # Near a limit ψ has a pole, and slow phases bend it near 0.
        knots = np.union1d(knots, np.concatenate([most * (1 - 0.3 ** np.arange(1, 6)), most * 0.2 ** np.arange(3, 9)]))
        decays, _ = dynamics.psi(knots)
        self._knots, self._decays = knots[np.isfinite(decays)], decays[np.isfinite(decays)]
        log_slopes = np.log(np.maximum(self._decays / self._knots, _LEAST_SLOPE * self.epoch_rate))
        self._rewards = spaced(LEAST_REWARD, self._knots[-1], SLIGHT_REWARD, DENSE_POINTS)
        self._slopes = np.exp(CubicSpline(self._knots, log_slopes)(self._rewards))

    def psi(self, epoch_reward: Array) -> Array:
        return epoch_reward * np.interp(epoch_reward, self._rewards, self._slopes)

    def cumulant_for(self, leads: Array, ages: Ages) -> Cumulant:
        def cumulant(during: Array, before: Array) -> Array:
            return leads * self.psi(self.per_epoch(during)) + self.psi(self.per_epoch(before)) @ ages.widths

        return cumulant

    def _epoch_dispersion(self) -> float:
        low, high = self.dynamics.psi(floats([1, 2]) * SLIGHT_REWARD)[1]
        return max((high - low) / SLIGHT_REWARD / self.epoch_rate, 0.0)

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
def chain_inflow_of(queue: Queue) -> ChainInflow:
    return ChainInflow(queue)
