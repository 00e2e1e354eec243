"""A population of weighted paths, which finds the ways to the target with any guide, or with none.

It is a weighted ensemble (Huber and Kim, "Weighted-ensemble Brownian dynamics simulations for protein association
reactions"). All particles take a few steps, and are then split or thinned toward an allotment. One part of that goes by
promise, which is the weight times the guide's chance of success. The rest goes to the extremes of the gap and of each
variable, so that a way which the guide does not know, or which first leads away, is tried too. The sum of the payoffs is
an unbiased estimate, and the winners' ancestors are a sample of the paths that succeed.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from estimators.halt import Halt
from estimators.schemes.markov.guide import Guide
from estimators.schemes.markov.scene import LOG_WEIGHT, SLICE, STATE, Scene
from estimators.schemes.markov.segments import UNUSED, Trace, advance
from estimators.schemes.markov.stage import Stage, next_seed
from estimators.schemes.markov.steps import RUNNING, WON
from ldtools.numerics.arrays import Array, exp

LONGEST_PATH = 50_000  # steps
_FULL_LENGTH = 1000  # steps, after which the population shrinks so that long paths cost little more
_FEWEST = 100  # particles to which it shrinks
_TOLERATED = 2.0  # the factor by which a particle may miss its allotment; less would add noise for nothing
_SETTLED = math.log(1.03)  # growth of the payoffs in the later half of a run, at which it ends
_FADED = math.log(0.2)
_RECEDED = 1.6
_NEGLIGIBLE = math.log(1e-6)  # a weight this far below that of the winners can add nothing to them
_CELLS_AN_OCTAVE = 2.5  # of the distance from an extreme
_STALLS_A_STEP = 8  # segments grow by a step after so many that came no nearer to the target
_MOST_EXPLORED = 12  # variables


class Effort(NamedTuple):
    particles: int
    segment: int  # steps between two resamplings, at first
    curiosity: float  # the share of the particles that goes to extremes
    forced: float  # the share of the moves that is drawn evenly
    least_steps: int


class Generation(NamedTuple):
    """One segment of every particle."""

    starts: Array
    parents: Array
    promises: Array  # each one's share in the final payoff, as the guide foresaw it
    trace: Trace
    ends: Array  # log weights
    is_late: Array  # whether the time ran out


class Run(NamedTuple):
    generations: list[Generation]
    log_total: float  # of the payoffs
    is_complete: bool  # else payoffs were still coming in


def _log_sum(logs: Array) -> float:
    peak = logs.max(initial=-math.inf)
    return float(peak + math.log(np.exp(logs - peak).sum())) if peak > -math.inf else -math.inf


def _allotted_to_extremes(values: Array, log_promises: Array) -> Array:
    """Shares that sum to 1 in each column. Cells widen away from its two extremes, and go by promise within."""
    above, below = values - values.min(axis=0), values.max(axis=0) - values
    depths = np.ceil(_CELLS_AN_OCTAVE * np.log2(1 + np.minimum(above, below) / 2)).astype(np.int64)
    width = 2 * (depths.max() + 1)
    cells = 2 * depths + (above > below) + width * np.arange(values.shape[1])
    peaks = np.full(width * values.shape[1], -math.inf)
    np.maximum.at(peaks, cells.ravel(), np.repeat(log_promises, values.shape[1]))
    promises = np.exp(log_promises[:, None] - peaks[cells])
    shares = promises / np.bincount(cells.ravel(), promises.ravel())[cells] / (2 + depths)
    return shares / shares.sum(axis=0)


def _resample(allotments: Array, random: np.random.Generator) -> tuple[Array, Array]:
    """Each survivor's parent, and the factor by which its weight falls."""
    factors = np.where(allotments > _TOLERATED, np.rint(allotments), np.where(allotments * _TOLERATED < 1, allotments, 1))
    counts = np.diff(np.floor(np.cumsum(factors) + random.random()), prepend=0).astype(np.int64)
    parents = np.repeat(np.arange(factors.size), counts)
    return parents, factors[parents]


def new_trace(particles: int, length: int) -> Trace:
    return Trace(
        moves=np.full((particles, length), UNUSED, np.int16),
        waits=np.zeros((particles, length)),
        endings=np.zeros(particles, np.int64),
        log_payoffs=np.full(particles, -math.inf),
        gaps=np.zeros(particles),
        log_chances=np.zeros(particles),
    )


def paths_from(states: Array) -> Array:
    return np.column_stack([np.zeros((len(states), STATE)), states])


def run(
    stage: Stage, scene: Scene, guide: Guide, origins: Array, effort: Effort, random: np.random.Generator, halt: Halt
) -> Run:
    """From states drawn among `origins`."""
    paths = paths_from(origins[random.integers(len(origins), size=effort.particles)])
    paths[:, LOG_WEIGHT] = -math.log(effort.particles)
    parents, promises = np.arange(effort.particles), np.full(effort.particles, 1 / effort.particles)
    explored = STATE + guide.variables[:_MOST_EXPLORED]
    generations: list[Generation] = []
    log_total = log_winners = -math.inf
    steps, log_totals, log_masses, mean_gaps = [0], [log_total], [0.0], [math.inf]
    nearest, stalls = math.inf, 0
    while len(paths) and steps[-1] < LONGEST_PATH:
        length = effort.segment + stalls // _STALLS_A_STEP
        starts, trace = paths.copy(), new_trace(len(paths), length)
        stage.run(advance, halt, next_seed(random), scene, guide, paths, trace, effort.forced)
        log_weights = paths[:, LOG_WEIGHT].copy()
        generations.append(Generation(starts, parents, promises, trace, log_weights, paths[:, SLICE] == scene.edges.size - 1))
        log_total = np.logaddexp(log_total, _log_sum(trace.log_payoffs))
        log_winners = np.logaddexp(log_winners, _log_sum(log_weights[trace.endings == WON]))
        steps.append(steps[-1] + length)
        log_totals.append(log_total)
        stalls += trace.gaps.min() >= nearest
        nearest = min(nearest, trace.gaps.min())

        halfway = np.searchsorted(steps, steps[-1] / 2, side="right") - 1
        living = np.flatnonzero((trace.endings == RUNNING) & (log_weights > log_winners + _NEGLIGIBLE - math.log(effort.particles)))
        if not living.size:
            return Run(generations, log_total, True)
        log_masses.append(_log_sum(log_weights[living]))
        masses = exp(log_weights[living] - log_masses[-1])
        mean_gaps.append(masses @ trace.gaps[living])
        is_fading = log_masses[-1] < log_masses[halfway] + _FADED or mean_gaps[-1] > _RECEDED * mean_gaps[halfway]
        if steps[-1] >= effort.least_steps and log_total < log_totals[halfway] + _SETTLED and (is_fading or not effort.forced):
            return Run(generations, log_total, True)

        log_promises = log_weights[living] + trace.log_chances[living]
        shares = exp(log_promises - np.logaddexp(_log_sum(log_promises), log_total))
        extremes = _allotted_to_extremes(np.column_stack([paths[living][:, explored], trace.gaps[living]]), log_promises)
        novelty = 0.45 * extremes[:, -1] + 0.35 * extremes.mean(axis=1) + 0.2 * masses
        curiosity = effort.curiosity * (1 if effort.forced else shares.sum())
        population = max(effort.particles * min(1, _FULL_LENGTH / steps[-1]), _FEWEST)
        chosen, factors = _resample(population * ((1 - effort.curiosity) * shares + curiosity * novelty), random)
        parents, promises = living[chosen], shares[chosen] / factors
        paths = paths[parents]
        paths[:, LOG_WEIGHT] -= np.log(factors)
    return Run(generations, log_total, not len(paths))


def credits(generations: list[Generation], log_payoffs: list[Array]) -> list[Array]:
    """For each segment, the share of these payoffs that goes to it and its descendants."""
    log_total = logsumexp(np.concatenate(log_payoffs))
    shares = [exp(logs - log_total) for logs in log_payoffs]
    for k in range(len(generations) - 1, 0, -1):
        shares[k - 1] += np.bincount(generations[k].parents, shares[k], shares[k - 1].size)
    return shares
