"""The law of a walk's ascending ladder height H, for any independent gaps.

Let R(dy) be the expected number of times that the walk, before it first rises above 0, rests at the depth y as a
service time B is about to be added. Then

    P(H > x) = ∫ P(B > x + y) R(dy):

Asmussen, "Applied probability and queues", chapter VIII. R is the descending ladder's renewal measure, moved down by
one gap, and comes from that ladder's grid. Far down it is flat, so it is split into a multiple of Lebesgue measure,
whose integral is E(B − x)⁺ at any x, and a surplus that lives near 0.
"""

import math
from typing import NamedTuple

import numpy as np

from ldtools.laws import Law, measure
from ldtools.models.queue import idle_renewal
from ldtools.models.queue.workload import Workload
from ldtools.numerics import series
from ldtools.numerics.arrays import TINY, Array, exp

# Near 0 the service time may have kinks, so heights there are taken on the grid itself.
_NEAR_MEANS = 4  # how many mean service times count as near
_NEAR_POINTS = 3000  # at most, spaced geometrically

# Further out the heights grow by a fixed ratio. A power tail of index α bends in proportion to α, and the error of
# interpolation goes as the spacing squared, so the spacing shrinks with √α.
_FAR_SPACING = 2e-3
_MAX_POWER_INDEX = 100  # stands in for tails that are lighter than every power
# There the surplus makes a small, smooth correction, and a table of this size is enough for it.
_SURPLUS_NODES = 700
_CORRECTED_POINTS = 600

_TABLE_ERROR = 5e-5  # allowed for the grid and the interpolation, before heavy traffic magnifies it


class Ladder(NamedTuple):
    """A defective law, by its log survival function at points from 0 up."""

    points: Array
    log_survival: Array
    error: float  # of a tail probability that is built on it


class _Resting(NamedTuple):
    """The measure R, on a grid."""

    step: float
    flat: float  # its mass at each point far down
    surplus: Array  # over that


class _Heights(NamedTuple):
    points: Array
    log_survival: Array


def _resting(work: Workload, idle: idle_renewal.Idle) -> _Resting:
    count = idle.survival.size
    descent = idle_renewal.masses_of(np.append(idle.survival, 0.0))
    # Ties on the grid belong half to each ladder.
    tie = math.sqrt(1 - descent[0])
    renewals = tie * idle_renewal.renewal_measure(descent, idle.depth)
    flat = tie / idle.survival.sum()
    renewals = np.append(renewals, np.full(count, flat))
    gaps = idle_renewal.gaps_on_grid(work, idle.step, count)
    masses = series.convolve(renewals, gaps)[: renewals.size]
    lebesgue = np.append(0.5, np.ones(masses.size - 1))  # the point 0 stands for half a step
    return _Resting(idle.step, flat, surplus=masses - flat * lebesgue)


def _log_flat_part(service: Law, resting: _Resting, points: Array) -> Array:
    return math.log(resting.flat / resting.step) + service.log_excess(points)


def _gathered(masses: Array, nodes: Array) -> Array:
    """Share each grid point's mass between the two nearest nodes, so as to keep its mean."""
    position = np.interp(np.arange(masses.size), nodes, np.arange(nodes.size))
    below = position.astype(int)
    share_above = position % 1
    targets = np.append(below, below + 1)
    shares = np.append(masses * (1 - share_above), masses * share_above)
    return np.bincount(targets, shares, nodes.size + 1)[:-1]


def _far_points(service: Law, start: float, up_to: float) -> Array:
    """At least one, from beyond `start` to beyond `up_to`."""
    ratio = 1 + _FAR_SPACING / math.sqrt(min(measure.power_index(service), _MAX_POWER_INDEX))
    steps = max(math.log(max(up_to, TINY) / start, ratio), 0)
    return start * ratio ** np.arange(1, steps + 2)


def _relative_far_surplus(service: Law, resting: _Resting, points: Array) -> Array:
    """The surplus's part of P(H > x), over P(B > x)."""
    nodes = np.unique(np.append(0, np.geomspace(1, resting.surplus.size, _SURPLUS_NODES).astype(int)))
    coarse = points[:: max(points.size // _CORRECTED_POINTS, 1)]
    log_from_depth = service.log_survival(coarse[:, None] + resting.step * nodes)
    relative = exp(log_from_depth - service.log_survival(coarse)[:, None]) @ _gathered(resting.surplus, nodes)
    return np.interp(np.log(points), np.log(coarse), relative)


def _heights(service: Law, resting: _Resting, up_to: float) -> _Heights:
    """log P(H > x) at points above 0: the flat part, corrected by the surplus's share of it."""
    cells = math.ceil(_NEAR_MEANS * service.mean / resting.step)
    mean_survival = measure.on_grid(service, resting.step, cells + resting.surplus.size)  # over each cell
    picked = np.unique(np.geomspace(1, cells, _NEAR_POINTS).astype(int)) - 1
    near = (picked + 0.5) * resting.step
    far = _far_points(service, near[-1], up_to)
    points = np.append(near, far)

    log_flat = _log_flat_part(service, resting, points)
    near_share = series.correlate(resting.surplus, mean_survival, cells)[picked] * exp(-log_flat[: near.size])
    far_share = _relative_far_surplus(service, resting, far) * exp(service.log_survival(far) - log_flat[near.size :])
    return _Heights(points, log_flat + np.log1p(np.append(near_share, far_share)))


def _extrapolated_mass(heights: _Heights) -> float:
    """P(H > 0), along the line through the first two points."""
    x0, x1 = heights.points[:2]
    p0, p1 = (exp(log_p) for log_p in heights.log_survival[:2])
    return float(p0 + (p0 - p1) * x0 / (x1 - x0))


def ascending(work: Workload, up_to: float) -> Ladder:
    """The ladder height's law, at least as far as `up_to`."""
    idle = idle_renewal.grids(work)[-1]
    resting = _resting(work, idle)
    heights = _heights(work.service, resting, up_to)

    # The chance of no ladder height is P(W = 0), which balancing idle time against drift also gives.
    empty = idle.drift * resting.flat / resting.step
    mismatch = abs(1 - _extrapolated_mass(heights) - empty)
    error = _TABLE_ERROR / math.sqrt(1 - work.load) + 2 * mismatch + 2 * idle.error

    # A survival function must not rise, whatever the grid's error.
    mass = max(1 - empty, float(exp(heights.log_survival[0])))
    log_survival = np.minimum.accumulate(np.append(math.log(mass), heights.log_survival))
    return Ladder(np.append(0.0, heights.points), log_survival, float(error))
