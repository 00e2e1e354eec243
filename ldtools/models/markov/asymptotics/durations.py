"""The least action over a window of durations, with a mesh that follows the path.

The least action J(T) in the time T has the slope −H. So the best T is at an end of the window, or where the energy H
is 0. That may take for ever, if the path lingers at a resting point; J then settles exponentially fast as T doubles.
"""

import math
from typing import NamedTuple

import numpy as np

from ldtools.models.markov.asymptotics.action import Action, Path, Solved
from ldtools.models.markov.asymptotics.derivatives import NotSmooth
from ldtools.numerics.arrays import Array

NO_ACTION = 1e-7  # less is an error on an action of 0
_INTERVALS = 48  # of the mesh on which durations are compared
_WIDE, _WIDE_INTERVALS = 12, 20  # a model with more directions has fewer, since each costs their cube
_HALVINGS = 2  # of the intervals, for the final path
_NOISES = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5)  # each solution starts the next
_FINE_NOISES = (1e-4, 1e-6, 1e-8)
_ROUGH, _FINE = 1e-7, 1e-11  # tolerances of the minimization
_MOST_DOUBLINGS = 60  # of the duration
_FRUITLESS_DOUBLINGS = 3  # past the best duration so far, since a path that spirals has several minima
_SETTLED = 1e-3  # a relative change that a longer path need not bring
_ENERGY_STEPS = 8  # toward the duration at which H = 0
_ENERGY_TOLERANCE = 1e-6  # H·T over the action; the error in the action is about its square
_NEGLIGIBLE = 1e-3  # a whole path's change, or its error, that may be mere noise
_MOST_ERROR = 0.01  # of the action, from the mesh or from the noise
# Of the nodes, those placed by time, by the change in the state and in the twist, and by the midpoint rule's error.
_MESH_SHARES = (0.15, 0.15, 0.2, 0.5)


class Best(NamedTuple):
    solved: Solved
    is_free: bool  # whether its duration is where the energy is 0


class TimeScales(NamedTuple):
    fastest: float  # about the least time in which the chain's jumps could cover the distance
    slowest: float  # in a shorter time, an action that seems settled may yet be changed by slow transitions


def interpolated(times: Array, known_times: Array, rows: Array) -> Array:
    return np.stack([np.interp(times, known_times, column) for column in rows.T], axis=-1)


def _on_mesh(path: Path, times: Array) -> Path:
    middles, known_middles = ((ends[:-1] + ends[1:]) / 2 for ends in (times, path.times))
    return Path(times, interpolated(times, path.times, path.nodes), interpolated(middles, known_middles, path.twists))


def _remeshed(solved: Solved) -> Path:
    path = solved.path
    spans, moves = np.diff(path.times), abs(np.diff(path.nodes, axis=0))
    turns = abs(np.diff(solved.node_twists, axis=0))
    errors = np.cbrt(spans * (moves * turns).sum(axis=1))
    parts = zip(_MESH_SHARES, (spans, moves.sum(axis=1), turns.sum(axis=1), errors), strict=True)
    weights = sum(share * part / (part.sum() + _NEGLIGIBLE * (part is not spans)) for share, part in parts)
    running = np.cumsum(np.append(0, weights))
    return _on_mesh(path, np.interp(np.linspace(0, running[-1], path.times.size), running, path.times))


def _stretched(path: Path, duration: float) -> Path:
    return path._replace(times=path.times / path.times[-1] * duration)


def _first(action: Action, duration: float) -> Solved:
    width = action.way.size
    count = _INTERVALS if width <= _WIDE else _WIDE_INTERVALS
    path = Path(np.linspace(0, duration, count + 1), np.linspace(0, action.way, count + 1), np.zeros((count, width)))
    for noise in _NOISES:
        solved = action.minimize(path, noise, _ROUGH)
        path = _remeshed(solved)
    return solved


def _next(action: Action, solved: Solved, duration: float) -> Solved:
    for noise in (_NOISES[2], _NOISES[-1]):
        solved = action.minimize(_stretched(_remeshed(solved), duration), noise, _ROUGH)
    return solved


def _duration(solved: Solved) -> float:
    return float(solved.path.times[-1])


def _slope(solved: Solved) -> float:
    """Of the log of the action in the log of the duration."""
    return -solved.energy * _duration(solved) / max(solved.action, NO_ACTION)


def _at_no_energy(
    action: Action, solved: Solved, window: tuple[float, float], noise: float, first_step: float
) -> Solved:
    """By the secant method in log T, on one mesh that is stretched."""
    low, high = (max(window[0], _duration(solved) / 2), min(window[1], _duration(solved) * 2))
    best, step = solved, -math.copysign(first_step, _slope(solved))
    for _ in range(_ENERGY_STEPS):
        if abs(_slope(solved)) < _ENERGY_TOLERANCE or solved.action < NO_ACTION:
            break
        low, high = (low, _duration(solved)) if _slope(solved) > 0 else (_duration(solved), high)
        if not low < (duration := _duration(solved) * math.exp(min(max(step, -1), 1))) < high:
            duration = math.sqrt(low * high)
        last, solved = solved, action.minimize(_stretched(solved.path, duration), noise, _FINE)
        best = min(best, solved, key=lambda each: each.action)
        if solved.energy == last.energy:
            break
        step = math.log(duration / _duration(last)) * solved.energy / (last.energy - solved.energy)
    return best


def _lingers(solved: Solved, last: Solved) -> bool:
    """Whether the action has settled; or nearly so while the path stands still, since the mesh has its own error."""
    steps = abs(np.diff(solved.path.nodes, axis=0)).sum(axis=1)
    stands_still = (steps / np.diff(solved.path.times)).min() * _duration(solved) < _SETTLED * steps.sum()
    change = max(abs(solved.action - last.action) / (solved.action + NO_ACTION), abs(_slope(solved)))
    return change < (_MOST_ERROR if stands_still else _SETTLED) and solved.noise_cost < solved.action / 2 + NO_ACTION


def _least(tried: list[Solved]) -> Solved:
    return min(tried, key=lambda solved: solved.action)


def _doubled(action: Action, solved: Solved, window: tuple[float, float], slowest: float) -> tuple[list[Solved], bool]:
    """Paths of ever longer durations in the window, and whether the last one lingers."""
    opens, closes = window
    tried = [solved] * (_duration(solved) >= opens)
    for _ in range(_MOST_DOUBLINGS):
        duration = _duration(solved)
        if tried:
            least, latest = _least(tried).action, tried[-_FRUITLESS_DOUBLINGS:]
            if duration >= closes or least < NO_ACTION or _least(latest).action > least * (1 + _MOST_ERROR):
                return tried, False
        last, solved = solved, _next(action, solved, min(2 * duration, opens if duration < opens else closes))
        if duration > slowest and _lingers(solved, last):
            return [*tried, solved], True
        tried += [solved] * (_duration(solved) >= opens)
    raise NotSmooth("the best duration of a smooth path is not found")


def rough_best(action: Action, window: tuple[float, float], scales: TimeScales) -> Best:
    opens, closes = window
    solved = _first(action, min(scales.fastest, closes))
    for _ in range(_MOST_DOUBLINGS):  # it may still be too long
        if _duration(solved) / 2 < opens or _slope(solved) < 0 or solved.action < NO_ACTION:
            break
        solved = _next(action, solved, _duration(solved) / 2)
    tried, lingers = _doubled(action, solved, window, scales.slowest)
    best = _least(tried)
    if lingers and tried[-1].action <= best.action * (1 + _MOST_ERROR):
        return Best(tried[-1], is_free=False)
    if _duration(best) == (opens if _slope(best) > 0 else closes):
        return Best(best, is_free=False)
    return Best(_at_no_energy(action, best, window, _NOISES[-1], first_step=0.2), is_free=True)


def _halved(path: Path) -> Path:
    count = len(path.twists)
    return _on_mesh(path, np.interp(np.arange(2 * count + 1) / 2, np.arange(count + 1), path.times))


def _polished(action: Action, path: Path) -> Solved:
    """On a new mesh a rate may dip below 0, and only more noise gets the path out of there."""
    for noise in _FINE_NOISES[:-1]:
        path = action.minimize(path, noise, _ROUGH).path
    return action.minimize(path, _FINE_NOISES[-1], _FINE)


def refined(action: Action, best: Best, window: tuple[float, float]) -> Solved:
    """On finer meshes, with the action and the last twist extrapolated to no mesh at all, as Richardson does."""
    solved = _polished(action, _remeshed(_next(action, best.solved, _duration(best.solved))))
    for _ in range(_HALVINGS):
        coarse, solved = solved, _polished(action, _halved(solved.path))
        if best.is_free:
            solved = _at_no_energy(action, solved, window, _FINE_NOISES[-1], first_step=0.01)
    if solved.noise_cost > _MOST_ERROR * solved.action + NO_ACTION:
        raise NotSmooth("no smooth path to the target is found")
    if not solved.is_converged or abs(solved.action - coarse.action) > _MOST_ERROR * (solved.action + 1):
        raise NotSmooth("the search for a smooth path does not converge")
    twists = solved.node_twists.copy()
    twists[-1] += (twists[-1] - coarse.node_twists[-1]) / 3
    return solved._replace(action=max(solved.action + (solved.action - coarse.action) / 3, 0.0), node_twists=twists)
