"""The families that have a density. Each search starts from moments, in coordinates that have no units."""

import itertools
import math
from functools import partial

import numpy as np
from scipy import special

from ldtools import laws
from ldtools.data.fitting.laws.observed import Fitted, Observed, likeliest, log_likelihood, thinned
from ldtools.errors import InputError, NoMethodError
from ldtools.laws.law import Law
from ldtools.numerics.arrays import TINY, Array

_LIGHTEST_LOMAX = 1e4  # a shape; for light-tailed data the likelihood rises for ever, towards the exponential law's
_NEARLY_NORMAL = 1e-4  # standard deviation over mean; below it, the gamma density loses its digits
_FIRST_SHAPE = 0.25  # ξ at the start of a search; with it, any value is possible
_SHAPES = (-1.0, 10.0)  # beyond these ξ the likelihood can be endless, from a pole at either end of the data
_IRREGULAR = -0.5  # below this ξ, the likeliest law ends at or just past the largest value
_MOST_PHASES = 8
_FEWEST_IN_PHASE = 10  # values, which give its mean to a third
_RARE_PHASE = 0.1  # its share of the values, up to which a phase is a tail and not part of the body
_FASTEST_SHARE = 0.2  # of the values, which lie below the least mean at the start
_EM_STEPS = 60  # enough to leave the start behind; a quasi-Newton search does the rest


def _sizes(data: Observed) -> Array:
    """The values, for a law on the positive numbers. One that was rounded to 0 stands in the middle of its cell."""
    if data.values[0] < 0:
        raise NoMethodError("some values are negative")
    return np.maximum(data.values, data.step / 4)


def exponential(data: Observed) -> Fitted:
    mean = data.mean_of(_sizes(data))
    return likeliest(data, lambda a: laws.Exponential(math.exp(a) / mean), 1, is_solved=True)


def gamma(data: Observed) -> Fitted:
    sizes = _sizes(data)
    mean = data.mean_of(sizes)
    if (variation := data.spread_of(sizes) / mean) < _NEARLY_NORMAL:
        raise NoMethodError("the values vary so little that it would be the normal law")

    def law_at(a: float, b: float) -> Law:
        shape = math.exp(a) / variation**2
        return laws.Gamma(shape, shape / mean * math.exp(b * min(variation, 1)))

    return likeliest(data, law_at, 2)


def lognormal(data: Observed) -> Fitted:
    logs = np.log(_sizes(data))
    mu, sigma = data.mean_of(logs), data.spread_of(logs)
    return likeliest(data, lambda a, b: laws.Lognormal(mu + a * sigma, sigma * math.exp(b)), 2, is_solved=True)


def weibull(data: Observed) -> Fitted:
    sizes = _sizes(data)
    shape = math.pi / math.sqrt(6) / data.spread_of(np.log(sizes))  # log X has Gumbel's law
    scale = sizes[-1] * data.mean_of((sizes / sizes[-1]) ** shape) ** (1 / shape)
    return likeliest(data, lambda a, b: laws.Weibull(shape * math.exp(a), scale * math.exp(b / shape)), 2)


def lomax(data: Observed) -> Fitted:
    median = float(_sizes(data)[data.position(0.5)])

    def law_at(a: float, b: float) -> Law:
        shape = min(math.exp(a) / _FIRST_SHAPE, _LIGHTEST_LOMAX)
        return laws.Lomax(shape, shape * median * math.exp(b))

    return likeliest(data, law_at, 2)


def pareto(data: Observed) -> Fitted:
    if (minimum := data.lowest) <= 0:
        raise NoMethodError("not all values are positive")
    shape = 1 / data.mean_of(np.log(data.values / minimum))
    fitted = likeliest(data, lambda a: laws.Pareto(shape * math.exp(a), minimum), 1, is_solved=True)
    return fitted._replace(parameters=2)


def normal(data: Observed) -> Fitted:
    """For data that are never negative it is max(X, 0), which can be a time or a claim."""
    mean, sd = data.mean_of(data.values), data.spread_of(data.values)
    fitted = likeliest(data, lambda a, b: laws.Normal(mean + a * sd, sd * math.exp(b)), 2, is_solved=True)
    if data.values[0] < 0:
        return fitted
    note = "no value is negative, so a layer raises the normal law's negative values to 0"
    return fitted._replace(law=laws.Layer(fitted.law), notes=(note,))


def uniform(data: Observed) -> Fitted:
    """Its upper end is one mean spacing past the largest value, which the likeliest law would make a miracle."""
    low, high = data.lowest, data.values[-1]
    law = laws.Uniform(low, high + max(data.step / 2, (high - low) / data.size))
    return Fitted(law, log_likelihood(law, data), 2)


def excess_over(location: float, data: Observed) -> Fitted:
    """The generalized Pareto law that starts at `location`."""
    excesses = data.values - location
    scale = float(excesses[data.position(0.5)]) or data.mean_of(excesses)

    def law_at(a: float, b: float) -> Law:
        if not _SHAPES[0] <= (shape := _FIRST_SHAPE + a) <= _SHAPES[1]:
            raise InputError("is out of range", "shape")
        return laws.GeneralizedPareto(shape, scale * math.exp(b), location)

    fitted = likeliest(data, law_at, 2)
    assert isinstance(fitted.law, laws.GeneralizedPareto)
    if (shape := fitted.law.shape) < _IRREGULAR:  # as for `uniform`, leave one value's chance beyond the largest
        widened = excesses[-1] * shape / ((data.size + 1) ** shape - 1)
        law = laws.GeneralizedPareto(shape, max(fitted.law.scale, widened), location)
        fitted = Fitted(law, log_likelihood(law, data), 2)
    return fitted._replace(figures={"shape": shape})


def generalized_pareto(data: Observed) -> Fitted:
    """It starts at the least value, so it suits data that were recorded only above some size."""
    return excess_over(data.lowest, data)._replace(parameters=3)


def _by_em(data: Observed, phases: int) -> tuple[Array, Array]:
    """The chances and means of a mixture of exponentials, from means that span the data."""
    sizes = _sizes(data)
    means = np.geomspace(sizes[data.position(_FASTEST_SHARE)], sizes[-1] / 2, phases)
    chances = np.full(phases, 1 / phases)
    for _ in range(_EM_STEPS):
        shares = special.softmax(np.log(chances) - np.log(means) - sizes[:, None] / means, axis=1) + TINY
        totals = data.counts @ shares
        chances, means = totals / data.size, sizes @ (data.counts[:, None] * shares / totals)
    return chances, means


def _with_phases(phases: int, data: Observed) -> Fitted:
    chances, means = _by_em(thinned(data), phases)

    def law_at(*place: float) -> Law:
        probs = special.softmax(np.log(chances) + np.append(0.0, place[phases:]))
        return laws.HyperExponential(tuple(probs), tuple(np.exp(place[:phases]) / means))

    fitted = likeliest(data, law_at, 2 * phases - 1)
    return fitted._replace(again=partial(_with_phases, phases), doubts=_doubts_of_phases(fitted.law, data))


def _doubts_of_phases(law: Law, data: Observed) -> tuple[str, ...]:
    """Phases can follow a power law or an outlier as far as the data go, and then fall off far too soon."""
    assert isinstance(law, laws.HyperExponential)
    share = law.probs[int(np.argmin(law.rates))]
    count = max(round(share * data.size), 1)
    if count >= _FEWEST_IN_PHASE or share > _RARE_PHASE:
        return ()
    return (
        f"this law's tail rests on the largest {count} of the values; if they are no errors, the real tail may well "
        "be heavier",
    )


def hyperexponential(data: Observed) -> Fitted:
    """With more phases for as long as Schwarz's criterion falls."""
    fits = (_with_phases(phases, data) for phases in range(2, _MOST_PHASES + 1))
    for fewer, more in itertools.pairwise(fits):
        if more.schwarz(data.size) >= fewer.schwarz(data.size):
            return fewer
    return more
