"""The time before the observation in bins of age, and the twist that brings the mean occupancy to the level.

A customer of age a has the reward log(1 + (exp θ − 1) P(service > a)). Ages are on the arrivals' own clock, so a stay
is `speed` times a service.
"""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from estimators.schemes.clusters import worth
from estimators.schemes.clusters.grid import DELAY_CELLS, Grid
from estimators.schemes.clusters.scales import landmarks, longest_cluster
from estimators.schemes.clusters.search import best_twists
from estimators.schemes.clusters.warp import clusters_on_clock, readings
from estimators.schemes.clusters.worth import Worth
from ldtools.arrivals.cluster import clusters_of
from ldtools.errors import NoMethodError
from ldtools.models.infinite_server.model import Occupancy, whole_level
from ldtools.numerics.arrays import Array, exp, floats, log_mixture, log_sum

_TWISTS = (1e-7, 280.0)  # the least that is tried, and the greatest whose exponential leaves room for products
_EVEN_BINS = 32
_LADDER_RATIO = 1.5  # of neighbouring ages,
_MOST_RUNGS = 70  # unless that would take more
_FARTHEST = 1e12  # in typical stays and delays: the past of a steady state
_NOISE = 0.03  # aimed at, in the variance of the log weight that comes from the width of the bins
_MOST_BINS = 400
_MOST_DELAY_CELLS = 96
_REFINEMENTS = 2
_SAME_AGE = 1e-9  # relative
_STEP_BACK = 0.999  # of a twist that the window's own bins cannot carry,
_MOST_STEPS_BACK = 12  # and then its square, and so on
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)


class Past:
    """Bins run forwards in time, from the greatest of the falling `ages` to 0.

    With `share`, it is the past of that share of the centres.
    """

    def __init__(
        self, event: Occupancy, ages: Array, steady: bool, cells: int = DELAY_CELLS, share: float = 1.0
    ) -> None:
        model = event.model
        self.event, self.ages, self.cells = event, ages, cells
        # Clusters are the same at any time, and ages next to the observation keep their digits if it is at 0.
        self.times = (0.0 if clusters_of(model.arrivals) else event.time * model.speed) - ages
        clusters = clusters_on_clock(model.arrivals)
        clusters = dataclasses.replace(clusters, rate=clusters.rate * model.sources * share)
        self.grid = Grid(clusters, readings(model.arrivals, self.times), steady, cells)
        inside = ages[1:, None] - np.outer(np.diff(ages), (_NODES + 1) / 2)
        self.log_stays = log_sum(model.service.log_survival(inside / model.speed) + np.log(_WEIGHTS / 2))

    def customer_rewards(self, twists: Array) -> Array:
        """By twist and bin."""
        return floats([log_mixture(self.log_stays, twist) for twist in twists])

    def worth(self, twists: Array) -> Worth:
        rewards, batch = self.customer_rewards(twists), self.event.model.arrivals.batch
        return worth.solve(self.grid, batch.kappa(rewards) if batch else rewards)

    def cumulant(self, twists: Array) -> Array:
        with np.errstate(invalid="ignore"):  # a bin without arrivals, at a twist that is too large
            return np.nan_to_num(worth.cumulant(self.grid, self.worth(twists)), nan=np.inf, posinf=np.inf)

    def saddle(self, cumulant: Callable[[Array], Array] | None = None) -> tuple[float, float]:
        """The twist, and the exponent of its bound, from this past's own cumulant or another."""
        needed = whole_level(self.event) + 1

        def log_bounds(twists: Array) -> Array:
            return (cumulant or self.cumulant)(twists[0])[None] - twists * needed

        (twist,), (log_bound,) = best_twists(log_bounds, *floats(_TWISTS)[:, None])
        return float(twist), max(-float(log_bound), 0.0)


def carried(past: Past, twist: float) -> tuple[float, Worth]:
    """The twist, or a little less where it lies so near a blow-up that other bins put it beyond."""
    twists = twist * np.append(1.0, _STEP_BACK ** (2.0 ** np.arange(_MOST_STEPS_BACK)))
    found = past.worth(twists)
    is_finite = np.isfinite(found.child[:, 0])
    if not is_finite.any():
        raise NoMethodError("the clusters grow too fast for their twist to be found")
    first = int(is_finite.argmax())
    return float(twists[first]), found.at(np.array([first]))


def tidy(ages: Array, oldest: float) -> Array:
    """Falling from the oldest to 0, without near repeats."""
    ages = np.unique(ages[(ages > 0) & (ages < oldest * (1 - _SAME_AGE))])
    return np.concatenate([[oldest], ages[np.diff(ages, prepend=0.0) > _SAME_AGE * ages][::-1], [0.0]])


def first_ages(event: Occupancy) -> Array:
    model = event.model
    clusters = clusters_on_clock(model.arrivals)
    stays, delays = landmarks(model.service) * model.speed, landmarks(clusters.delay)
    marks = np.append(stays, delays)
    oldest = event.time * model.speed
    if math.isinf(oldest):
        oldest = min(stays[-1] + longest_cluster(clusters), _FARTHEST * float(np.median(marks)))
    youngest = min(marks.min(), oldest / _EVEN_BINS)
    rungs = min(math.ceil(math.log(oldest / youngest, _LADDER_RATIO)), _MOST_RUNGS)
    bulk = min(oldest, 2 * float(np.quantile(stays, 0.75)))
    return tidy(
        np.concatenate([marks, np.geomspace(youngest, oldest, rungs), np.linspace(0, bulk, _EVEN_BINS + 1)]), oldest
    )


def _finer_ages(past: Past, twist: float) -> Array:
    """A bin with n arrivals, across which the worth changes by Δ, adds n Δ² / 12 to the variance of the log weight.

    Cutting it into k parts divides that by k², so k in proportion to its cube root takes the fewest bins.
    """
    model, ages = past.event.model, past.ages
    found = past.worth(floats([twist]))
    margin = np.diff(ages) * _SAME_AGE
    ends = floats([ages[1:] - margin, ages[:-1] + margin]) / model.speed
    at_ends = log_mixture(model.service.log_survival(ends), twist)
    batch = model.arrivals.batch
    size = batch.kappa(past.customer_rewards(floats([twist]))[0], 1) if batch else 1.0
    descendants = past.grid.clusters.offspring.kappa(found.offspring_tilt[0])
    steps = abs(np.diff(descendants, prepend=descendants[0], append=0.0))
    change = size * (at_ends[0] - at_ends[1]) + np.maximum(steps[:-1], steps[1:])
    points = worth.epochs(past.grid, found)[0] + past.grid.clusters.rate * past.grid.widths * exp(found.centre[0])
    needs = np.cbrt(points * change**2 / 12)
    parts = needs * min(math.sqrt(needs.sum() / _NOISE), (_MOST_BINS - ages.size) / max(needs.sum(), _NOISE))
    parts = np.maximum(np.round(parts), 1).astype(int)
    cuts = [np.linspace(old, young, count + 1) for old, young, count in zip(ages, ages[1:], parts, strict=False)]
    return tidy(np.concatenate(cuts), ages[0])


def whole_past(event: Occupancy) -> tuple[Past, float]:
    """In bins that are fine enough for the twist, and that twist."""
    steady = math.isinf(event.time)
    past = Past(event, first_ages(event), steady)
    twist, exponent = past.saddle()
    # The same noise comes from the delay's cells, in proportion to the exponent.
    cells = int(np.clip(4 * math.sqrt(exponent), DELAY_CELLS, _MOST_DELAY_CELLS))
    for _ in range(_REFINEMENTS):
        ages = _finer_ages(past, twist)
        if ages.size == past.ages.size and cells == past.cells:
            break
        past = Past(event, ages, steady, cells)
        twist, _ = past.saddle()
    return past, twist
