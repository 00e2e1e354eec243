"""The three estimators of a Markov model."""

import dataclasses
import itertools
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from estimators.halt import Halt
from estimators.plan import CRUDE_GUARANTEE, NO_CHANGE, Lesson, Plan
from estimators.schemes.markov import fit, knots, learning
from estimators.schemes.markov.course import NO_WAY, Course, doubts
from estimators.schemes.markov.cycles import COMMON
from estimators.schemes.markov.job import MarkovJob, Way
from estimators.schemes.markov.learning import Learned, Unreached
from estimators.schemes.markov.particles import paths_from
from estimators.schemes.markov.regimes import doubts_of_regimes
from ldtools.errors import NoMethodError
from ldtools.models.markov.model import InState, Reach, question_of

_TEAMS = 2  # learned apart, so that each checks the other
_PLAIN_STEPS = 100  # supposed of a path that no pilot has followed
_MOST_CYCLES = 100  # plain ones in a replication
_WINDOWS = "paths are copied as they near the target, and thinned as they leave it"
_TWISTED = f"each rate is multiplied by exp(V(x) − V(y)), for a guide V that each run learns first; {_WINDOWS}"
_IS_COMMON = "the target is not rare, so a plain path is followed"


def _guarantee(course: Course) -> str:
    if not course.stage.question.is_steady:
        return "unbiased"
    return "consistent, up to the run-in" if course.cycles.run_in else "consistent"


def _plain(course: Course) -> Plan:
    question, cycles = course.stage.question, course.cycles
    halt = Halt()
    warnings = halt.supervise(lambda: doubts_of_regimes(course, halt)) if question.is_steady else ()
    rules = course.rules(log_centre=math.nan, patience=math.inf, grows=not question.is_steady)
    way = Way(course.scene(0, list(course.branches), twists=False), knots.blank(question, course.clock, []), rules, 1.0)
    job = MarkovJob.of(course.stage, ((way,),), cycles.steps or _PLAIN_STEPS)
    guarantee = CRUDE_GUARANTEE.replace("unbiased", _guarantee(course))
    settings = {"run_in_steps": float(cycles.run_in)} if cycles.run_in else {}
    return Plan(
        job, NO_CHANGE, guarantee, job.readout, crude=not question.is_steady, settings=settings, warnings=warnings
    )


class _Learner:
    """Makes a plan's job once a run has given it a seed. It remembers the last, as pictures repeat a run."""

    def __init__(self, course: Course, twists: bool) -> None:
        self._course, self._twists = course, twists
        self._last: tuple[int, list[list[Learned | Unreached]]] | None = None

    def compile(self) -> None:
        ensemble = self._course.ensemble(0, self._twists, np.random.default_rng(0), Halt())
        guide = learning.first_guide(ensemble, self._course.clock)
        ensemble.read(guide, paths_from(self._course.cycles.origins[:0]))
        fit.compile_kernel(ensemble, guide)

    def _learn_all(self, lesson: Lesson) -> list[list[Learned | Unreached]]:
        """For each team, what was found of each branch. Each has its own random stream, so threads change nothing."""
        course, halt = self._course, lesson.halt

        def learn(team: int, branch: int) -> Learned | Unreached:
            random = np.random.default_rng(np.random.SeedSequence(lesson.seed, spawn_key=(0, team, branch)))
            return learning.learn(course.ensemble(branch, self._twists, random, halt), course.clock, self._twists)

        with ThreadPoolExecutor(lesson.workers) as threads:
            tasks = [threads.submit(learn, *key) for key in itertools.product(range(_TEAMS), course.branches)]

            def report() -> None:
                lesson.report(f"learning guides: {sum(task.done() for task in tasks)} of {len(tasks)} done")

            try:
                found = [halt.wait_for(task, meanwhile=report) for task in tasks]
            except BaseException:
                halt.set()
                raise
        return [found[first : first + len(course.branches)] for first in range(0, len(found), len(course.branches))]

    def learn(self, plan: Plan, lesson: Lesson) -> Plan:
        last = self._last
        if last is None or last[0] != lesson.seed:
            last = self._last = lesson.seed, self._learn_all(lesson)
        # What one team has not found, it borrows.
        fallback = [max(each, key=lambda one: isinstance(one, Learned)) for each in zip(*last[1], strict=True)]
        guides = [each for each in fallback if isinstance(each, Learned)]
        if not guides:
            raise NoMethodError(NO_WAY)
        teams = [
            [own if isinstance(own, Learned) else other for own, other in zip(found, fallback, strict=True)]
            for found in last[1]
        ]
        course, steps = self._course, max(each.path_length for each in guides)
        cycles = int(np.clip(steps / course.cycles.steps, 1, _MOST_CYCLES)) if course.cycles.home.is_one_state else 0
        job = MarkovJob.of(
            course.stage,
            tuple(course.team(found, self._twists) for found in teams),
            steps + course.cycles.steps,
            cycles,
        )
        warnings = plan.warnings + tuple(dict.fromkeys(doubt for found in teams for doubt in doubts(found)))
        return dataclasses.replace(plan, job=job, readout=job.readout, warnings=warnings, learner=None)


def _guided(event: Reach | InState, twists: bool) -> Plan:
    course, halt = Course.of(question_of(event)), Halt()
    halt.supervise(lambda: course.require_a_near_deadline(halt))
    plain = _plain(course)
    if course.cycles.share > COMMON:
        return dataclasses.replace(plain, notes=(_IS_COMMON,))
    change = _TWISTED if twists else f"none, but {_WINDOWS}"
    learner = _Learner(course, twists)
    return dataclasses.replace(
        plain, change_of_measure=change, guarantee=_guarantee(course), crude=False, learner=learner
    )


def guided(event: Reach | InState) -> Plan:
    return _guided(event, twists=True)


def splitting(event: Reach | InState) -> Plan:
    return _guided(event, twists=False)


def crude(event: Reach | InState) -> Plan:
    return _plain(Course.of(question_of(event)))
