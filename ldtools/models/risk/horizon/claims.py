"""Claims capped at a size that ruins anyhow, which gives any law every exponential moment.

All comes from integrals of the survival function F̄, which is bounded whatever atoms or poles the law has:

    E exp(θ min(X, cap)) = 1 + θ ∫ exp(θx) F̄(x) dx,    from 0 to the cap.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ldtools.laws import Law, measure
from ldtools.laws.discrete import MAX_ATOMS
from ldtools.numerics import panels
from ldtools.numerics.arrays import Array, floats, log, log_sum, log_sum_by_group

_RATIO = 1.1  # of neighbouring edges; three points then integrate a power of x to about 1e-12
_NEAREST = 1e-9  # in spreads: how close to 0 the edges go, where the slope of F̄ may be infinite
_AROUND_MARK = np.geomspace(1e-7, 0.1, 21)  # the same, relative to any other mark, on both sides
_MOST_GRADED_MARKS = 12  # any more are atoms, between which F̄ is smooth
_IN_BULK = np.linspace(-8, 8, 65)  # in spreads
_EVEN_PIECES = 256  # up to the cap, for a tilt that reaches it
_GAUSS = legendre.leggauss(3)
_MIDPOINT = legendre.leggauss(1)  # enough between the atoms of a discrete law


def edges_of(law: Law, stop: float) -> Array:
    """From 0 to `stop`, so close that the survival function is smooth and tame between them."""
    stop = min(stop, law.support[1])
    centre, spread = measure.bulk(law)
    nearest = _NEAREST * min(spread, stop)
    parts = [np.geomspace(nearest, stop, math.ceil(math.log(stop / nearest, _RATIO)))]
    parts.append(np.linspace(0, stop, _EVEN_PIECES + 1))
    parts.append(measure.atoms(law, up_to=min(stop, MAX_ATOMS / 2)).values)
    if not measure.is_discrete(law):
        marks = floats(measure.marks(law))
        graded = marks[-_MOST_GRADED_MARKS:]
        parts += [marks, centre + spread * _IN_BULK]
        parts += [np.outer(graded, 1 + side * _AROUND_MARK).ravel() for side in (-1, 1)]
    return np.unique(np.clip(np.concatenate(parts), 0.0, stop))


class SurvivalRule(NamedTuple):
    """Integrates smooth functions against F̄. Each row is one piece."""

    nodes: Array
    log_weights: Array

    def log_transform(self, theta: Array) -> Array:
        """log ∫ exp(θx) F̄(x) dx."""
        return log_sum(self.log_weights.ravel() + theta[..., None] * self.nodes.ravel())

    def kappa(self, theta: Array) -> Array:
        """Of the capped claim, at θ > 0."""
        return np.logaddexp(0.0, log(theta) + self.log_transform(theta))


def survival_rule(law: Law, edges: Array, gauss: tuple[Array, Array] = _GAUSS) -> SurvivalRule:
    positions, weights = gauss
    nodes = panels.points_in(edges[:-1], edges[1:], positions)
    log_survival = law.log_survival(nodes.ravel()).reshape(nodes.shape)
    return SurvivalRule(nodes, log_survival + log(np.diff(edges)[:, None] / 2 * weights))


def capped(law: Law, cap: float) -> SurvivalRule:
    law = measure.coarse(law)
    return survival_rule(law, edges_of(law, cap))


def log_rounded_tails(law: Law, step: float, cells: int) -> Array:
    """log P(X > k · step) for k below `cells`, once X is rounded up or down at random so as to keep its mean.

    That is the mean of F̄ over each cell, and it keeps its digits however far out.
    """
    grid = step * np.arange(cells + 1)
    edges = np.union1d(edges_of(law, grid[-1]), grid)
    rule = survival_rule(law, edges, _MIDPOINT if measure.is_discrete(law) else _GAUSS)
    cell = grid.searchsorted(edges[:-1], "right") - 1
    return log_sum_by_group(log_sum(rule.log_weights), cell, cells) - math.log(step)
