"""Values as a likelihood sees them, and the search for its maximum.

An exact value x counts with the density f(x). One that was rounded to a step h counts with the mean density
P(x − h/2 < X ≤ x + h/2) / h, which for h = 1 compares with the mass of a law on the whole numbers.
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from ldtools.data.fitting.criterion import schwarz
from ldtools.errors import InputError, NoMethodError
from ldtools.laws import measure
from ldtools.laws.law import Law
from ldtools.numerics import ties
from ldtools.numerics.arrays import Array, log_difference

_MOST_POINTS = 1000  # in a search; a group of neighbours then spans under 1% of the data, and single values at the ends
_FIRST_STEP = 0.3  # of a search, in coordinates in which 1 is a large change
_CLOSE_ENOUGH = 1e-5  # in those coordinates; a million values leave an error of 1e-3
_SIMPLEX_UP_TO = 2  # coordinates, beyond which a simplex is slow
_HOPELESS = 1e100  # the cost of an impossible law; finite, since optimisers take differences


class Observed(NamedTuple):
    """Distinct values in order, and how often each was seen."""

    values: Array
    counts: Array
    step: float = 0.0  # to which they were rounded; 0 if they are exact
    floor: float = -math.inf  # values up to here were set aside, so the likelihood is conditional

    @property
    def size(self) -> int:
        return int(self.counts.sum())

    @property
    def lowest(self) -> float:
        """The least that a value can have been before rounding. Data that are never negative stay so."""
        edge = float(self.values[0]) - self.step / 2
        return max(edge, 0.0) if self.values[0] >= 0 else edge

    def mean_of(self, terms: Array) -> float:
        return float(np.average(terms, weights=self.counts))

    def spread_of(self, terms: Array) -> float:
        """The standard deviation, without squaring numbers that may be too large or small for that."""
        deviations = terms - self.mean_of(terms)
        largest = float(abs(deviations).max())
        return largest and largest * math.sqrt(self.mean_of((deviations / largest) ** 2))

    def position(self, share: float | Array) -> Array:
        """Of the least value that this share of the data does not exceed."""
        return self.counts.cumsum().searchsorted(share * self.size)

    def quantile(self, share: float) -> float:
        return float(self.values[self.position(share)])

    def part(self, chosen: Array) -> "Observed":
        return self._replace(values=self.values[chosen], counts=self.counts[chosen])


class Fitted(NamedTuple):
    """A family's likeliest law."""

    law: Law
    log_likelihood: float
    parameters: int
    again: "Fitter | None" = None  # keeps the choices that were made, such as of phases, if there were any
    figures: Mapping[str, float] = {}
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()  # each is a warning, and costs as much as a parameter
    smooth_from: float = -math.inf  # below this the law is only a summary of the data

    def schwarz(self, size: int) -> float:
        return schwarz(self.log_likelihood, self.parameters, size)


Fitter = Callable[[Observed], Fitted]  # raises NoMethodError, with the reason, for data that it cannot take


def observe(sample: Array, step: float | None = None) -> Observed:
    """Unless a step is given, values count as rounded if they lie on a lattice, and some are equal or 0."""
    values, counts = np.unique(sample, return_counts=True)
    if step is None:
        is_coarse = values.size > 1 and (values.size < sample.size or not values.all())
        step = (is_coarse and ties.common_step(values)) or 0.0
    return Observed(values, counts, step)


def log_likelihood(law: Law, data: Observed) -> float:
    if not data.step or measure.is_discrete(law):
        logs = law.log_density(data.values)
    else:
        edges = (law.log_survival(data.values + side * data.step / 2) for side in (-1, 1))
        logs = log_difference(*edges) - math.log(data.step)
        if (lost := np.isinf(logs)).any():  # far in the lower tail, both edges round to 1
            logs[lost] = law.log_density(data.values[lost])
    log_kept = float(law.log_survival(data.floor)) if math.isfinite(data.floor) else 0.0
    return float(data.counts @ logs) - data.size * log_kept


def thinned(data: Observed) -> Observed:
    """Many values as the means of groups of neighbours, which are the smaller the nearer to an end."""
    if data.values.size <= _MOST_POINTS:
        return data
    reach = math.log(data.size)
    starts = np.unique(np.append(0, data.position(special.expit(np.linspace(-reach, reach, _MOST_POINTS))) + 1))
    starts = starts[starts < data.values.size]
    counts = np.add.reduceat(data.counts, starts)
    means = np.add.reduceat(data.counts * data.values, starts) / counts
    means = np.clip(means, data.values[0], data.values[-1])
    return data._replace(values=np.rint(means / data.step) * data.step if data.step else means, counts=counts)


def likeliest(data: Observed, law_at: Callable[..., Law], coordinates: int, is_solved: bool = False) -> Fitted:
    """The best law that `law_at` makes of so many numbers. They start at 0, and must not depend on the units.

    `is_solved` says that for exact values the start is the best.
    """
    if is_solved and not data.step:
        law = law_at(*[0.0] * coordinates)
        return Fitted(law, log_likelihood(law, data), coordinates)
    points = thinned(data)

    def cost(place: Array) -> float:
        try:
            value = -log_likelihood(law_at(*place), points) / data.size
        except (InputError, NoMethodError, OverflowError):  # the search has left the family
            return _HOPELESS
        return value if math.isfinite(value) else _HOPELESS

    start = np.zeros(coordinates)
    with np.errstate(all="ignore"):
        if coordinates <= _SIMPLEX_UP_TO:
            simplex = np.vstack([start, _FIRST_STEP * np.eye(coordinates)])
            options = {"initial_simplex": simplex, "xatol": _CLOSE_ENOUGH, "fatol": math.inf}
            found = optimize.minimize(cost, start, method="Nelder-Mead", options=options)
        else:
            at_start = cost(start)
            found = optimize.minimize(lambda place: cost(place) - at_start, start, method="L-BFGS-B", tol=1e-9)
        if cost(found.x) == _HOPELESS:
            raise NoMethodError("no law of the family makes these values possible")
        law = law_at(*found.x)
        return Fitted(law, log_likelihood(law, data), coordinates)
