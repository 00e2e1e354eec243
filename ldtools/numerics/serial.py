"""Whether the order of a sample shows that its values are not independent draws from one law.

Each value is replaced by its rank, with ties broken at random. For independent draws every order of the ranks is then
equally likely, whatever the law, so one set of thresholds holds for heavy tails and lattices alike. With the n ranks
scaled to zᵢ of mean 0 and variance 1, and cut into k blocks, of which block b has m values that add up to s,

    Σ zᵢ zᵢ₊ₗ / √(n − l)   is nearly normal at each short lag l (Wald and Wolfowitz's serial correlation),
    Σ zᵢ i, scaled alike,  is nearly normal (Spearman's correlation with time),
    Σ s² / (m n)           is nearly Beta((k − 1)/2, (n − k)/2) (Kruskal and Wallis's analysis of variance),
    P(|s| > t √m) ≤ 2 exp(−t²/2)   in each block (Hoeffding's bound), which finds a lone burst.

The tests share the level by Bonferroni's inequality.
"""

import math
import zlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from ldtools.numerics.arrays import Array

_FEWEST = 10  # values; the order of fewer shows nothing
_CLASSES = 256  # of ranks; finer ones add no power, and would need a slow indirect sort
_NOISE = 1e-6  # relative; differences of large times carry rounding errors that are themselves correlated
_LAGS = 32
_LEAST_BLOCK = 4

# Each test's share of the level.
_NEIGHBOURS, _FURTHER_LAGS, _TREND, _BLOCKS, _BURSTS = 0.25, 0.1, 0.2, 0.35, 0.1

# Millions of values reveal even the correlation that a clock's resolution causes, which no answer would feel.
_LEAST_CORRELATION = 0.02
_LEAST_VARIANCE_RATIO = 1.1


class Finding(NamedTuple):
    p_value: float  # over the test's share of the level, so that the least of all is a p-value too
    evidence: str


def _scores(values: Array) -> Array | None:
    """The zᵢ; None if the values are all the same."""
    cuts = np.unique(np.sort(values)[np.arange(1, _CLASSES) * values.size // _CLASSES])
    classes = (cuts + _NOISE * abs(cuts)).searchsorted(values).astype(np.uint8)
    counts = np.bincount(classes)
    if counts.max() == values.size:
        return None
    # Seeded by the data: the same sample gets the same verdict, and no one unlucky seed serves all samples.
    scores = np.random.default_rng(zlib.crc32(classes.tobytes())).random(values.size)
    scores *= counts[classes]
    scores += (np.cumsum(counts) - counts)[classes]
    scores -= scores.mean()
    return scores / math.sqrt(scores @ scores / values.size)


def _two_sided(deviations: float) -> float:
    return math.erfc(abs(deviations) / math.sqrt(2))


def _at_lags(scores: Array) -> Iterator[Finding]:
    lags = min(_LAGS, scores.size // _LEAST_BLOCK)
    for lag in range(1, lags + 1):
        pairs = scores.size - lag
        correlation = float(scores[:-lag] @ scores[lag:]) / pairs
        if abs(correlation) >= _LEAST_CORRELATION:
            share = _NEIGHBOURS if lag == 1 else _FURTHER_LAGS / (lags - 1)
            p_value = _two_sided((correlation + 1 / (scores.size - 1)) * math.sqrt(pairs))
            which = "neighbours" if lag == 1 else f"values {lag} apart"
            yield Finding(p_value / share, f"{which} have a rank correlation of {correlation:.2f}")


def _trend(scores: Array) -> Finding:
    size = scores.size
    correlation = float(scores @ np.arange(size, dtype=float)) / size / math.sqrt((size**2 - 1) / 12)
    evidence = f"they {'grow' if correlation > 0 else 'shrink'} from first to last"
    return Finding(_two_sided(correlation * math.sqrt(size - 1)) / _TREND, evidence)


def _in_blocks(scores: Array) -> Iterator[Finding]:
    size = scores.size
    running = np.append(0.0, np.cumsum(scores))
    scales = int(math.log2(size / _LEAST_BLOCK))
    for blocks in (2**scale for scale in range(1, scales + 1)):
        edges = np.arange(blocks + 1) * size // blocks
        squares = np.diff(running[edges]) ** 2 / np.diff(edges)
        if (ratio := squares.sum() / (blocks - 1)) >= _LEAST_VARIANCE_RATIO:
            p_value = special.betainc((size - blocks) / 2, (blocks - 1) / 2, max(1 - squares.sum() / size, 0.0))
            evidence = f"runs of {size // blocks:,} vary {ratio:,.1f} times as much in rank as by chance"
            yield Finding(p_value * scales / _BLOCKS, evidence)
        odd = int(squares.argmax())
        p_value = 2 * blocks * math.exp(-squares[odd] / 2)
        yield Finding(p_value * scales / _BURSTS, f"numbers {edges[odd] + 1:,} to {edges[odd + 1]:,} stand out")


def strongest_finding(values: Array) -> Finding | None:
    """The best evidence against independence. Its p-value is below α in at most about α of independent samples."""
    if values.size < _FEWEST or (scores := _scores(values)) is None:
        return None
    return min([*_at_lags(scores), _trend(scores), *_in_blocks(scores)], key=lambda finding: finding.p_value)


def is_arranged(values: Array) -> bool:
    """Whether the values are sorted, or listed in groups of equal ones, as in a table of a law."""
    steps = np.diff(values)
    if (steps >= 0).all() or (steps <= 0).all():
        return True
    runs = np.count_nonzero(steps) + 1
    return bool(2 * runs <= values.size and runs == np.unique(values).size)


def repeats_a_pattern(values: Array) -> bool:
    """Whether the values are one short list over and over."""
    periods = range(1, min(_LAGS, values.size // 2) + 1)
    return any(np.array_equal(values[period:], values[:-period]) for period in periods)
