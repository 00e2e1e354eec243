"""Learning a guide to one branch of the target, in rounds of particles and fitting.

The first round has no guide. It and the next few explore, until many different paths have won and the guide foresees
their moves. Later rounds follow the guide alone, and refine it for as long as that pays.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators.schemes.markov import influence, knots, offsets, particles
from estimators.schemes.markov.clock import Clock
from estimators.schemes.markov.fit import Fitter, Segments
from estimators.schemes.markov.guide import Guide
from estimators.schemes.markov.particles import LONGEST_PATH, Effort, Ensemble, Run
from estimators.schemes.markov.scene import LOG_WEIGHT, SLICE, STATE, Scene, branches_of
from estimators.schemes.markov.stage import NO_RETURN
from estimators.schemes.markov.steps import LOST, RUNNING
from ldtools.errors import NoMethodError
from ldtools.numerics.arrays import Array

FIRST_EFFORT = Effort(particles=500, segment=1, least_steps=200, curiosity=0.8, forced=0.05)
_LATER_CURIOSITY, _LATER_FORCED = 0.55, 0.02
_STEPS_A_ROUND = 200_000  # shared among the branches
_FEWEST_PARTICLES, _MOST_PARTICLES = 300, 1500
_SEGMENTS_A_PATH, _LONGEST_SEGMENT = 40, 16
_USUAL_EXPLORING, _MOST_EXPLORING = 8, 16  # rounds; past the usual, only while the estimate climbs
_FEWEST_REFINING, _MOST_REFINING = 3, 6  # rounds, unless the guide is good sooner
_FAIR = 15  # effective winning paths, with which exploring may end
_GOOD = 0.3  # effective winning paths for each particle, with which learning ends
_PROGRESS = 1.15  # the gain in those for which refining goes on
_LEAP = math.log(3)  # between the estimates of two rounds, which means that a route was found or lost
_UNFORESEEN, _ALARMING = 3e-4, 0.01  # shares of the payoff, at which a fit is repeated and at which it is doubted
_BOLD_SIZES = (0.0, 1.0, 3.0, 3.0)  # the least that each such repeat supposes of its changes
TOO_LONG = (
    f"paths are still under way after {LONGEST_PATH:,} steps: the model may explode, or linger far longer than that "
    "before it reaches the target or fails; try exact, or give a shorter time or a `before`"
)
_LINGERS = (
    f"some paths neither reach the target nor fail within {LONGEST_PATH:,} steps. If they can still reach it, the "
    "estimate is too low"
)
_LOST_ROUTE = "exploring found a way to the target that the guide could not learn, so the estimate may be too low"
DEBUG = False


class Learned(NamedTuple):
    guide: Guide
    log_total: float  # of the payoff of one root
    path_length: float  # in steps
    doubts: tuple[str, ...]


class Unreached(NamedTuple):
    """A branch to which no path was found."""

    log_weight: float  # of those that came nearest; −∞ if another branch stopped them


class _Round(NamedTuple):
    """A run's segments, credited for the winners. Where none won, those that came nearest stand in."""

    segments: Segments
    log_total: float
    gap: float  # that the stand-ins left, or 0
    plain: Segments | None = None

    @classmethod
    def of(cls, run: Run, log_payoffs: list[Array], gap: float) -> "_Round":
        segments = Segments.of(run.generations, particles.credits(run.generations, log_payoffs))
        return cls(segments, particles.log_sum(np.concatenate(log_payoffs)), gap)


def _of_nearest(scene: Scene, run: Run) -> _Round | None:
    """None if it was another branch that kept them from coming nearer."""
    is_at_a_time = not (scene.is_reach or scene.is_steady)
    gaps, nearest_lost = [], math.inf
    for generation in run.generations:
        trace, is_late = generation.trace, generation.ends[:, SLICE] == scene.edges.size - 1
        gaps.append(np.where(is_late if is_at_a_time else trace.endings == RUNNING, trace.gaps, math.inf))
        nearest_lost = trace.gaps[trace.endings == LOST].min(initial=nearest_lost)
    gap = min(each.min() for each in gaps)
    if not 0 < gap < math.inf or (nearest_lost < gap and not is_at_a_time):
        return None
    pairs = zip(gaps, run.generations, strict=True)
    return _Round.of(run, [np.where(each == gap, one.ends[:, LOG_WEIGHT], -math.inf) for each, one in pairs], gap)


def first_guide(ensemble: Ensemble, clock: Clock) -> Guide:
    question = ensemble.stage.question
    variables = influence.sources(question.chain, (branches_of(question)[ensemble.scene.aim], question.before))
    return knots.blank(question, clock, variables[: knots.MOST_VARIABLES])


class _Student:
    def __init__(self, ensemble: Ensemble, clock: Clock, twists: bool) -> None:
        self._ensemble, self._clock, self._twists = ensemble, clock, twists
        self._guide = first_guide(ensemble, clock)
        self._last: _Round | None = None
        self._lingers = False
        self._unforeseen = 0.0
        self._log_explored = -math.inf  # the highest estimate that exploring gave from many paths

    def _effort(self, is_exploring: bool) -> Effort:
        if self._last is None:
            return FIRST_EFFORT
        length = self._last.segments.path_length
        steps = _STEPS_A_ROUND / self._ensemble.scene.counted.size
        return Effort(
            particles=int(np.clip(steps / length, _FEWEST_PARTICLES, _MOST_PARTICLES)),
            segment=int(np.clip(length / _SEGMENTS_A_PATH, 1, _LONGEST_SEGMENT)),
            least_steps=3 * length,
            curiosity=_LATER_CURIOSITY * is_exploring,
            forced=_LATER_FORCED * is_exploring,
        )

    def _round(self, effort: Effort) -> _Round | None:
        scene = self._ensemble.scene
        run = self._ensemble.run(self._guide, effort, self._clock.growth * (not effort.curiosity))
        if run.lingers and scene.is_steady:
            raise NoMethodError(NO_RETURN)
        has_deadline = scene.edges.size and scene.edges[-1] < math.inf
        if (run.lingers and has_deadline) or (run.is_flowing and (run.lingers or not effort.curiosity)):
            raise NoMethodError(TOO_LONG)
        self._lingers |= run.lingers
        if run.log_total == -math.inf:
            return _of_nearest(scene, run)
        r = _Round.of(run, [generation.trace.log_payoffs for generation in run.generations], gap=0.0)
        if effort.curiosity and self._last is not None and not self._last.gap:
            r = _Round.of(run, particles.favouring_outsiders(run, effort.particles), gap=0.0)._replace(log_total=run.log_total, plain=r.segments)
        if DEBUG: print(f"\n  cur={effort.curiosity} log10={r.log_total / math.log(10):.2f} worth={r.segments.worth:.0f}/{effort.particles} len={r.segments.path_length:.0f} gens={len(run.generations)} steps={r.segments.lengths.sum()}", end="")
        if DEBUG and self._guide.axis_of.size == 3:
            print(" trip %.2g" % sum(np.exp(g.trace.log_payoffs - run.log_total) @ g.ends[:, 4] for g in run.generations), "mass %.2g" % max(np.exp(g.ends[:, 2]) @ g.ends[:, 4] for g in run.generations), "n", max(g.ends[:, 4].sum() for g in run.generations), end="")
        return r

    def _calibrated(self, guide: Guide, seen: _Round) -> Guide:
        at_starts = self._ensemble.read(guide, seen.segments.starts)
        return offsets.calibrated(guide, seen.segments, at_starts, seen.log_total)

    def _fit_afresh(self, seen: _Round) -> None:
        """On new knots. A route that hangs on a very rare move needs a leap, which a cautious fit does not take."""
        segments, fitter = seen.segments, Fitter(self._ensemble, seen.segments)
        gaps = self._ensemble.read(self._guide, segments.starts).gaps
        states, weights = segments.starts[:, STATE:], segments.credits * segments.lengths
        guide = knots.renewed(self._ensemble.stage.question, self._clock, self._guide, states, gaps, weights)
        for least_size in _BOLD_SIZES if self._twists else ():
            guide = fitter.improved(guide, gaps, is_fair=False, least_size=least_size)
            # The rare moves of a few paths are no route, but chance.
            self._unforeseen = fitter.unforeseen(guide) if segments.worth >= _FAIR else 0.0
            if DEBUG: print(f" unf={self._unforeseen:.2g}", end="")
            if self._unforeseen < _UNFORESEEN:
                break
        self._guide, self._last = self._calibrated(guide, seen), seen

    def explore(self) -> Unreached | None:
        for number in range(1, _MOST_EXPLORING + 1):
            last, seen = self._last, self._round(self._effort(is_exploring=True))
            if seen is None or (last is not None and seen.gap and seen.gap >= last.gap):
                return None if last and not last.gap else Unreached(seen.log_total if seen else -math.inf)
            self._fit_afresh(seen)
            if seen.gap:
                continue
            is_fair = (seen.plain or seen.segments).worth >= _FAIR
            if is_fair:
                self._log_explored = max(self._log_explored, seen.log_total)
            rise = seen.log_total - last.log_total if last and not last.gap else math.inf
            has_seen_enough = number >= 3 and is_fair and abs(rise) < _LEAP and self._unforeseen < _UNFORESEEN
            if has_seen_enough or self._lingers or (number >= _USUAL_EXPLORING and rise < _LEAP):
                return None
        return Unreached(seen.log_total) if seen and seen.gap else None

    def refine(self) -> Learned:
        """The best guide that has been tried."""
        assert self._last is not None
        best_guide, best, best_yield = self._guide, self._last, 0.0
        for number in range(1, _MOST_REFINING + 1):
            effort = self._effort(is_exploring=False)
            if (seen := self._round(effort)) is None or seen.gap:
                break
            this_yield = seen.segments.worth / effort.particles
            has_stalled = number >= _FEWEST_REFINING and this_yield < _PROGRESS * best_yield
            if this_yield > best_yield:
                best_guide, best, best_yield = self._guide, seen, this_yield
            if best_yield >= _GOOD or has_stalled or number == _MOST_REFINING or not self._twists:
                break
            gaps = self._ensemble.read(self._guide, seen.segments.starts).gaps
            improved = Fitter(self._ensemble, seen.segments).improved(self._guide, gaps, is_fair=True)
            self._guide, self._last = self._calibrated(improved, seen), seen
        has_lost_a_route = self._unforeseen > _ALARMING or best.log_total < self._log_explored - _LEAP or not best_yield
        doubts = (_LINGERS,) * self._lingers + (_LOST_ROUTE,) * has_lost_a_route
        return Learned(self._calibrated(best_guide, best), best.log_total, best.segments.path_length, doubts)


def learn(ensemble: Ensemble, clock: Clock, twists: bool) -> Learned | Unreached:
    """Without `twists`, only the windows are learned."""
    student = _Student(ensemble, clock, twists)
    if unreached := student.explore():
        return unreached
    learned = student.refine()
    if _LOST_ROUTE in learned.doubts and not student.explore():
        return student.refine()
    return learned
