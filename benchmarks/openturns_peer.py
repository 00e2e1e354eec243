"""OpenTURNS's rare-event algorithms on the sum of 20 exponentials and on the M/Weibull/1 queue.

Each is run several times. Its time to 1% error is its mean time, times its mean squared relative error
against the exact value, over 1e-4.
"""

import math
import time
from collections.abc import Callable

import numpy as np
import openturns as ot

_RUNS = 6
_TERMS = 30  # of the geometric sum; more have probability under 1e-9


def _event(name: str) -> ot.ThresholdEvent:
    if name == "sum":
        inputs, level = ot.JointDistribution([ot.Exponential(1.0)] * 20), 60.0
        function = ot.LinearFunction([0.0] * 20, [0.0], ot.Matrix([[1.0] * 20]))
    else:
        # Pollaczek-Khinchine: a geometric number of terms from the integrated tail, the square of a Gamma(2).
        inputs, level = ot.JointDistribution([ot.Uniform(0.0, 1.0)] + [ot.Gamma(2.0, 1.0)] * _TERMS), 400.0

        def wait(sample: ot.Sample) -> np.ndarray:
            x = np.asarray(sample)
            used = np.arange(1, _TERMS + 1) <= -np.log2(np.maximum(x[:, :1], 1e-300))
            return (x[:, 1:] ** 2 * used).sum(axis=1, keepdims=True)

        function = ot.PythonFunction(_TERMS + 1, 1, func_sample=wait)
    return ot.ThresholdEvent(ot.CompositeRandomVector(function, ot.RandomVector(inputs)), ot.Greater(), level)


def _sampled(algorithm: ot.EventSimulation, blocks: int, size: int) -> float:
    algorithm.setMaximumOuterSampling(blocks)
    algorithm.setBlockSize(size)
    algorithm.setMaximumCoefficientOfVariation(0.0)
    algorithm.run()
    return algorithm.getResult().getProbabilityEstimate()


def _after_form(event: ot.ThresholdEvent) -> float:
    solver = ot.Cobyla()
    solver.setMaximumCallsNumber(5000)
    solver.setStartingPoint(event.getAntecedent().getDistribution().getMean())
    form = ot.FORM(solver, event)
    form.run()
    return _sampled(ot.PostAnalyticalImportanceSampling(form.getResult()), 10, 2000)


ALGORITHMS: dict[str, Callable[[ot.ThresholdEvent], float]] = {
    "subset sampling": lambda event: _sampled(ot.SubsetSampling(event), 5, 1000),
    "cross-entropy": lambda event: _sampled(ot.StandardSpaceCrossEntropyImportanceSampling(event, 0.2), 5, 1000),
    "FORM and importance sampling": _after_form,
}


def times_to_one_percent(name: str, truth: float) -> dict[str, float]:
    """An algorithm that fails, or is off by a factor of 3 in most runs, gets an infinite time."""
    ot.Log.Show(ot.Log.NONE)
    times = {}
    for label, algorithm in ALGORITHMS.items():
        ot.RandomGenerator.SetSeed(1)
        started = time.perf_counter()
        try:
            ratios = np.array([algorithm(_event(name)) / truth for _ in range(_RUNS)])
        except (RuntimeError, TypeError, ValueError):
            ratios = np.zeros(1)
        elapsed = (time.perf_counter() - started) / _RUNS
        times[label] = elapsed * np.mean((ratios - 1) ** 2) / 1e-4 if 1 / 3 < np.median(ratios) < 3 else math.inf
    return times
