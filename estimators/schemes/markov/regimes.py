"""Looking for regimes of a steady state that its pilot run did not see.

However seldom the chain enters such a regime, it may stay so long that the regime holds much of the time. Plain cycles
would not show that.
"""

import numpy as np
import sympy as sp

from estimators.halt import Halt
from estimators.schemes.markov import influence, knots, learning
from estimators.schemes.markov.course import Course
from estimators.schemes.markov.particles import Ensemble, Run
from estimators.schemes.markov.scene import LOG_WEIGHT, TIME, scene_of
from estimators.schemes.markov.stage import NO_RETURN, Stage
from ldtools.errors import NoMethodError
from ldtools.models.markov.conditions import Comparison
from ldtools.models.markov.enumeration.scouts import Scouts
from ldtools.numerics.arrays import exp

_SEARCH = learning.FIRST_EFFORT._replace(particles=200, segment=2)
_LONG = 1000  # mean times between visits home
_MATTERS = 0.003  # of all the time
_ADVICE = "A simulation cannot weigh that, so the estimate may be far off; try exact"


def _explore(course: Course, halt: Halt) -> Run:
    """From the start and from home, until they are home again. No target stops them."""
    question, clock = course.stage.question, course.clock
    aimless = question._replace(target=Comparison(sp.Integer(-1), ">="))
    scene = scene_of(aimless, clock.edges, course.cycles.home._replace(least_gap=0.0), 0, [0], shuns_loss=False)
    origins = np.array([question.start, course.cycles.origins[0]])
    guide = knots.blank(question, clock, influence.sources(question.chain, [question.target])[: knots.MOST_VARIABLES])
    return Ensemble(Stage(aimless), scene, origins, np.random.default_rng(0), halt).run(guide, _SEARCH, clock.growth)


def _share_of_long_waits(run: Run, usual: float) -> float:
    share = 0.0
    for generation in run.generations:
        times = (generation.ends[:, TIME] - generation.starts[:, TIME]) / usual
        share += float(exp(generation.ends[:, LOG_WEIGHT]) @ (times * (times > _LONG)))
    return share


def doubts_of_regimes(course: Course, halt: Halt) -> tuple[str, ...]:
    """It refuses if a path from the start does not come home."""
    question, cycles = course.stage.question, course.cycles
    offsets = (cycles.extremes - question.start) * question.matters
    limits = np.array([*offsets[1], *-offsets[0], abs(offsets).max(axis=0).sum()]).clip(1).astype(np.int64)
    if (mode := next(Scouts(question).modes_outside(limits), None)) is not None:
        return (f"the model has a second regime, near {question.describe(question.start + mode)}. {_ADVICE}",)
    run = _explore(course, halt)
    if run.lingers:
        raise NoMethodError(NO_RETURN)
    if _share_of_long_waits(run, cycles.time_a_root) > _MATTERS:
        return (f"the model has states that are seldom entered but hold much of the time. {_ADVICE}",)
    return ()
