"""The percentile interval of an answer over resamples: Efron and Tibshirani, "An introduction to the bootstrap".

Of B answers it runs from the kth least to the kth greatest, with k = 2.5% of B + 1. None is dropped: an unstable
resample has the probability 1, and one that fails counts as lying beyond both ends.
"""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, Generic, NamedTuple, TypeVar

import mpmath

from ldtools.core.event import Event, refuses_sizing
from ldtools.core.exact import Exact
from ldtools.core.progress import ProgressLine
from ldtools.core.uncertainty import CONFIDENCE, Uncertainty
from ldtools.errors import LdtoolsError, NoMethodError, UnstableError
from ldtools.verbs.bootstrap.resamples import Bootstrap, require_stable
from ldtools.verbs.sizing.dead_ends import NoValueError
from ldtools.verbs.sizing.dial import dial_of
from ldtools.verbs.sizing.result import Sizing
from ldtools.verbs.sizing.search import search
from ldtools.verbs.sizing.trials import Solver, Trial, Trials

T = TypeVar("T")

RANGE_DIGITS = 3  # of a resample's probability; the ends of a range are themselves uncertain by far more
_NEAR_ENOUGH = 0.005  # in log P, for a resample's sizing
_RESOLUTION = 1e-4  # and in its value, where the probability jumps
_SHORTLIST = 4  # times k: the resamples that are looked at again for each end
_PATIENCE = 10  # failures in a row at the start, after which the rest are not tried
_FEW = 30  # observations, below which a range covers far less often than it says


class _Outcomes(NamedTuple, Generic[T]):
    answers: list[T]
    unstable: int
    failures: list[LdtoolsError]


def _with_progress(items: Sequence[T], name: str) -> Iterator[T]:
    with contextlib.closing(ProgressLine()) as line:
        for count, item in enumerate(items, 1):
            line.say(f"{name} {count} of {len(items)}")
            yield item


def _over_resamples(bootstrap: Bootstrap, answer: Callable[[Event], T]) -> _Outcomes[T]:
    answers, unstable, failures = [], 0, []
    for number in _with_progress(range(bootstrap.resamples), "resample"):
        try:
            answers.append(answer(bootstrap.resample(number)))
        except UnstableError:
            unstable += 1
        except LdtoolsError as failure:
            failures.append(failure)
            if len(failures) == number + 1 == _PATIENCE:
                raise NoMethodError(
                    f"there is no range, as the first {_PATIENCE} resamples failed: {failure}"
                ) from None
    return _Outcomes(answers, unstable, failures)


def _rank(bootstrap: Bootstrap) -> int:
    return math.floor(round((bootstrap.resamples + 1) * (1 - CONFIDENCE) / 2, 6))


def _warnings(bootstrap: Bootstrap, unstable: int, failures: list[LdtoolsError]) -> Iterator[str]:
    if unstable:
        yield f"{unstable} of {bootstrap.resamples} resamples have no steady state; each counts as a probability of 1"
    if failures:
        how_many = f"{len(failures)} of {bootstrap.resamples}"
        yield f"{how_many} resamples failed, which widens the range; the first: {failures[0]}"
    for source in bootstrap.sources:
        if (size := source.data.observations.size) < _FEW:
            yield f"with only {size} observation{'s' * (size > 1)} of {source.key}, the range is too narrow"


def _notes(bootstrap: Bootstrap) -> Iterator[str]:
    for source in bootstrap.sources:
        if not source.is_raw:
            yield f"the range takes the family of {source.key} as right; another may give an answer outside it"
        elif source.is_trace:
            yield f"the range takes the gaps of {source.key} as independent, as the model does"
        else:
            largest = source.data.support[1]
            yield f"the range cannot see beyond the largest value of {source.key}, {largest:.6g}; that of a fit can"


def _with_range(result: Any, bootstrap: Bootstrap, ends: list[Any], unstable: int, failures: list[Any]) -> Any:
    keys = tuple(source.key for source in bootstrap.sources)
    return replace(
        result,
        uncertainty=Uncertainty(
            (min(ends), max(ends)), keys, bootstrap.resamples, unstable, len(failures), bootstrap.seed
        ),
        notes=(*result.notes, *_notes(bootstrap)),
        warnings=(*result.warnings, *_warnings(bootstrap, unstable, failures)),
    )


def with_range_of_probability(result: Exact, bootstrap: Bootstrap, solve: Solver) -> Exact:
    answers, unstable, failures = _over_resamples(bootstrap, lambda event: solve(require_stable(event)).probability)
    answers += [mpmath.mpf(1)] * unstable
    low = sorted(answers + [mpmath.mpf(0)] * len(failures))[_rank(bootstrap) - 1]
    high = sorted(answers + [mpmath.mpf(1)] * len(failures))[-_rank(bootstrap)]
    return _with_range(result, bootstrap, [low, high], unstable, failures)


class _Started(NamedTuple):
    """A resample's search, which has made one trial: at the answer for the data themselves."""

    trials: Trials
    first: Trial


def _need(started: _Started, generous: int) -> float:
    """The resample's answer times `generous`, so that more is safer; infinite if there is none."""
    trials, first = started
    endless = -math.inf if first.is_safe else math.inf
    if trials.dial.is_level and (first.is_unstable or refuses_sizing(trials.dial.event)):
        return endless
    try:
        return generous * search(trials, first.value, generous, _NEAR_ENOUGH, _RESOLUTION).safe.value
    except (NoValueError, UnstableError):
        return endless


def _shortlist(started: list[_Started], side: int, rank: int) -> list[_Started]:
    """Those that may decide one end. The further a first trial is from the target, the further is the answer.

    A probability of 0 or 1 does not tell how far, so all of those are taken.
    """
    ordered = sorted(started, key=lambda each: -side * each.first.excess)
    untold = sum(not each.first.is_computed and each.first.is_safe == (side < 0) for each in ordered)
    return ordered[: untold + _SHORTLIST * rank]


def _falls_short(started: _Started, value: float, side: int) -> bool:
    """Whether one trial shows that the resample's answer is not beyond this value."""
    trial = started.trials.at(value) if math.isfinite(value) else None
    return trial is not None and trial.is_safe == (side > 0)


def with_range_of_value(result: Sizing, bootstrap: Bootstrap, solve: Solver, target: mpmath.mpf) -> Sizing:
    """`solve` gives probabilities that are to be compared with `target`."""

    def solve_if_stable(event: Event) -> Any:
        return solve(require_stable(event))

    def start(event: Event) -> _Started:
        trials = Trials(dial_of(event, result.key), target, solve_if_stable)
        trials.made[result.value] = trials.solved(result.value, solve_if_stable)
        return _Started(trials, trials.made[result.value])

    started, hopeless, failed_at_once = _over_resamples(bootstrap, start)
    generous, rank = 1 if result.bound == "at least" else -1, _rank(bootstrap)
    ends, failures = [], list(failed_at_once)
    for side in (-1, 1):
        # Answers, signed so that the greater is the further out at this end.
        outward = [-math.inf] * rank + [math.inf] * len(failed_at_once) + [side * math.inf] * hopeless
        for each in _with_progress(_shortlist(started, side, rank), "sizing extreme resample"):
            try:
                so_far = sorted(outward)[-rank]
                if so_far < math.inf and not _falls_short(each, generous * side * so_far, side):
                    outward.append(side * _need(each, generous))
            except LdtoolsError as failure:
                outward.append(math.inf)
                failures.append(failure)
        ends.append(generous * side * sorted(outward)[-rank])
    unstable = hopeless + sum(each.first.is_unstable for each in started)
    return _with_range(result, bootstrap, ends, unstable, failures)
