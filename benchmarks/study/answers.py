"""Ask the product, and turn whatever happens into an answer or an outcome."""

import json
import math
import re
import signal
import traceback
import warnings
from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import estimators as est
import ldtools as ld
from benchmarks.study.draws import CannotJudge

HANG_SECONDS = 60  # of processor time, for one answer
KILL_SECONDS = 90  # compiled code holds back Python's signal handlers, so then the system ends the process
RTOL = 0.02
LEARNING_SECONDS = 8  # beyond those for sampling, for a Markov model, whose run first learns its guides
NORMAL_SAMPLES = 1000  # a run that was cut short has a meaningful standard error from here on

T = TypeVar("T")

_OF_DATA = re.compile("data has no tail|the gaps are (correlated|listed by size)|depend on their order")


class Outcome(StrEnum):
    AGREE = "agree"
    REFUSED = "refused"
    WARNED = "warned"
    NEEDLESS = "needless warning"
    SKIPPED = "not judged"
    MISS = "unwarned miss"
    CRASH = "crash"
    HANG = "hang"


FAULTS = (Outcome.MISS, Outcome.CRASH, Outcome.HANG)


class Verdict(NamedTuple):
    outcome: Outcome
    figures: str = ""


class Answer(NamedTuple):
    """A probability, with what its source claims for it. Errors are relative."""

    log: float
    standard_error: float = 0
    error: float = 0  # numerical, or a bias
    warning: str = ""
    source: str = ""
    at_most: bool = False

    def __str__(self) -> str:
        value = f"{math.exp(self.log):.10g}" if self.log > -700 else f"exp({self.log:.12g})"
        value = "at most " * self.at_most + value
        error = self.standard_error + self.error
        return f"{self.source} {value}" + f" ± {error:.1e}" * bool(error) + f" ({self.warning})" * bool(self.warning)


class _Hang(BaseException):
    """Not an Exception, which the product might catch."""


def _raise_hang(*_: object) -> None:
    raise _Hang


def _where(error: BaseException) -> str:
    frames = traceback.extract_tb(error.__traceback__)[:0:-1]
    ours = [at for at in frames if "site-packages" not in at.filename]
    return " < ".join(f"{Path(at.filename).name}:{at.lineno}" for at in ours[:6])


def guarded(work: Callable[[], T], seconds: float | None = None) -> T | Verdict:
    """What `work` returns, or how it failed."""
    previous = signal.signal(signal.SIGPROF, _raise_hang)
    signal.setitimer(signal.ITIMER_PROF, seconds or HANG_SECONDS)
    signal.setitimer(signal.ITIMER_VIRTUAL, KILL_SECONDS)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            return work()
    except CannotJudge as reason:
        return Verdict(Outcome.SKIPPED, str(reason))
    except ld.LdtoolsError as reason:
        return Verdict(Outcome.REFUSED, str(reason))
    except _Hang as error:
        return Verdict(Outcome.HANG, f"at {_where(error)}")
    except Exception as error:
        return Verdict(Outcome.CRASH, f"{error!r} at {_where(error)}")
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGPROF, previous)


def doubts(result: Any) -> str:
    """Its warnings about the number. One that questions the data as a model excuses nothing."""
    return "; ".join(warning for warning in result.warnings if not _OF_DATA.search(warning))


def _printable(result: T) -> T:
    json.dumps(result.to_dict(), allow_nan=False)
    return result


def _answer(result: Any, **claims: Any) -> Answer:
    log = result.log10_probability * math.log(10) if result.probability else -math.inf
    return Answer(log, source=result.method, **claims)


def rate(event: ld.Event) -> ld.Rate:
    return _printable(ld.rate(event))


def approximation(event: ld.Event) -> Answer:
    result = _printable(ld.approximate(event))
    return _answer(result, warning=doubts(result))


def exact(event: ld.Event) -> Answer:
    result = _printable(ld.exact(event))
    return _answer(result, error=result.relative_error, warning=doubts(result))


def estimate(event: ld.Event, seed: int, seconds: float) -> Answer | Verdict:
    seconds += LEARNING_SECONDS * isinstance(event.model, ld.MarkovModel)
    result = _printable(est.generate(event).run(rtol=RTOL, max_seconds=seconds, rng=seed, workers=1))
    merely_short = result.status == "budget-spent" and result.samples >= NORMAL_SAMPLES
    if not (result.trustworthy or merely_short):
        return Verdict(Outcome.WARNED, f"{result.method}: {result.status}")
    # A run with almost no variance still says nothing of outcomes rarer than one in its samples.
    unseen = 1 / result.samples if result.samples else 0
    warning = result.status if merely_short else ""
    return _answer(result, standard_error=max(result.relative_error, unseen), error=result.bias, warning=warning)
