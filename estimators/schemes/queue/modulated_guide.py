"""A rough probability of success for a walk by records, whose arrivals have states or batches.

Let M_i be all that the walk will still climb after a record in the state i, and V_i(y) = P(M_i > y). If the next record
and the rest of its batch add Y_ij and lead to the state j, then

    V_i(y) = Σ_j P(Y_ij > y) + Σ_j E[V_j(y − Y_ij); Y_ij ≤ y].

Every way to the level is in this equation: one large service time or several, a long storm, a large batch. It is solved
from y = 0 upwards, with log V taken as linear between the points.

While n customers of a batch are still to come, distances are counted from the mean of their work. Their fluctuation
about that mean is known for some counts, the "stages", and the nearest stage stands in for n.
"""

import math
from typing import NamedTuple

import numpy as np

from ldtools.laws import Law
from ldtools.numerics.arrays import TINY, Array, exp, log

_NEWTON_STEPS = 40  # at most; one gains at least an e-folding or so
_SOLVED = 1e-11  # the change of log V in a step; it is small, as the bias is a difference of solutions
_HAIR = 1e-9  # of the first point; a point that far below 0 lets a law have an atom at 0
_BELOW_RATIO = 1.2  # of neighbouring points below 0


def floored_log(values: Array) -> Array:
    return log(np.maximum(values, TINY))


class Axis:
    """Survival functions on a graded grid that runs both ways from 0. Each is an array of logs at the points."""

    def __init__(self, above: Array, lowest: float) -> None:
        count = math.ceil(math.log(max(-lowest / above[1], 1), _BELOW_RATIO)) + 1
        below = -above[1] * np.append(_HAIR, _BELOW_RATIO ** np.arange(count))
        self.above = above
        self.points = np.append(below[::-1], above)
        self.zero = below.size  # its position
        # Of two terms that add up to a point, the lesser is below half of it.
        self._halves = self.points / 2
        edges = np.minimum(self.points, self._halves[:, None])
        self._others = self.points[:, None] - (edges[:, 1:] + edges[:, :-1]) / 2

    def at(self, logs: Array, y: Array) -> Array:
        return np.interp(y, self.points, logs)

    def of_positive(self, logs_above: Array) -> Array:
        """From its values at 0 and above, for a variable that is not negative."""
        return np.append(np.zeros(self.zero), logs_above)

    def add(self, first: Array, second: Array) -> Array:
        """Of the sum of two independent variables."""
        at_halves = [exp(self.at(logs, self._halves)) for logs in (first, second)]
        total = at_halves[0] * at_halves[1]
        for lesser, at_half, other in zip((first, second), at_halves, (second, first), strict=True):
            masses = -np.diff(np.maximum(exp(lesser), at_half[:, None]))
            total += (masses * exp(self.at(other, self._others))).sum(axis=1)
        return np.minimum.accumulate(np.minimum(floored_log(total), 0.0))


class Stages(NamedTuple):
    counts: Array  # 0, 1, 2, 3, 4, 6, 8, 12, …
    fluctuations: list[Array]  # of each count's work about its mean
    mean: float  # of one service time

    def nearest(self, counts: Array) -> Array:
        return np.sqrt(self.counts[1:] * self.counts[:-1]).searchsorted(counts)


class Guide(NamedTuple):
    axis: Axis
    stages: Stages
    logs: list[list[Array]]  # the chance of success on the axis, by state and stage


def stages(axis: Axis, service: Law, most: float) -> Stages:
    """Up to the count `most`."""
    known = {0: axis.of_positive(floored_log(0 * axis.above))}
    if most >= 1:
        known[1] = floored_log(exp(service.log_survival(axis.points + service.mean)))
    power = 1
    while 2 * power <= most:
        known[2 * power] = axis.add(known[power], known[power])
        if 3 * power <= most:
            known[3 * power] = axis.add(known[power], known[2 * power])
        power *= 2
    counts = sorted(known)
    return Stages(np.array(counts), [known[count] for count in counts], service.mean)


def with_rest(axis: Axis, known: Stages, by_stage: list[Array], counts: Array) -> Array:
    """By count and distance, the chance that so many customers' work and something else exceed the distance.

    `by_stage` holds the sums of that something and each stage's fluctuation.
    """
    pairs = zip(known.nearest(counts), counts, strict=True)
    return exp([axis.at(by_stage[stage], axis.above - count * known.mean) for stage, count in pairs])


def _solve_point(known: Array, near: Array, shares: Array) -> Array:
    """The logs r of V over its values at the last point, where e^r = known + Σ near · e^(shares · r).

    The right side is concave in e^r, so Newton's steps descend to the root from 0.
    """
    logs = np.zeros(len(known))
    for _ in range(_NEWTON_STEPS):
        terms = near * exp(np.outer(logs, shares)) / exp(logs)[:, None, None]
        excess = 1 - known / exp(logs) - terms.sum(axis=(1, 2))
        jacobian = np.eye(len(known))
        jacobian[:, :-1] -= (terms @ shares)[:, :-1]
        step = floored_log(1 - np.linalg.solve(jacobian, excess))
        logs += step
        if abs(step).max() < _SOLVED:
            break
    return logs


def climbs(points: Array, tails: Array) -> Array:
    """log V by state and point, from P(Y_ij > y) likewise. The last state is the start, which nothing leads to."""
    tails = np.pad(tails, ((0, 0), (0, 1), (0, 0)))
    masses = -np.diff(tails)
    crossing = np.maximum(tails.sum(axis=1), TINY)
    middles = (points[1:] + points[:-1]) / 2
    logs = np.empty(crossing.shape)
    logs[:, 0] = np.minimum(log(crossing[:, 0]), 0.0)
    for k in range(1, points.size):
        width = points[k] - points[k - 1]
        close = int(middles[:k].searchsorted(width))  # these rises land beyond the last point
        last = exp(logs[:, k - 1])
        landed = exp([np.interp(points[k] - middles[close:k], points[:k], row[:k]) for row in logs])
        known = (crossing[:, k] + np.einsum("ijc,jc->i", masses[:, :, close:k], landed)) / last
        near = masses[:, :, :close] * (last / last[:, None])[:, :, None]
        fall = np.minimum(_solve_point(known, near, 1 - middles[:close] / width), 0.0)
        logs[:, k] = np.maximum(logs[:, k - 1] + fall, math.log(TINY))
    return logs
