"""Queues with several servers or a finite room: times to an answer, and agreement with Ciw.

Usage: python -m benchmarks.servers [--part times|ciw] [--only WORD]. Ciw comes from the `bench` extra. Times are
processor time, which a busy machine changes little.
"""

import argparse
import math
from collections.abc import Callable
from functools import partial

import numpy as np

import ldtools as ld
from benchmarks.support import poisson_queue, report
from benchmarks.timing import Problems, described, time_both, time_estimate, timed_estimate

TARGET_SECONDS = 5  # for an estimate
CIW_CUSTOMERS = 1_200_000  # for each problem, so that all take about five minutes
SIGMAS = 3  # correct answers are further apart on one of six problems in about 3% of runs


def _lognormal(sigma: float) -> ld.Law:
    """With mean 1."""
    return ld.Lognormal(-(sigma**2) / 2, sigma)


def _measured() -> ld.Law:
    """Like 5,000 logged times, to the millisecond: a fifth are slow, and the mean is near a second."""
    rng = np.random.default_rng(0)
    times = np.concatenate([rng.lognormal(-0.7, 0.4, 4000), rng.lognormal(0.9, 0.5, 1000)])
    return ld.Empirical(times.round(3).tolist())


def _modulated_loss() -> ld.Event:
    return ld.Queue(ld.MMPP([[-1, 1], [3, -3]], [1, 5]), ld.Gamma(2, 2), 3, 117).loss()


def _hyperexponential_wait() -> ld.Event:
    arrivals = ld.RenewalProcess(ld.HyperExponential([0.8, 0.2], [4, 1]))
    return ld.Queue(arrivals, ld.HyperExponential([0.9, 0.1], [2, 0.25]), 4).wait(40)


WITH_EXACT_VALUE: Problems = {
    "loss, M/M/200, no room": lambda: poisson_queue(100, ld.Exponential(1), 200, 0).loss(),
    "loss, M/lognormal/70, no room": lambda: poisson_queue(10, ld.Lognormal(0.5, 1), 70, 0).loss(),
    "loss, gamma/M/60, no room": lambda: ld.Queue(
        ld.RenewalProcess(ld.Gamma(0.6, 12)), ld.Exponential(1), 60, 0
    ).loss(),
    "loss, M/D/1, room 149": lambda: poisson_queue(0.8, ld.Deterministic(1), 1, 149).loss(),
    "loss, M/gamma/1, room 11, overloaded": lambda: poisson_queue(1.3, ld.Gamma(0.5, 0.5), 1, 11).loss(),
    "loss, MMPP/E2/3, room 117": _modulated_loss,
    "wait, M/M/200": lambda: poisson_queue(100, ld.Exponential(1), 200).wait(0.1),
    "wait, M/D/5": lambda: poisson_queue(4, ld.Deterministic(1), 5).wait(30),
    "wait, H2/H2/4": _hyperexponential_wait,
    "response, M/M/14": lambda: poisson_queue(10, ld.Exponential(1), 14).response(25),
    "response, M/E3/6, room 24": lambda: poisson_queue(5, ld.Gamma(3, 3), 6, 24).response(12),
    "response, M/Weibull/1": lambda: poisson_queue(0.25, ld.Weibull(0.5, 1), 1).response(400),
}
WITHOUT_EXACT_VALUE: Problems = {
    "wait, M/lognormal/20": lambda: poisson_queue(12, _lognormal(0.8), 20).wait(2),
    "response, M/data/10": lambda: poisson_queue(7, _measured(), 10).response(20),
    "wait, M/lognormal/200": lambda: poisson_queue(140, _lognormal(0.8), 200).wait(0.05),
    "loss, M/Weibull/2, room 100": lambda: poisson_queue(0.5, ld.Weibull(0.5, 1), 2, 100).loss(),
}
# Each is near 1e-3, which Ciw can still see.
AGAINST_CIW: Problems = {
    "wait, M/lognormal/20": lambda: poisson_queue(10, _lognormal(0.8), 20).wait(0.1),
    "wait, E2/Weibull/3, room 10": lambda: ld.Queue(
        ld.RenewalProcess(ld.Gamma(2, 3)), ld.Weibull(0.7, 0.8), 3, 10
    ).wait(5),
    "response, M/data/10": lambda: poisson_queue(7, _measured(), 10).response(8),
    "response, M/lognormal/4, room 8": lambda: poisson_queue(3, _lognormal(0.6), 4, 8).response(6),
    "loss, M/Weibull/2, room 7": lambda: poisson_queue(0.3, ld.Weibull(0.5, 1), 2, 7).loss(),
    "loss, M/data/10, room 4": lambda: poisson_queue(5, _measured(), 10, 4).loss(),
}


def against_ciw(name: str, make: Callable[[], ld.Event]) -> None:
    from benchmarks import ciw_peer

    run, taken = timed_estimate(make)
    theirs, ours = ciw_peer.simulate(make(), CIW_CUSTOMERS), float(run.probability or 0)
    error = math.hypot(ours * run.relative_error, theirs.probability * theirs.relative_error)
    report(f"standard errors from Ciw: {name}", abs(ours - theirs.probability) / error, f"≤ {SIGMAS}", "")
    ratio = theirs.seconds * theirs.relative_error**2 / (taken * run.relative_error**2)
    report(f"Ciw's time to our accuracy, over ours: {name}", ratio)
    print(
        f"    {described(run)}, in {taken:.3g} s; "
        f"Ciw {theirs.probability:.4g} ± {theirs.relative_error:.1%}, in {theirs.seconds:.3g} s"
    )


PARTS = {
    "times": [(partial(time_both, target=TARGET_SECONDS), WITH_EXACT_VALUE), (time_estimate, WITHOUT_EXACT_VALUE)],
    "ciw": [(against_ciw, AGAINST_CIW)],
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", choices=PARTS)
    parser.add_argument("--only", default="", metavar="WORD", help="only problems whose name holds this")
    options = parser.parse_args()
    tasks = [
        (measure, name, make)
        for part in ([options.part] if options.part else PARTS)
        for measure, problems in PARTS[part]
        for name, make in problems.items()
        if options.only in name
    ]
    if not tasks:
        parser.error(f"no problem's name holds {options.only!r}")
    for measure, name, make in tasks:
        try:
            measure(name, make)
        except ld.LdtoolsError as reason:
            print(f"REFUSED: {name}: {reason}")


if __name__ == "__main__":
    main()
