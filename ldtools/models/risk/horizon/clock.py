"""What a discount of time is worth for each arrival epoch, as a table that is quick in both directions.

With κ the gaps' long-run cumulant, discounting time at the rate `decay` balances a `reward` of −κ(−decay) an epoch.
"""

import numpy as np

from ldtools.arrivals.dynamics import Dynamics
from ldtools.numerics import markov
from ldtools.numerics.arrays import Array, exp, log

# Over the rate of epochs. Twelve a decade keep five digits, and beyond the ends the logarithms go on in a line.
_DECAYS = np.geomspace(1e-8, 1e7, 181)
_LEAST_RISE = 1e-6  # of the log reward from one entry to the next; it levels off if gaps can be 0
_FAINTEST_MOVE = -600.0  # the least log weight beside the heaviest, which keeps the matrix irreducible


def epoch_reward(moves: Dynamics, log_gains: Array) -> Array:
    """Minus the log of the growth for each epoch, when the moves gain these factors, along the last axis."""
    if moves.is_renewal:
        return -log_gains[..., 0]
    peak = log_gains[..., moves.arrival].max(axis=-1, keepdims=True)
    logs = np.maximum(log_gains - peak * moves.arrival, _FAINTEST_MOVE)
    weights = moves.probability * exp(logs)
    silent, arriving = moves.matrix(weights * ~moves.arrival), moves.matrix(weights * moves.arrival)
    to_next_epoch = np.linalg.solve(np.eye(moves.states) - silent, arriving)
    return -log(abs(np.linalg.eigvals(to_next_epoch)).max(axis=-1)) - peak[..., 0]


def move_shares(moves: Dynamics, log_gains: Array) -> tuple[Array, Array]:
    """The log of each state's worth under these gains, which is their Perron vector; and the gains with it."""
    logs = np.full((moves.states, moves.states), -np.inf)
    np.logaddexp.at(logs, (moves.source, moves.target), log(moves.probability) + log_gains)
    _, log_worth = markov.log_perron_vectors(logs)
    return log_worth, log_gains + log_worth[moves.target]


class _Power:
    """A smooth increasing function of a positive number, interpolated between logarithms."""

    def __init__(self, x: Array, y: Array) -> None:
        from scipy.interpolate import CubicSpline  # slow to import, and no other family needs it

        self._spline = CubicSpline(log(x), log(y))
        self._ends = log(x[[0, -1]])
        self._last_slope = float(self._spline(self._ends[1], 1))

    def __call__(self, x: Array) -> Array:
        logs = log(x)
        low, high = self._ends
        beyond = np.minimum(logs - low, 0.0) + self._last_slope * np.maximum(logs - high, 0.0)
        return exp(self._spline(np.clip(logs, low, high)) + beyond)


class Clock:
    """`reward` of a decay, and `decay` of a reward; both take positive arrays."""

    def __init__(self, moves: Dynamics) -> None:
        self.epoch_rate = float(moves.arrival_rates.sum())
        decays = self.epoch_rate * _DECAYS
        kappas = np.stack([law.kappa(-decays) for law in moves.laws], axis=-1)
        rewards = epoch_reward(moves, kappas[:, moves.law_index])
        usable = np.isfinite(rewards) & (rewards > 0)
        decays, rewards = decays[usable], rewards[usable]
        highest_before = np.maximum.accumulate(np.append(0.0, rewards[:-1]))
        rising = rewards > highest_before * (1 + _LEAST_RISE)
        self.reward = _Power(decays[rising], rewards[rising])
        self.decay = _Power(rewards[rising], decays[rising])
