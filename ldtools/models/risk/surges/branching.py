"""The cumulant of the number of arrival epochs by each time, for clusters that start at time 0.

Let each epoch have the reward r, and let 1 + y(t) be the mean exponential of what a child and its descendants earn in
the time t. With P the generating function of the offspring, D the delay's law and m(t) = ∫ y(t − s) dD(s) up to t,

    1 + y = exp(r) P(1 + m) in a cascade, and else exp(r);    1 + v = P(1 + m), times exp(r) if centres count;

and the cumulant is rate · ∫ v up to t: Hawkes and Oakes, "A cluster process representation of a self-exciting process".
y is taken as linear between the times of a grid, and its first two derivatives in r are carried along.
"""

import math
from typing import NamedTuple

import numpy as np

from ldtools.arrivals.branching import Clusters
from ldtools.laws import Law, measure
from ldtools.models.risk.horizon import claims
from ldtools.numerics.arrays import Array, exp, floats, log_sum

_RATIO = 1.12  # of neighbouring times near 0,
_EVEN_STEPS = 120  # until a step is this share of the whole
_EARLIEST = 0.02  # of the shortest scale of time,
_LEAST_SHARE = 1e-9  # but no less than this share of the whole
_MOST_BREAKS = 4  # of the delay, that each get a time,
_CLEARANCE = 1e-6  # and another this share before it
_TABLE_SHARES = np.geomspace(1e-12, 1, 3000)  # of the whole: where the delay's survival function is integrated to
_MOST_STEPS = 30  # of Newton's method, which at the very end of the domain only halves its error
_TOLERANCE = 1e-10
_LARGEST = 1e100  # a worth above this counts as infinite, so that products stay finite


def times_for(delay: Law, shortest: float, horizon: float) -> Array:
    """From 0 to the horizon. `shortest` is any other scale that they must resolve."""
    typical, _ = measure.bulk(delay)
    first = max(_EARLIEST * min(typical or math.inf, shortest), _LEAST_SHARE * horizon)
    turn = horizon / _EVEN_STEPS / (_RATIO - 1)
    first = min(first, turn / _RATIO**2)
    early = np.geomspace(first, turn, math.ceil(math.log(turn / first, _RATIO)) + 1)
    times = np.concatenate([[0.0], early, np.linspace(turn, horizon, _EVEN_STEPS + 1)[1:]])
    # The first children may come all at once, or start to come, at a breakpoint of the delay.
    breaks = floats([point for point in delay.breakpoints if first < point < horizon * (1 - _CLEARANCE)][:_MOST_BREAKS])
    is_clear = (abs(times[:, None] - breaks) > 2 * _CLEARANCE * breaks).all(axis=1) | (times == horizon)
    return np.union1d(times[is_clear], np.outer(breaks, [1 - _CLEARANCE, 1]))


def _weights(delay: Law, times: Array) -> Array:
    """The matrix that takes y to m."""
    if not delay.support[1]:
        return np.eye(times.size)
    delay = measure.coarse(delay)
    edges = np.unique(np.concatenate([[0.0], claims.edges_of(delay, times[-1]), times[-1] * _TABLE_SHARES]))
    areas = np.append(0.0, np.cumsum(exp(log_sum(claims.survival_rule(delay, edges).log_weights))))
    lags = np.maximum(times[:, None] - times, 0.0)
    # The mean of the delay's distribution function, over the lags to each step.
    arrived = np.tril(1 + np.diff(np.interp(lags, edges, areas)) / np.diff(times), k=-1).clip(0.0, 1.0)
    by_then = -np.expm1(delay.log_survival(np.array([measure.past_ties(delay, time) for time in times])))
    return -np.diff(np.column_stack([by_then, arrived, np.zeros(times.size)]))


class Cumulants(NamedTuple):
    """By time and reward; infinite once the equation has no solution."""

    values: Array
    means: Array  # of the number of epochs, under the reward
    variances: Array
    growths: Array  # of the values, for each unit of time


class _Offspring(NamedTuple):
    """log P, and P′ and P″ over P."""

    log_value: Array
    slope: Array
    bend: Array


class Grid:
    def __init__(self, clusters: Clusters, times: Array) -> None:
        self.clusters, self.times = clusters, times
        self._weights = _weights(clusters.delay, times)

    def _offspring(self, m: Array) -> _Offspring:
        kappa, mean, variance = (self.clusters.offspring.kappa(np.log1p(m), derivative) for derivative in range(3))
        return _Offspring(kappa, mean / (1 + m), (variance + mean * (mean - 1)) / (1 + m) ** 2)

    def _cascade(self, rewards: Array, known: Array, own: float, start: Array) -> Array:
        """y, where m = known + own · y. The equation is convex, so Newton's method rises to its least root."""
        law, y = self.clusters.offspring, start.copy()
        active = np.arange(y.size)
        for _ in range(_MOST_STEPS):
            tilt = np.log1p(known[active] + own * y[active])
            worth = rewards[active] + law.kappa(tilt)
            pivot = 1 - own * exp(worth - tilt) * law.kappa(tilt, 1)
            step = (np.expm1(worth) - y[active]) / pivot
            is_sound = (pivot > 0) & (y[active] + step < _LARGEST)
            y[active] = np.where(is_sound, y[active] + step, np.inf)
            if not (active := active[is_sound & (step**2 > _TOLERANCE * (pivot * y[active]) ** 2)]).size:
                break
        return y

    def _step(self, rewards: Array, known: Array, own: float, start: Array) -> tuple[Array, Array]:
        """y and v, each in three rows with its derivatives. `known` is the part of m from earlier times."""
        clusters = self.clusters
        y = self._cascade(rewards, known[0], own, start) if clusters.cascade else np.expm1(rewards)
        children = self._offspring(known[0] + own * np.where(np.isfinite(y), y, 0.0))
        slope, bend = (children.slope, children.bend) if clusters.cascade else (0.0, 0.0)
        pivot = np.maximum(1 - own * (1 + y) * slope, 0.0)
        y1 = (1 + y) * (1 + slope * known[1]) / pivot
        m1 = known[1] + own * y1
        y2 = (1 + y) * (1 + 2 * slope * m1 + bend * m1**2 + slope * known[2]) / pivot
        m2 = known[2] + own * y2

        counted = float(clusters.count_centres)
        v = np.expm1(counted * rewards + children.log_value)
        v1 = (1 + v) * (counted + children.slope * m1)
        v2 = (1 + v) * (counted * (1 + 2 * children.slope * m1) + children.bend * m1**2 + children.slope * m2)
        return np.array([y, y1, y2]), np.array([v, v1, v2])

    def solve(self, rewards: Array) -> Cumulants:
        """For rewards that are not negative."""
        from scipy.integrate import cumulative_trapezoid  # slow to import, and seldom needed

        y = np.zeros((self.times.size, 3, rewards.size))
        v = np.full_like(y, np.inf)
        alive = np.flatnonzero(rewards < math.log(_LARGEST))
        with np.errstate(all="ignore"):
            for k, weights in enumerate(self._weights):
                known = np.maximum(np.tensordot(weights[:k], y[:k], 1)[:, alive], 0.0)
                child, centre = self._step(rewards[alive], known, weights[k], y[max(k - 1, 0), 0, alive])
                is_finite = (child < _LARGEST).all(axis=0) & (centre < _LARGEST).all(axis=0)
                if not (alive := alive[is_finite]).size:
                    break
                y[k][:, alive], v[k][:, alive] = child[:, is_finite], centre[:, is_finite]
        rates = self.clusters.rate * v
        totals = cumulative_trapezoid(rates, self.times, axis=0, initial=0)
        return Cumulants(totals[:, 0], totals[:, 1], totals[:, 2], rates[:, 0])
