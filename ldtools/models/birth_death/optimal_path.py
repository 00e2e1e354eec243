"""The optimal path of a birth-death chain with any rates, by quadrature.

Energy H(x, θ) = E is conserved along it. With λ(x) and μ(x) the rates towards the level and away from it,
and w = (√λ − √μ)² the cost of waiting at x for a unit of time, that gives

    the speed   v = √((w + E) (w + E + 4 √(λμ))),
    the twist   e^θ = (√(v² + 4λμ) ± v) / 2λ, with + on the way to the level,
    the time    ∫ dx / v,   and the action   ∫ θ dx − E · time.

All are functions of position, so kinks in the rates do no harm, and E is found from the time. For a late
window the path may first move away from the level, and it waits, if it must, where waiting is cheapest.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ldtools.errors import NoMethodError
from ldtools.numerics.arrays import TINY, Array, floats
from ldtools.numerics.panels import points_in
from ldtools.numerics.roots import solve_one

Rates = Callable[[Array], Array]  # positions -> the rates towards the level and away from it

# Panels between two marks halve in width towards both, since 1 / speed can be singular at a mark.
_NODES, _WEIGHTS = legendre.leggauss(12)
_HALF = np.concatenate([[0.0], 2.0 ** np.arange(-40, -5), np.arange(1, 17) / 32])
_GRADED = np.concatenate([_HALF, 1 - _HALF[-2::-1]])
# Each mark adds a whole set of panels, so their number is limited. Further kinks only end a panel.
_MAX_DIPS = 12
_MAX_KINKS = 48

_SCAN_POINTS = 1025  # of the grid on which dips of the waiting cost are looked for
_FLAT = 1e-12  # a smaller relative fall is rounding error on a constant cost
_ZOOM_POINTS = 33  # each zoom narrows a dip's bracket 16 times,
_ZOOMS = 12  # so this many reach the precision of doubles

_FIRST_TURNS = 17  # turning points tried between the floor and the start
_CLOSER_TURNS = 9  # each later round narrows the bracket 4 times
_TURN_ROUNDS = 8

_FREE_WAIT = 1e-26  # over the fastest rate; a lower cost of waiting is a 0 with rounding error
_ACTION_NOISE = 1e-7  # of the sizes of an action's parts, by which quadrature may take it below 0
_LEAST_SURPLUS = 1e-24  # over the fastest rate; a path that is still early with this little energy must wait
# The root finder's tolerance is relative, so its unknown is log(surplus / fastest rate) plus a shift, which keeps it
# positive down to the least surplus.
_SHIFT = 60
_SHIFTED_BOUNDS = (0.0, 400.0)
_SHIFTED_GUESS = 58.0
_SHIFTED_TOLERANCE = 1e-14


@dataclass(frozen=True)
class Path:
    action: float
    times: Array
    positions: Array
    twists: Array


class _Marks(NamedTuple):
    """Positions at which panels end."""

    graded: list[float]  # panels also narrow towards these
    plain: list[float]


def _waiting_cost(rates: Array) -> Array:
    """(√λ − √μ)², without subtracting rounded roots."""
    towards, away = rates
    return (towards - away) ** 2 / np.maximum(np.sqrt(rates).sum(axis=0) ** 2, TINY)


def _bottom_of_dip(rates: Rates, bracket: Array) -> float:
    """From three points, of which the middle one is the cheapest."""
    for _ in range(_ZOOMS):
        grid = np.linspace(bracket[0], bracket[-1], _ZOOM_POINTS)
        best = int(_waiting_cost(rates(grid[1:-1])).argmin())
        bracket = grid[best : best + 3]
    return float(bracket[1])


def _cheapest_points(rates: Rates, low: float, high: float) -> list[float]:
    """Local minima of the waiting cost, near which the path slows down."""
    grid = np.linspace(low, high, _SCAN_POINTS)
    cost = _waiting_cost(rates(grid))
    left, middle, right = cost[:-2], cost[1:-1], cost[2:]
    dips = np.flatnonzero((middle < left * (1 - _FLAT)) & (middle <= right))
    deepest = dips[middle[dips].argsort()][:_MAX_DIPS]
    return [_bottom_of_dip(rates, grid[k : k + 3]) for k in deepest]


def _quadrature(marks: list[float], plain: list[float]) -> tuple[Array, Array]:
    """Nodes from the first mark to the last, and their weights."""
    edges = np.unique(np.outer(marks[:-1], 1 - _GRADED) + np.outer(marks[1:], _GRADED))
    edges = np.union1d(edges, [mark for mark in plain if marks[0] < mark < marks[-1]])
    nodes = points_in(edges[:-1], edges[1:], _NODES).ravel()
    weights = np.outer(np.diff(edges) / 2, _WEIGHTS).ravel()
    return nodes, weights


class _Excursion:
    """Paths that go from the start back to `turn`, and from there to the level.

    They differ in their surplus: the energy above the lowest at which every point can be passed.
    """

    def __init__(self, rates: Rates, turn: float, start: float, level: float, marks: _Marks, wall: bool) -> None:
        on_the_way = [mark for mark in marks.graded if turn < mark < level]
        graded = sorted({turn, start, level, *on_the_way})
        nodes, widths = _quadrature(graded, marks.plain)
        back = np.flatnonzero(nodes < start)[::-1]
        self.x = np.concatenate([nodes[back], nodes, [level]])  # in the order in which they are visited
        self.widths = np.concatenate([widths[back], widths, [0.0]])
        self.direction = np.where(np.arange(self.x.size) < back.size, -1.0, 1.0)

        both_rates = rates(self.x)
        self.towards, self.away = both_rates
        self.fastest_rate = float(both_rates.sum(axis=0).max())
        cost = _waiting_cost(both_rates)
        if wall:  # the drift pushes against it, so waiting there is free
            self.pause = back.size
            self.lowest_energy = 0.0
        else:
            self.pause = int(cost[:-1].argmin())
            cheapest_mark = _waiting_cost(rates(floats(graded[:-1]))).min()
            cheapest = float(min(cost[self.pause], cheapest_mark))
            self.lowest_energy = -cheapest if cheapest > _FREE_WAIT * self.fastest_rate else 0.0
        self.slack = np.maximum(cost + self.lowest_energy, 0.0)  # w + E at no surplus

    def _speeds(self, surplus: float) -> Array:
        slack = self.slack + surplus
        return np.sqrt(slack) * np.sqrt(slack + 4 * np.sqrt(self.towards) * np.sqrt(self.away))

    def _twists(self, speeds: Array) -> Array:
        total = np.sqrt(speeds**2 + 4 * self.towards * self.away) + speeds
        # Backwards, the formula's difference is written as a quotient, which does not cancel.
        return np.log(np.where(self.direction > 0, total / (2 * self.towards), 2 * self.away / total))

    def duration(self, surplus: float) -> float:
        speeds = self._speeds(max(surplus, _LEAST_SURPLUS * self.fastest_rate))
        return float((self.widths / speeds).sum())

    def _surplus_for(self, time: float) -> float:
        """The surplus at which the path takes this time; the least, if it is early even then."""

        def surplus(shifted: float) -> float:
            return self.fastest_rate * math.exp(shifted - _SHIFT)

        def haste(shifted: float) -> float:
            return math.log(time / self.duration(surplus(shifted)))

        least = _LEAST_SURPLUS * self.fastest_rate
        if self.duration(least) > time:
            return surplus(solve_one(haste, _SHIFTED_BOUNDS, _SHIFTED_GUESS, 1.0, rtol=_SHIFTED_TOLERANCE))
        return least

    def taking(self, time: float) -> Path:
        """The path that reaches the level at this time."""
        surplus = self._surplus_for(time)
        speeds = self._speeds(surplus)
        twists = self._twists(speeds)
        steps = self.widths / speeds
        # The surplus is spent only while moving; over a very long wait even the least one would add up.
        moving = min(time, steps.sum())
        action = (self.widths * self.direction) @ twists - self.lowest_energy * time - surplus * moving
        if not action >= -_ACTION_NOISE * (self.widths @ (1 + abs(twists)) + surplus * moving):
            raise NoMethodError(f"the search for the optimal path failed, with an action of {action:.3g}")

        after_pause = np.arange(steps.size) > self.pause
        waited = max(time - steps.sum(), 0.0) * after_pause
        times = np.cumsum(steps) - steps / 2 + waited
        positions = self.x
        if waited.any():  # stand still there, rather than creep on to the next node
            times = np.insert(times, self.pause + 1, times[self.pause] + waited[-1])
            positions = np.insert(positions, self.pause + 1, positions[self.pause])
            twists = np.insert(twists, self.pause + 1, twists[self.pause])
        return Path(max(float(action), 0.0), times, positions, twists)


def _best_detour(rates: Rates, floor: float, start: float, level: float, marks: _Marks, time: float) -> Path:
    """The cheapest path that takes this time, by a search over the point at which it turns round."""
    resting = _cheapest_points(rates, floor, start) if floor < start else []
    towards, away = rates(floats([floor]))[:, 0]
    against_wall = bool(away > towards)

    marks = _Marks(marks.graded + resting, marks.plain)

    def via(turn: float) -> Path:
        wall = against_wall and turn == floor
        return _Excursion(rates, turn, start, level, marks, wall).taking(time)

    turns = np.unique([*np.linspace(floor, start, _FIRST_TURNS), *resting])
    for _ in range(_TURN_ROUNDS):
        paths = [via(turn) for turn in turns]
        best = min(range(turns.size), key=lambda k: (paths[k].action, -k))  # on a tie, the shorter detour
        low = turns[max(best - 1, 0)]
        high = turns[min(best + 1, turns.size - 1)]
        turns = np.unique([*np.linspace(low, high, _CLOSER_TURNS), turns[best]])
    return paths[best]


def solve(
    rates: Rates, floor: float, start: float, level: float, kinks: list[float], window: tuple[float, float]
) -> Path:
    """The cheapest path from `start` up to `level` within the window, never going below `floor`."""
    opens, closes = window
    marks = _Marks(kinks[:_MAX_KINKS] + _cheapest_points(rates, start, level), kinks[_MAX_KINKS:])
    direct = _Excursion(rates, start, start, level, marks, wall=False)
    natural = direct.duration(-direct.lowest_energy)  # at energy 0, which is best if the time is free
    if natural >= opens:
        return direct.taking(min(natural, closes))
    return _best_detour(rates, floor, start, level, marks, opens)
