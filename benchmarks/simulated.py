"""Splitting for a Hawkes process that a user wrote as a step function: its time to 5%, and its intervals.

Usage: python -m benchmarks.simulated. Times are processor time on one thread, which a busy machine changes little.
"""

import math
import time

import numpy as np
import sympy as sp

import estimators as est
import ldtools as ld
from benchmarks.support import report

CAPITAL, TRUTH = 200, 1.2064457631e-11  # to 0.2%, by importance sampling with the process's exponential martingale
EASIER_CAPITAL, SEEDS = 80, 200


def hawkes(excess: float, rng: np.random.Generator) -> tuple[float, float]:
    """Immigrants come at rate 1. Each arrival adds 0.8 to an excess rate, which decays at rate 2."""
    gap = rng.exponential(1.0)
    left = 1 - 2 * rng.exponential(1.0) / excess if excess else 0.0
    if left > 0:
        gap = min(gap, -math.log(left) / 2)
    return gap, excess * math.exp(-2 * gap) + 0.8


def cumulant(theta: sp.Expr) -> sp.Expr:
    return -sp.LambertW(-0.4 * sp.exp(theta - 0.4)) / 0.4 - 1


def ruin(arrivals: ld.ArrivalProcess, capital: float) -> ld.Event:
    return ld.RiskModel(arrivals, ld.Exponential(1), premium=2.2).ruin(capital)


def time_to_five_percent(name: str, **options: object) -> None:
    """With all set-up. The standard error is 1.5%, so that 5% is over three of them."""
    started = time.process_time()
    process = ld.SimulatedProcess(hawkes, 0.0, **options)
    result = est.generate(ruin(process, CAPITAL)).run(rtol=0.015, samples=10**7, rng=1, workers=1)
    report(f"{name}: time, {result.status}", time.process_time() - started, "≤ 60", " s")
    off = 100 * abs(float(result.probability) / TRUTH - 1)
    report(f"{name}: {float(result.probability):.4g} is off by", off, "≤ 5", "%")
    report(f"{name}: SCV", result.scv, unit="")


def coverage() -> None:
    built_in = ruin(ld.HawkesProcess(1, 0.4, ld.Exponential(2)), EASIER_CAPITAL)
    truth = est.generate(built_in, "twisted-clusters").run(rtol=0.002, rng=1, workers=1)
    estimator = est.generate(ruin(ld.SimulatedProcess(hawkes, 0.0), EASIER_CAPITAL))
    results = [estimator.run(rtol=0.1, rng=seed, workers=1) for seed in range(SEEDS)]
    covered = 100 * sum(low <= truth.probability <= high for low, high in (r.interval for r in results)) / SEEDS
    for target in ("≥ 91", "≤ 98"):
        report(f"intervals that hold {float(truth.probability):.4g} ± {truth.relative_error:.1%}", covered, target, "%")
    report("their mean, over the truth", float(sum(r.probability for r in results) / SEEDS / truth.probability))


if __name__ == "__main__":
    time_to_five_percent("no cumulant")
    time_to_five_percent("with the cumulant", count_cumulant=cumulant)
    coverage()
