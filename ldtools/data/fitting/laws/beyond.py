"""How much of a law's far tail is the family's guess.

No test can refute a law beyond the largest value: a lognormal law passes on log-logistic data, and then puts a chance
of 1e-6 at 1e-15. So a far quantile of the law is set beside the highest one that the largest values allow, under the
generalized Pareto law that nearly every tail tends to. That bound is from the profile likelihood, as in Coles, "An
introduction to statistical modeling of extreme values".

For k excesses y, a shape ξ and a scale ξ/θ, let m be the mean of log(1 + θy), and ξ = tm. The log likelihood is then
−k (log(m/θ) + m + 1) − k (log t + 1/t − 1). The second term is 0 at t = 1, and the quantiles rise with t.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ldtools.data.fitting.laws.curves import quantiles
from ldtools.data.fitting.laws.observed import Observed, thinned
from ldtools.data.fitting.laws.spliced import chosen_tail
from ldtools.laws.law import Law

_RARER = 1000  # times, than the largest value
_ALLOWED = 1.35  # loss of log likelihood, for a one-sided bound at 95%
_SPANS = np.sinh(np.linspace(-3, 5, 1000))  # log(1 + θy) at the largest y: from a uniform tail to ξ = 10, never 0
_DOUBTFUL = 3  # times as far from the median


class FarTail(NamedTuple):
    remark: str
    is_doubtful: bool


def highest_excess(excesses: Observed, chance: float) -> float:
    """The upper bound of the excess that is exceeded with this chance."""
    largest, points = excesses.values[-1], thinned(excesses)
    thetas = np.expm1(_SPANS)
    means = np.log1p(np.outer(thetas, points.values / largest)) @ points.counts / points.size
    costs = np.where(means > -1, np.log(means / thetas) + means, math.inf)  # below ξ = −1 the likelihood has a pole
    slack = costs.min() + _ALLOWED / points.size - costs
    allowed = slack > 0
    stretch = -1 / special.lambertw(-np.exp(-1 - slack[allowed])).real  # the t above 1 that uses up the slack
    with np.errstate(over="ignore"):
        return float(largest * (np.expm1(-stretch * means[allowed] * math.log(chance)) / thetas[allowed]).max())


def far_tail(law: Law, data: Observed) -> FarTail | None:
    """None if the data have no tail to fit, or allow none that is heavier than the law's."""
    if (tail := chosen_tail(data)) is None:
        return None
    power = round(math.log10(_RARER * data.size))
    chance = 10.0**-power
    above = data.part(data.values > tail.threshold)
    excesses = Observed(above.values - tail.threshold, above.counts)
    highest = tail.threshold + highest_excess(excesses, chance * data.size / above.size)
    level, median = float(quantiles(law, np.array([chance]), data.values)[0]), data.quantile(0.5)
    if highest <= level:
        return None
    remark = (
        f"beyond the largest value the tail is a guess: this law exceeds {_shown(level, median)} with a chance of "
        f"1e-{power}, but the data allow up to {_shown(highest, median)}; if such values matter, try the family "
        "spliced with --uncertainty"
    )
    return FarTail(remark, highest - median > _DOUBTFUL * (level - median))


def _shown(level: float, median: float) -> str:
    """To about three digits of its distance from the median."""
    shared = math.log10(max(abs(median) / (abs(level - median) or math.inf), 1))
    return f"{level:.{3 + round(shared)}g}"
