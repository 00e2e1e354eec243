"""How many copies of each particle to keep."""

import math
from typing import NamedTuple

import numpy as np

from ldtools.numerics.arrays import Array, exp

_SPLIT_ABOVE, _ROULETTE_BELOW = 1.8, 0.35  # allotments; between them a particle is left alone, which adds no noise
_TO_GAP, _TO_TAILS, _TO_GAP_IN_TAILS = 0.4, 0.25, 0.35
_TAIL = 0.02  # of the promise
_MOST_BINS = 1024
_FRONT = 0.5  # the pull of the very extreme, beside that of each e-folding of rarity


def _toward_the_low_end(log_masses: Array) -> Array:
    """A share for each bin, by rows. A tail gets alike for each e-folding of its mass, but less the deeper that is."""
    is_held = log_masses > -math.inf
    log_tails = np.logaddexp.accumulate(log_masses, axis=1)
    log_tails[log_tails == -math.inf] = 0.0
    depths = abs(log_tails[:, -1:] - log_tails)
    shares = exp(log_masses - log_tails) / (3 + depths) + _FRONT * is_held / (1 + is_held.cumsum(axis=1)) ** 2
    return shares / (shares.sum(axis=1, keepdims=True) + 1e-300)


class _Histograms(NamedTuple):
    """Of the particles' promises, with a row for each kind of bin. A particle may be in several rows."""

    cells: Array  # by particle and by column of its values: the position in `log_masses`
    log_masses: Array

    @classmethod
    def of(cls, rows: Array, bins: Array, log_promises: Array) -> "_Histograms":
        height, width = rows.max() + 1, bins.max() + 1
        cells = rows * width + bins
        logs = np.repeat(log_promises, cells.shape[1])
        return cls(cells, log_sums(cells.ravel(), logs, height * width).reshape(height, width))

    def shared_out(self, shares: Array, log_promises: Array) -> Array:
        """From bins to their particles, by promise; they sum to 1."""
        within = exp(log_promises[:, None] - self.log_masses.ravel()[self.cells])
        total = (shares.ravel()[self.cells] * within).sum(axis=1)
        return total / total.sum()


def _bins(values: Array) -> Array:
    above = values - values.min(axis=0)
    spans = above.max(axis=0)
    is_whole = (above == np.rint(above)).all(axis=0) & (spans < _MOST_BINS)
    return (above * np.where(is_whole, 1, (_MOST_BINS - 1) / (spans + 1e-300))).astype(np.int64)


def curious_shares(values: Array, log_promises: Array) -> tuple[Array, Array]:
    """For the narrowest gaps, for both tails of each column, and for the narrowest gaps in those tails.

    The last column is the gap. Also which tail of each column each particle is in: −1, 1, or 0 for neither.
    """
    columns, bins = np.arange(values.shape[1]), _bins(values)
    gap_bins = bins[:, -1:]
    by_gap = _Histograms.of(np.zeros(1, np.int64), gap_bins, log_promises)
    shares = _TO_GAP * by_gap.shared_out(_toward_the_low_end(by_gap.log_masses), log_promises)

    by_value = _Histograms.of(columns, bins, log_promises)
    masses = by_value.log_masses
    both_ends = _toward_the_low_end(masses) + _toward_the_low_end(masses[:, ::-1])[:, ::-1]
    shares += _TO_TAILS * by_value.shared_out(both_ends, log_promises)

    chances = exp(masses - np.logaddexp.reduce(log_promises))
    is_low, is_high = chances.cumsum(axis=1) < _TAIL, chances[:, ::-1].cumsum(axis=1)[:, ::-1] < _TAIL
    tails = (is_high.astype(int) - is_low).ravel()[by_value.cells]
    by_both = _Histograms.of(np.where(tails, 2 * columns + 1 + (tails > 0), 0), gap_bins, log_promises)
    shares += _TO_GAP_IN_TAILS * by_both.shared_out(_toward_the_low_end(by_both.log_masses), log_promises)
    return shares, tails


def log_sums(cells: Array, logs: Array, count: int) -> Array:
    """For each of so many cells, the log of the sum of what falls in it."""
    peaks = np.full(count, -math.inf)
    np.maximum.at(peaks, cells, logs)
    return peaks + np.log(np.maximum(np.bincount(cells, exp(logs - peaks[cells]), count), 1.0))


def resample(allotments: Array, random: np.random.Generator) -> tuple[Array, Array]:
    """Each survivor's parent, and the factor by which its weight falls."""
    factors = np.where(allotments > _SPLIT_ABOVE, np.rint(allotments), 1.0)
    factors = np.where(allotments < _ROULETTE_BELOW, allotments, factors)
    counts = np.diff(np.floor(np.cumsum(factors) + random.random()), prepend=0).astype(np.int64)
    parents = np.repeat(np.arange(factors.size), counts)
    return parents, factors[parents]
