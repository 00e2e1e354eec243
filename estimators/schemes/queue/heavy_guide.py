"""A rough V(y) = P(the walk ever climbs y) on a graded grid, to guide a heavy-tailed walk.

V solves the equation of `guide_equation`. A good grid depends on V, so the two are improved in turn, from a first
guess by asymptotics. The numbers here trade the time to build a guide against the variance of the walk.

A "depth" is log V(level) − log V(y): the e-foldings by which success is less likely than at the start.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from estimators.samplers.cells import Cells
from estimators.schemes.queue.guide_equation import Guess, falling, solve_at
from ldtools.errors import NoMethodError
from ldtools.models.queue import lundberg
from ldtools.models.queue.workload import Workload
from ldtools.numerics.arrays import Array, exp, floats

_ROUNDS = 6  # at most; a guide that has not settled is still of use
_SETTLED = 2  # the range of a round's changes in log V; a guess this close gave a good enough grid
_LEAST_LEVEL = 0.1  # in scales of a service time, so that a level of 0 has a grid too

# The first guess is cheap, so its geometric grid is fine and reaches far.
_GUESS_RATIO = 1.05
_GUESS_START = 1e-2  # in scales of a service time
_GUESS_EXTENSION = 59  # points added at a time
_GUESS_REACH = 3  # times the last depth, since the solution may fall more slowly than the guess
_FARTHEST = 1e100  # a distance whose square is still far from overflow

# Up to the level. The solve is dense, so its time grows with the cube of the points.
_POINTS_AN_E_FOLDING = 5
_LEAST_POINTS = 40
_MOST_POINTS = 600
_RAREST = 1e4  # −log V(level); a heavy tail then falls by over e^16 between points, and walks lose their way

# Beyond the level, where a walk goes ever more seldom, there are three zones with ever fewer points.
_NEAR_DEPTH, _NEAR_POINTS = 3.0, 70
_SOLVED_DEPTH, _MIDDLE_POINTS = 10.0, 50  # further on, V is only extrapolated
_LAST_DEPTH, _FAR_POINTS = 40.0, 40  # where a double no longer feels what is left
_DEEP_ENOUGH = 0.8  # the share of the last depth that the grid must still reach after a solve
_DISTANCE_WEIGHT = 0.5  # of log distance against depth, so that there are points where V is flat

_SAME_DISTANCE = 1 + 1e-9  # a ratio that rounding can explain
_LEAST_SPACING = 1 + 1e-6  # the ratio of neighbours; closer ones would spoil the interpolation
_TIE_BREAK = 1e-9  # makes a sequence rise strictly, so that it can be inverted
_SLOPE_FROM, _SLOPE_TO = -16, -8  # short of the last points, which lean on the guess beyond them

# Small jumps get geometric cuts of their own. Their step, a share of the jump, shrinks with 1 / √(−log V(level)),
# since the errors of the many jumps on the way add up in the variance.
_FIRST_CUT = 0.03  # in scales of a service time
_CUT_RANGE = 1e4  # the last such cut over the first
_CUT_STEP, _LEAST_CUT_STEP, _MOST_CUT_STEP = 0.75, 0.03, 0.25


@dataclass(frozen=True)
class Guide:
    points: Array
    before_gap: Array  # logs at the points
    before_jump: Array

    def log_value(self, logs: Array, y: Array) -> Array:
        """Either of the two at any distance; below 0 the walk has succeeded."""
        return np.where(y < 0, 0.0, np.interp(y, self.points, logs))


class _Grid(NamedTuple):
    points: Array
    solved: Array  # the leading points, at which the equation is solved


def _scale(work: Workload) -> float:
    """Of a service time."""
    return min(work.service.mean, work.service.spread)


def _log_excess(work: Workload, y: Array) -> Array:
    """The log survival function of the service time's integrated tail."""
    return work.service.log_excess(y) - math.log(work.service.mean)


def _asymptotic_guess(work: Workload, y: Array) -> Guess:
    """The larger of Pakes's asymptotics and an exponential: Lundberg's, or about half the diffusion's."""
    assert work.gaps is not None
    drift = work.mean_gap - work.mean_work
    pakes = _log_excess(work, y) + math.log(work.mean_work / drift)
    # A step's second moment, cut off at y. The gaps' part is faded out, as it only matters in heavy traffic.
    tails = exp(work.service.log_survival(y)) + work.load**3 * exp(work.gaps.log_survival(y / work.drain))
    second_moment = np.cumsum(np.diff(y**2, prepend=0.0) * tails) + _scale(work) ** 2
    decay = lundberg.root(work) or drift / second_moment
    return Guess(y, falling(np.maximum(pakes, -y * decay)))


def _first_guess(work: Workload, level: float, walks_away: bool) -> Guess:
    """Up to the level, and far beyond it if the walk can get there."""
    lowest_power = math.floor(math.log(_GUESS_START * _scale(work) / level, _GUESS_RATIO)) - 1
    y = np.append(0.0, level * _GUESS_RATIO ** np.arange(lowest_power, 1.0))
    while True:
        guess = _asymptotic_guess(work, y)
        is_deep = guess.logs[-1] < guess(floats(level)) - _GUESS_REACH * _LAST_DEPTH
        if not walks_away or is_deep or y[-1] > _FARTHEST:
            return guess
        y = np.append(y, y[-1] * _GUESS_RATIO ** np.arange(1, _GUESS_EXTENSION + 1))


def _points_to_level(work: Workload, guess: Guess, level: float) -> Array:
    """Evenly spaced in the e-foldings of the distance, the probability and the tail together."""
    y = guess.distances
    progress = np.log1p(y / _scale(work)) - guess.logs - _log_excess(work, y)
    progress -= progress[0]
    reached = float(np.interp(level, y, progress))
    count = int(np.clip(_POINTS_AN_E_FOLDING * reached, _LEAST_POINTS, _MOST_POINTS))
    marks = np.linspace(0, reached, count)[:-1]
    return np.append(np.interp(marks, progress, y), level)


def _grid(work: Workload, guess: Guess, level: float) -> _Grid:
    """Distances from 0, closer where the probability falls faster."""
    points = _points_to_level(work, guess, level)
    y = guess.distances
    if y[-1] <= level * _SAME_DISTANCE:
        return _Grid(points, solved=points)

    depth = guess(floats(level)) - guess.logs
    progress = np.maximum(depth, 0) + _DISTANCE_WEIGHT * np.log(np.maximum(y / level, 1))
    progress += _TIE_BREAK * np.arange(y.size)
    near_end, middle_end, far_end = np.interp([_NEAR_DEPTH, _SOLVED_DEPTH, _LAST_DEPTH], depth, progress)

    def zone(start: float, end: float, count: int) -> Array:
        return np.interp(np.linspace(start, end, count + 1)[1:], progress, y)

    beyond = np.append(zone(0, near_end, _NEAR_POINTS), zone(near_end, middle_end, _MIDDLE_POINTS))
    solved = np.union1d(points, beyond[beyond > level * _LEAST_SPACING])
    far = zone(middle_end, far_end, _FAR_POINTS)
    return _Grid(np.union1d(solved, far[far > solved[-1] * _LEAST_SPACING]), solved)


def _jump_cuts(work: Workload, guess: Guess, level: float, points: Array) -> Array:
    """The points, and more where they are far apart: small jumps' cells must be narrow against the guide's slope."""
    step = _CUT_STEP / math.sqrt(1 - guess(floats(level)))
    ratio = 1 + float(np.clip(step, _LEAST_CUT_STEP, _MOST_CUT_STEP))
    small = _FIRST_CUT * _scale(work) * ratio ** np.arange(math.log(_CUT_RANGE, ratio))
    spacing = np.interp(small, points[:-1], np.diff(points))
    return np.union1d(points[1:], small[spacing > (ratio - 1) * small])


def _extended(work: Workload, guess: Guess, points: Array, logs: Array) -> Guess:
    """Beyond the points, it falls as it last did or as the tail does, whichever is slower."""
    further = guess.distances[guess.distances > points[-1] * _SAME_DISTANCE]
    onward = np.append(points[-1], further)
    slope = (logs[_SLOPE_TO] - logs[_SLOPE_FROM]) / (points[_SLOPE_TO] - points[_SLOPE_FROM])
    falls = np.maximum(slope * np.diff(onward), np.diff(_log_excess(work, onward)))
    return Guess(np.append(points, further), np.append(logs, logs[-1] + np.cumsum(falls)))


def solve(
    work: Workload, level: float, jumps_for: Callable[[Array], Cells], log_go_on: float, gaps: Cells | None
) -> tuple[Guide, Cells]:
    """For a walk that goes on with probability e^log_go_on, then takes a gap, then a jump.

    Returns the guide, and the jumps cut at its points, so that the cell which holds a distance is narrow.
    """
    level = max(level, _LEAST_LEVEL * _scale(work))
    before_gap = before_jump = _first_guess(work, level, walks_away=gaps is not None)
    if lundberg.root(work) is None and (rarity := -float(before_gap(floats(level)))) > _RAREST:
        raise NoMethodError(f"the probability is about exp(−{rarity:.2g}), which is too small to guide a walk to")
    for number in range(_ROUNDS):
        guess = before_gap
        grid = _grid(work, guess, level)
        jumps = jumps_for(_jump_cuts(work, guess, level, grid.points))
        solution = solve_at(grid.solved, guess, jumps, log_go_on, gaps, must=number == 0)
        if solution is None and number == 0:  # the first guess cannot say what a walk that is given up loses
            raise NoMethodError("no guide to the level could be found, as the probability spans too many magnitudes")
        if solution is None:
            break
        before_gap = _extended(work, guess, grid.solved, solution.before_gap)
        before_jump = _extended(work, guess, grid.solved, solution.before_jump)
        has_settled = np.ptp(before_gap(grid.solved) - guess(grid.solved)) < _SETTLED
        is_deep = before_gap(grid.points[-1]) < before_gap(floats(level)) - _DEEP_ENOUGH * _LAST_DEPTH
        if has_settled and (gaps is None or is_deep):
            break
    return Guide(grid.points, before_gap(grid.points), before_jump(grid.points)), jumps
