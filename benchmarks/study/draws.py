"""Plain draws from laws and arrival processes. Of the product, only the fields of its descriptions are read."""

import math
from typing import NamedTuple

import numba
import numpy as np
from scipy import signal

import ldtools as ld

Random = np.random.Generator

# The one density that can be drawn from here. On (0, ∞) its modes must lie many deviations above 0.
TWO_MODES = "(1-w)*exp(-(x-a)**2/(2*s**2))/(s*sqrt(2*pi)) + w*exp(-(x-b)**2/(2*r**2))/(r*sqrt(2*pi))"
MOST_AT_ONCE = 20_000_000  # points in a generation, or before thinning, which bounds memory
EXACT_REACH = 4096  # times the length of a run of clusters: sums up to this are exact, which allows for many servers


class CannotJudge(Exception):
    """Plain simulation cannot give this problem an honest standard error."""


class Stream(NamedTuple):
    """A long run of an arrival process, with an entry for each move of its hidden state."""

    gaps: np.ndarray
    customers: np.ndarray  # who arrive as the move ends
    mean_stays: np.ndarray | None = None  # in the state that the move leaves; None if there is only one

    def starts(self, rng: Random, count: int, moves: int) -> np.ndarray:
        """Rising indices below `moves`, from each of which the run looks as it does from time 0."""
        spread = (np.arange(count) + rng.random(count)) / count
        if self.mean_stays is None:
            return (spread * moves).astype(np.int64)
        time = np.cumsum(self.mean_stays[:moves])
        return np.searchsorted(time, spread * time[-1])


def _pick(rng: Random, chances: np.ndarray, count: int) -> np.ndarray:
    return np.searchsorted(np.cumsum(chances)[:-1], rng.random(count), side="right")


@numba.njit(cache=True)
def _walk(cumulative: np.ndarray, targets: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    """The moves that a chain makes from state 0, given each state's cumulative chances of all moves."""
    moves, state = np.empty(len(uniforms), np.int64), 0
    for step, uniform in enumerate(uniforms):
        move = 0
        while cumulative[state, move] <= uniform:
            move += 1
        moves[step], state = move, targets[move]
    return moves


def _cumulative(weights: np.ndarray) -> np.ndarray:
    sums = np.cumsum(weights, axis=1)
    return sums / sums[:, -1:]


@numba.njit(cache=True)
def _absorption_times(rng: Random, phases: np.ndarray, leaving: np.ndarray, cumulative: np.ndarray) -> np.ndarray:
    times = np.zeros(len(phases))
    for index, phase in enumerate(phases):
        while phase < len(leaving):
            times[index] += rng.standard_exponential() / leaving[phase]
            uniform, following = rng.random(), 0
            while cumulative[phase, following] <= uniform:
                following += 1
            phase = following
    return times


def _phase_type(law: ld.PhaseType, rng: Random, count: int) -> np.ndarray:
    generator = np.array(law.generator)
    leaving = -generator.diagonal()
    rates = np.column_stack([generator + np.diag(leaving), np.abs(generator.sum(axis=1))])
    return _absorption_times(rng, _pick(rng, law.initial, count), leaving, _cumulative(rates))


def _two_modes(law: ld.Custom, rng: Random, count: int) -> np.ndarray:
    if law.density != TWO_MODES:
        raise CannotJudge("no plain way to draw from this density")
    given, normal = law.parameters, rng.standard_normal(count)
    return np.where(rng.random(count) < given["w"], given["b"] + given["r"] * normal, given["a"] + given["s"] * normal)


def _generalized_pareto(law: ld.GeneralizedPareto, rng: Random, count: int) -> np.ndarray:
    hazards = rng.exponential(1, count)
    return law.location + law.scale * (np.expm1(law.shape * hazards) / law.shape if law.shape else hazards)


def _mixture(law: ld.Mixture, rng: Random, count: int) -> np.ndarray:
    values, chosen = np.empty(count), _pick(rng, law.probs, count)
    for index, part in enumerate(law.laws):
        values[chosen == index] = draw(part, rng, int((chosen == index).sum()))
    return values


LAWS = {
    ld.Exponential: lambda law, rng, n: rng.exponential(1 / law.rate, n),
    ld.Gamma: lambda law, rng, n: rng.gamma(law.shape, 1 / law.rate, n),
    ld.HyperExponential: lambda law, rng, n: rng.exponential(1, n) / np.array(law.rates)[_pick(rng, law.probs, n)],
    ld.PhaseType: _phase_type,
    ld.Deterministic: lambda law, rng, n: np.full(n, law.value),
    ld.Uniform: lambda law, rng, n: rng.uniform(law.low, law.high, n),
    ld.Normal: lambda law, rng, n: rng.normal(law.mean, law.sd, n),
    ld.Bernoulli: lambda law, rng, n: rng.random(n) < law.p,
    ld.Poisson: lambda law, rng, n: rng.poisson(law.mean, n),
    ld.Geometric: lambda law, rng, n: rng.geometric(law.p, n),
    ld.Binomial: lambda law, rng, n: rng.binomial(law.trials, law.p, n),
    ld.NegativeBinomial: lambda law, rng, n: rng.poisson(rng.gamma(law.shape, law.mean / law.shape, n)),
    ld.Discrete: lambda law, rng, n: np.array(law.values)[_pick(rng, law.probs, n)],
    ld.Weibull: lambda law, rng, n: law.scale * rng.exponential(1, n) ** (1 / law.shape),
    ld.Lognormal: lambda law, rng, n: np.exp(rng.normal(law.mu, law.sigma, n)),
    ld.Lomax: lambda law, rng, n: law.scale * np.expm1(rng.exponential(1 / law.shape, n)),
    ld.Pareto: lambda law, rng, n: law.minimum * np.exp(rng.exponential(1 / law.shape, n)),
    ld.GeneralizedPareto: _generalized_pareto,
    ld.Mixture: _mixture,
    ld.Layer: lambda law, rng, n: np.clip(draw(law.of, rng, n) - law.deductible, 0, law.limit),
    ld.Empirical: lambda law, rng, n: rng.choice(np.array(law.values), n),
    ld.Custom: _two_modes,
}


def draw(law: ld.Law, rng: Random, count: int) -> np.ndarray:
    """As floats, whose sums of whole numbers are exact up to 2⁵³."""
    return np.asarray(LAWS[type(law)](law, rng, count), float)


def _markovian(d0: np.ndarray, d1: np.ndarray, rng: Random, count: int) -> Stream:
    size, leaving = len(d0), -d0.diagonal()
    targets = np.tile(np.arange(size), 2)  # first the silent moves, then those with an arrival
    moves = _walk(_cumulative(np.hstack([d0 + np.diag(leaving), d1])), targets, rng.random(count + 1))
    stays = (1 / leaving)[targets][moves[:-1]]
    return Stream(stays * rng.exponential(1, count), moves[1:] >= size, stays)


def _semi_markov(transitions: list[ld.Transition], rng: Random, count: int) -> Stream:
    sources = np.array([move.source for move in transitions])
    chances = (sources == np.arange(sources.max() + 1)[:, None]) * [move.probability for move in transitions]
    moves = _walk(_cumulative(chances), np.array([move.target for move in transitions]), rng.random(count))
    gaps, states = np.empty(count), sources[moves]
    for index, move in enumerate(transitions):
        made = np.flatnonzero(moves == index)
        gaps[made] = draw(move.gap, rng, len(made))
    stays = np.bincount(states, gaps) / np.maximum(np.bincount(states), 1)
    return Stream(gaps, np.array([move.arrival for move in transitions])[moves], stays[states])


class Lineage(NamedTuple):
    offspring: ld.Law
    delay: ld.Law
    cascade: bool
    count_centres: bool


def lineage_of(process: ld.HawkesProcess | ld.ClusterProcess) -> Lineage:
    if isinstance(process, ld.ClusterProcess):
        return Lineage(process.offspring, process.delay, process.cascade, process.count_centres)
    return Lineage(
        ld.Poisson(process.branching) if process.branching else ld.Deterministic(0), process.delay, True, True
    )


def cluster_arrivals(
    lineage: Lineage, rng: Random, centres: np.ndarray, horizon: float = math.inf, length: float = 0
) -> tuple[np.ndarray, np.ndarray]:
    """The centre and the time of each arrival up to the horizon, generation by generation.

    The times lie on a binary grid, so two that are a whole number of ticks apart are exactly so.
    """
    grid = math.ulp(EXACT_REACH * (length or horizon))
    roots, times = np.arange(centres.size), np.floor(centres / grid) * grid
    generations = [(roots, times)] if lineage.count_centres else []
    while True:
        children = draw(lineage.offspring, rng, times.size).astype(np.int64)
        if children.sum() > MOST_AT_ONCE:
            raise CannotJudge("the clusters are too large")
        roots, times = np.repeat(roots, children), np.repeat(times, children)
        times += np.ceil(draw(lineage.delay, rng, times.size) / grid) * grid
        roots, times = roots[times <= horizon], times[times <= horizon]
        generations.append((roots, times))
        if not (lineage.cascade and times.size):
            return tuple(map(np.concatenate, zip(*generations, strict=True)))


def _stationary_clusters(process: ld.HawkesProcess | ld.ClusterProcess, rng: Random, count: int) -> Stream:
    """Time is a circle, so those who would come after the end stand in for the children of the past."""
    lineage = lineage_of(process)
    children = draw(lineage.offspring, rng, 100_000).mean()
    if lineage.cascade and children >= 1:
        raise CannotJudge("there is no steady state")
    size = lineage.count_centres + (children / (1 - children) if lineage.cascade else children)
    length = math.ceil(count / max(size, 1) / process.rate)
    centres = length * rng.random(rng.poisson(process.rate * length))
    _, times = cluster_arrivals(lineage, rng, centres, length=length)
    return Stream(np.diff(np.sort(times % length), prepend=0), np.ones(times.size, bool))


def _epochs(process: ld.ArrivalProcess, rng: Random, count: int) -> Stream:
    always = np.ones(count, bool)
    match process:
        case ld.PoissonProcess():
            return Stream(rng.exponential(1 / process.rate, count), always)
        case ld.RenewalProcess():
            return Stream(draw(process.gaps, rng, count), always)
        case ld.AR1Process(correlation=kept):
            return Stream(signal.lfilter([1 - kept], [1, -kept], draw(process.innovation, rng, count)), always)
        case ld.HawkesProcess() | ld.ClusterProcess():
            return _stationary_clusters(process, rng, count)
        case ld.MMPP():
            return _markovian(np.array(process.generator) - np.diag(process.rates), np.diag(process.rates), rng, count)
        case ld.MAP():
            return _markovian(np.array(process.d0), np.array(process.d1), rng, count)
    return _semi_markov(process.transitions(), rng, count)


def stream(process: ld.ArrivalProcess, rng: Random, work: int) -> Stream:
    """About `work` moves at most, which bring about as many customers at most."""
    if process.batch is None:
        epochs = _epochs(process, rng, work)
        return epochs._replace(customers=epochs.customers.astype(np.int64))
    count = int(work / max(draw(process.batch, rng, 10_000).mean(), 1))
    epochs = _epochs(process, rng, count)
    return epochs._replace(customers=epochs.customers * draw(process.batch, rng, len(epochs.gaps)).astype(np.int64))
