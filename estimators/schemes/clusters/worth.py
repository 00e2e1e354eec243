"""The branching equation on a grid: what an arrival and its descendants are worth under a twist.

An arrival in bin b has the reward r_b. With K the cumulant of the number of children, and M the grid's moves,

    g = log(1 + M(exp u − 1)),    u = r + K(g) in a cascade and else r,    v = K(g), plus r if centres count.

u is the worth of a child, and v that of a centre. Under the twist, centres come exp v times as fast, the number of
children is tilted by g, and each lands in proportion to exp u. So the twisted process is again one of clusters:
Stabile and Torrisi, "Risk processes with non-stationary Hawkes claims arrivals", for a constant reward.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from estimators.schemes.clusters.grid import Grid
from ldtools.numerics.arrays import Array, exp

_MOST_STEPS = 60  # at the very end of the domain, Newton's method only halves its error
_TOLERANCE = 1e-7  # relative; this is a guide, whose error costs variance and never bias
_LARGEST = 300.0  # a worth above this counts as infinite, so that products of exponentials stay finite


class Worth(NamedTuple):
    """By way and bin. A way for which the equation has no solution is infinite throughout."""

    child: Array  # u
    centre: Array  # v
    offspring_tilt: Array  # g

    def at(self, ways: Array) -> "Worth":
        return Worth(*(field[ways] for field in self))


def joined(parts: Iterable[Worth]) -> Worth:
    """The ways of each, in turn."""
    return Worth(*(np.concatenate(fields) for fields in zip(*parts, strict=True)))


def _back_substitute(grid: Grid, gains: Array, right: Array) -> Array:
    """Solve x = right + gains · M x for each way. It is infinite where a bin would feed itself without end."""
    solution = np.zeros(right.shape[::-1])
    pivots = (1 - gains * grid.moves.diagonal()).T
    for k, (gain, own, pivot) in reversed(list(enumerate(zip(gains.T, right.T, pivots, strict=True)))):
        solution[k] = (own + gain * (grid.moves[k, k + 1 :] @ solution[k + 1 :])) / pivot
    return np.where(((pivots <= 0) & (solution != 0)).any(axis=0), np.inf, solution).T


def _tilt(grid: Grid, excess: Array) -> Array:
    """g, from exp u − 1."""
    return np.log1p(np.maximum(excess @ grid.moves.T, np.finfo(float).epsneg - 1))


def _cascade(grid: Grid, rewards: Array) -> Array:
    """exp u − 1. The equation is convex in it, so Newton's method rises to the least solution if there is one."""
    offspring = grid.clusters.offspring
    excess = np.expm1(np.minimum(rewards, 0.0))
    active = np.arange(len(rewards))
    for _ in range(_MOST_STEPS):
        tilt = _tilt(grid, excess[active])
        worth = rewards[active] + offspring.kappa(tilt)
        gains = exp(worth - tilt) * offspring.kappa(tilt, 1)
        step = _back_substitute(grid, gains, np.expm1(worth) - excess[active])
        excess[active] += step
        is_finite = (worth < _LARGEST).all(axis=1) & (abs(excess[active]) < np.exp(_LARGEST)).all(axis=1)
        excess[active[~is_finite]] = np.inf
        is_moving = (abs(step) > _TOLERANCE * abs(excess[active])).any(axis=1)
        if not (active := active[is_finite & is_moving]).size:
            break
    return excess


def solve(grid: Grid, rewards: Array) -> Worth:
    """`rewards` are those of an arrival epoch, by way and bin."""
    clusters = grid.clusters
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        excess = _cascade(grid, rewards) if clusters.cascade else np.expm1(rewards)
        is_finite = np.isfinite(excess).all(axis=1, keepdims=True)
        tilt = _tilt(grid, np.where(is_finite, excess, 0.0))
        descendants = clusters.offspring.kappa(tilt)
    child = rewards + descendants if clusters.cascade else rewards
    centre = rewards + descendants if clusters.count_centres else descendants
    is_finite &= (np.maximum(child, centre) < _LARGEST).all(axis=1, keepdims=True)
    return Worth(*(np.where(is_finite, field, np.inf) for field in (child, centre, tilt)))


def excess_rates(grid: Grid, worth: Worth) -> Array:
    """By way and bin: how much faster than usual the centres and the late children come."""
    late = np.expm1(np.where(grid.late_rates > 0, worth.child, 0.0))
    return grid.clusters.rate * np.expm1(worth.centre) + grid.late_rates * late


def cumulant(grid: Grid, worth: Worth) -> Array:
    """By way, log E exp(the sum of the rewards). An endless bin is left out."""
    finite = np.isfinite(grid.widths) & (grid.widths > 0)  # in a silent bin, even an infinite rate brings nobody
    return excess_rates(grid, worth)[:, finite] @ grid.widths[finite]


def epochs(grid: Grid, worth: Worth) -> Array:
    """By way and bin, the mean number of arrival epochs under the twist; in an endless bin it is infinite."""
    clusters = grid.clusters
    finite = np.isfinite(grid.widths)
    widths = np.where(finite, grid.widths, 0.0)
    centres = clusters.rate * widths * exp(worth.centre)
    # A parent's mean number of children in a bin is its fertility, times the move there, times exp u.
    fertility = clusters.offspring.kappa(worth.offspring_tilt, 1) * exp(-worth.offspring_tilt)
    children = exp(worth.child) * (grid.late_rates * widths + (centres * fertility) @ grid.moves)
    if clusters.cascade:
        for k in np.flatnonzero(finite):
            reach = exp(worth.child[:, k])
            children[:, k] += reach * ((children * fertility)[:, :k] @ grid.moves[:k, k])
            children[:, k] /= 1 - reach * fertility[:, k] * grid.moves[k, k]
    return np.where(finite, children + centres * clusters.count_centres, np.inf)
