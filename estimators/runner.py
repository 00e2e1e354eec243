"""The one loop behind every scheme: fixed batches, each with its own stream, merged in order."""

import asyncio
import contextlib
import itertools
import math
import os
import pkgutil
from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

from estimators import diagnostics
from estimators.halt import Halt, Halted
from estimators.plan import Batch, Job, Lesson, Plan, require_same_source
from estimators.result import Status
from estimators.tally import Tally
from ldtools.core.description import counting, optional, positive, require
from ldtools.core.progress import ProgressLine
from ldtools.core.seeds import seed_from as seed_from
from ldtools.errors import InputError, LdtoolsError
from ldtools.numerics import source

DEFAULT_RTOL = 0.01
DEFAULT_SECONDS = 60.0
MAX_WORKERS = 1024
# Batches in a task. Sending one to another process costs more than handing it to a thread.
_LARGEST_LOCAL_TASK = 4
_LARGEST_REMOTE_TASK = 64

Batches = Iterator[Batch]


@dataclass(frozen=True)
class Rule:
    """When to stop."""

    rtol: float | None
    samples: int | None
    max_seconds: float

    @classmethod
    def of(cls, rtol: float | None, samples: int | None, max_seconds: float | None) -> "Rule":
        rtol = require("rtol", rtol, optional(positive))
        samples = require("samples", samples, optional(counting))
        max_seconds = require("max_seconds", max_seconds, optional(positive))
        if samples is None:
            return cls(rtol or DEFAULT_RTOL, None, max_seconds or DEFAULT_SECONDS)
        return cls(rtol, samples, max_seconds or math.inf)


def worker_count(workers: int | None) -> int:
    if workers is None or workers == -1:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if (count := require("workers", workers, counting)) > MAX_WORKERS:
        raise InputError(f"must be at most {MAX_WORKERS}, not {count}", "workers")
    return count


def _batches(size: int, samples: int | None) -> Batches:
    if samples is None:
        return (Batch(number, size) for number in itertools.count())
    return (Batch(start // size, min(size, samples - start)) for start in range(0, samples, size))


class _ExecutorLost(Exception):
    """The caller's executor failed, for the reason given."""


def _require_open(executor: Executor) -> None:
    """Dask may never finish a task that it got while it was losing its scheduler, so its client must be asked."""
    if getattr(getattr(executor, "_client", None), "status", None) == "closed":
        raise ConnectionError("the connection to the scheduler is closed")


def _in_order(
    pool: Executor, job: Job, seed: int, batches: Batches, halt: Halt, workers: int, largest_task: int
) -> Generator[Tally, None, None]:
    """Keep the workers busy, with tasks that grow as the run turns out to be long."""
    pending: deque[Future[list[Tally]]] = deque()
    try:
        for submitted in itertools.count():
            if task := list(itertools.islice(batches, min(1 + submitted // (4 * workers), largest_task))):
                pending.append(pool.submit(job.run, seed, task, halt))
            elif not pending:
                return
            if len(pending) >= 2 * workers or not task:
                yield from halt.wait_for(pending[0], lambda: _require_open(pool))
                pending.popleft()
    finally:
        halt.set()
        for future in pending:
            with contextlib.suppress(Exception):  # a lost cluster has nothing left to cancel
                future.cancel()


def _require_same_code(executor: Executor, halt: Halt) -> None:
    """Each task checks its own worker, but one on far older code could not even read a task. Any can read this."""
    probe = executor.submit(pkgutil.resolve_name, f"{source.__name__}:KEY")
    try:
        key = halt.wait_for(probe, lambda: _require_open(executor))
    except (ImportError, AttributeError):
        key = "none, or an old release"
    finally:
        probe.cancel()
    require_same_source(theirs=key, ours=source.KEY)


def _tallies(
    job: Job, seed: int, batches: Batches, halt: Halt, workers: int, executor: Executor | None
) -> Generator[Tally, None, None]:
    def on(pool: Executor, largest_task: int) -> Generator[Tally, None, None]:
        return _in_order(pool, job, seed, batches, halt, workers, largest_task)

    if executor is None:
        # Even one worker has its own thread, so that this one stays free to stop it.
        with ThreadPoolExecutor(workers) as threads:
            yield from on(threads, _LARGEST_LOCAL_TASK)
        return
    try:
        _require_same_code(executor, halt)
        yield from on(executor, _LARGEST_REMOTE_TASK)
    except (Halted, LdtoolsError):
        raise
    except (Exception, asyncio.CancelledError) as error:  # each kind of executor has its own ways to fail
        raise _ExecutorLost(f"{type(error).__name__}: {error}".splitlines()[0].rstrip(": ")) from error


class _Progress(ProgressLine):
    def update(self, plan: Plan, tally: Tally) -> None:
        if self.is_due:
            error = diagnostics.read(plan, tally).relative_error
            state = f"relative error {error:.2%}" if math.isfinite(error) else "no hits yet"
            self.say(f"{tally.count:,} samples, {state}", " (Ctrl-C stops and keeps them)")


class Outcome(NamedTuple):
    plan: Plan  # as it was learned
    tally: Tally
    ending: Status
    seconds: float
    failure: str | None  # of the executor, if that ended the run


def run(plan: Plan, rule: Rule, seed: int, workers: int, executor: Executor | None, progress: bool | None) -> Outcome:
    total = plan.job.compile()  # off the clock
    if plan.learner:
        plan.learner.compile()
    ending: Status = "completed" if rule.rtol is None else "budget-spent"
    failure = None
    display = _Progress(progress)
    halt = Halt(rule.max_seconds)
    try:
        if plan.learner:
            threads = workers if executor is None else worker_count(None)
            plan = plan.learner.learn(plan, Lesson(seed, threads, halt, display.say))
            total = plan.job.compile()
        batches = _batches(plan.job.batch_size, rule.samples)
        with contextlib.closing(_tallies(plan.job, seed, batches, halt, workers, executor)) as tallies:
            for tally in tallies:
                total += tally
                if rule.rtol is not None and diagnostics.has_converged(plan, total, rule.rtol):
                    ending = "converged"
                    break
                if not halt.seconds_left and total.count != rule.samples:
                    raise Halted
                display.update(plan, total)
    except Halted:
        ending = "budget-spent"
    except KeyboardInterrupt:
        ending = "interrupted"
    except _ExecutorLost as lost:
        ending, failure = "interrupted", str(lost)
    finally:
        display.close()
    return Outcome(plan, total, ending, display.seconds, failure)
