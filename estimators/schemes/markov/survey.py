"""How the event comes about, as the particles of a learned guide show it."""

import math
from typing import NamedTuple

import numpy as np

from estimators.halt import Halt
from estimators.schemes.markov import learning, particles
from estimators.schemes.markov.course import NO_WAY, Course, doubts
from estimators.schemes.markov.guide import Guide
from estimators.schemes.markov.learning import Learned
from estimators.schemes.markov.particles import Effort, Ensemble, Run
from estimators.schemes.markov.regimes import doubts_of_regimes
from estimators.schemes.markov.scene import SLICE, STATE, TIME
from ldtools.errors import NoMethodError
from ldtools.models.markov.model import InState, Reach, question_of
from ldtools.numerics.arrays import Array, exp

_PARTICLES = 600
_WINNERS = 300  # whose paths are averaged
_POINTS = 101  # on the mean path
_SEGMENTS_A_PATH = 150
_SAMPLES = 5


class Survey(NamedTuple):
    log_probability: float  # a rough estimate
    times: Array
    path: Array  # by time and variable: the mean of the winners' paths, each stretched to the mean duration
    twists: Array  # minus the guide's slopes along them
    samples: list[tuple[Array, Array]]  # the times and states of a few
    doubts: tuple[str, ...]  # why the estimate may be too low


def _winners(run: Run, random: np.random.Generator) -> list[Array]:
    """Paths drawn by their payoffs, with a row for the start of each segment and one for the end."""
    generations = run.generations
    firsts = np.cumsum([0, *(len(generation.starts) for generation in generations)])
    shares = exp(np.concatenate([generation.trace.log_payoffs for generation in generations]) - run.log_total)
    paths = []
    for drawn in random.choice(shares.size, _WINNERS, p=shares / shares.sum()):
        last = np.searchsorted(firsts, drawn, side="right") - 1
        particle = drawn - firsts[last]
        rows = [generations[last].ends[particle]]
        for generation in generations[last::-1]:
            rows.append(generation.starts[particle])
            particle = generation.parents[particle]
        paths.append(np.array(rows[::-1]))
    return paths


def _twists(ensemble: Ensemble, guide: Guide, rows: Array) -> Array:
    """The rise of the log chance for one more of each variable."""
    rows[:, SLICE] = np.minimum(rows[:, SLICE], len(guide.offsets) - 1)
    here = ensemble.read(guide, rows).log_chances
    twists = np.zeros((len(rows), guide.axis_of.size))
    for variable in guide.variables:
        beside = rows.copy()
        beside[:, STATE + variable] += 1
        twists[:, variable] = ensemble.read(guide, beside).log_chances - here
    return twists


def _survey(course: Course, random: np.random.Generator, halt: Halt) -> Survey:
    is_steady = course.stage.question.is_steady
    if is_steady and not (course.cycles.home.is_one_state or course.cycles.home.least_gap):
        raise NoMethodError("the target holds most of the time, so no path leads to it")
    of_regimes = doubts_of_regimes(course, halt) if is_steady else ()
    ensembles = [course.ensemble(branch, True, random, halt) for branch in course.branches]
    found = [(learning.learn(ensemble, course.clock, twists=True), ensemble) for ensemble in ensembles]
    guides = [(learned, ensemble) for learned, ensemble in found if isinstance(learned, Learned)]
    if not guides:
        raise NoMethodError(NO_WAY)
    learned, ensemble = max(guides, key=lambda pair: pair[0].log_total)
    effort = Effort(_PARTICLES, math.ceil(learned.path_length / _SEGMENTS_A_PATH), 3 * learned.path_length)
    run = ensemble.run(learned.guide, effort, course.clock.growth)
    if run.log_total == -math.inf:
        raise NoMethodError(NO_WAY)
    winners = _winners(run, random)
    progress = np.linspace(0, 1, _POINTS)
    rows = np.concatenate(
        [path[np.searchsorted(path[:, TIME], progress * path[-1, TIME], side="right") - 1] for path in winners]
    )

    def mean(values: Array) -> Array:
        return values.reshape(_WINNERS, _POINTS, -1).mean(axis=0)

    log_total = particles.log_sum(np.array([each.log_total for each, _ in guides]))
    return Survey(
        log_probability=min(log_total - math.log(course.cycles.time_a_root), 0.0),
        times=progress * np.mean([path[-1, TIME] for path in winners]),
        path=mean(rows[:, STATE:]),
        twists=mean(_twists(ensemble, learned.guide, rows)),
        samples=[(path[:, TIME], path[:, STATE:]) for path in winners[:_SAMPLES]],
        doubts=(*of_regimes, *doubts([each for each, _ in found])),
    )


def survey(event: Reach | InState, seed: int = 0) -> Survey:
    """Of a target with several branches, the paths are those to the likeliest."""
    course, halt = Course.of(question_of(event)), Halt()
    return halt.supervise(lambda: _survey(course, np.random.default_rng(seed), halt))
