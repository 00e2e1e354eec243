"""The numbers behind the pictures of a fit."""

import numpy as np

from ldtools.data.fitting.laws.observed import observe
from ldtools.laws.law import Law
from ldtools.numerics.arrays import Array

_POINTS = 400
_HALVINGS = 64
_FARTHEST = 25.0  # the inverse sinh of a quantile's distance from the median, in ranges of the data


def plotting_positions(sample: Array) -> tuple[Array, Array]:
    """Some of the values in order, among them the most extreme, and the chance that a new one exceeds each."""
    from_end = np.geomspace(1, sample.size, _POINTS // 2).round().astype(int)
    ranks = np.unique(np.append(from_end, sample.size + 1 - from_end))
    return np.sort(sample)[ranks - 1], 1 - ranks / (sample.size + 1)


def survival_of_data(sample: Array) -> tuple[Array, Array]:
    """Some of the distinct values, and the share of the data that reaches each."""
    data = observe(sample, step=0)
    shown = np.unique(data.values.searchsorted(plotting_positions(sample)[0]))
    return data.values[shown], data.counts[::-1].cumsum()[::-1][shown] / sample.size


def quantiles(law: Law, chances: Array, sample: Array) -> Array:
    """The least values that the law exceeds with at most these chances, by bisection on the scale of the sample."""
    centre, width = np.median(sample), np.ptp(sample) or 1.0
    low, high = np.full_like(chances, -_FARTHEST), np.full_like(chances, _FARTHEST)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        is_short = law.log_survival(centre + width * np.sinh(middle)) > np.log(chances)
        low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
    return centre + width * np.sinh(high)
