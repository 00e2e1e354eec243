"""How many copies of each particle to keep."""

import math

import numpy as np

from ldtools.numerics.arrays import Array, exp

_SPLIT_ABOVE, _ROULETTE_BELOW = 1.8, 0.35  # allotments; between them a particle is left alone, which adds no noise
_MOST_BINS = 1024
_FRONT = 0.5  # the pull of the very extreme, beside that of each e-folding of rarity


def _toward_the_low_end(log_masses: Array) -> Array:
    """A share for each bin, by rows. A tail gets alike for each e-folding of its mass, but less the deeper that is."""
    is_held = log_masses > -math.inf
    log_tails = np.logaddexp.accumulate(log_masses, axis=1)
    log_tails[log_tails == -math.inf] = 0.0
    depths = abs(log_tails[:, -1:] - log_tails)
    shares = exp(log_masses - log_tails) / (3 + depths) + _FRONT * is_held / (1 + is_held.cumsum(axis=1)) ** 2
    return shares / shares.sum(axis=1, keepdims=True)


def to_extremes(values: Array, log_promises: Array, is_two_sided: bool) -> Array:
    """Shares that sum to 1, for the particles in the tails of each column. Among equals they go by promise."""
    above = values - values.min(axis=0)
    spans = above.max(axis=0)
    is_whole = (above == np.rint(above)).all(axis=0) & (spans < _MOST_BINS)
    bins = (above * np.where(is_whole, 1, (_MOST_BINS - 1) / (spans + 1e-300))).astype(np.int64)
    columns, width = values.shape[1], bins.max() + 1
    cells = (bins + width * np.arange(columns)).ravel()
    logs = np.repeat(log_promises, columns)
    log_masses = log_sums(cells, logs, columns * width).reshape(columns, width)
    shares = _toward_the_low_end(log_masses)
    if is_two_sided:
        shares = (shares + _toward_the_low_end(log_masses[:, ::-1])[:, ::-1]) / 2
    return (shares.ravel()[cells] * exp(logs - log_masses.ravel()[cells])).reshape(-1, columns).mean(axis=1)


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
