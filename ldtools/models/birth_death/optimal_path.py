"""The optimal path of a birth-death chain with any rates, by quadrature.

Energy H(x, θ) = E is conserved along it, which gives speed and twist as functions of position, so
kinks in the rates do no harm. For a late window the path may first move away from the level, and
it waits, if it must, where waiting is cheapest.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from ldtools.numerics.arrays import Array, floats
from ldtools.numerics.panels import points_in
from ldtools.numerics.roots import solve_one

Rates = Callable[[Array], Array]  # positions -> the rates towards the level and away from it
_NODES, _WEIGHTS = legendre.leggauss(12)
_HALF = np.concatenate([[0.0], 2.0 ** np.arange(-40, -5), np.arange(1, 17) / 32])
_GRADED = np.concatenate([_HALF, 1 - _HALF[-2::-1]])
_MAX_MARKS = 12


@dataclass(frozen=True)
class Path:
    action: float
    times: Array
    positions: Array
    twists: Array


def _waiting_cost(rates: Array) -> Array:
    return (rates[0] - rates[1]) ** 2 / np.maximum(np.sqrt(rates).sum(axis=0) ** 2, 1e-300)


def _cheapest_points(rates: Rates, low: float, high: float) -> list[float]:
    """Local minima of the waiting cost, near which the path slows down."""
    grid = np.linspace(low, high, 1025)
    cost = _waiting_cost(rates(grid))
    dips = np.flatnonzero((cost[1:-1] < cost[:-2] * (1 - 1e-12)) & (cost[1:-1] <= cost[2:]))
    points = []
    for k in dips[cost[dips + 1].argsort()][:_MAX_MARKS]:
        near = grid[k : k + 3]
        for _ in range(12):
            near = np.linspace(near[0], near[-1], 33)
            best = int(_waiting_cost(rates(near[1:-1])).argmin())
            near = near[best : best + 3]
        points.append(float(near[1]))
    return points


class _Excursion:
    """Paths that go from the start back to `turn`, and from there to the level."""

    def __init__(self, rates: Rates, turn: float, start: float, level: float, marks: list[float], wall: bool) -> None:
        marks = sorted({turn, start, level, *(mark for mark in marks if turn < mark < level)})
        edges = np.unique(np.outer(marks[:-1], 1 - _GRADED) + np.outer(marks[1:], _GRADED))
        x = points_in(edges[:-1], edges[1:], _NODES).ravel()
        widths, back = np.outer(np.diff(edges) / 2, _WEIGHTS).ravel(), np.flatnonzero(x < start)[::-1]
        self.x, self.widths = np.concatenate([x[back], x, [level]]), np.concatenate([widths[back], widths, [0.0]])
        self.direction = np.where(np.arange(self.x.size) < back.size, -1.0, 1.0)
        self.rates = rates(self.x)
        cost = _waiting_cost(self.rates)
        # At a wall that the drift pushes against, waiting is free.
        self.pause = back.size if wall else int(cost[:-1].argmin())
        self.lowest = 0.0 if wall else -float(min(cost[self.pause], _waiting_cost(rates(floats(marks[:-1]))).min()))
        self.slack = np.maximum(cost + self.lowest, 0.0)
        self.unit = float(self.rates.sum(axis=0).max())

    def _speeds(self, surplus: float) -> Array:
        slack = self.slack + surplus
        return np.sqrt(slack) * np.sqrt(slack + 4 * np.sqrt(self.rates[0]) * np.sqrt(self.rates[1]))

    def duration(self, surplus: float) -> float:
        return float((self.widths / self._speeds(max(surplus, 1e-24 * self.unit))).sum())

    def taking(self, time: float) -> Path:
        def haste(log_surplus: float) -> float:
            return math.log(time / self.duration(self.unit * math.exp(log_surplus - 60)))

        surplus = 1e-24 * self.unit
        if self.duration(surplus) > time:
            surplus = self.unit * math.exp(solve_one(haste, (0.0, 400.0), 58.0, 1.0, rtol=1e-14) - 60)
        speeds = self._speeds(surplus)
        total = np.sqrt(speeds**2 + 4 * self.rates[0] * self.rates[1]) + speeds
        twists = np.log(np.where(self.direction > 0, total / (2 * self.rates[0]), 2 * self.rates[1] / total))
        steps = self.widths / speeds
        times = np.cumsum(steps) - steps / 2
        wait = max(time - steps.sum(), 0.0) * (np.arange(steps.size) > self.pause)
        action = (self.widths * self.direction) @ twists - (self.lowest + surplus) * time
        arrays = (times + wait, self.x, twists)
        if wait.any():  # stand still there, rather than creep on to the next node
            arrays = tuple(np.insert(a, self.pause + 1, a[self.pause]) for a in arrays)  # type: ignore[assignment]
            arrays[0][self.pause + 1] += wait[-1]
        return Path(max(float(action), 0.0), *arrays)


def solve(
    rates: Rates, floor: float, start: float, level: float, kinks: list[float], window: tuple[float, float]
) -> Path:
    """The cheapest path from `start` up to `level` within the window, never going below `floor`."""
    marks = kinks[: 4 * _MAX_MARKS] + _cheapest_points(rates, start, level)
    direct = _Excursion(rates, start, start, level, marks, wall=False)
    natural = direct.duration(-direct.lowest)  # at energy 0
    if natural >= window[0]:
        return direct.taking(min(natural, window[1]))
    resting = _cheapest_points(rates, floor, start) if floor < start else []
    against_wall = bool(np.diff(rates(floats([floor])), axis=0)[0, 0] > 0)

    def via(turn: float) -> Path:
        wall = against_wall and turn == floor
        return _Excursion(rates, turn, start, level, marks + resting, wall).taking(window[0])

    turns = np.unique([*np.linspace(floor, start, 17), *resting])
    for _ in range(8):
        paths = [via(turn) for turn in turns]
        best = min(range(turns.size), key=lambda k: (paths[k].action, -k))
        around = turns[max(best - 1, 0)], turns[min(best + 1, turns.size - 1)]
        turns = np.unique([*np.linspace(*around, 9), turns[best]])
    return paths[best]
