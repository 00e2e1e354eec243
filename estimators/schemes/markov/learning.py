"""Learning a guide to one branch of the target, in rounds of particles and fitting.

The first round has no guide. It and the next few explore, until many different paths have won. Later rounds follow the
guide alone, and refine it for as long as that pays. Then one more explores, as an audit. If it finds winners that the
guide had written off, they are fitted, and refining starts again.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators.schemes.markov import credit, influence, knots, offsets
from estimators.schemes.markov.clock import Clock
from estimators.schemes.markov.credit import Segments
from estimators.schemes.markov.fit import Fitter
from estimators.schemes.markov.guide import Guide
from estimators.schemes.markov.particles import LONGEST_PATH, Effort, Ensemble, Run, log_sum
from estimators.schemes.markov.scene import STATE, branches_of
from estimators.schemes.markov.stage import NO_RETURN
from ldtools.errors import NoMethodError
from ldtools.numerics.arrays import Array

FIRST_EFFORT = Effort(particles=500, segment=1, least_steps=200, curiosity=0.8, forced=0.05)
_EXPLORING, _AUDITING = 0.35, 0.65  # curiosities
_LATER_FORCED = 0.02
_STEPS_A_ROUND = 200_000  # shared among the branches
_FEWEST_PARTICLES, _MOST_PARTICLES = 300, 1500
_SEGMENTS_A_PATH, _LONGEST_SEGMENT = 40, 16
_USUAL_EXPLORING, _MOST_EXPLORING = 6, 16  # rounds; past the usual, only while the estimate climbs
_MOST_REFINING, _MOST_STALLS = 7, 2  # rounds in all, and in a row without progress
_MOST_AUDITS = 3
_FAIR = 15  # effective winning paths, with which exploring may end
_GOOD = 0.3  # the efficiency with which refining ends
_PROGRESS = 1.1  # the gain in it for which refining goes on
_LEAP = math.log(3)  # between the estimates of two rounds, which means that a route was found or lost
# Shares of the payoff that a guide did not foresee.
_REFIT, _RELEARN, _DOUBT = 3e-4, 3e-3, 0.05
_BOLD_SIZES = (0.0, 1.0, 3.0, 3.0)  # the least that each fit to one round supposes of its changes
TOO_LONG = (
    f"paths are still under way after {LONGEST_PATH:,} steps: the model may explode, or linger far longer than that "
    "before it reaches the target or fails; try exact, or give a shorter time or a `before`"
)
_LINGERS = (
    f"some paths neither reach the target nor fail within {LONGEST_PATH:,} steps. If they can still reach it, the "
    "estimate is too low"
)
_LOST_ROUTE = "exploring found a way to the target that the guide could not learn, so the estimate may be too low"


class Learned(NamedTuple):
    guide: Guide
    log_total: float  # of the payoff of one root
    path_length: float  # in steps
    doubts: tuple[str, ...]


class Unreached(NamedTuple):
    """A branch to which no path was found."""

    log_weight: float  # of those that came nearest; −∞ if another branch stopped them


class _Round(NamedTuple):
    run: Run
    segments: Segments
    log_total: float
    gap: float  # 0 if some won; else that of those who came nearest, who are credited in their place

    @classmethod
    def of(cls, run: Run, log_payoffs: list[Array], gap: float = 0.0) -> "_Round":
        return cls(run, Segments.of(run, log_payoffs), log_sum(np.concatenate(log_payoffs)), gap)

    def outdoes(self, other: "_Round") -> bool:
        """Whether its estimate is higher by two standard errors."""
        return self.log_total - other.log_total > 2 * math.sqrt(1 / self.segments.worth + 1 / other.segments.worth)


def first_guide(ensemble: Ensemble, clock: Clock) -> Guide:
    question = ensemble.stage.question
    variables = influence.sources(question.chain, (branches_of(question)[ensemble.scene.aim], question.before))
    return knots.blank(question, clock, variables[: knots.MOST_VARIABLES])


class _Student:
    def __init__(self, ensemble: Ensemble, clock: Clock, twists: bool) -> None:
        self._ensemble, self._clock, self._twists = ensemble, clock, twists
        self._guide = first_guide(ensemble, clock)
        self._path_length = 0.0
        self._log_total = -math.inf  # of the round to which the guide was last fitted
        self._log_explored = -math.inf  # the highest that exploring gave from many paths
        self._lingers = False

    def _effort(self, curiosity: float) -> Effort:
        steps, length = _STEPS_A_ROUND / self._ensemble.scene.counted.size, self._path_length
        return Effort(
            particles=int(np.clip(steps / length, _FEWEST_PARTICLES, _MOST_PARTICLES)),
            segment=int(np.clip(length / _SEGMENTS_A_PATH, 1, _LONGEST_SEGMENT)),
            least_steps=3 * length,
            curiosity=curiosity,
            forced=_LATER_FORCED if curiosity else 0.0,
        )

    def _round(self, effort: Effort) -> _Round | None:
        scene = self._ensemble.scene
        run = self._ensemble.run(self._guide, effort, self._clock.growth * (not effort.curiosity))
        if run.lingers and scene.is_steady:
            raise NoMethodError(NO_RETURN)
        if run.is_flowing and (run.lingers or not effort.curiosity):
            raise NoMethodError(TOO_LONG)
        self._lingers |= bool(run.lingers)
        if run.log_total == -math.inf:
            nearest = credit.stand_ins(scene, run)
            return nearest and _Round.of(run, *nearest)
        seen = _Round.of(run, credit.payoffs(run))
        if effort.curiosity and seen.segments.worth >= _FAIR:
            self._log_explored = max(self._log_explored, seen.log_total)
        return seen

    def _adopt(self, guide: Guide, seen: _Round) -> None:
        at_starts = self._ensemble.read(guide, seen.segments.starts)
        self._guide = offsets.calibrated(guide, seen.segments, at_starts, seen.log_total)
        self._path_length, self._log_total = seen.segments.path_length, seen.log_total

    def _fit_afresh(self, seen: _Round) -> None:
        """On new knots. A route that hangs on a very rare move needs a leap, which a cautious fit does not take."""
        segments, fitter = seen.segments, Fitter(self._ensemble, seen.segments)
        gaps = self._ensemble.read(self._guide, segments.starts).gaps
        states, weights = segments.starts[:, STATE:], segments.credits * segments.lengths
        guide = knots.renewed(self._ensemble.stage.question, self._clock, self._guide, states, gaps, weights)
        for least_size in _BOLD_SIZES if self._twists else ():
            guide = fitter.improved(guide, gaps, is_fair=False, least_size=least_size)
            # The rare moves of a few paths are no route, but chance.
            if segments.worth < _FAIR or fitter.unforeseen(guide) < _REFIT:
                break
        self._adopt(guide, seen)

    def explore(self) -> Unreached | None:
        last_gap = math.inf
        for number in range(1, _MOST_EXPLORING + 1):
            seen = self._round(self._effort(_EXPLORING) if self._path_length else FIRST_EFFORT)
            if seen is None or 0 < seen.gap >= last_gap:
                break
            rise = math.inf if last_gap else seen.log_total - self._log_total
            last_gap = seen.gap
            self._fit_afresh(seen)
            has_seen_enough = seen.segments.worth >= _FAIR and number > 1
            if not seen.gap and (has_seen_enough or self._lingers or (number >= _USUAL_EXPLORING and rise < _LEAP)):
                break
        return Unreached(seen.log_total if seen else -math.inf) if last_gap else None

    def refine(self) -> None:
        """It ends on the most efficient guide that it has tried, unless a later one has found more to win."""
        best: tuple[Guide, _Round] | None = None
        stalls = 0
        for number in range(1, _MOST_REFINING + 1):
            if (seen := self._round(self._effort(curiosity=0.0))) is None or seen.gap:
                break
            efficiency = seen.segments.efficiency
            record = 0.0 if best is None or seen.outdoes(best[1]) else best[1].segments.efficiency
            if efficiency > record:
                best = self._guide, seen
            stalls = stalls + 1 if efficiency < _PROGRESS * record else 0
            if efficiency >= _GOOD or stalls == _MOST_STALLS or number == _MOST_REFINING or not self._twists:
                break
            gaps = self._ensemble.read(self._guide, seen.segments.starts).gaps
            self._adopt(Fitter(self._ensemble, seen.segments).improved(self._guide, gaps, is_fair=True), seen)
        if best:
            self._adopt(*best)

    def audit(self, may_relearn: bool) -> float:
        """The share of the payoff that the guide did not foresee."""
        if (seen := self._round(self._effort(_AUDITING))) is None or seen.gap:
            return 0.0
        missed = max(credit.upset(seen.run), Fitter(self._ensemble, seen.segments).unforeseen(self._guide))
        if self._log_total < self._log_explored - _LEAP:
            missed = 1.0
        if may_relearn and missed > _RELEARN:
            self._fit_afresh(_Round.of(seen.run, credit.favouring_outsiders(seen.run)))
        return missed

    def learn(self) -> Learned | Unreached:
        if unreached := self.explore():
            return unreached
        for number in range(1, _MOST_AUDITS + 1):
            self.refine()
            missed = self.audit(may_relearn=number < _MOST_AUDITS) if self._twists and not self._lingers else 0.0
            if missed <= _RELEARN:
                break
        doubts = (_LINGERS,) * self._lingers + (_LOST_ROUTE,) * bool(missed > _DOUBT)
        return Learned(self._guide, self._log_total, self._path_length, doubts)


def learn(ensemble: Ensemble, clock: Clock, twists: bool) -> Learned | Unreached:
    """Without `twists`, only the windows are learned."""
    return _Student(ensemble, clock, twists).learn()
