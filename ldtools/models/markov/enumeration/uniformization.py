"""The law at a time, and the rewards until then, as a Poisson mixture of the steps of a discrete chain.

With Λ above every exit rate and P = I + Q/Λ, the law is p(t) = Σ Poisson(k; Λt) p(0) Pᵏ (Jensen, "Markoff chains as an
aid in the study of Markoff processes"). A long time is cut into equal spans. Once a span multiplies the chance of every
state by between a and b, so does each later one, and the rest is a geometric series.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from ldtools.models.markov.enumeration.flows import Flows
from ldtools.models.markov.enumeration.sweeps import Matrix, sweep
from ldtools.models.markov.enumeration.wide import Number, Wide, number
from ldtools.numerics import precision
from ldtools.numerics.arrays import EPSILON

_HEADROOM = 1.02  # of Λ over the fastest exit, so that the chance of staying keeps its digits
_ONE_SPAN = 30_000  # steps that are not worth cutting into spans
_FIRST_SPAN = 500  # steps, at least
_LONGEST_SPAN = 10**6  # steps; past this, a span is not doubled again


class Evolved(NamedTuple):
    law: Wide
    earned: list[Number]
    error: float  # relative, of each
    lost: Number  # a further error, which is absolute


def clock_rate(flows: Flows) -> float:
    return _HEADROOM * float(flows.exits.max())


def steps_for(mean: float, depth: float) -> float:
    """A Poisson count exceeds this with a chance below exp(−depth), by Chernoff's bound."""
    count = mean + depth / 3 + math.sqrt(depth**2 / 9 + 2 * depth * mean)  # by Bernstein's, which is looser
    for _ in range(5 if mean < _LONGEST_SPAN else 0):  # Newton's steps stay above the root
        slope = math.log(count) - math.log(mean)
        count -= (count * slope - count + mean - depth) / slope
    return count + 1


def _poisson(mean: float, last: int) -> Wide:
    """Ratios to the mode keep the digits that the log of a factorial would lose."""
    steps, mode = np.log(mean / np.arange(1, last + 1)), int(mean)
    logs = np.concatenate([-np.cumsum(steps[:mode][::-1])[::-1], [0.0], np.cumsum(steps[mode:])])
    return Wide.from_logs(logs - special.logsumexp(logs))


class _Stepper:
    def __init__(self, flows: Flows, depth: float) -> None:
        self.rate, self._depth = clock_rate(flows), depth
        self._size, self._count = flows.rewards.shape
        stays = sparse.diags_array(self.rate - flows.exits)
        keeps = self.rate * sparse.eye_array(self._count)  # each reward is one more state, which keeps what it gets
        steps = sparse.block_array([[flows.rates + stays, flows.rewards], [None, keeps]], format="csc")
        steps.data /= self.rate
        self._matrix = Matrix.of(steps)

    def work(self, time: float) -> float:
        return steps_for(self.rate * time, self._depth) * self._matrix.work

    def span(self, law: Wide, time: float, needs_law: bool = True) -> Evolved:
        steps = int(steps_for(self.rate * time, self._depth))
        weights = _poisson(self.rate * time, steps)
        law = Wide(*map(np.concatenate, zip(law, Wide.zeros(self._count), strict=True)))
        summed = self._count + needs_law * self._size
        _, sums = sweep(self._matrix, law, weights.at(slice(1, None)), summed, in_place=False)
        sums = sums.plus(law.at(slice(-summed, None)).times(weights.at([0]).numbers()[0]))
        earned = sums.at(slice(-self._count, None)).numbers()
        error = EPSILON * (50 + 3 * steps + 8 * self._depth)
        return Evolved(sums.at(slice(-self._count)), earned, error, precision.context(20).exp(-self._depth))


def _joined(first: Evolved, then: Evolved) -> Evolved:
    earned = [early + late for early, late in zip(first.earned, then.earned, strict=True)]
    return Evolved(then.law, earned, first.error + then.error, first.lost + then.lost)


def _extrapolated(before: Wide, span: Evolved, count: int) -> Evolved | None:
    """`count` more spans like this one, which began with the law `before`; None if they may differ much."""
    ratios = span.law.ratios_to(before)
    least, most = float(ratios.min()), float(ratios.max())
    if not (least > 0 and (spread := (math.log(most) - math.log(least)) * count) < 1):
        return None
    ctx = precision.context(40)
    ratio = ctx.sqrt(ctx.mpf(least) * most)
    series = count if ratio == 1 else ratio * (1 - ratio**count) / (1 - ratio)
    earned = [each * series for each in span.earned]
    return Evolved(span.law.times(ratio**count), earned, spread + count * span.error, count * span.lost)


def evolve(flows: Flows, law: Wide, time: float, depth: float, budget: float, needs_law: bool) -> Evolved | None:
    """Poisson tails below exp(−depth) are left out. None if it would take more operations than the budget."""
    stepper = _Stepper(flows, depth)
    if stepper.rate * time <= _ONE_SPAN and stepper.work(time) <= budget:
        return stepper.span(law, time, needs_law)
    left = 2 ** max(int(math.log2(stepper.rate) + math.log2(time / _FIRST_SPAN)), 0)  # spans
    so_far, length = Evolved(law, [number(0)] * flows.rewards.shape[1], 0.0, number(0)), time / left
    while left:
        if (budget := budget - stepper.work(length)) < 0:
            return None
        before, span = so_far.law, stepper.span(so_far.law, length)
        so_far, left = _joined(so_far, span), left - 1
        rest = _extrapolated(before, span, left) if left else None
        if rest is not None and rest.error <= 1.5 * left * span.error:  # little more than going on would round
            return _joined(so_far, rest)
        if left % 2 == 0 and left > 0 and 8 * length <= time - left * length and stepper.rate * length < _LONGEST_SPAN:
            left, length = left // 2, 2 * length
    return so_far
