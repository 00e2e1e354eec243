"""Poisson clusters, and their branching equation.

Centres come as a Poisson process. A parent has a number of children with the cumulant K, each after its own delay.
With a reward θ for each arrival, let u be the cumulant of the reward of a child and its descendants, and v that of a
whole cluster:

    u = θ + K(u) in a cascade, and otherwise u = θ;    v = K(u), plus θ if centres count.

Then ψ(θ) = rate · (exp v − 1), whatever the delays. In a cascade u − K(u) has a maximum, where K′(u) = 1, and ψ is
infinite beyond it. See Bordenave and Torrisi, "Large deviations of Poisson cluster processes".
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ldtools.laws.law import Law
from ldtools.numerics.arrays import Array, exp, floats
from ldtools.numerics.roots import solve_increasing

_ENDLESS_WORTH = 700.0  # stands for an infinite u, whose exponential is still a double


class DomainEnd(NamedTuple):
    """Where ψ ends."""

    reward: float  # θ
    worth: float  # u


@dataclass(frozen=True)
class Clusters:
    rate: float  # of the centres
    offspring: Law
    delay: Law
    cascade: bool  # whether children have children
    count_centres: bool

    @property
    def is_steady(self) -> bool:
        return not self.cascade or self.offspring.mean < 1

    @property
    def mean_children(self) -> float:
        """In a cluster, over all its generations."""
        if not self.is_steady:
            return math.inf
        mean = self.offspring.mean
        return mean / (1 - mean) if self.cascade else mean

    @functools.cached_property
    def domain_end(self) -> DomainEnd:
        last = self.offspring.domain.high
        if not self.cascade or last == 0:
            return DomainEnd(last, last)
        if self.offspring.support[1] <= 1:  # a chain, whose K′ only tends to 1
            return DomainEnd(-math.log(self.offspring.mean) if self.offspring.mean else math.inf, math.inf)
        worth = min(float(self.offspring.saddle_point(1.0)), last)
        return DomainEnd(worth - float(self.offspring.kappa(worth)), worth)

    def reward_for(self, worth: Array) -> tuple[Array, Array]:
        """θ as a function of u, and its slope."""
        if not self.cascade:
            return worth, np.ones_like(worth)
        return worth - self.offspring.kappa(worth), np.maximum(1 - self.offspring.kappa(worth, 1), 0.0)

    def cluster_worth(self, worth: Array) -> tuple[Array, Array]:
        """v as a function of u, and its slope."""
        if self.cascade and self.count_centres:
            return worth, np.ones_like(worth)
        own = float(self.count_centres)
        return own * worth + self.offspring.kappa(worth), own + self.offspring.kappa(worth, 1)

    def child_worth(self, reward: Array) -> Array:
        """u, as the least root of the branching equation; infinite beyond the end."""
        end = self.domain_end
        worth = np.where(reward > end.reward, np.inf, reward)
        if not self.cascade:
            return worth
        worth[reward == end.reward] = end.worth
        inside = (reward < end.reward) & (reward != 0)
        # θ(u) is concave, so Newton's method rises to the root from its tangent at 0.
        start = np.minimum(reward[inside] / (1 - self.offspring.mean), end.worth / 2)
        bounds = -math.inf, min(end.worth, _ENDLESS_WORTH)
        worth[inside] = solve_increasing(self.reward_for, reward[inside], bounds, start, scale=1.0)
        return worth

    def psi(self, reward: Array) -> tuple[Array, Array]:
        """ψ and its slope."""
        worth = self.child_worth(reward)
        values, slopes = np.full((2, reward.size), np.inf)
        finite = np.isfinite(worth)
        whole, whole_slope = self.cluster_worth(worth[finite])
        _, reward_slope = self.reward_for(worth[finite])
        with np.errstate(divide="ignore", over="ignore"):
            values[finite] = self.rate * np.expm1(whole)
            slopes[finite] = self.rate * exp(whole) * whole_slope / reward_slope
        return values, slopes

    def kappa(self, theta: Array) -> tuple[Array, Array]:
        """The gaps' cumulant −ψ⁻¹(−θ) and its slope. It is constant where −θ is beyond the range of ψ."""
        values, slopes = np.full((2, theta.size), np.inf)
        is_reached = theta < self.rate * self._chance_not_empty
        whole = np.log1p(-theta[is_reached] / self.rate)
        worth = self._worth_for(whole)
        reward, reward_slope = self.reward_for(worth)
        _, whole_slope = self.cluster_worth(worth)
        values[is_reached] = 0.0 - reward
        with np.errstate(divide="ignore", over="ignore"):
            slope = reward_slope / (self.rate * exp(whole) * whole_slope)
        slopes[is_reached] = np.where((worth == self.domain_end.worth) & (whole > 0), 0.0, slope)
        return values, slopes

    @property
    def _chance_not_empty(self) -> float:
        return 1.0 if self.count_centres else float(exp(self.offspring.log_survival(0.0)))

    def _worth_for(self, whole: Array) -> Array:
        """The u at which v has these values, but at most that of the end."""
        last = self.domain_end.worth
        if self.cascade and self.count_centres:
            return np.minimum(whole, last)
        most = self.cluster_worth(floats([last]))[0][0] if math.isfinite(last) else math.inf
        worth = np.where(whole < most, 0.0, last)
        inside = (whole < most) & (whole != 0)
        start = np.minimum(np.sign(whole[inside]) * np.log1p(abs(whole[inside]) / self.mean_children), last / 2)
        worth[inside] = solve_increasing(self.cluster_worth, whole[inside], (-math.inf, last), start, scale=1.0)
        return worth
