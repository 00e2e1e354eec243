"""The share of a record in which an event happens, and how far one record can be trusted.

Neighbouring customers share their fate, so the error comes from the scatter between k long blocks of the record, as in
the method of batch means. A share p with standard error s is as uncertain as one from p (1 − p) / s² independent
trials. The interval is Clopper and Pearson's for so many, fewer by the square of the normal quantile over Student's
(Korn and Graubard's rule). Dependence may outlast short blocks, so the widest interval over several k is given.
Episodes differ greatly in size, and a record that lacks the large ones has a small share and little scatter too. So the
odds at the upper end are raised by exp(c s²/p²), which fades as the episodes become many.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from estimators.schemes.recorded.trace import Replayer
from ldtools.numerics import ties
from ldtools.numerics.arrays import Array

_BLOCKS = 20  # enough to tell their scatter, and so few that they are long
_MERGINGS = (1, 2, 4)  # of neighbouring blocks
_TAIL = 0.025  # on each side of the interval
FEW_EPISODES = 3  # with fewer, a share is known to no better than a factor of 2
_SKEW = 2  # c; with 0, the interval covers an M/M/1 backlog of few episodes in only 85% of records
_DRIFT_LEVEL = 0.005  # the share of steady records that are said to drift
_AS_GOOD_AS_0 = 1e-6  # of the share, for the lower end
_JUST_BELOW = 1e-6  # relative; clear of any tie


class Blocks(NamedTuple):
    """Consecutive parts of the record, over all passes."""

    hits: Array
    trials: Array
    peaks: Array

    @property
    def share(self) -> float:
        return float(self.hits.sum() / self.trials.sum())


class Spread(NamedTuple):
    error: float  # standard
    low: float
    high: float


def blocks_of(replayer: Replayer, level: float, passes: int, seed: int) -> Blocks:
    count = min(_BLOCKS, replayer.length)
    blocks = Blocks(np.zeros(count), np.zeros(count), np.full(count, -math.inf))
    rng = np.random.default_rng(seed)
    for _ in range(passes):
        first = 0
        for seen in replayer.one_pass(level, rng):
            block = np.arange(first, first + seen.hits.size) * count // replayer.length
            first += seen.hits.size
            blocks.hits[:] += np.bincount(block, seen.hits, count)
            blocks.trials[:] += np.bincount(block, seen.trials, count)
            np.maximum.at(blocks.peaks, block, seen.peaks)
    return blocks


def _clopper_pearson(share: float, trials: float) -> tuple[float, float]:
    hits, misses = share * trials, (1 - share) * trials
    low = special.betaincinv(hits, misses + 1, _TAIL) if hits else 0.0
    high = special.betaincinv(hits + 1, misses, 1 - _TAIL) if misses else 1.0
    return float(low) if low > _AS_GOOD_AS_0 * share else 0.0, float(high)


def spread_of(blocks: Blocks, replayer: Replayer) -> Spread:
    share = blocks.share
    most_trials = max(replayer.length / replayer.overlap, 1.0)
    if not 0 < share < 1 or blocks.hits.size < 2:  # no scatter to go by, so the longest blocks are the trials
        trials = min(math.ceil(blocks.hits.size / _MERGINGS[-1]), most_trials)
        return Spread(math.inf, *_clopper_pearson(share, trials))
    residuals = (blocks.hits - share * blocks.trials) / blocks.trials.sum()
    least_variance = share * (1 - share) / most_trials  # even a record without scatter is no longer than it is
    spreads = []
    for merging in _MERGINGS:
        merged = np.add.reduceat(residuals, np.arange(0, residuals.size, merging))
        if freedom := merged.size - 1:
            variance = max(merged @ merged * merged.size / freedom, least_variance)
            shrinking = (special.ndtri(_TAIL) / special.stdtrit(freedom, _TAIL)) ** 2
            low, high = _clopper_pearson(share, shrinking * share * (1 - share) / variance)
            spreads.append(Spread(math.sqrt(variance), low, high))
    errors, lows, highs = zip(*spreads, strict=True)
    for_skew = _SKEW * min(max(errors) / share, 1.0) ** 2
    return Spread(max(errors), min(lows), float(special.expit(special.logit(max(highs)) + for_skew)))


def bound_from_below(replayer: Replayer, blocks: Blocks, passes: int, seed: int) -> float:
    """An event that was never seen is no likelier than reaching a lower level, which several blocks did reach."""
    reached = float(np.sort(blocks.peaks)[-FEW_EPISODES:][0])
    if reached <= 0:
        return 1.0
    return spread_of(blocks_of(replayer, reached * (1 - _JUST_BELOW), passes, seed), replayer).high


def drifts(gaps: Array) -> bool:
    """Whether neighbouring blocks have like mean gaps, by von Neumann's ratio. Short bursts do not cause that."""
    if gaps.size < _BLOCKS:
        return False
    means = np.array([block.mean() for block in np.array_split(gaps, _BLOCKS)])
    if not ties.exceeds(means.max(), means.min()):
        return False
    likeness = 1 - (np.diff(means) ** 2).sum() / (2 * _BLOCKS * means.var())
    return bool(likeness > -special.ndtri(_DRIFT_LEVEL) * math.sqrt((_BLOCKS - 2) / (_BLOCKS**2 - 1)))
