"""Children who are aimed at a stretch of time that is short against their delays.

A guide on the delay's cells cannot hit such a peak of the worth, since the right delay depends on the parent's exact
time. So some children are put straight into a bin of the peak, anywhere in it. A delay d that ends in that bin then has
the density

    f(d) · (its cell's ratio) · (the share that is not aimed) + (the share aimed at the bin) / (the bin's width),

and the likelihood ratio takes f from the slope of the delay's own table.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators.samplers import alias
from estimators.samplers.alias import pick
from estimators.samplers.bits import Stream, uniform
from estimators.samplers.cells import density_in_piece
from estimators.schemes.clusters import worth
from estimators.schemes.clusters.grid import Grid
from estimators.schemes.clusters.worth import Worth
from estimators.schemes.guided import Drawn, draw
from ldtools.laws import measure
from ldtools.numerics.arrays import TINY, Array, exp, floats, log
from ldtools.numerics.compiler import inlined

_NOISE = 0.3  # that cells alone may add to the variance of the log weight; aiming doubles the time of a draw
_FOOT = 0.03  # of the peak's height, where it is taken to begin
_ROUGHEST = 3.0  # the range of log f between two bins, beyond which cells do better than an even spread
_IMPOSSIBLE = 1e4  # a log ratio; an infinite one would give a NaN in a sum of weights


class Aim(NamedTuple):
    """For one way, by the parent's bin. Without shares, nobody is aimed."""

    shares: Array
    edges: Array  # of the peak's bins
    slots: Array  # which choose among them
    densities: Array  # of aimed children, in each of them
    piece_starts: Array  # of the delay's table
    piece_masses: Array
    piece_cells: Array


NO_AIM = Aim(
    floats([]), floats([]), alias.slots(np.zeros(1)), np.zeros((0, 0)), floats([]), floats([]), np.zeros(0, np.int64)
)


def _noise(grid: Grid, found: Worth) -> float:
    """Each child adds the variance of its worth within its cell, over the square of the mean there."""
    clusters, excess = grid.clusters, np.expm1(found.child)
    mean, square = grid.over_landings(np.vstack([excess, excess**2]))
    by_child = ((square - mean**2) / (1 + mean)) @ exp(grid.delays.log_mass) * exp(-found.offspring_tilt[0])
    centres = clusters.rate * grid.widths * exp(found.centre[0])
    parents = worth.epochs(grid, found)[0] + centres * (not clusters.count_centres) if clusters.cascade else centres
    return float(parents * clusters.offspring.kappa(found.offspring_tilt[0], 1) @ by_child)


def _is_smooth(grid: Grid) -> Array:
    """By the bins of parent and child: whether the density is about the same for all delays between them."""
    starts, ends = grid.edges[:-1], grid.edges[1:]
    shortest, longest = starts - ends[:, None], ends - starts[:, None]
    is_later = shortest >= 0
    shortest, longest = shortest[is_later], longest[is_later]
    logs = grid.clusters.delay.log_density(shortest + np.outer([0.01, 0.5, 0.99], longest - shortest))
    is_smooth = np.zeros_like(is_later)
    is_smooth[is_later] = logs.min(axis=0) > logs.max(axis=0) - _ROUGHEST
    return is_smooth


def peaks(grid: Grid, found: Worth) -> Array:
    """By the bins of parent and child: the part of exp u that is reached by aiming, for one way and a finite time."""
    heights = np.zeros((grid.bins, grid.bins))
    if measure.has_atoms(grid.clusters.delay) or _noise(grid, found) < _NOISE:
        return heights
    excess = np.expm1(found.child[0])
    first = int(np.argmax(excess > _FOOT * excess.max()))
    heights[:, first:] = np.maximum(excess[first:] - (excess[first - 1] if first else 0.0), 0.0)
    return heights * _is_smooth(grid)


def aim_at(grid: Grid, found: Worth, heights: Array) -> Aim:
    chances = grid.moves * heights * exp(-found.offspring_tilt[0])[:, None]
    if not chances.any():
        return NO_AIM
    first = int(chances.any(axis=0).argmax())
    chances, shares = chances[:, first:], chances.sum(axis=1)
    given_aimed = np.where(shares[:, None] > 0, chances / np.maximum(shares, TINY)[:, None], 1 / chances.shape[1])
    delays = grid.delays
    cells = np.arange(delays.number.size).repeat(delays.number)
    return Aim(
        shares=shares,
        edges=grid.edges[first:].copy(),
        slots=alias.slots(log(given_aimed).ravel(), np.full(grid.bins, chances.shape[1])),
        densities=np.ascontiguousarray(chances / grid.widths[first:]),
        piece_starts=delays.pieces["c0"].copy(),
        piece_masses=exp(delays.log_mass[cells] + delays.piece_log_chance),
        piece_cells=cells,
    )


@inlined
def birth_time(stream: Stream, aim: Aim, delays: Drawn, totals: Array, way: int, time_bin: int, now: float) -> float:
    """Of a child whose parent came now."""
    if not len(aim.shares):
        return now + draw(stream, delays, totals, way, time_bin)
    share, before, targets = aim.shares[time_bin], totals[0], len(aim.edges) - 1
    if uniform(stream) < share:
        target = np.int64(pick(stream, aim.slots, time_bin * targets, targets))
        birth = aim.edges[target] + uniform(stream) * (aim.edges[target + 1] - aim.edges[target])
    else:
        birth = now + draw(stream, delays, totals, 0, time_bin)
        if not aim.edges[0] <= birth < aim.edges[-1]:
            totals[0] += math.log1p(-share)
            return birth
        target = np.searchsorted(aim.edges, birth, "right") - 1

    piece = max(np.searchsorted(aim.piece_starts, birth - now, "right") - 1, 0)
    density = aim.piece_masses[piece] * density_in_piece(delays.pieces[piece], birth - now)
    by_cell = (1 - share) * math.exp(delays.cells.log_ratios[time_bin, aim.piece_cells[piece], 0])
    by_aim = aim.densities[time_bin, target]
    # Where no delay can end, the path's weight is as good as 0.
    totals[0] = before + (math.log(by_cell + by_aim / density) if density > 0 else _IMPOSSIBLE * (by_aim > 0))
    return birth
