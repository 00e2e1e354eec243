"""How often the 95% interval holds the exact value, or where there is none, that of an equal model.

Usage: python -m benchmarks.coverage [--seeds N] [--only WORD]

With 1,000 seeds a true 95% falls outside 93% to 97% about once in 350 lines. A `network` line takes seconds for each
seed, so by default it has 100, with which a true 95% falls outside that band once in four lines.
"""

import argparse
import dataclasses
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import estimators as est
import ldtools as ld
from benchmarks import hawkes_chain, networks, support
from benchmarks.study.steps import self_exciting
from benchmarks.support import poisson_queue

ROUGH = 0.1
SEEDS = 1000


def _exact(event: ld.Event) -> float:
    return ld.exact(event).probability


def _with_arrivals(arrivals: ld.ArrivalProcess, event: ld.Event) -> ld.Event:
    return dataclasses.replace(event, model=dataclasses.replace(event.model, arrivals=arrivals))


def _as_markov_chain(event: ld.Event) -> float:
    return _exact(_with_arrivals(hawkes_chain.as_map(event.model.arrivals), event))


def _as_batches(event: ld.Event) -> float:
    """Children who come with no delay."""
    clusters = event.model.arrivals
    return _exact(_with_arrivals(ld.PoissonProcess(clusters.rate, batch=clusters.offspring), event))


class Line(NamedTuple):
    event: Callable[[], ld.Event]
    fine: float | None = 0.01  # an rtol that takes at most about 0.1 s; None if that is the shortest run
    truth: Callable[[ld.Event], float] = _exact
    rough: float = ROUGH
    seeds: int = SEEDS


def _network(name: str) -> Line:
    """One run for each seed, since each learns its guides afresh, which takes seconds."""
    event, truth = networks.PROBLEMS[name]
    return Line(lambda: event, None, lambda _: truth, rough=0.05, seeds=100)


_BRIEF_CALLS = ld.InfiniteServerQueue(ld.RenewalProcess(support.H2), ld.Exponential(0.1))
_H2M3 = ld.Queue(ld.RenewalProcess(support.H2), ld.Exponential(0.7), 3)
_E2 = ld.Gamma(2, 2)
_LOGNORMAL = ld.Lognormal(0, 1)
_STORMS = ld.MMPP([[-1e-6, 1e-6], [0.05, -0.05]], [1, 10])
_LARGE_BATCHES = ld.PoissonProcess(1, batch=ld.Deterministic(100))
_CAPPED = ld.Layer(ld.Lomax(1.5, 1), limit=20)
_MIXED = ld.Mixture([0.95, 0.05], [_E2, ld.Lomax(3, 20)])
_HAWKES = support.hawkes()
_SHOTS = ld.ClusterProcess(0.5, ld.NegativeBinomial(4, 2), ld.Gamma(0.5, 1))
_AT_ONCE = ld.ClusterProcess(0.5, ld.Poisson(2), ld.Deterministic(0))
_DAILY = ld.TimeVaryingProcess("10*(1 + 0.8*sin(2*pi*t/24))")
_SEASON = ld.TimeVaryingProcess(times=[0, 4, 9], rates=[0, 2, 0])
_SEASON_ALONE = ld.RiskModel(ld.PoissonProcess(2), _E2, 3).ruin(20 + 3 * 4, 5)  # with the premium earned before it
_EASY_RUIN = support.hawkes_ruin(60)
DEFAULTS = {
    "light sum": Line(support.exponential_sum),
    "heavy sum": Line(support.heavy_sum),
    "random sum, light": Line(lambda: ld.Sum(ld.Gamma(2, 1), ld.NegativeBinomial(20, 4)).tail(400)),
    "random sum, heavy": Line(lambda: ld.Sum(ld.Lognormal(0, 2), ld.Poisson(100)).tail(5853.1)),
    "random sum, layer": Line(lambda: ld.Sum(ld.Layer(ld.Pareto(1.5, 1), 5, 20), ld.Poisson(10)).tail(120)),
    "random sum, a million terms": Line(lambda: ld.Sum(ld.Gamma(2, 1), ld.Poisson(1e6)).tail(2.015e6), 0.03),
    "lower tail of a sum": Line(lambda: ld.Sum(ld.Lognormal(0, 0.5), 16).tail(at_most=6)),
    "occupancy, H2/M/∞": Line(lambda: _BRIEF_CALLS.occupancy(45, 50)),
    "first passage": Line(lambda: support.ridder(100)),
    "backlog, M/M/1": Line(lambda: support.mm1().backlog(40)),
    "backlog, MMPP/M/1": Line(support.mmpp_backlog),
    "light wait, H2/M/1": Line(lambda: ld.SingleServerQueue(ld.RenewalProcess(support.H2), ld.Exponential(2)).wait(30)),
    "heavy wait, M/Weibull/1": Line(lambda: support.weibull_wait(0.5, 400)),
    "heavy wait, E2/Weibull/1": Line(support.erlang_weibull_wait),
    "light response, M/E2/1": Line(lambda: ld.SingleServerQueue(ld.PoissonProcess(0.6), _E2).response(40)),
    "heavy response, M/Weibull/1": Line(lambda: support.weibull_wait(0.5, 400).model.response(400)),
    "light ruin": Line(lambda: ld.RiskModel(ld.PoissonProcess(1), ld.Gamma(2, 2), 1.5).ruin(50)),
    "heavy ruin": Line(lambda: ld.RiskModel(ld.PoissonProcess(1), ld.Lomax(2.5, 1.5), 1.5).ruin(10_000)),
    "heavy ruin, one rare storm": Line(lambda: ld.RiskModel(_STORMS, _LOGNORMAL, 3.3).ruin(1000), None),
    "heavy ruin, large batches": Line(lambda: ld.RiskModel(_LARGE_BATCHES, ld.Weibull(0.7, 1), 1e4).ruin(500), 0.02),
    "heavy ruin, MMPP, no variance": Line(lambda: ld.RiskModel(_STORMS, ld.Lomax(1.3, 1), 5).ruin(1e20), None),
    "ruin in time, light": Line(lambda: ld.RiskModel(ld.PoissonProcess(1), _E2, 0.9).ruin(40, 20)),
    "ruin in time, heavy": Line(lambda: ld.RiskModel(ld.PoissonProcess(10), _LOGNORMAL, 20).ruin(150, 2)),
    "ruin in time, one rare storm": Line(lambda: ld.RiskModel(_STORMS, _E2, 2).ruin(30, 3)),
    "heavy wait, MMPP/Weibull/1": Line(lambda: ld.SingleServerQueue(_STORMS, ld.Weibull(0.5, 0.2)).wait(1000), None),
    "ruin, capped claims": Line(lambda: ld.RiskModel(ld.PoissonProcess(1), _CAPPED, 2).ruin(400)),
    "ruin, heavy mixture": Line(lambda: ld.RiskModel(ld.PoissonProcess(0.2), _MIXED, 1).ruin(5000)),
    "heavy backlog, MMPP/Lomax/1": Line(lambda: ld.SingleServerQueue(_STORMS, ld.Lomax(5, 2)).backlog(300), 0.02),
    "queue loss, M/M/3, room 20": Line(lambda: poisson_queue(1.5, ld.Exponential(1), 3, 20).loss()),
    "queue wait, H2/M/3": Line(lambda: _H2M3.wait(15), 0.03),
    "queue response, M/M/14": Line(lambda: poisson_queue(10, ld.Exponential(1), 14).response(25), 0.03),
    "queue loss, M/D/1, room 10": Line(lambda: poisson_queue(0.5, ld.Deterministic(1), 1, 10).loss(), None),
    "queue wait, M/E2/2": Line(lambda: poisson_queue(1, _E2, 2).wait(8), None),
    "queue backlog, M/E2/12": Line(lambda: poisson_queue(2, _E2, 12).backlog(13), 0.03),
    "queue loss, M/E2/12, room 2": Line(lambda: poisson_queue(2, _E2, 12, 2).loss(), 0.03),
    "queue loss, M/Weibull/1, room 20": Line(lambda: poisson_queue(0.15, support.WEIBULL, 1, 20).loss(), 0.05),
    "queue loss, overloaded M/E2/3": Line(lambda: poisson_queue(4, _E2, 3, 3).loss(), None),
    "arrivals: count, gamma gaps": Line(lambda: ld.RenewalProcess(_E2).count(60, 30), 0.03),
    "arrivals: count, Hawkes": Line(lambda: _HAWKES.count(100, 10), None),
    "arrivals: occupancy, Hawkes": Line(lambda: ld.InfiniteServerQueue(_HAWKES, _LOGNORMAL).occupancy(35, 8), None),
    "arrivals: steady shot noise": Line(lambda: ld.InfiniteServerQueue(_SHOTS, _E2).occupancy(50), None),
    "arrivals: occupancy, daily cycle": Line(
        lambda: ld.InfiniteServerQueue(_DAILY, _LOGNORMAL).occupancy(70, 32), None
    ),
    "arrivals: ruin, Hawkes": Line(lambda: support.hawkes_ruin(200), None, hawkes_chain.ruin),
    "arrivals: heavy ruin, clusters": Line(
        lambda: ld.RiskModel(_AT_ONCE, ld.Lomax(2.5, 1.5), 2).ruin(2000, 5), None, _as_batches
    ),
    "arrivals: ruin, one season": Line(
        lambda: ld.RiskModel(_SEASON, _E2, 3).ruin(20, 12), None, lambda _: _exact(_SEASON_ALONE)
    ),
    "arrivals: ruin, a step function": Line(
        lambda: _with_arrivals(self_exciting(_HAWKES), _EASY_RUIN), None, lambda _: hawkes_chain.ruin(_EASY_RUIN)
    ),
    "arrivals: wait, Hawkes/M/1": Line(
        lambda: ld.SingleServerQueue(_HAWKES, ld.Exponential(2.5)).wait(40), None, _as_markov_chain
    ),
    "arrivals: backlog, Hawkes/M/1": Line(
        lambda: ld.SingleServerQueue(_HAWKES, ld.Exponential(2.5)).backlog(80), None, _as_markov_chain
    ),
    "arrivals: loss, Hawkes/M/3": Line(
        lambda: ld.Queue(_HAWKES, ld.Exponential(0.8), 3, 60).loss(), None, _as_markov_chain
    ),
    **{f"network: {name}": _network(name) for name in ("tandem-near-equal", "breakdowns", "futile-cycle", "tandem-9")},
}
KNOWN_BAD: dict[str, Callable[[], ld.Event]] = {
    "constant-twist": lambda: support.ridder(100),
    "straight-line": lambda: support.ridder(100),
    "szechtman-glynn": lambda: support.h2m_infinity(300),
}


def _runs(
    estimator: est.Estimator, truth: float, seeds: int, **rule: float
) -> tuple[list[est.Estimate], list[est.Estimate]]:
    """All the runs, and those that miss."""
    runs = [estimator.run(rng=seed, workers=1, **rule) for seed in range(seeds)]
    return runs, [run for run in runs if not run.interval[0] <= truth <= run.interval[1]]


def default_line(name: str, seeds: int | None) -> str:
    make, fine, true_value, rough, usual_seeds = DEFAULTS[name]
    seeds = seeds or usual_seeds
    try:
        estimator, truth = est.generate(make()), true_value(make())
    except ld.NoMethodError as reason:
        return f"{name:34}REFUSED: {reason}"
    columns = ""
    for rtol in (fine, rough) if fine else (rough,):
        runs, misses = _runs(estimator, truth, seeds, rtol=rtol)
        covered, warned = (seeds - len(misses)) / seeds, sum(not run.trustworthy for run in runs)
        columns += f"  rtol {rtol}: {covered:6.1%} {'met' if 0.93 <= covered <= 0.97 else 'MISSED':6} ({warned} warned)"
    return f"{name:34}{runs[0].method:22}{columns}"


def bad_line(method: str, seeds: int) -> str:
    line, event = f"{method:34}", KNOWN_BAD[method]()
    for rule in ({"samples": 10_000}, {"rtol": 0.1, "samples": 100_000}):
        _, misses = _runs(est.generate(event, method), _exact(event), seeds, **rule)
        line += f"  {rule}: {len(misses)} of {seeds} miss, {sum(bool(run.warnings) for run in misses)} of them warn"
    return line


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, help="for every line, in place of its own number")
    parser.add_argument("--only", default="", metavar="WORD", help="only lines whose name holds this")
    parser.add_argument("--workers", type=int, help="all cores by default")
    options = parser.parse_args()
    names, methods = ([name for name in table if options.only in name] for table in (DEFAULTS, KNOWN_BAD))
    if not (names or methods):
        parser.error(f"no line's name holds {options.only!r}")
    with ProcessPoolExecutor(options.workers) as pool:
        defaults = pool.map(partial(default_line, seeds=options.seeds), names)
        bad = pool.map(partial(bad_line, seeds=(options.seeds or SEEDS) // 10), methods)
        for lines in (defaults, bad):
            for line in lines:
                print(line, flush=True)


if __name__ == "__main__":
    main()
