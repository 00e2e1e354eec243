"""Approximations of a sum's tail."""

import math

from ldtools.core.approximation import Approximated, at_most_one, gaussian_tail, saddle_point_tail
from ldtools.models.sums.model import Tail, threshold


def refuses_gaussian(event: Tail) -> str | None:
    return "the terms have infinite variance" if math.isinf(event.model.term.variance) else None


def gaussian(event: Tail) -> Approximated:
    term, count = event.model.term, event.model.count
    return gaussian_tail(threshold(event), count * term.mean, count * term.variance)


def saddle_point(event: Tail) -> Approximated:
    term, count = event.model.term, event.model.count
    level = threshold(event) / count
    theta = float(term.saddle_point(level))
    exponent = count * float(term.legendre(level))
    variance = count * float(term.kappa(theta, 2))
    log_tail = saddle_point_tail(theta, exponent, variance, term.span)
    if log_tail is not None:
        return Approximated(log_tail)
    if math.isfinite(term.variance):
        return gaussian(event)
    return Approximated(math.log(0.5), ("the level is near the mean and the variance is infinite, so 1/2 is a guess",))


def one_big_jump(event: Tail) -> Approximated:
    term, count = event.model.term, event.model.count
    others = (count - 1) * term.mean if math.isfinite(term.mean) else 0.0
    log_tail = math.log(count) + float(term.log_survival(event.above - others))
    caution = "these asymptotics hold only as the level goes to infinity"
    return at_most_one(Approximated(log_tail, (caution,)))
