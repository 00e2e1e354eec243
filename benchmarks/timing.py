"""Processor time to an answer on one thread, set-up included, once the kernels are compiled."""

import math
import time
from collections.abc import Callable

import estimators as est
import ldtools as ld
from benchmarks.support import report

RTOL = 0.01
EXACT_SECONDS = 2  # the target

Problems = dict[str, Callable[[], ld.Event]]  # each call makes new laws, which remember nothing


def timed_estimate(make: Callable[[], ld.Event]) -> tuple[est.Estimate, float]:
    est.generate(make()).run(rtol=10 * RTOL, workers=1, rng=0)
    started = time.process_time()
    run = est.generate(make()).run(rtol=RTOL, workers=1, rng=1)
    return run, time.process_time() - started


def described(run: est.Estimate) -> str:
    return f"{run.method} {float(run.probability or 0):.4g} ± {run.relative_error:.1%}, {run.status}"


def _report_estimate(name: str, make: Callable[[], ld.Event], target: str = "") -> est.Estimate:
    run, taken = timed_estimate(make)
    report(f"time to 1%: {name}", taken if run.status == "converged" else math.inf, target, " s")
    return run


def time_both(name: str, make: Callable[[], ld.Event], target: float) -> None:
    """`target` is the estimate's, in seconds."""
    run = _report_estimate(name, make, f"≤ {target}")
    truth = float(ld.exact(make()).probability)
    started = time.process_time()
    ld.exact(make())
    report(f"time to the exact value: {name}", time.process_time() - started, f"≤ {EXACT_SECONDS}", " s")
    print(f"    {described(run)}; exact {truth:.10g}")


def time_estimate(name: str, make: Callable[[], ld.Event]) -> None:
    print(f"    {described(_report_estimate(name, make))}")
