"""Chernoff's bound on ruin within a horizon, and the twist that attains it.

Let Yₙ be the claims less the premium at the n-th epoch Tₙ. For a twist θ ≥ 0 and a discount q ≥ 0,

    P(ruin from u by T) ≤ Σₙ E exp(θ(Yₙ − u) + q(T − Tₙ)) ≈ exp(qT − θu) / (exp(s) − 1),

where the slack s > 0 is what the decay cθ + q is worth for an epoch, less the cumulant of the epoch's claims. The sum
is exact for independent gaps. With phases it lacks a constant factor.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ldtools.arrivals.dynamics import Dynamics
from ldtools.core.description import derived
from ldtools.errors import NoMethodError
from ldtools.laws import Law
from ldtools.models.queue.workload import Workload, workload_of
from ldtools.models.risk.horizon.clock import Clock
from ldtools.models.risk.model import RiskModel, Ruin
from ldtools.numerics.arrays import Array, floats, log

Cumulant = Callable[[Array], Array]

_SLACKS = np.geomspace(1e-10, 1e4, 95)  # a factor of √2 apart, which costs the bound little
_POINTS = 17  # twists in one round of the search, which then closes in on the two next to the best
_ROUNDS = 7  # the last leaves the twist within 1e-5
_LEAST_TWIST = 1e-3  # over the most that the reserve can be; a smaller one changes nothing
_GREATEST_TWIST = 1e9  # likewise over the smaller of that and a claim's spread


@dataclass(frozen=True, eq=False)
class Problem:
    work: Workload
    moves: Dynamics
    clock: Clock
    capital: float
    horizon: float

    @property
    def claims(self) -> Law:
        return self.work.service

    @property
    def premium(self) -> float:
        return self.work.drain

    @property
    def most_reserve(self) -> float:
        """A claim above this ruins whenever it comes. It is never 0, so that it can serve as a scale."""
        return self.capital + self.premium * self.horizon or self.claims.spread

    @property
    def twists(self) -> tuple[float, float]:
        """The least and the greatest that are worth trying."""
        return _LEAST_TWIST / self.most_reserve, _GREATEST_TWIST / min(self.most_reserve, self.claims.spread)

    def slack(self, kappa: Array, theta: Array, discount: float) -> Array:
        """`kappa` is that of one claim at θ."""
        return self.clock.reward(self.premium * theta + discount) - self.work.per_epoch(kappa)


def refuses_arrivals(event: Ruin) -> str | None:
    if workload_of(event.model).dynamics is None:
        return "within a horizon it needs arrivals that are stated by transitions, such as Poisson, renewal or Markov"
    return None if event.horizon else "it needs a horizon above 0"


@derived
def _clock_of(model: RiskModel) -> Clock:
    moves = workload_of(model).dynamics
    assert moves is not None
    return Clock(moves)


def problem_of(event: Ruin) -> Problem:
    work = workload_of(event.model)
    assert work.dynamics is not None
    return Problem(work, work.dynamics, _clock_of(event.model), event.capital, event.horizon)


def log_geometric(slack: Array) -> Array:
    """log Σ exp(−n · slack) over n ≥ 0; infinite unless the slack is positive."""
    return -log(-np.expm1(-np.maximum(slack, 0.0)))


class Bounds(NamedTuple):
    """A row for each twist, and a column for each slack."""

    discounts: Array
    logs: Array  # without the term qT

    def at(self, time: float) -> Array:
        with np.errstate(over="ignore"):
            return self.logs + self.discounts * time


def bounds(problem: Problem, theta: Array, kappa: Array) -> Bounds:
    """`kappa` is that of one claim, at each θ."""
    rewards = problem.work.per_epoch(kappa)[:, None] + _SLACKS
    is_finite = np.isfinite(rewards)
    decays = np.where(is_finite, problem.clock.decay(np.where(is_finite, rewards, 1.0)), np.inf)
    discounts = np.maximum(decays - problem.premium * theta[:, None], 0.0)
    return Bounds(discounts, log_geometric(_SLACKS) - _SLACKS - problem.capital * theta[:, None])


class Twist(NamedTuple):
    theta: float
    discount: float
    slack: float
    log_bound: float


def best_twist(problem: Problem, kappa: Cumulant, large_claim: Cumulant | None = None, copies: int = 1) -> Twist:
    """The least bound, for claims with the cumulant `kappa`.

    With `large_claim`, it bounds the paths on which `copies` claims are of another kind. That gives the log of the
    chance of one times its generating function, and each adds a geometric sum for the claims before it.
    """
    least, greatest = problem.twists
    for _ in range(_ROUNDS):
        theta = np.geomspace(least, greatest, _POINTS)
        kappas = kappa(theta)
        found = bounds(problem, theta, kappas)
        logs = found.at(problem.horizon)
        if large_claim is not None:
            share = large_claim(theta) - kappas + math.log(problem.work.mean_batch)
            logs = logs + copies * (share[:, None] + log_geometric(_SLACKS))
        row, column = np.unravel_index(np.argmin(logs), logs.shape)
        least, greatest = theta[max(int(row) - 1, 0)], theta[min(int(row) + 1, _POINTS - 1)]
    if not math.isfinite(logs[row, column]):
        raise NoMethodError("no twist gives a finite bound on the probability")
    discount = float(found.discounts[row, column])
    (slack,) = problem.slack(floats([kappas[row]]), floats([theta[row]]), discount)
    return Twist(float(theta[row]), discount, float(slack), float(logs[row, column]))
