"""The law of a sum's count as a binary tree of ranges: node k has the halves 2k and 2k + 1, and the root is 1.

A leaf is one value. Where those would be too many it is a narrow block of them, within which the law is taken as flat.
"""

import math
from typing import NamedTuple

import numpy as np

from ldtools.errors import NoMethodError
from ldtools.laws import measure
from ldtools.models.sums.counts import decisive_count
from ldtools.models.sums.question import Question
from ldtools.numerics.arrays import Array, exp, log, log_sum

_MAX_VALUES = 2**19  # that get a leaf each
_BLOCKS = 2**18  # of equal ratio, if the values are more
_LARGEST = 1e13  # count, beyond which the logarithms of factorials have too few digits for a binomial draw
_CHERNOFF_TILTS = 2.0 ** np.arange(-8, 8)  # over the count's spread; any one gives a valid bound
_MASS_TOLERANCE = 1e-4  # blocks whose mass is further from 1 have missed an atom


class CountTree(NamedTuple):
    """By node. Leaves beyond the last value have no mass."""

    log_mass: Array
    first: Array
    last: Array
    unevenness: Array  # the relative error of taking its blocks as flat

    @property
    def leaves(self) -> int:
        """Their number, which is also the first of them."""
        return self.log_mass.size // 2

    @property
    def chance_of_lower(self) -> Array:
        """For each node that has halves."""
        with np.errstate(invalid="ignore"):
            return np.nan_to_num(exp(self.log_mass[::2] - self.log_mass[: self.leaves]))


def _range(question: Question, depth: float) -> tuple[float, float]:
    """Lower counts have a chance of e^-depth. So have higher ones, or else they decide the event as the last does."""
    count = question.count
    tilts = _CHERNOFF_TILTS / count.spread
    first = max(math.floor(((-depth - count.kappa(-tilts)) / tilts).max()), count.support[0])
    last = decisive_count(question, depth) if count.heavy_tailed else math.inf
    if math.isinf(last):
        last = math.ceil(measure.quantile_beyond(count, -depth))
    if last > _LARGEST:
        raise NoMethodError(f"counts above {_LARGEST:.0e} matter, which is the limit")
    return min(first, last), last


def _leaves(question: Question, depth: float) -> CountTree:
    count = question.count
    if measure.is_finite(count) or not count.variance:
        values, log_masses = measure.atoms(count)
        return CountTree(log_masses, values, values, np.zeros(values.size))
    first, last = _range(question, depth)
    if last - first <= _MAX_VALUES:
        starts = np.arange(first, last + 1)
    else:
        starts = np.unique(np.rint(np.geomspace(first + 1, last + 1, _BLOCKS))) - 1
    ends = np.append(starts[1:] - 1, last)
    at_start = count.log_density(starts)
    at_end = at_start if last - first <= _MAX_VALUES else count.log_density(ends)
    log_masses = (at_start + at_end) / 2 + log(ends - starts + 1)
    log_masses[-1] = np.logaddexp(at_start[-1], count.log_survival(last))
    if not abs(log_sum(log_masses)) < _MASS_TOLERANCE:
        raise NoMethodError(f"the count's law is uneven over more than {_MAX_VALUES:,} values, which is the limit")
    kept = log_masses > -np.inf
    return CountTree(log_masses[kept], starts[kept], ends[kept], (at_end[kept] - at_start[kept]) ** 2 / 2)


def count_tree(question: Question, depth: float) -> CountTree:
    """Whatever is left out has a chance of about e^-depth."""
    log_mass, *rest = _leaves(question, depth)
    padding = (0, 2 ** math.ceil(math.log2(log_mass.size)) - log_mass.size)
    log_mass = np.pad(log_mass - log_sum(log_mass), padding, constant_values=-np.inf)
    rows = [CountTree(log_mass, *(np.pad(column, padding, "edge") for column in rest))]
    while (row := rows[-1]).first.size > 1:
        log_mass = np.logaddexp(row.log_mass[::2], row.log_mass[1::2])
        with np.errstate(invalid="ignore"):
            shares = np.nan_to_num(exp(row.log_mass - log_mass.repeat(2)))
        unevenness = (shares * row.unevenness).reshape(-1, 2).sum(axis=1)
        rows.append(CountTree(log_mass, row.first[::2], row.last[1::2], unevenness))
    return CountTree(*map(np.concatenate, zip(rows[-1], *rows[::-1], strict=True)))
