"""The share of a record in which an event happens, and how far one record can be trusted.

Neighbouring customers share their fate, so the error comes from the scatter between k long blocks of the record, as in
the method of batch means. A share p with standard error s is as uncertain as one from p (1 − p) / s² independent
trials. The interval is Clopper and Pearson's for so many, fewer by the square of the normal quantile over Student's
(Korn and Graubard's rule). Dependence may outlast short blocks, so the widest interval over several k is given.
Episodes differ greatly in size, and a record that lacks the large ones has a small share and little scatter too. So the
odds at the upper end are raised by exp(c s²/p²), which fades as the episodes become many.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import mpmath
import numpy as np
from scipy import special

from estimators import runner
from estimators.schemes import schemes_of
from estimators.schemes.recorded.trace import Replayer
from ldtools.core.description import counting, optional, require
from ldtools.core.event import Event, reduced
from ldtools.core.results import ProbabilityResult, Rows, finite, remarks
from ldtools.errors import InputError, LdtoolsError, NoMethodError
from ldtools.numerics import precision, serial, ties
from ldtools.numerics.arrays import Array
from ldtools.numerics.isolation import isolated
from ldtools.verbs.cautions import reading_remarks
from ldtools.verbs.independence import SMALL_TABLE

_BLOCKS = 20
_MERGINGS = (1, 2, 4)  # of neighbouring blocks
_TAIL = 0.025  # on each side of the interval
_CUSTOMERS = 4e6  # in all passes, by default; their noise is then far below that of a short record
_MOST_PASSES = 1000
_FEW_EPISODES = 3
_SKEW = 2  # c; with 0, the interval covers an M/M/1 backlog of few episodes in only 85% of records
_DRIFT_LEVEL = 0.005  # the share of steady records that are said to drift
_AS_GOOD_AS_0 = 1e-6  # of the share, for the lower end
_JUST_BELOW = 1e-6  # relative; clear of any tie


@dataclass(frozen=True, repr=False)
class Replay(ProbabilityResult):
    """What the recorded arrivals do in a model.

    Attributes
    ----------
    probability : mpmath.mpf
        The share of the record in which the event happened. It is 0 if it never did; `interval` then has a bound.
    log10_probability : float
    relative_error : float
        The standard error over the probability; infinite if the event never happened, or always did.
    interval : tuple of mpmath.mpf
        At 95%, for a longer record of the same traffic. It is too narrow if that drifts, or has a very long memory.
    customers : int
        In the record; with random batches, the mean number.
    largest : float
        The largest value seen of the quantity that the event is about.
    passes : int
        Over the record, each with new draws of what was not recorded.
    seed : int
    notes, warnings : tuple of str
    """

    probability: mpmath.mpf
    relative_error: float
    interval: tuple[mpmath.mpf, mpmath.mpf]
    customers: int
    largest: float
    passes: int
    seed: int
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def _rows(self) -> Rows:
        rows = [
            ("probability", precision.digits_of(self.probability, 3) if self.probability else "not seen"),
            ("95% interval", " to ".join(precision.digits_of(end, 2) for end in self.interval)),
            ("customers", f"{self.customers:,}"),
            ("largest seen", f"{self.largest:.6g}"),
        ]
        if self.passes > 1:
            rows.append(("passes", f"{self.passes:,} (seed {self.seed})"))
        return rows + remarks("note", self.notes) + remarks("warning", self.warnings)

    def to_dict(self) -> dict[str, Any]:
        return self._probability_keys(17) | {
            "relative_error": finite(self.relative_error),
            "interval": [precision.digits_of(end, 17) for end in self.interval],
            "customers": self.customers,
            "largest": finite(self.largest),
            "passes": self.passes,
            "seed": self.seed,
            "method": "replay",
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }


class _Blocks(NamedTuple):
    """Consecutive parts of the record, over all passes."""

    hits: Array
    trials: Array
    peaks: Array

    @property
    def share(self) -> float:
        return float(self.hits.sum() / self.trials.sum())


class _Spread(NamedTuple):
    error: float  # standard
    low: float
    high: float


def _run(replayer: Replayer, level: float, passes: int, seed: int) -> _Blocks:
    count = min(_BLOCKS, replayer.length)
    blocks = _Blocks(np.zeros(count), np.zeros(count), np.full(count, -math.inf))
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


def _spread(blocks: _Blocks, replayer: Replayer) -> _Spread:
    share = blocks.share
    most_trials = max(replayer.length / replayer.overlap, 1.0)
    if not 0 < share < 1 or blocks.hits.size < 2:  # no scatter to go by, so the longest blocks are the trials
        trials = min(math.ceil(blocks.hits.size / _MERGINGS[-1]), most_trials)
        return _Spread(math.inf, *_clopper_pearson(share, trials))
    residuals = (blocks.hits - share * blocks.trials) / blocks.trials.sum()
    least_variance = share * (1 - share) / most_trials  # even a record without scatter is no longer than it is
    spreads = []
    for merging in _MERGINGS:
        merged = np.add.reduceat(residuals, np.arange(0, residuals.size, merging))
        if freedom := merged.size - 1:
            variance = max(merged @ merged * merged.size / freedom, least_variance)
            shrinking = (special.ndtri(_TAIL) / special.stdtrit(freedom, _TAIL)) ** 2
            low, high = _clopper_pearson(share, shrinking * share * (1 - share) / variance)
            spreads.append(_Spread(math.sqrt(variance), low, high))
    errors, lows, highs = zip(*spreads, strict=True)
    for_skew = _SKEW * min(max(errors) / share, 1.0) ** 2
    return _Spread(max(errors), min(lows), float(special.expit(special.logit(max(highs)) + for_skew)))


def _bound_from_below(replayer: Replayer, blocks: _Blocks, passes: int, seed: int) -> float:
    """An event that was never seen is no likelier than reaching a lower level, which several blocks did reach."""
    reached = float(np.sort(blocks.peaks)[-_FEW_EPISODES:][0])
    if reached <= 0:
        return 1.0
    return _spread(_run(replayer, reached * (1 - _JUST_BELOW), passes, seed), replayer).high


def _replayer(event: Event) -> Replayer:
    """The event's own family goes first, since reducing a queue asks for a steady state, and a replay needs none."""
    if not isinstance(event, Event):
        raise InputError(f"expected an event, such as queue.backlog(above=20), not {event!r}")
    try:
        schemes = schemes_of(event)
    except LdtoolsError:
        event = reduced(event)
        schemes = schemes_of(event)
    if schemes.replayer is None:
        raise NoMethodError("replay is for the events of a queue, an occupancy, a count and ruin")
    return schemes.replayer(event)


def _drifts(gaps: Array) -> bool:
    """Whether neighbouring blocks have like mean gaps, by von Neumann's ratio. Short bursts do not cause that."""
    if gaps.size < _BLOCKS:
        return False
    means = np.array([block.mean() for block in np.array_split(gaps, _BLOCKS)])
    if not ties.exceeds(means.max(), means.min()):
        return False
    likeness = 1 - (np.diff(means) ** 2).sum() / (2 * _BLOCKS * means.var())
    return bool(likeness > -special.ndtri(_DRIFT_LEVEL) * math.sqrt((_BLOCKS - 2) / (_BLOCKS**2 - 1)))


def _doubts(replayer: Replayer, blocks: _Blocks, spread: _Spread) -> list[str]:
    doubts = []
    if not blocks.share:
        doubts.append(
            f"the event never happened: the largest {replayer.quantity} was {blocks.peaks.max():.6g}. The record only "
            f"shows that its probability is below {spread.high:.2g}; to go further, fit a process with `ldtools fit "
            "--arrivals`"
        )
    elif blocks.share < 1 and _FEW_EPISODES * spread.error**2 > blocks.share**2:
        doubts.append("the share rests on a few episodes, so another record may give a very different one")
    gaps = replayer.trace.data.observations
    if gaps.size > SMALL_TABLE and gaps.min() < gaps.max() and serial.is_arranged(gaps):
        doubts.append("the gaps are listed by size; a replay means nothing unless they came in that order")
    elif _drifts(gaps):
        doubts.append(
            "the arrival rate drifts or swings slowly, so the share holds for this record, and that of a later one may "
            "lie well outside the interval"
        )
    return doubts


@isolated
def replay(event: Event, *, passes: int | None = None, rng: Any = None) -> Replay:
    """Run the recorded arrivals through the model, in their order, and count how often the event happens.

    Unlike every other answer, it does not take the gaps as independent. It cannot see an event that is rarer than
    the record is long.

    Parameters
    ----------
    event : ldtools.Event
        A backlog, loss, wait, response, occupancy, count or ruin. The model's arrivals are a `RenewalProcess` whose
        gaps are `Empirical`. Service times, claims or batch sizes that are data too, with one value for each arrival,
        keep their order. Any others are drawn from their law.
    passes : int, optional
        Over the record, each with new draws. By default enough for 4 million customers, and at most 1,000.
    rng : int, numpy.random.Generator or None
        The seed.

    Returns
    -------
    Replay

    Raises
    ------
    InputError
        If the arrivals are not recorded.
    NoMethodError
        For any other kind of event, or a time or horizon beyond the record.

    Notes
    -----
    The error is by batch means: Asmussen and Glynn, "Stochastic simulation: algorithms and analysis", chapter IV.
    """
    passes, seed = require("passes", passes, optional(counting)), runner.seed_from(rng)
    replayer = _replayer(event)
    trace = replayer.trace
    enough = min(math.ceil(_CUSTOMERS / max(trace.customers, trace.gaps.size)), _MOST_PASSES)
    passes = (passes or enough) if trace.is_random else 1
    blocks = _run(replayer, replayer.level, passes, seed)
    if not blocks.trials.any():
        raise NoMethodError("no customer came, as every batch was empty")
    spread = _spread(blocks, replayer)
    if not blocks.share:
        spread = spread._replace(high=min(spread.high, _bound_from_below(replayer, blocks, passes, seed)))
    return Replay(
        probability=mpmath.mpf(blocks.share),
        relative_error=spread.error / blocks.share if blocks.share else math.inf,
        interval=(mpmath.mpf(spread.low), mpmath.mpf(spread.high)),
        customers=round(trace.customers),
        largest=float(blocks.peaks.max()),
        passes=passes,
        seed=seed,
        notes=(f"the probability is a share of the {replayer.trials}", *replayer.notes, *trace.notes),
        warnings=(*replayer.warnings, *_doubts(replayer, blocks, spread), *dict.fromkeys(reading_remarks(event))),
    )
