"""The one loop behind every scheme: fixed batches, each with its own stream, merged in order."""

import contextlib
import itertools
import math
import os
import sys
import time
from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np

from estimators import diagnostics
from estimators.plan import Job, Plan
from estimators.result import Status
from estimators.tally import Tally
from ldtools.core.description import counting, optional, positive, require
from ldtools.errors import InputError

DEFAULT_RTOL = 0.01
DEFAULT_SECONDS = 60.0
MAX_WORKERS = 1024
_QUIET_SECONDS = 0.3

Batches = Iterator[tuple[int, int]]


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


def seed_from(rng: Any) -> int:
    """An integer that stands for `rng`; a generator is advanced, as in SciPy."""
    if isinstance(rng, int | np.integer) and not isinstance(rng, bool) and rng >= 0:
        return int(rng)
    try:
        return int(np.random.default_rng(rng).integers(2**53))  # small enough for any JSON reader
    except (TypeError, ValueError):
        raise InputError(f"must be a whole number from 0 up, or a NumPy generator, not {rng!r}", "seed") from None


def worker_count(workers: int | None) -> int:
    if workers is None or workers == -1:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if (count := require("workers", workers, counting)) > MAX_WORKERS:
        raise InputError(f"must be at most {MAX_WORKERS}, not {count}", "workers")
    return count


def _batches(size: int, samples: int | None) -> Batches:
    if samples is None:
        return ((number, size) for number in itertools.count())
    return enumerate(min(size, samples - start) for start in range(0, samples, size))


def _in_order(
    job: Job, seed: int, batches: Batches, executor: Executor, workers: int, largest_task: int
) -> Generator[Tally, None, None]:
    """Keep the executor busy, with tasks that grow as the run turns out to be long."""
    pending: deque[Future[list[Tally]]] = deque()
    try:
        for submitted in itertools.count():
            if task := list(itertools.islice(batches, min(1 + submitted // (4 * workers), largest_task))):
                pending.append(executor.submit(job.run, seed, task))
            elif not pending:
                return
            if len(pending) >= 2 * workers or not task:
                yield from pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def _tallies(
    job: Job, seed: int, samples: int | None, workers: int, executor: Executor | None
) -> Generator[Tally, None, None]:
    batches = _batches(job.batch_size, samples)
    if executor is not None:
        yield from _in_order(job, seed, batches, executor, workers, largest_task=64)
        return
    # A short run is over before threads would have started.
    for batch in itertools.islice(batches, None if workers == 1 else 1):
        yield from job.run(seed, [batch])
    with ThreadPoolExecutor(workers) as threads:
        yield from _in_order(job, seed, batches, threads, workers, largest_task=4)


class _Progress:
    def __init__(self, plan: Plan, show: bool | None) -> None:
        self.plan, self.shown_at, self.width = plan, 0.0, 0
        self.show = sys.stderr is not None and sys.stderr.isatty() if show is None else show

    def update(self, tally: Tally, seconds: float) -> None:
        if self.show and seconds > self.shown_at + _QUIET_SECONDS:
            error = diagnostics.read(self.plan, tally).relative_error
            state = f"relative error {error:.2%}" if math.isfinite(error) else "no hits yet"
            line = f"{tally.count:,} samples, {state}, {seconds:.0f} s (Ctrl-C stops and keeps them)"
            print("\r" + line.ljust(self.width), end="", file=sys.stderr, flush=True)
            self.shown_at, self.width = seconds, len(line)

    def close(self) -> None:
        if self.width:
            print("\r" + " " * (self.width + 2) + "\r", end="", file=sys.stderr, flush=True)


def run(
    plan: Plan, rule: Rule, seed: int, workers: int, executor: Executor | None, progress: bool | None
) -> tuple[Tally, Status, float]:
    """The merged tally, why the run ended, and the seconds that it took."""
    (total,) = plan.job.run(seed, [(0, 0)])  # compiles, off the clock
    ending: Status = "completed" if rule.rtol is None else "budget-spent"
    display, started = _Progress(plan, progress), time.perf_counter()
    try:
        with contextlib.closing(_tallies(plan.job, seed, rule.samples, workers, executor)) as tallies:
            for tally in tallies:
                total, seconds = total + tally, time.perf_counter() - started
                if rule.rtol is not None and diagnostics.has_converged(plan, total, rule.rtol):
                    ending = "converged"
                    break
                if seconds > rule.max_seconds and total.count != rule.samples:
                    ending = "budget-spent"
                    break
                display.update(total, seconds)
    except KeyboardInterrupt:
        ending = "interrupted"
    display.close()
    return total, ending, time.perf_counter() - started
