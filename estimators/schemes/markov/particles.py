"""A population of weighted paths, which finds the ways to the target with any guide, or with none.

It is a weighted ensemble (Huber and Kim, "Weighted-ensemble Brownian dynamics simulations for protein association
reactions"). All particles take a few steps, and are then split or thinned toward an allotment. One part of that goes by
promise, which is the weight times the guide's chance of success. While exploring, the rest goes to the extremes of the
gap and of each variable, and to the likeliest paths. So a way is tried too that the guide does not know, that first
leads away, or that starts late. The payoffs sum to an unbiased estimate, and the winners' ancestors are paths that
succeed.
"""

import bisect
import math
from typing import NamedTuple

import numpy as np

from estimators.halt import Halt
from estimators.schemes.markov import allotment
from estimators.schemes.markov.guide import Guide
from estimators.schemes.markov.scene import LOG_WEIGHT, SLICE, STATE, Scene
from estimators.schemes.markov.segments import NO_URGES, UNUSED, Trace, Urges, advance
from estimators.schemes.markov.stage import Stage
from estimators.schemes.markov.steps import RUNNING, WON
from ldtools.numerics.arrays import Array, exp

LONGEST_PATH = 50_000  # steps
_LEAST_SEARCH = 2000  # steps, before a run that has no winner gives up
_FULL_LENGTH = 1000  # steps, after which the population shrinks so that long paths cost little more
_FEWEST = 100  # particles to which it shrinks
_NEGLIGIBLE = math.log(1e-9)  # a weight this far below the sum of the winners' can add nothing to it
_STALLS_A_STEP = 12  # segments grow by a step after so many that came no nearer to the target
_MOST_FORCED = 0.15  # moves in a segment, or no particle would be left on the likeliest paths
_MOST_EXPLORED = 12  # variables
_TO_LIKELIEST = 0.15  # of the curiosity
_SCOUTS = 32  # plain paths, which show how long paths are
_URGED = 0.5  # of the particles in a tail; the others keep its weights even
# A run ends when its later half has added this little to the payoffs, with and without curiosity.
_SETTLED, _SETTLED_IF_CURIOUS = 0.02, 0.003
# A curious one goes on, though, until in that half the likeliest paths have died out or drifted off.
_FADED, _RECEDED = math.log(0.2), 1.6


class Effort(NamedTuple):
    particles: int
    segment: int  # steps between two resamplings, at first
    least_steps: float
    curiosity: float = 0.0  # the share of the particles that does not go by promise
    forced: float = 0.0  # the share of the moves that is drawn evenly


class Generation(NamedTuple):
    """One segment of every particle."""

    starts: Array
    ends: Array
    parents: Array
    promises: Array  # each one's share in the final payoff, as the guide foresaw it
    trace: Trace


class Run(NamedTuple):
    generations: list[Generation]
    log_total: float  # of the payoffs
    lingers: bool = False  # whether the likeliest paths had not died out at the limit on steps
    is_flowing: bool = False  # whether payoffs were still coming in then


class _Mark(NamedTuple):
    """How a run stood after some steps."""

    steps: int
    log_total: float
    log_mass: float  # of the weights of those still under way
    mean_gap: float  # theirs, by weight
    nearest: float  # the least gap so far


def log_sum(logs: Array) -> float:
    peak = logs.max(initial=-math.inf)
    return float(peak + math.log(exp(logs - peak).sum())) if peak > -math.inf else -math.inf


def paths_from(states: Array) -> Array:
    return np.column_stack([np.zeros((len(states), STATE)), states])


class _Population(NamedTuple):
    paths: Array
    parents: Array
    promises: Array
    leans: Array


class _Log:
    """Of one run, which decides its end by comparing how it stands with how it stood halfway."""

    def __init__(self, is_timed: bool) -> None:
        self.marks = [_Mark(0, -math.inf, 0.0, math.inf, math.inf)]
        self.living = np.zeros(0, np.int64)  # the last generation's particles that can still matter
        self.stalls = 0  # generations that came no nearer
        self._log_winners, self._is_timed = -math.inf, is_timed

    def note(self, generation: Generation) -> None:
        trace, log_weights, last = generation.trace, generation.ends[:, LOG_WEIGHT], self.marks[-1]
        self._log_winners = np.logaddexp(self._log_winners, log_sum(log_weights[trace.endings == WON]))
        self.living = np.flatnonzero((trace.endings == RUNNING) & (log_weights > self._log_winners + _NEGLIGIBLE))
        self.stalls += trace.gaps.min() >= last.nearest
        log_mass = log_sum(log_weights[self.living])
        now = _Mark(
            steps=last.steps + trace.moves.shape[1],
            log_total=float(np.logaddexp(last.log_total, log_sum(trace.log_payoffs))),
            log_mass=log_mass,
            mean_gap=float(exp(log_weights[self.living] - log_mass) @ trace.gaps[self.living]),
            nearest=min(last.nearest, trace.gaps.min()),
        )
        self.marks.append(now)

    @property
    def _halfway(self) -> _Mark:
        return self.marks[bisect.bisect_right(self.marks, self.marks[-1].steps / 2, key=lambda mark: mark.steps) - 1]

    @property
    def is_fading(self) -> bool:
        now, halfway = self.marks[-1], self._halfway
        has_receded = not self._is_timed and now.mean_gap > _RECEDED * halfway.mean_gap
        return now.log_mass < halfway.log_mass + _FADED or has_receded

    def has_settled(self, growth: float) -> bool:
        return self.marks[-1].log_total <= self._halfway.log_total + growth

    def is_over(self, effort: Effort) -> bool:
        now = self.marks[-1]
        if now.log_total == -math.inf:
            return now.steps >= _LEAST_SEARCH and now.nearest == self._halfway.nearest and self.is_fading
        if now.steps < effort.least_steps:
            return False
        if effort.curiosity:
            return self.has_settled(_SETTLED_IF_CURIOUS) and self.is_fading
        return self.has_settled(_SETTLED)


class Ensemble:
    """Runs of particles toward one branch of the target."""

    def __init__(self, stage: Stage, scene: Scene, origins: Array, random: np.random.Generator, halt: Halt) -> None:
        self.stage, self.scene, self.random, self.halt = stage, scene, random, halt
        self._origins = origins

    def _advance(self, guide: Guide, paths: Array, length: int, urges: Urges = NO_URGES) -> Trace:
        count = len(paths)
        trace = Trace(
            moves=np.full((count, length), UNUSED, np.int16),
            waits=np.zeros((count, length)),
            endings=np.zeros(count, np.int64),
            log_payoffs=np.full(count, -math.inf),
            gaps=np.zeros(count),
            log_chances=np.zeros(count),
        )
        self.stage.run(advance, self.halt, int(self.random.integers(2**63)), self.scene, guide, paths, trace, urges)
        return trace

    def read(self, guide: Guide, paths: Array) -> Trace:
        """Only the gaps and the chances."""
        return self._advance(guide, paths, 0)

    def _leans(self, coordinates: Array, tails: Array) -> Array:
        """Some of the particles that are in a tail are urged further into it."""
        column = (abs(tails) * self.random.random(tails.shape)).argmax(axis=1)
        is_urged = self.random.random(len(tails)) < _URGED
        return is_urged * tails[np.arange(len(tails)), column] * (1 + coordinates[column])

    def outlasts_the_limit(self, guide: Guide) -> bool:
        """Whether any of a few paths is still under way after the most steps."""
        paths = paths_from(self._origins[np.zeros(_SCOUTS, int)])
        for _ in range(LONGEST_PATH // _FULL_LENGTH):
            paths = paths[self._advance(guide, paths, _FULL_LENGTH).endings == RUNNING]
        return len(paths) > 0

    def _resampled(self, guide: Guide, effort: Effort, growth: Array, last: Generation, log: _Log) -> _Population:
        living = log.living
        paths, gaps, now = last.ends[living], last.trace.gaps[living], log.marks[-1]
        log_promises = paths[:, LOG_WEIGHT] + last.trace.log_chances[living]
        shares = exp(log_promises - np.logaddexp(log_sum(log_promises), now.log_total))
        allotted = (1 - effort.curiosity) * shares * exp(growth[paths[:, SLICE].astype(int)])
        explored = guide.variables[:_MOST_EXPLORED]
        if effort.curiosity:
            curious, tails = allotment.curious_shares(np.column_stack([paths[:, STATE + explored], gaps]), log_promises)
            likeliest = exp(paths[:, LOG_WEIGHT] - now.log_mass)
            allotted += effort.curiosity * ((1 - _TO_LIKELIEST) * curious + _TO_LIKELIEST * likeliest)
        size = max(effort.particles * min(1, _FULL_LENGTH / now.steps), _FEWEST)
        chosen, factors = allotment.resample(size * allotted, self.random)
        paths = paths[chosen]
        paths[:, LOG_WEIGHT] -= np.log(factors)
        leans = (
            self._leans(np.append(explored, guide.axis_of.size), tails[chosen]) if effort.curiosity else NO_URGES.leans
        )
        return _Population(paths, living[chosen], shares[chosen] / factors, leans)

    def run(self, guide: Guide, effort: Effort, growth: Array) -> Run:
        """`growth` is the log of the factor by which the population should have grown, in each slice."""
        count = effort.particles
        paths = paths_from(self._origins[self.random.integers(len(self._origins), size=count)])
        paths[:, LOG_WEIGHT] = -math.log(count)
        population = _Population(paths, np.arange(count), np.full(count, 1 / count), np.zeros(count, np.int64))
        generations: list[Generation] = []
        log = _Log(is_timed=self.scene.edges.size > 0)
        while len(population.paths):
            length = effort.segment + log.stalls // _STALLS_A_STEP
            ends = population.paths.copy()
            trace = self._advance(
                guide, ends, length, Urges(min(effort.forced, _MOST_FORCED / length), population.leans)
            )
            generations.append(Generation(population.paths, ends, population.parents, population.promises, trace))
            log.note(generations[-1])
            if not log.living.size or log.is_over(effort):
                break
            if log.marks[-1].steps >= LONGEST_PATH:
                return Run(generations, log.marks[-1].log_total, not log.is_fading, not log.has_settled(_SETTLED))
            population = self._resampled(guide, effort, growth, generations[-1], log)
        return Run(generations, log.marks[-1].log_total)
