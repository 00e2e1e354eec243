"""The ways in which ruin can come within a horizon, each as a change of measure.

One twist of claims and gaps suits light tails. Otherwise paths differ in the size of their largest claim: for each
range of sizes, claims below it are twisted as if there were no others, and a claim in it comes about once. The twists
minimise Chernoff's bound on each kind of path. With phases, ruin can also come in another one than the twist favours.
"""

import math
from typing import NamedTuple

import numpy as np

from ldtools.arrivals.dynamics import Dynamics, Transition
from ldtools.laws import Exponential
from ldtools.models.risk.horizon import chernoff
from ldtools.models.risk.horizon.chernoff import Problem, Twist
from ldtools.models.risk.horizon.clock import Clock
from ldtools.numerics.arrays import Array, exp, floats, log, log_sum
from ldtools.numerics.roots import solve_one

_RANGES = 28  # of large claims, in each of two rounds; the second covers only those that matter
_MATTERS = 13.0  # a range whose bound is this many factors of e below the best plays no part
_ORDINARY_COUNT = 2.0  # claims of a size that comes more often than this within the horizon are not large
_LEAST_FALL = 0.7  # in the log of the tail, or of the size, from one range to the next
MOST_LARGE = 0.6  # the greatest chance that a measure gives to large claims
_TO_ROOT = 4  # over the capital: the best twist for the bound lies about one such unit below the root
_LEAST_SAG = 2.0  # in the log of the tail; with less, one twist suits a group of claims well enough
_COPIES = range(2, 17)  # of claims from a rare group; with more, the twist of each is about right
_KEPT_COPIES = 4
_OWN_RATES = 4  # phases that are tried on their own


class ClaimCells(NamedTuple):
    points: Array
    log_masses: Array

    @property
    def log_tails(self) -> Array:
        """The mass of each cell and those above it."""
        return np.logaddexp.accumulate(self.log_masses[::-1])[::-1]

    def kappa(self, theta: Array, below: int | None = None) -> Array:
        """Given that the claim is in one of the first cells. It is never below 0 at θ > 0, but for rounding."""
        points, log_masses = self.points[:below], self.log_masses[:below]
        return np.maximum(log_sum(log_masses + theta[:, None] * points) - log_sum(log_masses), 0.0)


class Way(NamedTuple):
    twist: float
    decay: float  # minus the tilt of gaps
    log_bound: float
    large: range | None = None  # the cells of its large claim; later ones are favoured as the last of them is
    large_chance: float = 0.0  # for each claim
    steers_phases: bool = True  # as the twist says; if not, they change as they would,
    phase: int | None = None  # but for a liking for this one

    @property
    def small_cells(self) -> int | None:
        return self.large.start if self.large else None


def _way(problem: Problem, found: Twist) -> Way:
    return Way(found.theta, problem.premium * found.theta + found.discount, found.log_bound)


def one_twist(problem: Problem, cells: ClaimCells) -> Way:
    """The best twist. Where time is no constraint it is raised to Lundberg's root, so that every path ends in ruin."""
    found = chernoff.best_twist(problem, cells.kappa)

    def slack(theta: float) -> float:
        at = floats([theta])
        return float(problem.slack(cells.kappa(at), at, found.discount)[0])

    furthest = found.theta + _TO_ROOT / (problem.capital + cells.points @ exp(cells.log_masses))
    if found.discount * problem.horizon < 1 and slack(found.theta) > 0 > slack(furthest):
        root = solve_one(lambda theta: -slack(theta), (found.theta, furthest), furthest, furthest, rtol=1e-9)
        found = found._replace(theta=root)
    return _way(problem, found)


def _with_large_claim(problem: Problem, cells: ClaimCells, large: range, copies: int = 1) -> Way:
    points, log_masses = cells.points[large], cells.log_masses[large]
    found = chernoff.best_twist(
        problem,
        lambda theta: cells.kappa(theta, large.start),
        lambda theta: log_sum(log_masses + theta[:, None] * points),
        copies,
    )
    batch = problem.work.batch
    tilted_batch = float(batch.kappa(cells.kappa(floats([found.theta]), large.start), 1)[0]) if batch else 1.0
    # At least once within the horizon, unless the twist itself says that a later claim would come too late.
    chance = -math.expm1(-max(found.slack, 0.0)) / tilted_batch
    natural = float(exp(log_sum(cells.log_masses[large.start :])))
    return _way(problem, found)._replace(large=large, large_chance=min(max(chance, natural), max(MOST_LARGE, natural)))


def ranges(cells: ClaimCells, first: int, last: int) -> list[range]:
    """From one cell to before another, about evenly in the logarithms of the tail and of the size."""
    log_tails = cells.log_tails[first:last]
    progress = log(cells.points[first:last]) - log_tails
    progress -= progress[0]
    fall = max(progress[-1] / _RANGES, _LEAST_FALL)
    starts = first + np.unique(progress.searchsorted(np.arange(0, progress[-1] + fall, fall)))
    edges = np.union1d(starts[starts < last], [last])
    return [range(low, high) for low, high in zip(edges[:-1], edges[1:], strict=True)]


def first_large(cells: ClaimCells, expected: float) -> int | None:
    """The first cell that is seldom reached by so many claims."""
    is_large = (cells.log_tails < math.log(min(_ORDINARY_COUNT / expected, MOST_LARGE))) & (cells.points > 0)
    return int(np.argmax(is_large)) if is_large.any() else None


def by_largest_claim(problem: Problem, cells: ClaimCells) -> list[Way]:
    if (ordinary := first_large(cells, problem.work.arrivals.mean_rate * problem.horizon)) is None:
        return []
    first, last = ordinary, len(cells.points)
    for _ in range(2):
        ways = [_with_large_claim(problem, cells, large) for large in ranges(cells, first, last)]
        least = max(way.log_bound for way in ways) - _MATTERS
        ways = [way for way in ways if way.log_bound > least]
        covered = [way.large for way in ways if way.large is not None]
        if (first, last) == (covered[0].start, covered[-1].stop):
            break
        first, last = covered[0].start, covered[-1].stop
    if cells.points[ordinary - 1] > 0:
        found = chernoff.best_twist(problem, lambda theta: cells.kappa(theta, ordinary))
        if found.log_bound > least:
            no_large = range(ordinary, ordinary + 1)
            natural = float(exp(cells.log_tails[ordinary]))
            ways.append(_way(problem, found)._replace(large=no_large, large_chance=natural))
    return ways


def rare_group(cells: ClaimCells, expected: float) -> range | None:
    """The cells of a rare group of claims that is cheap to grow within but bounded, as in a high layer.

    A twist would bring its claims at their largest, while ruin comes from one claim more, of any size. The group starts
    where the log of the tail lies furthest below its chord.
    """
    depths = -cells.log_tails
    sag = depths - depths[-1] * cells.points / cells.points[-1]
    first = int(np.argmax(sag))
    return None if sag[first] < _LEAST_SAG or depths[first] < math.log(expected) else range(first, len(cells.points))


def by_several_large_claims(problem: Problem, cells: ClaimCells) -> list[Way]:
    if (group := rare_group(cells, problem.work.arrivals.mean_rate * problem.horizon)) is None:
        return []
    ways = [_with_large_claim(problem, cells, group, copies) for copies in _COPIES]
    return sorted(ways, key=lambda way: -way.log_bound)[:_KEPT_COPIES]


def within_one_phase(problem: Problem, cells: ClaimCells) -> list[Way]:
    """Twists for arrivals that keep to their mean rate, or to one state."""
    moves = problem.moves
    if moves.states == 1:
        return []
    epochs = np.bincount(moves.source, moves.flow * moves.arrival)
    with np.errstate(divide="ignore", invalid="ignore"):
        rates = epochs / np.bincount(moves.source, moves.time_spent)
    busy = [state for state in np.argsort(rates) if 0 < rates[state] < math.inf]
    tried = dict.fromkeys(busy[round(k)] for k in np.linspace(0, len(busy) - 1, _OWN_RATES) if busy)

    def at_rate(rate: float, phase: int | None) -> Way:
        steady = Dynamics([Transition(0, 0, 1.0, Exponential(rate))])
        alone = Problem(problem.work, steady, Clock(steady), problem.capital, problem.horizon)
        return one_twist(alone, cells)._replace(steers_phases=False, phase=phase)

    return [at_rate(problem.clock.epoch_rate, None), *(at_rate(rates[state], int(state)) for state in tried)]
