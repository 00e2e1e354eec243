"""Where to cap the terms of a sum, so that they have every exponential moment and the upper tail stays as it is.

A cap c changes the event only if some term is above c while the others, S', stay below a − c. That has a chance of at
most E N · P(X > c) · P(S' < a − c). If the terms are light-tailed below, Chernoff's bound makes the last factor
negligible. If not, then with N' other terms, and for any y and t > 0,

    P(S' < b) ≤ E N' · P(X < y) + exp(κ_N'(log E[exp(−tX); X ≥ y]) + tb):

Nagaev, "Large deviations of sums of independent random variables". A higher cap costs digits in the inversion, so the
cap with the least total error is taken.
"""

import math
from typing import NamedTuple

import numpy as np

from ldtools.errors import NoMethodError
from ldtools.laws import measure
from ldtools.models.sums import counts
from ldtools.models.sums.question import Question
from ldtools.numerics.arrays import Array, exp, log, log_sum

_CHERNOFF_TILTS = -(2.0 ** np.arange(-20, 8))  # over a term's spread; any one gives a valid bound
_LEAST_DEPTH = 8.0  # the cap over the length on which the tilt acts, where the cap is not far in the tail
# The margin, in those lengths. Each costs a factor e in rounding, which a long sum has less to spare of.
_LEAST_MARGIN = 2
_MAX_MARGIN = 8
_FAR_MARGIN = 1 / 16  # for each factor e in the rarity, as lengths grow short and the series long
_MAX_RAISE = 3  # of a cap towards the bulk, in its distances from the least value

# Terms that are heavy-tailed below. The distance d is from a − c up to the others' typical sum.
_DISTANCES = 2.0 ** np.arange(-2, 9, 0.5)  # over the level or the sum's spread; more would need too many terms
_DEPTH_SHARES = (0.5, 0.25, 0.125, 1 / 32)  # how far y is below the centre, over d; the same cuts serve every d
_TILTS = 2.0 ** np.arange(0, 8, 0.5)  # t times d
_ENOUGH = 1e-11  # a relative error that is not worth a higher cap


class Cap(NamedTuple):
    value: float
    length: float  # over which the tilt acts
    log_shortfall: float = -math.inf  # bounds P(S' < a − c), unless that is negligible


def floor_of_others(question: Question) -> float:
    """A level below which the sum of the terms besides a given one falls with negligible probability."""
    term, count = question.term, question.count
    least = term.support[0]
    sure = (count.support[0] - 1 if count.support[0] else 0) * least if least >= 0 else -math.inf
    if count.support[1] <= 1:
        return 0.0
    if least >= 0 and count.mean < counts.NEGLIGIBLE_DEPTH and count.variance:  # there may well be no others
        return sure
    tilts = _CHERNOFF_TILTS / term.spread
    floors = (counts.kappa_of_others(count, term.kappa(tilts)) + counts.NEGLIGIBLE_DEPTH) / tilts
    return max(float(floors.max()), sure)


def _above_light_tail(question: Question) -> Cap:
    term = question.term
    enough = question.level - floor_of_others(question)
    if math.isinf(enough):
        raise NoMethodError("the sum is heavy-tailed on both sides, through its terms and its count")
    # A cap within the bulk would hold much of the mass, but a rare large value can put the bulk far above the level.
    enough = max(enough, min(sum(measure.bulk(term)), enough + _MAX_RAISE * (enough - term.support[0])))
    # The saddle point is near depth / enough, so enough / depth is the length over which the tilt acts.
    depth = -float(term.log_survival(enough))
    length = abs(enough) / (max(depth, _LEAST_DEPTH) if math.isfinite(depth) else _LEAST_DEPTH)
    # The margin keeps the atom at the cap from the level, where it would slow the series.
    lengths = _FAR_MARGIN * depth - math.log(max(question.count.mean, 1)) / 2
    return Cap(enough + min(max(lengths, _LEAST_MARGIN), _MAX_MARGIN) * length, length)


def _log_shortfall(question: Question, x: Array, log_masses: Array, distance: float, cap: float) -> float:
    """Nagaev's bound for a law with these masses at the points x, all capped."""
    centre, _ = measure.bulk(question.term)
    tilts = _TILTS / distance
    bounds = [0.0]
    for share in _DEPTH_SHARES:
        is_deep = x < centre - share * distance
        log_jump = log(counts.mean_of_others(question.count)) + log_sum(np.append(log_masses[is_deep], -np.inf))
        u = log_sum(log_masses[~is_deep] - np.outer(tilts, np.minimum(x[~is_deep], cap)))
        log_chernoffs = counts.kappa_of_others(question.count, u) + tilts * (question.level - cap)
        bounds.append(float(np.logaddexp(log_jump, log_chernoffs.min())))
    return min(bounds)


def _above_heavy_tail(question: Question) -> Cap:
    term, count = question.term, question.count
    if measure.has_atoms(term):
        raise NoMethodError("the terms have both atoms and a heavy lower tail")
    centre, spread = measure.bulk(term)
    terms = 1 + counts.mean_of_others(count)
    excess = max(question.level - terms * centre, 0.0)
    sum_spread = spread * terms ** (1 / min(measure.power_index(term), 2)) + abs(centre) * math.sqrt(count.variance)
    distances = max(abs(question.level - terms * centre), sum_spread) * _DISTANCES
    heights = excess + distances  # of the caps, over the centre
    mesh = measure.density_panels(term, cuts=np.unique(centre - np.outer(distances, _DEPTH_SHARES)))
    x, log_masses = mesh.nodes.ravel(), mesh.log_terms[-1].ravel()

    log_capped = math.log(count.mean) + term.log_survival(centre + heights)
    pairs = zip(distances, centre + heights, strict=True)
    log_shortfalls = [_log_shortfall(question, x, log_masses, *pair) for pair in pairs]
    # Rounding is in proportion to Chernoff's bound, and the tilt is about the one that makes the cap typical.
    noise = terms * measure.quadrature_noise(term)
    log_roundings = math.log(noise) + np.minimum(log_capped, 0.0) * excess / heights
    log_rough = min(math.log(count.mean) + float(term.log_survival(centre + max(excess, spread))), 0.0)
    errors = exp(np.logaddexp(log_capped + log_shortfalls, log_roundings) - log_rough)
    best = int(np.maximum(errors, _ENOUGH + 2 * errors.min()).argmin())
    return Cap(centre + heights[best], heights[best] / max(-log_capped[best], _LEAST_DEPTH), log_shortfalls[best])


def cap_for(question: Question) -> Cap:
    """For an upper tail."""
    return _above_heavy_tail(question) if question.opposite.has_heavy_terms else _above_light_tail(question)
