"""The twist θ at which the tilted occupancy has its mean K′(θ) at a level, or else the end of K's domain.

K ends where a cluster's generating function blows up within the time. A mesh that suits one θ says little about a much
larger one. So each round refines the mesh for the best θ so far, and tries many a little above it.
"""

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


def _search(mesh: Mesh, best: Tilt, level: float) -> Saddle:
    trials = best.towards(level) * _FIRST_TRIALS
    sound = best  # the last that was solved on a mesh refined for it
    for _ in range(_MOST_ROUNDS):
        thetas = np.append(best.theta, np.unique(np.minimum(trials, MAX_LOG_MARK)))
        layout = mesh.layout
        solution = Equation(mesh, thetas, 3).solve(guides=1)
        tilts = _tilts(thetas, solution)
        if not math.isfinite(tilts[0].variance):  # the coarser mesh had hidden a blow-up
            mesh.restore(layout)
            best, trials = sound, np.linspace(sound.theta, best.theta, _TRIALS)[1:-1]
            continue
        best = sound = tilts[0]
        if best.is_close(level):
            return Saddle(best.moved_to(level), False, mesh.layout)
        if best.mean > level:  # the finer mesh has moved the root a little
            best = best._replace(theta=max(best.theta + 2 * best.towards(level), best.theta / 2))
            trials = np.linspace(best.theta, sound.theta, _TRIALS)[1:]
            continue
        for tilt, roughness in zip(tilts[1:], solution.roughness[1:], strict=True):
            is_trusted = roughness < TRUSTED and tilt.variance > 0 and tilt.mean >= best.mean
            if not (is_trusted and (tilt.mean < level or tilt.is_close(level))):
                gap = (tilt.theta - best.theta) * (1 if is_trusted else 2)  # a finer mesh may carry it after all
                break
            best = tilt
        else:
            gap = _TRIALS * (best.theta - sound.theta)
        near_enough = max(min(_END_IN_EXPONENT / level, _END_IN_TWIST * best.theta), _FINEST_TWIST * best.theta)
        if best.theta + gap <= sound.theta + near_enough:
            return Saddle(sound, True, mesh.layout)
        steps = np.append(np.linspace(0, gap, _TRIALS + 1)[1:], best.towards(level))
        trials = best.theta + steps[(steps > 0) & (steps <= gap)]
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
