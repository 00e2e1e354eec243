"""The twist θ at which the tilted occupancy has its mean K′(θ) at a level, or else the end of K's domain.

K ends where a cluster's generating function blows up within the time. A mesh that suits one θ says little about a much
larger one. So each round refines the mesh for the best θ so far, and tries many a little above it.
"""

import contextlib
import math
from typing import NamedTuple

import numpy as np

from ldtools.core.description import derived
from ldtools.errors import NoMethodError
from ldtools.models.infinite_server.budget import Budget
from ldtools.models.infinite_server.clustered.equation import Equation, Solution
from ldtools.models.infinite_server.clustered.heavy import require_light
from ldtools.models.infinite_server.clustered.mesh import FINE, ROUGH, Layout, Mesh
from ldtools.models.infinite_server.exposure import MAX_LOG_MARK
from ldtools.models.infinite_server.model import Occupancy, whole_level
from ldtools.numerics.arrays import Array, floats

TRUSTED = 100.0  # a roughness, over the tolerance, up to which a solution is believed

_TRIALS = 24  # in a round
_MOST_ROUNDS = 60
_FIRST_TRIALS = 2.0 ** np.arange(-16, 8)  # times Newton's first step
_CLOSE = 1e-3  # in standard deviations. One more step is taken on paper, which squares that
_END_IN_EXPONENT = 1e-4  # the end of the domain is found so closely that the exponent is within this,
_END_IN_TWIST = 1e-6  # and the twist within this share
_FINEST_TWIST = 1e-12  # relative, where that would be lost in rounding
_PAST_THE_END = 1e-3  # relative: there must be no solution so far beyond it, on any mesh


class Tilt(NamedTuple):
    theta: float
    cumulant: float
    mean: float
    variance: float

    def is_close(self, level: float) -> bool:
        return abs(self.mean - level) <= _CLOSE * min(math.sqrt(self.variance), level)

    def towards(self, level: float) -> float:
        """Newton's step, on the log of the mean."""
        return math.log(level / self.mean) * (self.mean / self.variance)

    def moved_to(self, level: float) -> "Tilt":
        step = (level - self.mean) / self.variance
        return Tilt(self.theta + step, self.cumulant + step * (self.mean + level) / 2, level, self.variance)


class Saddle(NamedTuple):
    tilt: Tilt
    at_end: bool  # of the domain, with the mean still short of the level
    layout: Layout  # of a rough mesh that suits it


def threshold(event: Occupancy) -> float:
    """Halfway between the counts on each side of the level."""
    return whole_level(event) + 0.5


def _tilts(thetas: Array, solution: Solution) -> list[Tilt]:
    return [Tilt(*map(float, column)) for column in np.vstack([thetas, solution.cumulants]).T]


def moments(mesh: Mesh, count: int) -> Array:
    """The mean, and if `count` is 2 the variance."""
    found = Equation(mesh, np.zeros(1), count + 1).solve(guides=1).cumulants[1:, 0]
    if not (np.isfinite(found) & (found > 0)).all():
        raise NoMethodError("the occupancy's mean or variance is beyond the range of floats")
    return found


def _advance(tilts: list[Tilt], roughness: Array, level: float) -> tuple[Tilt, float]:
    """The last of the rising tilts that is believed and not past the level, and how far beyond it to look next."""
    best, trusted = tilts[0], TRUSTED * max(roughness[0], 1.0)  # a panel may have been too narrow to split
    for tilt, rough in zip(tilts[1:], roughness[1:], strict=True):
        if not (rough < trusted and tilt.variance > 0 and tilt.mean >= best.mean):
            return best, 2 * (tilt.theta - best.theta)  # a finer mesh may carry it after all
        if tilt.mean > level and not tilt.is_close(level):
            return best, tilt.theta - best.theta
        best = tilt
    return best, _TRIALS * (best.theta - tilts[0].theta)


def _has_solution(mesh: Mesh, theta: float) -> bool:
    """If so, the mesh is left refined for it."""
    layout = mesh.layout
    with contextlib.suppress(NoMethodError):  # a blow-up may take all the panels
        if np.isfinite(Equation(mesh, floats([theta]), 3).solve(guides=1).cumulants).all():
            return True
    mesh.restore(layout)
    return False


def _search(mesh: Mesh, best: Tilt, level: float) -> Saddle:
    guide, trials = 0.0, best.towards(level) * _FIRST_TRIALS
    for _ in range(_MOST_ROUNDS):
        thetas = np.append(guide, np.unique(np.minimum(trials, MAX_LOG_MARK)))
        layout = mesh.layout
        solution = Equation(mesh, thetas, 3).solve(guides=1)
        tilts = _tilts(thetas, solution)
        if tilts[0].is_close(level):
            return Saddle(tilts[0].moved_to(level), False, mesh.layout)
        if tilts[0].mean > level:  # the finer mesh has moved the root a little
            guide, last = max(guide + 2 * tilts[0].towards(level), guide / 2), guide
            trials = np.linspace(guide, last, _TRIALS)[1:]
            continue
        if not math.isfinite(tilts[0].variance):  # the coarser mesh had hidden a blow-up
            mesh.restore(layout)
            guide, trials = best.theta, np.linspace(best.theta, guide, _TRIALS)[1:-1]
            continue
        if guide == MAX_LOG_MARK:
            raise NoMethodError(f"the level is so high that its twist is above {MAX_LOG_MARK:g}, beyond floats")
        best = tilts[0]
        hope, gap = _advance(tilts, solution.roughness, level)
        if hope.theta + gap - guide <= max(min(_END_IN_EXPONENT / level, _END_IN_TWIST * guide), _FINEST_TWIST * guide):
            if not _has_solution(mesh, guide * (1 + _PAST_THE_END)):
                return Saddle(best, True, mesh.layout)
            gap = _PAST_THE_END * guide
        steps = np.append(np.linspace(0, gap, _TRIALS + 1), hope.towards(level))
        guide, trials = hope.theta, hope.theta + steps[(steps > 0) & (steps <= gap)]
    raise NoMethodError("the search for the saddle point of the clusters' generating function did not settle")


def saddle_at(event: Occupancy, level: float) -> Saddle:
    """Its twist is 0 if the level is not above the mean."""
    require_light(event)
    mesh = Mesh(event, ROUGH, Budget())
    untilted = Tilt(0.0, 0.0, *map(float, moments(mesh, 2)))
    return Saddle(untilted, False, mesh.layout) if level <= untilted.mean else _search(mesh, untilted, level)


@derived
def saddle(event: Occupancy) -> Saddle:
    return saddle_at(event, threshold(event))


def polished(event: Occupancy, found: Saddle, level: float) -> Tilt:
    """With one more step on a finer mesh, unless it is too near the end of the domain for that."""
    if found.at_end or not found.tilt.theta:
        return found.tilt
    thetas = floats([found.tilt.theta])
    (tilt,) = _tilts(thetas, Equation(Mesh(event, FINE, Budget(), found.layout), thetas, 3).solve(guides=1))
    return tilt.moved_to(level) if abs(tilt.mean - level) < math.sqrt(tilt.variance) else found.tilt
