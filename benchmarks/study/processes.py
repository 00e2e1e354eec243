"""Styles whose arrivals have no finite set of states: clusters, rates that change over time, and AR(1) gaps."""

from collections.abc import Callable
from functools import partial

import numpy as np

import ldtools as ld
from benchmarks.problems import between, heavy_time, light_time, one_of
from benchmarks.study.draws import Random
from benchmarks.study.restate import COPIES
from benchmarks.study.styles import COARSE, STYLES, Style, data, lattice_time, sometimes_batches, whole

Time = Callable[[Random, float], ld.Law]

# With a rate of about a, which changes within about p. The share b is from 0.01 to 1.
RATES = (
    "a*(1 + b*sin(2*pi*t/p))",
    "a*(1 - cos(2*pi*t/p))",
    "3*a*max(sin(2*pi*t/p), 0)",
    "a*min(t/p, 3)",
    "a*(b + 4*exp(-t/p))",
    "a*(0.3 + exp(-((t/p - 0.5)/b)**2)/b)",
    "2*a*mod(t/p, 1)",
    "a*(b + mod(floor(t/p), 3))",
)


def _any_time(rng: Random, mean: float) -> ld.Law:
    return one_of(rng, *[lambda: light_time(rng, mean)] * 3, lambda: STYLES["heavy"].time(rng, mean))


def _delay(rng: Random, mean: float) -> ld.Law:
    """Also with an unbounded density, a power tail, or an atom at 0 or beyond."""
    shape, weight = between(rng, 0.15, 0.8), between(rng, 0.05, 0.5)
    return one_of(
        rng,
        *[lambda: light_time(rng, mean)] * 3,
        lambda: ld.Exponential(1 / mean),
        lambda: ld.Gamma(shape, shape / mean),
        lambda: heavy_time(rng, mean),
        lambda: ld.Lomax(between(rng, 0.7, 4), mean),
        lambda: ld.Mixture([weight, 1 - weight], [ld.Deterministic(0), light_time(rng, mean)]),
        lambda: ld.Layer(ld.Exponential(0.7 / mean), limit=whole(2 * mean)),
    )


def _lattice_delay(rng: Random, mean: float) -> ld.Law:
    return lattice_time(rng, mean) if rng.random() < 0.8 else data([0, whole(mean)], [COPIES, 3 * COPIES])


def _offspring(rng: Random, mean: float) -> ld.Law:
    trials = int(mean) + int(rng.integers(1, 4))
    return one_of(
        rng,
        lambda: ld.Poisson(mean),
        lambda: ld.NegativeBinomial(mean, between(rng, 0.3, 5)),
        lambda: ld.Binomial(trials, mean / trials),
        lambda: ld.Discrete([0, trials], [1 - mean / trials, mean / trials]),
    )


def _clusters(delay: Time, rng: Random, gap: float) -> ld.ArrivalProcess:
    law, batch = delay(rng, gap * between(rng, 0.2, 10)), sometimes_batches(rng)
    cascade = rng.random() < 0.65
    mean = between(rng, 0.1, 0.85) if cascade else between(rng, 0.3, 10)
    if cascade and rng.random() < 0.65:
        return ld.HawkesProcess((1 - mean) / gap, mean, law, **batch)
    count_centres = bool(rng.random() < 0.5)
    size = count_centres + (mean / (1 - mean) if cascade else mean)
    return ld.ClusterProcess(1 / (size * gap), _offspring(rng, mean), law, cascade, count_centres, **batch)


def _explosive(rng: Random, gap: float) -> ld.ArrivalProcess:
    """Critical or beyond, with delays long enough for only a few generations to matter."""
    branching = one_of(rng, lambda: 1, lambda: between(rng, 1, 1.6))
    return ld.HawkesProcess(0.5 / gap, branching, light_time(rng, gap * between(rng, 5, 30)), **sometimes_batches(rng))


def _steps(rng: Random, gap: float) -> ld.ArrivalProcess:
    """Some are silent, though never all."""
    count = int(rng.integers(2, 7))
    edges = np.cumsum([0, *(whole(gap * between(rng, 0.1, 4)) for _ in range(count))]).tolist()
    rates = [between(rng, 0.1, 6) / gap for _ in range(count)]
    rates[rng.integers(count)] *= int(rng.random() < 0.5)
    period = edges[-1] if rng.random() < 0.7 else None
    return ld.TimeVaryingProcess(times=edges[:-1], rates=rates, period=period, **sometimes_batches(rng))


def _varying(rng: Random, gap: float) -> ld.ArrivalProcess:
    if rng.random() < 0.4:
        return _steps(rng, gap)
    rate = str(rng.choice(RATES))
    parameters = {"a": 1 / gap, "p": gap * between(rng, 0.5, 30), "b": between(rng, 0.01, 1)}
    used = {name: value for name, value in parameters.items() if name != "b" or "b" in rate}
    return ld.TimeVaryingProcess(rate, used, **sometimes_batches(rng))


def _autoregressive(rng: Random, gap: float) -> ld.ArrivalProcess:
    return ld.AR1Process(between(rng, 0.1, 0.9), light_time(rng, gap), **sometimes_batches(rng))


CLUSTER = Style(_any_time, partial(_clusters, _delay))
ECHO = Style(lattice_time, partial(_clusters, _lattice_delay), **COARSE)  # a child may come just as its parent leaves
EXPLOSIVE = Style(_any_time, _explosive)
VARYING = Style(_any_time, _varying)
SHIFTS = Style(STYLES["layered"].time, _varying, **COARSE)
AUTOREGRESSIVE = Style(_any_time, _autoregressive)
