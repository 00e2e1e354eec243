"""How often the 95% interval holds the exact value. Usage: python -m benchmarks.coverage [--seeds N]

With 1,000 seeds a true 95% falls outside 93% to 97% about once in 350 lines.
"""

import argparse
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import estimators as est
import ldtools as ld
from benchmarks import support

_BRIEF_CALLS = ld.InfiniteServerQueue(ld.RenewalProcess(support.H2), ld.Exponential(0.1))
DEFAULTS: dict[str, Callable[[], ld.Event]] = {
    "light sum": support.exponential_sum,
    "heavy sum": support.heavy_sum,
    "occupancy, H2/M/∞": lambda: _BRIEF_CALLS.occupancy(45, 50),
    "first passage": lambda: support.ridder(100),
    "backlog, M/M/1": lambda: support.mm1().backlog(40),
    "backlog, MMPP/M/1": support.mmpp_backlog,
    "light wait, H2/M/1": lambda: ld.SingleServerQueue(ld.RenewalProcess(support.H2), ld.Exponential(2)).wait(30),
    "heavy wait, M/Weibull/1": lambda: support.weibull_wait(0.5, 400),
    "heavy wait, E2/Weibull/1": support.erlang_weibull_wait,
    "light ruin": lambda: ld.RiskModel(ld.PoissonProcess(1), ld.Gamma(2, 2), 1.5).ruin(50),
    "heavy ruin": lambda: ld.RiskModel(ld.PoissonProcess(1), ld.Lomax(2.5, 1.5), 1.5).ruin(10_000),
}
KNOWN_BAD: dict[str, Callable[[], ld.Event]] = {
    "constant-twist": lambda: support.ridder(100),
    "straight-line": lambda: support.ridder(100),
    "szechtman-glynn": lambda: support.h2m_infinity(300),
}


def _runs(event: ld.Event, method: str, seeds: int, **rule: float) -> tuple[list[est.Estimate], list[est.Estimate]]:
    """All the runs, and those that miss."""
    truth, estimator = ld.exact(event).probability, est.generate(event, method)
    runs = [estimator.run(rng=seed, workers=1, **rule) for seed in range(seeds)]
    return runs, [run for run in runs if not run.interval[0] <= truth <= run.interval[1]]


def default_line(name: str, seeds: int) -> str:
    line = f"{name:28}"
    for rtol in (0.01, 0.1):
        runs, misses = _runs(DEFAULTS[name](), "auto", seeds, rtol=rtol)
        covered, warned = 1 - len(misses) / seeds, sum(not run.trustworthy for run in runs)
        line += f"  rtol {rtol}: {covered:6.1%} {'met' if 0.93 <= covered <= 0.97 else 'MISSED':6} ({warned} warned)"
    return line


def bad_line(method: str, seeds: int) -> str:
    line = f"{method:28}"
    for rule in ({"samples": 10_000}, {"rtol": 0.1, "samples": 100_000}):
        _, misses = _runs(KNOWN_BAD[method](), method, seeds, **rule)
        line += f"  {rule}: {len(misses)} of {seeds} miss, {sum(bool(run.warnings) for run in misses)} of them warn"
    return line


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=1000)
    seeds = parser.parse_args().seeds
    with ProcessPoolExecutor() as pool:
        defaults = pool.map(partial(default_line, seeds=seeds), DEFAULTS)
        bad = pool.map(partial(bad_line, seeds=seeds // 10), KNOWN_BAD)
        for lines in (defaults, bad):
            for line in lines:
                print(line, flush=True)


if __name__ == "__main__":
    main()
