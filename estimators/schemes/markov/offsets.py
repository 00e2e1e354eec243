"""Making a guide's chances of success right on average, which its twist does not need but its windows do.

In each cell of regime, time and gap, the payoffs that came of the segments which started there are compared with what
the guide promised. A function of the time plus a function of the gap is fitted to the logs of those ratios, and then a
smaller one for each regime: winners may switch too seldom for their moves to tell how two regimes compare.
"""

import numpy as np

from estimators.schemes.markov.allotment import log_sums
from estimators.schemes.markov.credit import Segments
from estimators.schemes.markov.guide import Guide
from estimators.schemes.markov.scene import LOG_WEIGHT, SLICE, STATE
from estimators.schemes.markov.segments import Trace
from ldtools.numerics.arrays import Array

# Weights of beliefs, in effective samples: that neighbours have equal offsets, and that a regime has none of its own.
_SMOOTHNESS, _REGIME_SMOOTHNESS, _REGIME_SAMENESS = 0.05, 1.0, 1e-3
_MOST_TRUST = 30  # effective samples that one cell counts as
_MINOR = 1e-3  # of the richest cell's payoff; winners pass one with less too seldom for it to speak for its neighbours


def _nearest_knots(guide: Guide, axis: int, values: Array) -> Array:
    knots = guide.knots_of(axis)
    return np.rint(np.interp(values, knots, np.arange(knots.size))).astype(np.int64)


def _additive(misses: Array, trust: Array, smoothness: float, sameness: float) -> Array:
    """By least squares, over slices and knots."""
    slices, knots = misses.shape
    normal = np.block([[np.diag(trust.sum(axis=1)), trust], [trust.T, np.diag(trust.sum(axis=0))]])
    differences = np.delete(np.diff(np.eye(slices + knots), axis=0), slices - 1, axis=0)
    normal += smoothness * differences.T @ differences + sameness * np.eye(slices + knots)
    pulls = trust * misses
    solution = np.linalg.lstsq(normal, np.append(pulls.sum(axis=1), pulls.sum(axis=0)))[0]
    return solution[:slices, None] + solution[slices:]


def calibrated(guide: Guide, segments: Segments, at_starts: Trace, log_total: float) -> Guide:
    """`at_starts` is this guide's reading at the segments' starts, and `log_total` is that of their payoffs."""
    starts, shape, count = segments.starts, guide.offsets.shape, guide.offsets.size
    regimes = np.zeros(len(starts), np.int64)
    for axis in np.flatnonzero(guide.strides).tolist():
        regimes += guide.strides[axis] * _nearest_knots(guide, axis, starts[:, STATE + guide.variables[axis]])
    knots = _nearest_knots(guide, guide.variables.size, at_starts.gaps)
    cells = np.ravel_multi_index((regimes, starts[:, SLICE].astype(np.int64), knots), shape)
    log_promised = log_sums(cells, starts[:, LOG_WEIGHT] + at_starts.log_chances, count).reshape(shape)
    paid, squares = (np.bincount(cells, segments.credits**power, count).reshape(shape) for power in (1, 2))

    seen, misses, trust = squares > 0, np.zeros(shape), np.zeros(shape)
    misses[seen] = np.log(paid[seen]) + log_total - log_promised[seen]
    trust[seen] = np.minimum(paid[seen] ** 2 / squares[seen], _MOST_TRUST)
    trust *= np.minimum(paid / (_MINOR * paid.max()), 1.0)
    pooled = trust.sum(axis=0)
    common = _additive((trust * misses).sum(axis=0) / (pooled + 1e-300), pooled, _SMOOTHNESS, 0.0)
    own = [_additive(*each, _REGIME_SMOOTHNESS, _REGIME_SAMENESS) for each in zip(misses - common, trust, strict=True)]
    return guide._replace(offsets=guide.offsets + common + np.array(own))
