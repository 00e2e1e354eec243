"""Run `validate` on seeded random problems, and list every one that does not end in agreement.

Usage: python -m benchmarks.random_models [--count N] [--first SEED] [--kind KIND] [--slow SECONDS]
"""

import argparse
import collections
import contextlib
import json
import signal
import sys
import time
import traceback
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import estimators as est
import ldtools as ld
from benchmarks.problems import KINDS, problem

HANG_SECONDS = 60
FAULTS = ("disagree", "crash", "hang")


def _raise_timeout(*_: object) -> None:
    raise TimeoutError


def verdict(event: ld.Event, seed: int, seconds: float = 5) -> tuple[str, str]:
    """One word for how the problem went, and the figures behind it."""
    with contextlib.suppress(ld.NoMethodError):
        json.dumps(ld.rate(event).to_dict(), allow_nan=False)
    result = est.validate(event, rtol=0.02, max_seconds=seconds, rng=seed, workers=1)
    json.dumps(result.to_dict(), allow_nan=False)
    run, exact = result.estimate, result.exact
    if run is None or exact is None:
        return "unsupported", "; ".join(result.notes)
    figures = (
        f"log10 p {exact.log10_probability:.1f}, exact ± {exact.relative_error:.0e}, "
        f"{result.standard_errors or 0:+.1f} standard errors, SCV {run.scv:.3g}, {run.status}"
    )
    if not run.trustworthy and (result.agree or run.status != "budget-spent" or run.samples < 1000):
        return "warned", figures
    return "agree" if result.agree else "disagree", figures


def attempt(seed: int, kind: str | None) -> tuple[str, float, str]:
    signal.signal(signal.SIGALRM, _raise_timeout)
    signal.alarm(HANG_SECONDS)
    started, event = time.perf_counter(), None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            event = problem(seed, kind)
            started = time.perf_counter()
            word, figures = verdict(event, seed)
    except Exception as error:
        where = " < ".join(
            f"{Path(at.filename).name}:{at.lineno}" for at in traceback.extract_tb(error.__traceback__)[:0:-1][:7]
        )
        word, figures = "hang" if isinstance(error, TimeoutError) else "crash", f"{error!r} at {where}"
    signal.alarm(0)
    return word, time.perf_counter() - started, f"{figures}\n      {event}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--kind", choices=list(KINDS))
    parser.add_argument("--slow", type=float, default=20, help="also list problems that take longer than this")
    options = parser.parse_args()
    seeds, tally = range(options.first, options.first + options.count), collections.Counter()
    with ProcessPoolExecutor() as pool:
        for seed, (word, seconds, text) in zip(
            seeds, pool.map(partial(attempt, kind=options.kind), seeds), strict=True
        ):
            tally[word] += 1
            if word != "agree" or seconds > options.slow:
                print(f"{seed:5} {word} in {seconds:.1f} s: {text}", flush=True)
    print(", ".join(f"{count} {word}" for word, count in tally.most_common()))
    return int(any(tally[word] for word in FAULTS))


if __name__ == "__main__":
    sys.exit(main())
