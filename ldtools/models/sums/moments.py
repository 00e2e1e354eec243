"""The mean of a sum, E N · E X by Wald's identity, and its excess over a level: the stop-loss premium.

Below the mean the excess is found from the other side, since E(S − a)⁺ = E S − a + E(a − S)⁺.
"""

import math

from ldtools.core.event import level_of
from ldtools.errors import NoMethodError
from ldtools.laws import measure
from ldtools.models.sums import inversion
from ldtools.models.sums.attempts import best_of, total
from ldtools.models.sums.model import Tail, count_of
from ldtools.models.sums.question import Question, question_of
from ldtools.numerics.arrays import EPSILON
from ldtools.numerics.contour import Value

_ROUNDING = 4 * EPSILON


def mean(event: Tail, digits: int) -> Value:
    term, count = event.model.term, count_of(event.model)
    found = question_of(event).mean
    low, high = term.support
    if low < 0 < high and math.isinf(count.mean):
        raise NoMethodError("the count has no mean, and the terms have both signs")
    noises = (measure.TAIL_NOISE if measure.has_integrated_moments(law) else _ROUNDING for law in (term, count))
    error = sum(noises) + measure.given_noise(term) + measure.given_noise(count)
    if low < 0 < high and term.mean:  # the two sides of the law may nearly cancel
        error *= 1 + term.spread / abs(term.mean)
    return Value(found, error)


def _has_endless_excess(question: Question) -> bool:
    term, count = question.term, question.count
    if math.isinf(count.mean) and not term.mean > 0 and term.support[1] > 0:
        raise NoMethodError("the count has no mean, and the terms do not drift upwards")
    return question.mean == math.inf


def excess(event: Tail, digits: int) -> Value:
    level = level_of(event)
    question = question_of(event)._replace(level=level, side=1)
    if _has_endless_excess(question):
        return Value(math.inf, 0.0)

    def from_below() -> Value:
        shortfall = inversion.distance_beyond(question.opposite, digits)
        return total([mean(event, digits), Value(-level, EPSILON), shortfall])

    attempts = [lambda: inversion.distance_beyond(question, digits), from_below]
    if inversion.rarer_side(question).side < 0:
        attempts.reverse()
    return best_of(attempts, lambda found: found.error <= inversion.goal_for(digits))
