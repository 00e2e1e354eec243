"""Self-exciting and time-varying arrivals, and counts: times to 1%, and the gain over crude simulation.

Usage: python -m benchmarks.arrivals [--only WORD]. Times are processor time, which a busy machine changes little.
"""

import argparse
import dataclasses
import math
import time
from collections.abc import Callable

import estimators as est
import ldtools as ld
from benchmarks import hawkes_chain
from benchmarks.support import hawkes_ruin, report
from benchmarks.timing import RTOL, Problems, described, timed_estimate

TARGET_SECONDS = 5  # for an estimate
SIGMAS = 3  # correct estimates are further from the truth on one of six problems in under 2% of runs
CRUDE_SAMPLES = 20_000  # which take long enough to time
CRUDE_HORIZON = 400  # a crude path must end, and ruin from a capital of 200 takes about 270


def _hawkes_queue(rate: float, branching: float, delay: ld.Law, service: ld.Law) -> ld.InfiniteServerQueue:
    return ld.InfiniteServerQueue(ld.HawkesProcess(rate, branching, delay), service)


def _daily_cycle() -> ld.Event:
    arrivals = ld.TimeVaryingProcess("a*(1 + 0.8*sin(2*pi*t/24))", {"a": 50})
    return ld.InfiniteServerQueue(arrivals, ld.Lognormal(0, 1)).occupancy(230, 32)


PROBLEMS: Problems = {
    "count, Hawkes": lambda: ld.HawkesProcess(1, 0.5, ld.Exponential(2)).count(199, 10),
    "count, gamma gaps": lambda: ld.RenewalProcess(ld.Gamma(0.7, 0.7)).count(250, 100),
    "occupancy, Hawkes/M/∞": lambda: _hawkes_queue(20, 0.6, ld.Exponential(1), ld.Exponential(0.5)).occupancy(220, 15),
    "occupancy, Hawkes/lognormal/∞": lambda: _hawkes_queue(10, 0.4, ld.Gamma(3, 2), ld.Lognormal(0, 0.7)).occupancy(
        75, 20
    ),
    "occupancy, a daily cycle": _daily_cycle,
    "ruin, Hawkes": lambda: hawkes_ruin(200),
}


def _is_endless_ruin(event: ld.Event) -> bool:
    return isinstance(event, ld.models.Ruin) and math.isinf(event.horizon)


def _crude_seconds(event: ld.Event, truth: float) -> float:
    """To 1%, from the time of one replication and the variance of an indicator."""
    crude = est.generate(
        dataclasses.replace(event, horizon=CRUDE_HORIZON) if _is_endless_ruin(event) else event, "crude"
    )
    crude.run(samples=100, workers=1, rng=0)
    started = time.process_time()
    run = crude.run(samples=CRUDE_SAMPLES, workers=1, rng=1)
    return (time.process_time() - started) / run.samples * (1 - truth) / truth / RTOL**2


def _truth(name: str, make: Callable[[], ld.Event]) -> float:
    if _is_endless_ruin(make()):
        return hawkes_chain.ruin(make())
    ld.exact(make())
    started = time.process_time()
    truth = float(ld.exact(make()).probability)
    report(f"time to the exact value: {name}", time.process_time() - started, unit=" s")
    return truth


def measure(name: str, make: Callable[[], ld.Event]) -> None:
    run, taken = timed_estimate(make)
    report(f"time to 1%: {name}", taken if run.status == "converged" else math.inf, f"≤ {TARGET_SECONDS}", " s")
    truth = _truth(name, make)
    distance = abs(float(run.probability or 0) / truth - 1) / run.relative_error
    report(f"standard errors from the truth: {name}", distance, f"≤ {SIGMAS}", "")
    report(f"crude time to 1% over ours: {name}", _crude_seconds(make(), truth) / taken)
    print(f"    {described(run)}, SCV {run.scv:.3g}; truth {truth:.10g}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", metavar="WORD", help="only problems whose name holds this")
    options = parser.parse_args()
    if not (names := [name for name in PROBLEMS if options.only in name]):
        parser.error(f"no problem's name holds {options.only!r}")
    for name in names:
        measure(name, PROBLEMS[name])


if __name__ == "__main__":
    main()
