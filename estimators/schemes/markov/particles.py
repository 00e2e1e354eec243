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
_SCOUTS = 32
_URGED = 0.5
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

    def _is_fading(self, halfway: _Mark, now: _Mark) -> bool:
        has_receded = not self.scene.edges.size and now.mean_gap > _RECEDED * halfway.mean_gap
        return now.log_mass < halfway.log_mass + _FADED or has_receded

    def _is_over(self, effort: Effort, halfway: _Mark, now: _Mark) -> bool:
        if now.log_total == -math.inf:
            return now.steps >= _LEAST_SEARCH and now.nearest == halfway.nearest and self._is_fading(halfway, now)
        if now.steps < effort.least_steps:
            return False
        if effort.curiosity:
            return now.log_total < halfway.log_total + _SETTLED_IF_CURIOUS and self._is_fading(halfway, now)
        return now.log_total < halfway.log_total + _SETTLED

    def run(self, guide: Guide, effort: Effort, growth: Array) -> Run:
        """`growth` is the log of the factor by which the population should have grown, in each slice."""
        paths = paths_from(self._origins[self.random.integers(len(self._origins), size=effort.particles)])
        paths[:, LOG_WEIGHT] = -math.log(effort.particles)
        parents, promises = np.arange(effort.particles), np.full(effort.particles, 1 / effort.particles)
        explored, leans = guide.variables[:_MOST_EXPLORED], np.zeros(effort.particles, np.int64)
        generations: list[Generation] = []
        marks = [_Mark(0, -math.inf, 0.0, math.inf, math.inf)]
        log_winners, nearest, stalls = -math.inf, math.inf, 0
        while True:
            length = effort.segment + stalls // _STALLS_A_STEP
            starts = paths.copy()
            trace = self._advance(guide, paths, length, Urges(min(effort.forced, _MOST_FORCED / length), leans))
            generations.append(Generation(starts, paths, parents, promises, trace))
            stalls += trace.gaps.min() >= nearest
            nearest = min(nearest, trace.gaps.min())
            log_total = float(np.logaddexp(marks[-1].log_total, log_sum(trace.log_payoffs)))
            log_winners = np.logaddexp(log_winners, log_sum(paths[trace.endings == WON, LOG_WEIGHT]))
            living = np.flatnonzero((trace.endings == RUNNING) & (paths[:, LOG_WEIGHT] > log_winners + _NEGLIGIBLE))
            if not living.size:
                return Run(generations, log_total)

            paths, gaps = paths[living], trace.gaps[living]
            log_mass = log_sum(paths[:, LOG_WEIGHT])
            likeliest = exp(paths[:, LOG_WEIGHT] - log_mass)
            now = _Mark(marks[-1].steps + length, log_total, log_mass, float(likeliest @ gaps), nearest)
            halfway = marks[bisect.bisect_right(marks, now.steps / 2, key=lambda mark: mark.steps) - 1]
            marks.append(now)
            if self._is_over(effort, halfway, now):
                return Run(generations, log_total)
            if now.steps >= LONGEST_PATH:
                is_flowing = log_total > halfway.log_total + _SETTLED
                return Run(generations, log_total, not self._is_fading(halfway, now), is_flowing)

            log_promises = paths[:, LOG_WEIGHT] + trace.log_chances[living]
            shares = exp(log_promises - np.logaddexp(log_sum(log_promises), log_total))
            allotted = (1 - effort.curiosity) * shares * exp(growth[paths[:, SLICE].astype(int)])
            if effort.curiosity:
                curious, tails = allotment.curious_shares(
                    np.column_stack([paths[:, STATE + explored], gaps]), log_promises
                )
                allotted += effort.curiosity * ((1 - _TO_LIKELIEST) * curious + _TO_LIKELIEST * likeliest)
            population = max(effort.particles * min(1, _FULL_LENGTH / now.steps), _FEWEST)
            chosen, factors = allotment.resample(population * allotted, self.random)
            if not chosen.size:
                return Run(generations, log_total)
            paths, parents, promises = paths[chosen], living[chosen], shares[chosen] / factors
            paths[:, LOG_WEIGHT] -= np.log(factors)
            if effort.curiosity:
                leans = self._leans(np.append(explored, guide.axis_of.size), tails[chosen])
