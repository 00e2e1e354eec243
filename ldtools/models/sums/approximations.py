"""Approximations of a sum's tail.

The saddle-point formula is applied to the sums that are not all zeros, as an atom at 0 would mislead it. With heavy
tails one large value makes the excess, and P(S > a) ≈ E N · P(X > a − E N' · E X) + P(N > a / E X), where N' is the
number of terms besides a given one.
"""

import math

import numpy as np

from ldtools.core.approximation import Approximated, at_most_one, gaussian_tail, saddle_point_tail
from ldtools.core.event import level_of
from ldtools.errors import NoMethodError
from ldtools.laws import measure
from ldtools.models.sums import counts, cumulant
from ldtools.models.sums.model import Tail, is_plain, product, threshold
from ldtools.models.sums.question import Question, is_only_zeros, mirrored, question_of
from ldtools.numerics.arrays import floats, log

_MANY_TERMS = 10  # from this mean count on, ordinary terms can make an excess by themselves, as a normal law would
_GUESS = "the level is near the mean and the variance is infinite, so 1/2 is a guess"


def _variance(question: Question) -> float:
    term, count = question.term, question.count
    return product(count.mean, term.variance) + product(count.variance, term.mean**2)


def refuses_gaussian(event: Tail) -> str | None:
    if math.isinf(event.model.term.variance):
        return "the terms have infinite variance"
    return None if math.isfinite(_variance(question_of(event))) else "the count has infinite variance"


def _gaussian(question: Question) -> Approximated:
    return gaussian_tail(question.side * question.level, question.side * question.mean, _variance(question))


def gaussian(event: Tail) -> Approximated:
    return _gaussian(question_of(event))


def _plain_saddle_point(event: Tail) -> Approximated:
    term, count = event.model.term, event.model.count
    level = threshold(event) / count
    theta = float(term.saddle_point(level))
    exponent = count * float(term.legendre(level))
    variance = count * float(term.kappa(theta, 2))
    log_tail = saddle_point_tail(theta, exponent, variance, term.span)
    if log_tail is not None:
        return Approximated(log_tail)
    return gaussian(event) if math.isfinite(term.variance) else Approximated(math.log(0.5), (_GUESS,))


def _log_tail_without_zeros(question: Question, log_zeros: float) -> float:
    if is_only_zeros(question):
        return 0.0 if question.side > 0 else -math.inf
    theta = cumulant.saddle_point(question, log_zeros)
    if not theta and question.level != question.mean:  # the other side is heavy, and the rarer
        return float(log(-math.expm1(min(_one_big_jump(question.opposite), math.log(0.5)))))
    exponent = cumulant.exponent(question, theta, log_zeros)
    variance = float(cumulant.tilted(question, floats([theta]), log_zeros).variance[0])
    log_tail = saddle_point_tail(question.side * theta, exponent, variance, question.term.span)
    return math.log(0.5) if log_tail is None else log_tail


def saddle_point(event: Tail) -> Approximated:
    if is_plain(event):
        return _plain_saddle_point(event)
    question = question_of(event)
    log_zeros = question.log_chance_of_zeros
    try:
        log_others = question.log_chance_of_others + _log_tail_without_zeros(question, log_zeros)
    except NoMethodError:  # the other sums may be lost in the rounding of the zeros; the check will tell
        if not (question.holds_at(0.0) and log_zeros > -math.inf):
            raise
        log_others = -math.inf
    return Approximated(float(np.logaddexp(log_others, log_zeros if question.holds_at(0.0) else -math.inf)))


def _log_by_one_term(question: Question) -> float:
    term, count = question.term, question.count
    if math.isinf(count.mean):
        return -math.inf
    others = counts.mean_of_others(count) if math.isfinite(count.variance) else count.mean
    needed = question.level - (others * term.mean if math.isfinite(term.mean) else 0.0)
    variance = _variance(question)
    if not (count.variance and count.mean >= _MANY_TERMS and math.isfinite(variance)):
        return math.log(count.mean) + float(term.log_survival(needed))
    log_jump = math.log(count.mean) + float(term.log_survival(max(needed, math.sqrt(variance))))
    return float(np.logaddexp(log_jump, _gaussian(question).log_probability))


def _log_by_many_terms(question: Question) -> float:
    term = question.term
    if not term.mean:
        raise NoMethodError("the count is heavy-tailed and the terms have the mean 0, for which there is no formula")
    if math.isfinite(term.mean):
        return float(question.count.log_survival(question.level / term.mean))
    return float(question.count.log_survival(abs(question.level) / measure.mean_up_to(term, abs(question.level))))


def _one_big_jump(question: Question) -> float:
    logs = [-math.inf]
    if question.has_heavy_terms:
        logs.append(_log_by_one_term(question if question.side > 0 else mirrored(question)))
    if question.has_heavy_count:
        logs.append(_log_by_many_terms(question))
    return float(np.logaddexp.reduce(logs))


def one_big_jump(event: Tail) -> Approximated:
    caution = "these asymptotics hold only as the level goes to infinity"
    question = question_of(event)._replace(level=level_of(event))
    return at_most_one(Approximated(_one_big_jump(question), (caution,)))
