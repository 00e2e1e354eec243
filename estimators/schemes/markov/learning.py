"""Learning a guide to one branch of the target, in rounds of particles and fitting.

The first round has no guide. It and the next few explore, until enough different paths have won. Later rounds follow
the guide alone, and refine it for as long as that pays.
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
_LATER_CURIOSITY, _LATER_FORCED = 0.4, 0.02
_STEPS_A_ROUND = 200_000  # for a target of one branch
_FEWEST_PARTICLES, _MOST_PARTICLES = 300, 1500
_SEGMENTS_A_PATH, _LONGEST_SEGMENT = 40, 16
_USUAL_EXPLORING, _MOST_EXPLORING, _MOST_REFINING = 6, 16, 6  # rounds; past the usual, only while the estimate climbs
_PROGRESS = 1.15  # the gain in worth for which refining goes on
_FAIR = 15  # effective winning paths, with which exploring may end
_GOOD = 0.3  # effective winning paths for each particle, with which learning ends
_SLUMP = math.log(3)  # a fall of the estimate from one round to the next that may mean a lost route
_TOO_LONG = (
    f"paths are still under way after {LONGEST_PATH:,} steps: the model may explode, or linger far longer than that "
    "before it reaches the target or fails; try exact, or give a shorter time or a `before`"
)
DEBUG = False


class Learned(NamedTuple):
    guide: Guide
    log_total: float  # of the payoff of one root
    path_length: float  # in steps
    lingers: bool  # whether some paths neither won nor lost in all the steps that they had


class Unreached(NamedTuple):
    """A branch to which no path was found."""

    log_weight: float  # of those that came nearest; −∞ if another branch stopped them


class _Nearest(NamedTuple):
    gap: float
    log_weights: list[Array]
    is_stopped: bool


def _nearest(scene: Scene, run: Run) -> _Nearest:
    """Where none won, those who came nearest stand in."""
    is_at_a_time = not (scene.is_reach or scene.is_steady)
    gaps, nearest_lost = [], math.inf
    for generation in run.generations:
        trace, is_late = generation.trace, generation.ends[:, SLICE] == scene.edges.size - 1
        gaps.append(np.where(is_late if is_at_a_time else trace.endings == RUNNING, trace.gaps, math.inf))
        nearest_lost = trace.gaps[trace.endings == LOST].min(initial=nearest_lost)
    gap = min(each.min() for each in gaps)
    pairs = zip(gaps, run.generations, strict=True)
    log_weights = [np.where(each == gap, generation.ends[:, LOG_WEIGHT], -math.inf) for each, generation in pairs]
    return _Nearest(gap, log_weights, is_stopped=gap == 0 or nearest_lost < gap)


def _effort(ensemble: Ensemble, path_length: float, is_exploring: bool) -> Effort:
    steps = _STEPS_A_ROUND / ensemble.scene.counted.size
    return Effort(
        particles=int(np.clip(steps / path_length, _FEWEST_PARTICLES, _MOST_PARTICLES)),
        segment=int(np.clip(path_length / _SEGMENTS_A_PATH, 1, _LONGEST_SEGMENT)),
        least_steps=3 * path_length,
        curiosity=_LATER_CURIOSITY * is_exploring,
        forced=_LATER_FORCED * is_exploring,
    )


def _require_an_end(scene: Scene, run: Run) -> None:
    """Only where time does not matter may paths wander for ever, and then only if no more of them win."""
    if run.is_cut_short and scene.is_steady:
        raise NoMethodError(NO_RETURN)
    if run.is_cut_short and run.log_total > -math.inf and not run.is_settled:
        raise NoMethodError(_TOO_LONG)
    if run.is_cut_short and scene.edges.size and scene.edges[-1] < math.inf:
        raise NoMethodError(_TOO_LONG)


def first_guide(ensemble: Ensemble, clock: Clock) -> Guide:
    question = ensemble.stage.question
    variables = influence.sources(question.chain, (branches_of(question)[ensemble.scene.aim], question.before))
    return knots.blank(question, clock, variables[: knots.MOST_VARIABLES])


def learn(ensemble: Ensemble, clock: Clock, twists: bool) -> Learned | Unreached:
    """Without `twists`, only the windows are learned."""
    scene, guide, effort = ensemble.scene, first_guide(ensemble, clock), FIRST_EFFORT
    best: Learned | None = None
    best_worth, least_gap, last_total, refined, lingers = 0.0, math.inf, -math.inf, 0, False
    unreached = Unreached(0.0)
    for number in range(_MOST_EXPLORING + _MOST_REFINING):
        is_fair = not effort.curiosity
        run = ensemble.run(guide, effort, clock.growth * is_fair)
        _require_an_end(scene, run)
        lingers |= run.is_cut_short
        has_won = run.log_total > -math.inf
        log_payoffs = [generation.trace.log_payoffs for generation in run.generations]
        if not has_won:
            nearest = _nearest(scene, run)
            log_payoffs = nearest.log_weights
            unreached = Unreached(-math.inf if nearest.is_stopped else particles.log_sum(np.concatenate(log_payoffs)))
            if not 0 < nearest.gap < least_gap:
                break
            least_gap = nearest.gap
        log_total = particles.log_sum(np.concatenate(log_payoffs))
        segments = Segments.of(run.generations, particles.credits(run.generations, log_payoffs))
        worth = segments.worth(segments.credits)
        if DEBUG:
            print(
                f"\n  {number} fair={is_fair} won={has_won} log10={log_total / math.log(10):.2f} worth={worth:.0f}/{effort.particles} len={segments.path_length:.0f} gens={len(run.generations)} steps={segments.lengths.sum()}",
                end="",
            )

        at_starts = ensemble.read(guide, segments.starts)
        if is_fair and has_won:
            refined += 1
            has_stalled = refined >= 3 and worth / effort.particles < _PROGRESS * best_worth
            if worth / effort.particles > best_worth:
                best_worth = worth / effort.particles
                calibrated = offsets.calibrated(guide, segments, at_starts, log_total)
                best = Learned(calibrated, log_total, segments.path_length, lingers)
            if best_worth >= _GOOD or has_stalled or refined == _MOST_REFINING or not twists:
                break
        if not is_fair:
            weights = segments.credits * segments.lengths
            guide = knots.renewed(
                ensemble.stage.question, clock, guide, segments.starts[:, STATE:], at_starts.gaps, weights
            )
        if twists:
            guide = Fitter(ensemble, segments).improved(guide, at_starts.gaps, is_fair)
        guide = offsets.calibrated(guide, segments, ensemble.read(guide, segments.starts), log_total)
        if has_won and not best_worth:
            best = Learned(guide, log_total, segments.path_length, lingers)

        has_seen_enough = number >= 1 and has_won and worth >= _FAIR and log_total > last_total - _SLUMP
        is_climbing = not has_won or log_total > last_total + _SLUMP
        rounds = _MOST_EXPLORING if is_climbing else _USUAL_EXPLORING
        is_exploring = not (is_fair or has_seen_enough or lingers and has_won or number + 1 >= rounds)
        effort, last_total = _effort(ensemble, segments.path_length, is_exploring), log_total
    return best or unreached
