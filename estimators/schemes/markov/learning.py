"""Learning a guide to one branch of the target, in rounds of particles and fitting."""

import math
from typing import NamedTuple

import numpy as np

from estimators.halt import Halt
from estimators.schemes.markov import influence, knots, offsets, particles, fit
from estimators.schemes.markov.fit import Fitter, Segments
from estimators.schemes.markov.guide import Guide
from estimators.schemes.markov.knots import Clock
from estimators.schemes.markov.particles import Effort, Run
from estimators.schemes.markov.scene import STATE, Scene, branches_of
from estimators.schemes.markov.stage import Stage
from estimators.schemes.markov.steps import RUNNING
from ldtools.numerics.arrays import Array

PARTICLES = 500
_FIRST = Effort(PARTICLES, segment=2, curiosity=0.8, forced=0.05, least_steps=200)
_EXPLORING = Effort(PARTICLES, segment=2, curiosity=0.4, forced=0.02, least_steps=200)
_REFINING = Effort(PARTICLES, segment=2, curiosity=0.1, forced=0.0, least_steps=0)
_SEGMENTS_A_PATH = 40
_MOST_EXPLORING = 6  # rounds
_MOST_REFINING = 6
_STEPS = 250_000
_FAIR = 15  # effective winning paths, with which exploring may end
_GOOD = 0.4 * PARTICLES  # and with which learning ends


class Learned(NamedTuple):
    guide: Guide
    log_total: float  # of the payoff of one root
    path_length: float
    worth: float
    run: Run


def _payoffs(scene: Scene, run: Run) -> tuple[list[Array], float]:
    """If none won, those who came nearest stand in; and their gap."""
    if run.log_total > -math.inf:
        return [generation.trace.log_payoffs for generation in run.generations], 0.0
    is_at_a_time = not (scene.is_reach or scene.is_steady)
    gaps = [
        np.where(each.is_late if is_at_a_time else each.trace.endings == RUNNING, each.trace.gaps, math.inf)
        for each in run.generations
    ]
    nearest = min(gap.min() for gap in gaps)
    return [np.where(gap == nearest, each.ends, -math.inf) for gap, each in zip(gaps, run.generations, strict=True)], nearest


def learn(stage: Stage, scene: Scene, clock: Clock, origins: Array, random: np.random.Generator, halt: Halt) -> Learned | None:
    import time
    question = stage.question
    variables = influence.sources(question.chain, (branches_of(question)[scene.aim], question.before))
    guide = knots.blank(question, clock, variables[: knots.MOST_VARIABLES])
    effort, best, nearest, refined = _FIRST, None, math.inf, 0
    for number in range(_MOST_EXPLORING + _MOST_REFINING):
        t0 = time.thread_time()
        run = particles.run(stage, scene, guide, origins, effort, random, halt)
        t1 = time.thread_time()
        log_payoffs, gap = _payoffs(scene, run)
        if gap and gap >= nearest:
            return best
        nearest = gap or nearest
        log_total = float(np.logaddexp.reduce(np.concatenate(log_payoffs)))
        segments = Segments.of(run.generations, particles.credits(run.generations, log_payoffs))
        fitter, worth = Fitter(stage, scene, segments, random, halt), segments.worth(segments.credits)
        is_fair = not effort.forced
        if fit.DEBUG: print(f"\n  {number} fair={is_fair} gap={gap} log10={log_total/math.log(10):.2f} worth={worth:.0f} len={segments.path_length:.0f} gens={len(run.generations)} steps={segments.lengths.sum()} done={run.is_complete} t={t1-t0:.2f}", end="")
        if is_fair and not gap:
            refined += 1
            if best is None or worth > best.worth:
                best = Learned(offsets.calibrated(fitter, guide, log_total), log_total, segments.path_length, worth, run)
            if worth >= 0.3*effort.particles or refined == _MOST_REFINING:
                break
        gaps = fitter.at_starts(guide).gaps
        if not is_fair:
            weights = segments.credits * segments.lengths
            guide = knots.renewed(question, clock, guide, segments.starts[:, STATE:], gaps, weights)
        guide = offsets.calibrated(fitter, fitter.improved(guide, gaps, is_fair), log_total)
        if fit.DEBUG: print(f" fit t={time.thread_time()-t1:.2f}", end="")
        is_done_exploring = is_fair or (number >= 1 and not gap and worth >= _FAIR) or number + 1 >= _MOST_EXPLORING
        effort = _REFINING if is_done_exploring else _EXPLORING
        count = int(np.clip(_STEPS / segments.path_length, 400, 2000))
        effort = effort._replace(particles=count, segment=int(np.clip(segments.path_length / _SEGMENTS_A_PATH, 1, 16)), least_steps=max(effort.least_steps, 2*segments.path_length))
    return best
