"""The cumulant K(θ) = κ_N(κ(θ)) of a sum at real points, and its saddle point.

Sums that are 0 for want of terms, or of terms other than 0, have some chance p₀. Given that the sum is not one of them,
its cumulant is log(exp K − p₀) − log(1 − p₀).
"""

import math
from typing import NamedTuple

import numpy as np

from ldtools.errors import NoMethodError
from ldtools.laws import measure
from ldtools.models.sums.model import range_of
from ldtools.models.sums.question import Question
from ldtools.numerics.arrays import Array, floats, log
from ldtools.numerics.roots import solve_increasing

_ROUNDING = 1e-6  # how far quadrature may take an exponent below 0, relative to its terms
_HUGE = 1e12  # a cumulant whose rounding can spoil the variance, so that a search must bisect instead
_RETREAT = 1e-12  # relative; the accuracy of a root


class Tilt(NamedTuple):
    """The sum under a twist."""

    kappa: Array
    mean: Array
    variance: Array


def tilted(question: Question, theta: Array, log_zeros: float = -math.inf) -> Tilt:
    """Given that the sum is not one of zeros, if their log chance is given. Outside the domain all are infinite."""
    term, count = question.term, question.count
    u, slope, bend = (term.kappa(theta, order) for order in range(3))
    with np.errstate(all="ignore"):
        kappa, terms, spread = (count.kappa(u, order) for order in range(3))
        mean, variance = terms * slope, spread * slope**2 + terms * bend
        rest = -np.expm1(log_zeros - kappa)
        variance = variance / rest - (1 - rest) * (mean / rest) ** 2
        found = Tilt(kappa + log(rest) - math.log(-math.expm1(log_zeros)), mean / rest, variance)
    # So far out that zeros are all that is left, a search must turn back as it does outside the domain.
    is_inside = np.isfinite(kappa + found.variance) & (rest > 0)
    outside = Tilt(floats(np.inf), np.copysign(np.inf, theta), floats(np.inf))
    return Tilt(*np.where(is_inside, found, np.broadcast_arrays(*outside)))


def saddle_point(question: Question, log_zeros: float = -math.inf) -> float:
    """The twist under which the level is the mean; the end of the domain if there is none."""
    term, level = question.term, question.level
    low, high = range_of(term, question.count)
    if not low < level < high:
        return math.inf if level >= high else -math.inf
    if not log_zeros < 0:
        raise NoMethodError("the chance that any term is not 0 is below the least double")
    mean = question.mean / -math.expm1(log_zeros)
    way = 1 if level > mean else -1
    end = term.domain.high if way > 0 else -term.domain.low
    if level == mean or not end or question._replace(side=way).has_heavy_count:
        return 0.0

    def mean_and_slope(size: Array) -> tuple[Array, Array]:
        found = tilted(question, way * size, log_zeros)
        return way * found.mean, np.where(abs(found.kappa) < _HUGE, found.variance, np.nan)

    scale = min(1 / term.spread, end / 2)
    size = float(solve_increasing(mean_and_slope, way * level, (0.0, end), scale, scale))
    if math.isinf(size):
        return way * size
    while math.isinf(tilted(question, floats([way * size]), log_zeros).kappa[0]):  # within rounding of a pole
        size *= 1 - _RETREAT
    return way * size


def exponent(question: Question, theta: float, log_zeros: float = -math.inf) -> float:
    """θ · level − K(θ). At an infinite twist only the sums on the level are left."""
    if math.isfinite(theta):
        gain = theta * question.level
        found = gain - float(tilted(question, floats([theta]), log_zeros).kappa[0]) if theta else 0.0
        if not found >= -_ROUNDING * (1 + abs(gain)):
            raise NoMethodError("the saddle point of the sum's cumulant cannot be found")
        return max(found, 0.0)
    term, count = question.term, question.count
    if not question.level:
        return -question.log_chance_of_zeros
    end = term.support[theta > 0]
    terms = round(question.level / end)
    return -float(count.log_density(terms) + terms * measure.log_mass_at(term, end))
