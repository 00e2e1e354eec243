"""The families that have only atoms."""

import math

import numpy as np

from ldtools import laws
from ldtools.data.fitting.laws.observed import Fitted, Observed, likeliest, log_likelihood
from ldtools.errors import NoMethodError

_NEARLY_POISSON = 1e4  # a shape or a number of trials, over the mean; beyond it the likelihood may rise for ever
_TRIALS_TRIED = 120
_MOST_LISTED = 50  # distinct values
_REPEATS = 5  # with fewer of each value on average, the next one may well be new


def are_whole(data: Observed) -> bool:
    return bool(data.values[0] >= 0 and not (data.values % 1).any())


def _mean_count(data: Observed) -> float:
    if not are_whole(data):
        raise NoMethodError("not all values are among 0, 1, 2, …")
    return data.mean_of(data.values)


def poisson(data: Observed) -> Fitted:
    mean = _mean_count(data)
    return likeliest(data, lambda a: laws.Poisson(mean * math.exp(a)), 1)


def geometric(data: Observed) -> Fitted:
    mean = _mean_count(data)
    if data.values[0] < 1:
        raise NoMethodError("the law starts at 1, and some values are 0")
    law = laws.Geometric(1 / mean)
    return Fitted(law, log_likelihood(law, data), 1)


def negative_binomial(data: Observed) -> Fitted:
    mean = _mean_count(data)
    shape = (mean / data.spread_of(data.values)) ** 2
    largest = _NEARLY_POISSON * mean
    return likeliest(data, lambda a, b: laws.NegativeBinomial(mean * math.exp(a), min(shape * math.exp(b), largest)), 2)


def binomial(data: Observed) -> Fitted:
    mean = _mean_count(data)
    if data.spread_of(data.values) ** 2 >= mean:
        raise NoMethodError("the variance is not below the mean")
    spare = np.unique(np.rint(np.geomspace(1, _NEARLY_POISSON * mean + 1, _TRIALS_TRIED))) - 1
    choices = (laws.Binomial(trials, mean / trials) for trials in data.values[-1] + spare)
    return max((Fitted(law, log_likelihood(law, data), 2) for law in choices), key=lambda fit: fit.log_likelihood)


def frequencies(data: Observed) -> Fitted:
    """Each value that was seen, with its share. Both count as parameters."""
    shares = data.counts / data.size
    law = laws.Discrete(tuple(data.values), tuple(shares)) if shares.size > 1 else laws.Deterministic(data.values[0])
    return Fitted(law, float(data.counts @ np.log(shares / (data.step or 1))), 2 * shares.size - 1)


def are_few(data: Observed) -> bool:
    """Whether the values are so few, and so often repeated, that a list of them may be the law."""
    return data.values.size <= min(_MOST_LISTED, data.size / _REPEATS)
