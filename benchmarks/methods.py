"""The defaults against the papers' methods and against peers. Usage: python -m benchmarks.methods

Ciw and OpenTURNS come from the `bench` extra.
"""

import math
from collections.abc import Callable

import mpmath
import numpy as np
from scipy import linalg

import estimators as est
import ldtools as ld
from benchmarks import support
from benchmarks.support import report, seconds, side_by_side


def time_to_one_percent(event: ld.Event, method: str, budget: float, truth: float | None = None) -> float:
    """Extrapolated from variance × time on one thread. With `truth` the variance is taken over that."""
    run = est.generate(event, method).run(rtol=1e-9, max_seconds=budget, workers=1, rng=1)
    scv = run.scv * float(run.probability / (truth or run.probability)) ** 2
    return scv * 1e4 * run.seconds / run.samples


def whole_run(make_event: Callable[[], ld.Event]) -> None:
    est.generate(make_event()).run(rtol=0.01, workers=1, rng=1)


def against_the_papers() -> None:
    for name, event, budget, target in (
        ("H2/M/∞ at 300, Szechtman and Glynn", support.h2m_infinity(300), 10, "≥ 10"),
        ("first passage at n = 500, Ridder", support.ridder(500), 10, "≥ 100"),
    ):
        ratio = time_to_one_percent(event, "paper", budget) / time_to_one_percent(event, "auto", 1)
        report(f"variance × time over the default's: {name}", ratio, target)
    (ours,) = side_by_side(lambda: whole_run(lambda: support.weibull_wait(0.75, 400)))
    for method, target in (("boots-shahabuddin", "≥ 1000"), ("asmussen-kroese", "≥ 100")):
        theirs = time_to_one_percent(support.weibull_wait(0.75, 400), method, 15)
        report(f"time to 1% over the default's with set-up: Weibull 0.75, 400, {method}", theirs / ours, target)
    cells = [(load, level) for load in (0.25, 0.5, 0.75) for level in (100, 200, 400, 800)]
    times = side_by_side(*(lambda c=cell: whole_run(lambda: support.weibull_wait(*c)) for cell in cells), rounds=2)
    report("slowest cell of the Weibull table, set-up included", max(times), "≤ 0.2", " s")
    for method in ("auto", "switching-regenerative"):
        runs = [est.generate(support.mm1().backlog(x), method).run(rtol=0.004, rng=1) for x in (40, 400)]
        low, high = (run.scv * run.customers for run in runs)
        # The count is a + b × level, so linear growth gives a ratio on either side of 10.
        report(f"M/M/1 work to 1%, level 400 over level 40: {method}", high / low, "≤ 11")


def _dense(n: int) -> float:
    states = np.arange(n)
    generator = np.diag(np.full(n - 1, n / 2), 1) + np.diag(states[1:], -1) - np.diag(n / 2 + states)
    absorbing = np.pad(generator, (0, 1))
    absorbing[-2, -1] = n / 2
    return (linalg.expm(5.5 * absorbing) - linalg.expm(5 * absorbing))[0, -1]


def _talbot(n: int) -> mpmath.mpf:
    def transform(s: mpmath.mpc) -> mpmath.mpc:
        step, product = mpmath.mpf(0), 1 / s
        for k in range(n):
            step = n / 2 / (n / 2 + k + s - k * step)
            product *= step
        return product

    with mpmath.workdps(60):
        return mpmath.invertlaplace(transform, 5.5) - mpmath.invertlaplace(transform, 5)


def exact_values() -> None:
    theirs, ours = side_by_side(lambda: _dense(500), lambda: ld.exact(support.ridder(500), digits=10))
    report("time over exact's: scipy.linalg.expm, first passage at n = 500", theirs / ours, "≥ 5")
    (ours,) = side_by_side(lambda: ld.exact(support.ridder(5000), digits=10), rounds=2)
    report(
        "time over exact's: mpmath.invertlaplace at 60 digits, n = 5000", seconds(lambda: _talbot(5000)) / ours, "≥ 10"
    )


def against_ciw() -> None:
    import ciw

    network = ciw.create_network(
        [ciw.dists.Exponential(0.6)], number_of_servers=[1], service_distributions=[ciw.dists.Exponential(1)]
    )
    ciw.seed(1)
    (theirs,) = side_by_side(lambda: ciw.Simulation(network).simulate_until_max_customers(20_000), rounds=2)
    for method in ("auto", "switching-regenerative"):
        run = est.generate(support.mm1().backlog(40), method).run(samples=500_000, workers=1, rng=1)
        report(
            f"customers a second over Ciw's, M/M/1: {method}",
            run.customers * run.samples / run.seconds / (20_000 / theirs),
            "≥ 500",
        )


def main() -> None:
    from benchmarks import openturns_peer

    against_the_papers()
    exact_values()
    against_ciw()
    for name, make, target in (
        ("sum", support.exponential_sum, "≥ 10"),
        ("queue", lambda: support.weibull_wait(0.5, 400), "≥ 100"),
    ):
        (ours,) = side_by_side(lambda make=make: whole_run(make))
        times = openturns_peer.times_to_one_percent(name, float(ld.exact(make()).probability))
        best = min(times, key=times.get)
        report(
            f"time to 1% over the default's with set-up: OpenTURNS's best ({best}), {name}", times[best] / ours, target
        )
        print(
            "   ",
            ", ".join(f"{key} {value:.3g} s" if value < math.inf else f"{key} failed" for key, value in times.items()),
        )


if __name__ == "__main__":
    main()
