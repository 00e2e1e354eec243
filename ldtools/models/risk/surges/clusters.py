"""The saddle points of claims that come in clusters.

One pass of `branching` serves all times and many twists. So the twists are first spread widely, and then placed between
the two that bracket each time's saddle point, until one is close. The figures are interpolated in time.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ldtools.arrivals.branching import Clusters
from ldtools.errors import NoMethodError
from ldtools.models.risk.surges import branching
from ldtools.models.risk.surges.insurer import Insurer
from ldtools.models.risk.surges.saddles import DEPTH, Flow, Saddles, with_normal_law
from ldtools.numerics.arrays import Array, exp, floats, log

_FIRST_TWISTS = np.geomspace(1e-7, 1e3, 100)  # over the scale of an epoch's claims
_BETWEEN = np.arange(1, 10) / 10  # the new twists in a bracket
_MOST_PASSES = 9
_CLOSE = 0.02  # of the reserve: a tilted mean this near it,
_CLOSE_DEVIATIONS = 0.5  # and within so many standard deviations, is corrected for by one step of Newton's method


class _Table(NamedTuple):
    """Of the claims, by time and twist."""

    twists: Array
    cumulants: Array
    means: Array
    variances: Array
    growths: Array

    def joined(self, other: "_Table") -> "_Table":
        _, order = np.unique(np.append(self.twists, other.twists), return_index=True)
        return _Table(*(np.concatenate(pair, axis=-1)[..., order] for pair in zip(self, other, strict=True)))


class _Found(NamedTuple):
    """By the grid's time."""

    saddles: Saddles
    growths: Array  # ∂L/∂t
    below: Array  # the column of the greatest twist that falls short
    is_open: Array  # whether it matters, and that twist is not close


class ClusterFlow(Flow):
    def __init__(self, insurer: Insurer, clusters: Clusters) -> None:
        self.insurer, self.clusters = insurer, clusters
        to_earn = (insurer.capital + insurer.scale) / insurer.premium if insurer.premium else math.inf
        shortest = min(to_earn, 1 / clusters.rate) if math.isfinite(to_earn) else insurer.horizon
        self.landmarks = branching.times_for(clusters.delay, shortest, insurer.horizon)
        self._grid = branching.Grid(clusters, self.landmarks)

    @functools.cached_property
    def counts(self) -> branching.Cumulants:
        """Of the epochs without a twist, by the grid's time."""
        found = branching.Cumulants(*(field[:, 0] for field in self._grid.solve(np.zeros(1))))
        if not np.isfinite(found.variances[-1]):
            raise NoMethodError("the clusters grow too fast to be followed up to the horizon")
        return found

    def epochs(self, times: Array) -> Array:
        return np.interp(times, self.landmarks, self.counts.means)

    def _table(self, twists: Array, grid: branching.Grid) -> _Table:
        rewards = self.insurer.rewards(twists)
        counts = grid.solve(rewards.values)
        with np.errstate(invalid="ignore", over="ignore"):
            variances = counts.variances * rewards.means**2 + counts.means * rewards.variances
            return _Table(twists, counts.values, counts.means * rewards.means, variances, counts.growths)

    def _read(self, table: _Table) -> _Found:
        times, reserves = self.landmarks, self.insurer.reserve(self.landmarks)
        is_short = np.logical_and.accumulate(table.means < reserves[:, None], axis=1)
        below = np.maximum(is_short.sum(axis=1) - 1, 0)
        above = np.minimum(below + 1, table.twists.size - 1)
        cumulants, means, variances, growths = (field[np.arange(times.size), below] for field in table[1:])
        twists, widths, miss = table.twists[below], table.twists[above] - table.twists[below], reserves - means
        with np.errstate(all="ignore"):
            steps = np.clip(miss / variances, 0.0, widths)
            exponents = twists * reserves - cumulants + steps * (miss - steps * variances / 2)
            rises = table.growths[np.arange(times.size), above] - growths
            growths = growths + np.where(np.isfinite(rises), rises * steps / widths, 0.0)
            is_close = (miss <= _CLOSE * reserves) & (miss**2 <= _CLOSE_DEVIATIONS**2 * variances)
        has_claims = table.means[:, 0] > 0
        exponents = np.where(has_claims, exponents, np.inf)
        found = Saddles(times, np.where(has_claims, twists + steps, np.inf), exponents, variances)
        found = with_normal_law(found, table.means[:, 0] - reserves, table.variances[:, 0])
        # The twist below gives too low an exponent, and the width of the bracket limits by how much.
        ceiling = (found.costs + np.maximum(miss, 0.0) * widths)[has_claims].min(initial=np.inf)
        return _Found(found, growths, below, ~is_close & (found.costs < ceiling + DEPTH) & (widths > 0))

    @functools.cached_property
    def _found(self) -> _Found:
        if not self.counts.means[-1] > 0:
            raise NoMethodError("claims are too rare for a double")
        twists = np.append(0.0, _FIRST_TWISTS / self.insurer.scale)
        table = self._table(twists, self._grid)
        found = self._read(table)
        for _ in range(_MOST_PASSES):
            if not (below := np.unique(found.below[found.is_open])).size:
                break
            twists = table.twists[below, None] + np.diff(table.twists)[below, None] * _BETWEEN
            table = table.joined(self._table(twists.ravel(), self._grid))
            found = self._read(table)
        return found

    @property
    def is_at_end(self) -> bool:
        """Whether no twist reaches the reserve at the likeliest time."""
        return bool(self._found.is_open[self._found.saddles.costs.argmin()])

    def growths(self, times: Array) -> Array:
        """∂L/∂t at the saddle points."""
        return np.interp(times, self.landmarks, self._found.growths)

    def saddles(self, times: Array) -> Saddles:
        known = self._found.saddles.at(np.isfinite(self._found.saddles.exponents))
        twists = np.interp(times, known.times, known.twists)
        variances = exp(np.interp(times, known.times, log(known.variances)))
        # The slope of the exponent is premium · θ − ∂L/∂t. Its change bends the chord into a parabola.
        slopes = self.insurer.premium * known.twists - self.growths(known.times)
        left = (known.times.searchsorted(times) - 1).clip(0, max(known.times.size - 2, 0))
        right = np.minimum(left + 1, known.times.size - 1)
        width = known.times[right] - known.times[left]
        share = np.clip((times - known.times[left]) / np.where(width > 0, width, 1.0), 0.0, 1.0)
        chord = known.exponents[right] - known.exponents[left]
        bend = np.minimum(slopes[right] * width - chord, chord - slopes[left] * width).clip(min=0.0)
        bend = np.where((known.twists[left] > 0) & (known.twists[right] > 0), bend, 0.0)
        exponents = np.maximum(known.exponents[left] + share * (chord - (1 - share) * bend), 0.0)
        is_early = times < known.times[0]
        return Saddles(times, np.where(is_early, np.inf, twists), np.where(is_early, np.inf, exponents), variances)

    def variances(self, twists: Array) -> Array:
        """Of the claims, by the grid's time and twist."""
        return self._table(twists, self._grid).variances

    def counts_at(self, twist: float) -> branching.Cumulants:
        """Under one twist, by the grid's time."""
        rewards = self.insurer.rewards(floats([twist])).values
        return branching.Cumulants(*(field[:, 0] for field in self._grid.solve(rewards)))

    @functools.cached_property
    def grid_error(self) -> float:
        """The change in the least exponent when every other time is left out."""
        if not self.best.twists > 0:
            return 0.0
        coarse = branching.Grid(self.clusters, np.union1d(self.landmarks[::2], self.landmarks[-1]))
        twists = self.best.twists * (1 - np.append(0.0, np.geomspace(1e-5, 0.5, 40)))
        near = max(int(abs(coarse.times - self.best.times).argmin()), 1)
        same = self.landmarks.searchsorted(coarse.times[near])
        reserve = self.insurer.reserve(coarse.times[near])
        rough = twists * reserve - self._table(twists, coarse).cumulants[near]
        fine = twists * reserve - self._table(twists, self._grid).cumulants[same]
        return float(abs(rough.max() - fine.max()))
