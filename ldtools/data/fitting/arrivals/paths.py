"""Plain sample paths of the processes that are fitted, to set beside the trace."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ldtools.arrivals.cluster import HawkesProcess
from ldtools.arrivals.markovian import Markovian
from ldtools.arrivals.process import ArrivalProcess
from ldtools.arrivals.renewal import IndependentGaps, PoissonProcess
from ldtools.arrivals.time_varying import TimeVaryingProcess
from ldtools.laws import Deterministic, Discrete, Law
from ldtools.numerics import markov
from ldtools.numerics.arrays import Array

Sampler = Callable[[np.random.Generator, int], Array]
_MULTIPLES = np.geomspace(1e-10, 1e8, 4000)  # of a law's mean, where its survival function is tabulated
_SIGMAS = np.linspace(-8, 8, 500)  # and about the mean, for a narrow law
_HIGHEST_HAZARD = 1000  # cumulative; no draw comes near it


def _markovian(process: Markovian, rng: np.random.Generator, count: int) -> Array:
    """From just after an arrival in the steady state."""
    from ldtools.data.fitting.arrivals import kernels

    silent, arriving = process._matrices
    phases, leaving = len(silent), -silent.diagonal()
    thresholds = np.cumsum(np.hstack([silent + np.diag(leaving), arriving]), axis=1) / leaving[:, None]
    entered = markov.stationary(silent + arriving) @ arriving
    phase, phase_after = int(rng.choice(phases, p=entered / entered.sum())), np.tile(np.arange(phases), 2)
    times, now, found = [np.zeros(1)], 0.0, 0
    moves = np.empty(count // 4 + 100, np.int64)  # in pieces, as the number of silent moves is not known
    while found < count:
        kernels.walk(thresholds, phase, rng.random(moves.size), moves)
        visited = np.append(phase, phase_after[moves])
        clock = now + np.cumsum(rng.standard_exponential(moves.size) / leaving[visited[:-1]])
        times.append(clock[moves >= phases])
        now, phase, found = clock[-1], int(visited[-1]), found + times[-1].size
    return np.diff(np.concatenate(times)[: count + 1])


def _hawkes(process: HawkesProcess, rng: np.random.Generator, count: int) -> Array:
    """Dassios and Zhao, "Exact simulation of Hawkes process with exponentially decaying intensity"."""
    from ldtools.data.fitting.arrivals import kernels

    rate, fading = float(process.rate), 1 / process.delay.mean
    jump, usual_excess = process.branching * fading, rate * process.branching / (1 - process.branching)
    gaps = np.empty(count)
    kernels.excite(rate, jump, fading, usual_excess + jump, rng.standard_exponential((count, 2)), gaps)
    return gaps


def _periodic(process: TimeVaryingProcess, rng: np.random.Generator, count: int) -> Array:
    edges = np.append(np.asarray(process.times), np.asarray(process.period))
    means = np.append(0, np.cumsum(np.asarray(process.rates) * np.diff(edges)))
    cycles, rest = np.divmod(np.cumsum(rng.standard_exponential(count)), means[-1])
    return np.diff(cycles * edges[-1] + np.interp(rest, means, edges), prepend=0)


def _independent(law: Law) -> Sampler:
    """A density is drawn by inverting a table of the cumulative hazard, whose value at a draw is a unit exponential."""
    if isinstance(law, Deterministic):
        return lambda _, count: np.full(count, law.mean)
    if isinstance(law, Discrete):
        return lambda rng, count: rng.choice(law.values, count, p=law.probs)
    gaps = np.unique(np.concatenate([law.mean * _MULTIPLES, law.mean + law.spread * _SIGMAS]).clip(*law.support))
    hazards = np.minimum(law.cumulative_hazard(gaps), _HIGHEST_HAZARD)

    def sample(rng: np.random.Generator, count: int) -> Array:
        ordered = np.interp(np.sort(rng.standard_exponential(count)), hazards, gaps)  # far quicker when sorted
        return rng.permutation(ordered)

    return sample


def sampler_of(process: ArrivalProcess) -> Sampler:
    """A function that draws so many gaps between batches."""
    match process:
        case PoissonProcess(rate=rate):
            return lambda rng, count: rng.standard_exponential(count) / rate
        case IndependentGaps():
            return _independent(process._gap_law)
        case Markovian():
            return partial(_markovian, process)
        case HawkesProcess():
            return partial(_hawkes, process)
        case TimeVaryingProcess():
            return partial(_periodic, process)
    raise TypeError(f"no fit gives a {type(process).__name__}")
