"""The ways to ruin. Each twists the claims by θ, and gives their cumulant as a reward to the arrivals before its end τ.

With Λ(θ, τ) the cumulant of the claims up to τ, Chernoff's bound on ruin at that time is

    exp(Λ(θ, τ) − θ (capital + premium · τ)).

Where delays are short, one twist serves for all times of ruin. Where they are long, or one huge cluster brings ruin,
the children who would come too late must not be twisted, and each time needs its own way. So does each size of the
largest claim, as in `risk.ways`.
"""

import collections
import math
from typing import NamedTuple

import numpy as np

from estimators.schemes.clusters import worth
from estimators.schemes.clusters.caps import NO_CAP, Cap
from estimators.schemes.clusters.search import best_twists
from estimators.schemes.risk import ways as plain
from estimators.schemes.risk.clustered.timeline import Timeline
from estimators.schemes.risk.ways import ClaimCells
from ldtools.models.risk.model import Ruin
from ldtools.numerics.arrays import Array, exp, floats, log, log_difference, log_sum

_LEAST_TWIST = 1e-3  # over the most that the reserve can be; a smaller one changes nothing
_GREATEST_TWIST = 1e4  # over the smaller of that and a claim's spread
_MATTERS = 9.0  # a way whose bound is this many factors of e below the best plays no part
_MOST_WAYS = 28  # without large claims
_MOST_CAPPED_WAYS = 8  # for each cap
_MOST_BOOSTED_WAYS = 4  # likewise
_LARGE_END_RATIO = 3.0  # the time hardly matters to a way with a large claim
_MOST_LARGE_ENDS = 12
_COPIES = (2, 3, 4, 6, 9, 13)  # of claims from a rare group


class Kind(NamedTuple):
    """Of path."""

    end: float
    large: range | None = None  # the cells of its large claims; the others are smaller
    copies: int = 1


class Way(NamedTuple):
    kind: Kind
    twist: float
    log_bound: float
    cap: Cap = NO_CAP


class Claims:
    """The claims in cells, with what the bounds need of the event."""

    def __init__(self, event: Ruin, cells: ClaimCells, latest: float) -> None:
        self.event, self.cells = event, cells
        self.batch, self.premium = event.model.arrivals.batch, event.model.premium_rate
        spread = event.model.claims.spread
        most = event.capital + self.premium * latest or spread
        self.twists = _LEAST_TWIST / most, _GREATEST_TWIST / min(most, spread)

    def kappa(self, kind: Kind, twists: Array) -> Array:
        return self.cells.kappa(twists, kind.large.start if kind.large else None)

    def per_epoch(self, kappas: Array) -> Array:
        return self.batch.kappa(kappas) if self.batch else kappas

    def expected(self, timeline: Timeline) -> Array:
        """The mean number of claims up to each edge."""
        grid = timeline.grid
        epochs = worth.epochs(grid, worth.solve(grid, np.zeros((1, grid.bins))))[0]
        return np.append(0.0, np.cumsum(epochs)) * (self.batch.mean if self.batch else 1.0)


def one_twist(claims: Claims, timeline: Timeline) -> Way:
    """Up to the horizon, with the least bound on its weights. Without a horizon it is Lundberg's root, or ψ's end."""
    event, grid, kind = claims.event, timeline.grid, Kind(claims.event.horizon)
    finite = np.isfinite(grid.widths)
    # With no capital at all, the bound would be the same for any twist up to the root.
    capital = event.capital + _LEAST_TWIST * event.model.claims.spread
    reserves = capital + claims.premium * timeline.times[: finite.sum() + 1]

    def log_bounds(rows: Array) -> Array:
        (twists,) = rows
        rewards = claims.per_epoch(claims.kappa(kind, twists))
        rates = worth.excess_rates(grid, worth.solve(grid, np.repeat(rewards[:, None], grid.bins, axis=1)))
        with np.errstate(invalid="ignore"):  # a bin without arrivals, at a twist that is too large
            so_far = np.pad(np.cumsum(rates[:, finite] * grid.widths[finite], axis=1), ((0, 0), (1, 0)))
        largest = (so_far - np.outer(twists, reserves)).max(axis=1)
        grows = (rates[:, ~finite] > claims.premium * twists[:, None]).any(axis=1)
        return np.where(grows, np.inf, largest)[None]

    (twist,), (log_bound,) = best_twists(log_bounds, *floats(claims.twists)[:, None])
    return Way(kind, float(twist), float(log_bound))


def calibrated(claims: Claims, timeline: Timeline, kinds: list[Kind]) -> list[Way]:
    """Each kind with the twist that minimises its bound. That leaves out the paths without a centre, if it can."""
    cells, grid = claims.cells, timeline.grid
    ends = floats([kind.end for kind in kinds])
    log_counts = log(claims.expected(timeline)[timeline.times.searchsorted(ends)])
    reserves = claims.event.capital + claims.premium * ends
    centres = grid.clusters.rate * (grid.edges[timeline.times.searchsorted(ends)] - grid.edges[0])
    log_empty = np.where([kind.large is None for kind in kinds], -centres, -np.inf)

    def of_large_claims(kind: Kind, twists: Array, log_count: float) -> Array:
        if not (kind.large and kind.copies):
            return np.zeros(twists.size)
        each = log_count + log_sum(cells.log_masses[kind.large] + np.outer(twists, cells.points[kind.large]))
        return kind.copies * each - math.lgamma(kind.copies + 1)

    def log_bounds(twists: Array) -> Array:
        kappas = floats([claims.kappa(kind, row) for kind, row in zip(kinds, twists, strict=True)])
        rewards = timeline.until(ends.repeat(twists.shape[1]), claims.per_epoch(kappas).ravel())
        large = floats([of_large_claims(*parts) for parts in zip(kinds, twists, log_counts, strict=True)])
        cumulants = worth.cumulant(grid, worth.solve(grid, rewards)).reshape(twists.shape)
        return log_difference(cumulants, log_empty[:, None]) + large - twists * reserves[:, None]

    twists, bounds = best_twists(log_bounds, *np.repeat(floats(claims.twists)[:, None], len(kinds), axis=1))
    return [Way(*parts) for parts in zip(kinds, twists.tolist(), bounds.tolist(), strict=True)]


def _few(ends: Array) -> Array:
    wanted = ends[-1] / _LARGE_END_RATIO ** np.arange(_MOST_LARGE_ENDS)
    return np.unique(ends[ends.searchsorted(wanted)])


def _with_large_claims(claims: Claims, ends: Array, expected: float) -> list[Kind]:
    cells = claims.cells
    if (ordinary := plain.first_large(cells, expected)) is None:
        return []
    few_ends = _few(ends).tolist()
    kinds = [Kind(end, large) for end in few_ends for large in plain.ranges(cells, ordinary, len(cells.points))]
    if cells.points[ordinary - 1] > 0:
        kinds += [Kind(end, range(ordinary, ordinary + 1), copies=0) for end in few_ends]
    if group := plain.rare_group(cells, expected):
        kinds += [Kind(end, group, copies) for end in few_ends for copies in _COPIES]
    return kinds


def _relevant(ways: list[Way], most: int = _MOST_WAYS) -> list[Kind]:
    """The best, and others that are spread over those that come near it."""
    best = max(ways, key=lambda way: way.log_bound)
    near = [way.kind for way in ways if way.log_bound > best.log_bound - _MATTERS and way is not best]
    places = np.unique(np.linspace(0, len(near) - 1, min(len(near), most - 1)).round().astype(int))
    return [best.kind, *(near[place] for place in places)]


def _relevant_by_size(ways: list[Way]) -> list[Kind]:
    """For each size of claim that comes near the best: its likeliest end, and the latest, which covers the rest."""
    least = max((way.log_bound for way in ways), default=0.0) - _MATTERS
    by_size = collections.defaultdict(list)
    for way in ways:
        if way.log_bound > least:
            by_size[way.kind.large, way.kind.copies].append(way)
    kinds = []
    for group in by_size.values():
        kinds += [max(group, key=lambda way: way.log_bound).kind, max(group, key=lambda way: way.kind.end).kind]
    return list(dict.fromkeys(kinds))


def kinds_that_matter(claims: Claims, timeline: Timeline, ends: Array) -> list[Kind]:
    expected = claims.expected(timeline)[timeline.times.searchsorted(ends)]
    ends = ends[expected > 0]
    kinds = [Kind(end) for end in ends.tolist()] + _with_large_claims(claims, ends, float(expected[-1]))
    ways = calibrated(claims, timeline, kinds)
    return _relevant(ways[: ends.size]) + _relevant_by_size(ways[ends.size :])


def capped_ways(claims: Claims, timeline: Timeline, ends: Array, cap: Cap) -> list[Way]:
    """For claims and a timeline under that cap: those that come near the best, without large claims."""
    ends = ends[claims.expected(timeline)[timeline.times.searchsorted(ends)] > 0]
    ways = calibrated(claims, timeline, [Kind(end) for end in ends.tolist()])
    kinds = _relevant(ways, _MOST_CAPPED_WAYS)
    return [way._replace(cap=cap) for way in ways if way.kind in kinds]


def boosted_ways(claims: Claims, timeline: Timeline, ends: Array, cap: Cap) -> list[Way]:
    """Without a twist, but with about one count above the cap by each of a few ends."""
    places = timeline.times.searchsorted(ends := _few(ends))
    draws = claims.expected(timeline)[places] + timeline.grid.clusters.rate * timeline.grid.edges[places]
    caps = [cap.boosted(claims.event.model.arrivals, count) for count in draws.tolist()]
    return [Way(Kind(end), 0.0, 0.0, cap) for end, cap in zip(ends.tolist(), caps, strict=True)][-_MOST_BOOSTED_WAYS:]


def large_chance(claims: Claims, kind: Kind, twisted_count: float) -> float:
    """Of each claim, so that the kind's large ones come about as often as it needs by its end."""
    if kind.large is None:
        return 0.0
    natural = float(exp(log_sum(claims.cells.log_masses[kind.large.start :])))
    return max(min(kind.copies / twisted_count, plain.MOST_LARGE), natural)
