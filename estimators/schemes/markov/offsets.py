"""Making a guide's chances of success right on average, which its twist does not need but its windows do.

In each cell of gap and time, the payoffs that came of the segments which started there are compared with what the guide
promised. A function of the gap plus a function of the time is fitted to the logs of those ratios.
"""

import numpy as np

from estimators.schemes.markov.allotment import log_sums
from estimators.schemes.markov.fit import Segments
from estimators.schemes.markov.guide import Guide
from estimators.schemes.markov.scene import LOG_WEIGHT, SLICE
from estimators.schemes.markov.segments import Trace

_SMOOTHNESS = 0.05  # the weight of the belief that neighbours have equal offsets, in effective samples
_MOST_TRUST = 30  # effective samples that one cell counts as


def calibrated(guide: Guide, segments: Segments, at_starts: Trace, log_total: float) -> Guide:
    """`at_starts` is this guide's reading at the segments' starts, and `log_total` is that of their payoffs."""
    slices, knots = guide.offsets.shape
    nearest = np.rint(np.interp(at_starts.gaps, guide.knots_of(guide.variables.size), np.arange(knots)))
    cells = (segments.starts[:, SLICE] * knots + nearest).astype(np.int64)
    log_promised = log_sums(cells, segments.starts[:, LOG_WEIGHT] + at_starts.log_chances, slices * knots)
    paid, squares = (np.bincount(cells, segments.credits**power, slices * knots) for power in (1, 2))
    seen = np.flatnonzero(squares > 0)
    misses = np.log(paid[seen]) + log_total - log_promised[seen]
    # A cell that holds little of the payoff is seldom visited by winners, and says little of its slice or its gap.
    trust = np.minimum(paid[seen] ** 2 / squares[seen], _MOST_TRUST) * np.minimum(paid[seen] / paid.max() * 1e3, 1.0)

    design = np.hstack([np.eye(slices)[seen // knots], np.eye(knots)[seen % knots]])
    differences = np.delete(np.diff(np.eye(slices + knots), axis=0), slices - 1, axis=0)
    normal = design.T * trust @ design + _SMOOTHNESS * differences.T @ differences
    solution = np.linalg.lstsq(normal, design.T @ (trust * misses), rcond=None)[0]
    return guide._replace(offsets=guide.offsets + solution[:slices, None] + solution[slices:])
