"""What a seeded pilot run shows of a simulated process: its rate, and how soon it forgets.

Independent paths give the mean gap and its standard error. For the memory, gaps are replaced by their ranks and
averaged over blocks of 1, 2, 4, … arrivals. The process remembers for the length of a block if blocks that lie one
block apart are correlated, or if the second block of the paths is unlike the later ones. Short paths are
trusted only if one far longer path stays like them, since a rate that follows the clock may hold for many arrivals.
"""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ldtools.arrivals.stepping.layout import stalled
from ldtools.numerics.arrays import Array

if TYPE_CHECKING:
    from ldtools.arrivals.stepping.stepper import Stepper

PATHS = 32
_LENGTHS = (2**13, 2**16, 2**19)  # of a path; the next is tried if the memory is too long to measure
_MOST_WORK = 2**27  # in compiled steps
FEWEST_BLOCKS = 16  # in a path
_SIGNIFICANT = 5.0  # standard errors
_FAINT = 1e-9  # a spread of mean ranks below this is rounding
RUN_IN_BLOCKS = 16  # a correlation is lost in the noise after an e-folding or more, and a run-in should last over 10
_FAR = 2**22  # arrivals on the long path, or as many as this share of the work allows
_FAR_SHARE = 1 / 16
_OUTLYING = 8.0  # standard deviations, for one stretch among a thousand whose law may be skewed
_RANKED = 4096  # gaps, among which all are placed


class LongRun(NamedTuple):
    mean_gap: float
    error: float  # its relative standard error
    run_in: int  # arrivals, after which the start is forgotten
    variance: float  # of a long sum of gaps, for each gap
    why_unsteady: str | None = None


def _ranks(gaps: Array) -> Array:
    scale = np.sort(np.random.default_rng(0).choice(gaps.ravel(), _RANKED))
    return np.array([scale.searchsorted(path) for path in gaps]) / _RANKED


def _remembers(blocks: Array) -> bool:
    """From the mean rank of each block of each path."""
    late = blocks[:, blocks.shape[1] // 2 :]
    centred, spread = late - late.mean(), float(late.std())
    shift = abs(blocks[:, 1].mean() - late.mean())
    if shift > _SIGNIFICANT * max(spread, float(blocks[:, 1].std())) / math.sqrt(PATHS) + _FAINT:
        return True
    products = centred[:, 2:] * centred[:, :-2]
    return spread > _FAINT and abs(products.mean()) > _SIGNIFICANT * spread**2 / math.sqrt(products.size)


def memory_of(gaps: Array) -> int:
    """The longest block over which the paths remember; they may be of anything, and not only gaps."""
    blocks, length, memory = _ranks(gaps), 1, 1
    while blocks.shape[1] >= FEWEST_BLOCKS:
        if _remembers(blocks):
            memory = length
        blocks, length = (blocks[:, ::2] + blocks[:, 1::2]) / 2, 2 * length
    return memory


def _changes_later(stepper: "Stepper", kept: Array) -> bool:
    """Whether a stretch of one long path is unlike the settled parts of the short ones."""
    length, scale = kept.shape[1], float(kept.mean())

    def shortness(gaps: Array) -> Array:  # bounded, as a rank is, and quicker
        return scale / (scale + gaps)

    usual = shortness(kept)
    centre = float(usual.mean())
    spread = max(float(usual.mean(axis=1).std(ddof=1)), float(usual.std()) / math.sqrt(length), _FAINT)
    session = stepper.session(1)
    row = session.starts(1)
    session.advance(row, length)
    stretches = int(min(_FAR, _FAR_SHARE * _MOST_WORK / stepper.cost)) // length
    means = (shortness(session.advance(row, length)).mean() for _ in range(stretches))
    return any(abs(mean - centre) > _OUTLYING * spread for mean in means)


def long_run(stepper: "Stepper") -> LongRun:
    for length in (length for length in _LENGTHS if length * PATHS * stepper.cost <= _MOST_WORK):
        session = stepper.session(0)
        gaps = np.concatenate([session.advance(session.starts(1), length) for _ in range(PATHS)])
        if np.isinf(gaps).any():
            return LongRun(
                math.nan, math.nan, 0, math.nan, "the step function can return an infinite gap, which ends them"
            )
        if not gaps[:, length // 2 :].any(axis=1).all():
            raise stalled()
        memory = memory_of(gaps)
        run_in = RUN_IN_BLOCKS * memory
        kept = gaps[:, min(run_in, length // 2) :]
        if memory * FEWEST_BLOCKS < length and not _changes_later(stepper, kept):
            mean = float(kept.mean())
            spread = float(np.std(kept.mean(axis=1) / mean, ddof=1))
            return LongRun(mean, spread / math.sqrt(PATHS), run_in, (spread * mean) ** 2 * kept.shape[1])
    reason = f"far as a pilot run can tell: over {length:,} arrivals the gaps drift, cycle or never forget their past"
    return LongRun(math.nan, math.nan, 0, math.nan, reason)
