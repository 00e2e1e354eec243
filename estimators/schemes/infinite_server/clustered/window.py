"""How much of a long past must be drawn.

What came before the window is replaced by two Poisson streams with the true means: the children who are still to come,
and the customers who stay to the end. The cumulant at the twist then lacks only the terms of second order in the older
bins, and their sum is about the relative error of the probability. Where one rare cluster makes the event, the cumulant
is small and the probability is in proportion to it, so the error is their share of the cumulant. Where rare
clusters far overshoot the level, an old one may reach it too, and the error is up to their sum times Chernoff's bound.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators.schemes.clusters import worth
from estimators.schemes.clusters.grid import late_rates
from estimators.schemes.clusters.scales import landmarks
from estimators.schemes.infinite_server.clustered.past import Past, tidy
from ldtools.arrivals.process import why_unsteady
from ldtools.arrivals.time_varying import intensity_of
from ldtools.laws import measure
from ldtools.numerics.arrays import TINY, Array, exp, floats

_BIAS = 1e-4  # aimed at,
_DEARER_BIAS = 2e-3  # or this where that would take more arrivals
_CHEAP_ARRIVALS = 5e3  # than these
_MOST_ARRIVALS = 1e6  # beyond which a steady state's window ends, whatever its bias
_EMPTYING = -5.0  # a twist under which next to nobody is present
_SELDOM_EMPTY = -10.0  # a log chance
_SCANNED_TWISTS = np.geomspace(1e-6, 30, 40)


class Window(NamedTuple):
    ages: Array
    steady: bool  # whether it starts with children still to come
    old_customers: float  # the mean number who came before it and stay to the end
    bias: float


def _telling_twist(past: Past, twist: float) -> float:
    """A common event has hardly any twist, but feels the past as one does that is a deviation above the mean."""
    cumulants = past.cumulant(_SCANNED_TWISTS)
    curved = cumulants - _SCANNED_TWISTS * cumulants[0] / _SCANNED_TWISTS[0]
    return max(twist, float(_SCANNED_TWISTS[max((curved < 0.5).sum() - 1, 0)]))


def _is_steady(past: Past) -> bool:
    arrivals = past.event.model.arrivals
    return intensity_of(arrivals) is None and why_unsteady(arrivals) is None


def _biases(past: Past, twist: float) -> Array:
    """Of a window that starts at each edge but the last."""
    grid, clusters = past.grid, past.grid.clusters
    found = past.worth(floats([twist]))
    if not _is_steady(past):  # nothing stands in for the older bins
        return np.append(0.0, np.cumsum(abs(worth.excess_rates(grid, found)[0]) * grid.widths)[:-1])
    model = past.event.model
    centre, child, children = (np.expm1(field[0]) for field in (found.centre, found.child, found.offspring_tilt))
    children *= clusters.offspring.mean
    by_rate = clusters.rate * (centre - children + clusters.mean_children * (child - clusters.cascade * children))
    by_rate -= model.arrivals.mean_rate * model.sources * math.expm1(twist) * exp(past.log_stays)
    # From an empty start, the process has not quite reached its steady rate.
    unsettled = (late_rates(clusters, grid.edges) * abs(child)) @ grid.widths if math.isfinite(past.event.time) else 0.0
    return np.append(0.0, unsettled + np.cumsum(abs(by_rate) * grid.widths)[:-1])


def _relative_biases(past: Past, twist: float) -> Array:
    """The worse of two: at the twist, and on the chance that anybody is present, which old clusters sway the most."""
    twist = _telling_twist(past, twist)
    cumulant, log_empty = past.cumulant(floats([twist, _EMPTYING]))
    at_twist = _biases(past, twist) / np.clip(cumulant, TINY, 1.0)
    if log_empty < _SELDOM_EMPTY:
        return at_twist
    return np.maximum(at_twist, _biases(past, _EMPTYING) / max(math.expm1(-log_empty), TINY))


def _old_customers(past: Past, age: float) -> float:
    event, model = past.event, past.event.model
    if math.isinf(event.time):
        staying = float(exp(model.service.log_excess(age / model.speed)))
    else:
        staying = measure.mean_up_to(model.service, event.time) - measure.mean_up_to(model.service, age / model.speed)
    return model.arrivals.mean_rate * model.sources * model.speed * max(staying, 0.0)


def window_of(past: Past, twist: float, leverage: float = 0.0) -> Window:
    """`leverage` is Chernoff's bound over the probability, where that is far greater than usual."""
    grid = past.grid
    is_endless = math.isinf(past.event.time)
    biases = _relative_biases(past, twist)
    if leverage:
        biases = np.maximum(biases, leverage * _biases(past, twist))
    arrivals = np.cumsum(worth.epochs(grid, past.worth(np.zeros(1)))[0, ::-1])[::-1]
    first = int((biases < _BIAS).sum()) - 1
    if arrivals[first] > _CHEAP_ARRIVALS:
        first = max(first, min(int((biases < _DEARER_BIAS).sum()), int((arrivals > _CHEAP_ARRIVALS).sum())) - 1)
    if is_endless:
        first = max(first, min(int((arrivals > _MOST_ARRIVALS).sum()), int((biases < 1).sum()) - 1))
    ages, bias = past.ages[first:], float(biases[first])
    if not (_is_steady(past) and (first or is_endless)):
        return Window(ages, steady=False, old_customers=0.0, bias=bias)
    # The late children's rate is taken as constant in a bin, and falls fastest at the start.
    delays = landmarks(grid.clusters.delay)
    near_start = ages[0] - np.append(delays, np.outer(delays[-1:], np.linspace(0, 1, 9)))
    return Window(tidy(np.append(ages, near_start), ages[0]), True, _old_customers(past, ages[0]), bias)
