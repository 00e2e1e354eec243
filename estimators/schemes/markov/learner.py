"""Learning all the guides of a run, on its threads and against its clock."""

import dataclasses
import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from estimators.halt import Halt
from estimators.plan import Lesson, Plan
from estimators.schemes.markov import fit, learning
from estimators.schemes.markov.course import NO_WAY, Course, doubts
from estimators.schemes.markov.job import MarkovJob
from estimators.schemes.markov.learning import Learned, Unreached
from estimators.schemes.markov.particles import paths_from
from ldtools.errors import NoMethodError

_TEAMS = 2  # learned apart, so that each checks the other
_MOST_CYCLES = 100  # plain ones in a replication

Findings = list[list[Learned | Unreached]]  # by team and branch


def _with_borrowed(findings: Findings) -> Findings:
    """A team that found no path to a branch takes the guide of one that did."""
    lenders = [max(each, key=lambda one: isinstance(one, Learned)) for each in zip(*findings, strict=True)]
    return [
        [own if isinstance(own, Learned) else lent for own, lent in zip(found, lenders, strict=True)]
        for found in findings
    ]


class GuideLearner:
    """Makes a plan's job once a run has given it a seed. It remembers the last, as pictures repeat a run."""

    def __init__(self, course: Course, twists: bool) -> None:
        self._course, self._twists = course, twists
        self._last: tuple[int, Findings] | None = None

    def compile(self) -> None:
        ensemble = self._course.ensemble(0, self._twists, np.random.default_rng(0), Halt())
        guide = learning.first_guide(ensemble, self._course.clock)
        ensemble.read(guide, paths_from(self._course.cycles.origins[:0]))
        fit.compile_kernel(ensemble, guide)

    def _learn_all(self, lesson: Lesson) -> Findings:
        """Each guide has its own random stream, so threads change nothing."""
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
        course, last = self._course, self._last
        if last is None or last[0] != lesson.seed:
            last = self._last = lesson.seed, _with_borrowed(self._learn_all(lesson))
        findings = last[1]
        lengths = [each.path_length for each in findings[0] if isinstance(each, Learned)]
        if not lengths:
            raise NoMethodError(NO_WAY)
        cycles = 0
        if course.cycles.home.is_one_state:  # so many plain ones cost as much as a guided path
            cycles = int(np.clip(max(lengths) / course.cycles.steps, 1, _MOST_CYCLES))
        teams = tuple(course.team(found, self._twists) for found in findings)
        job = MarkovJob.of(course.stage, teams, max(lengths) + course.cycles.steps, cycles)
        warnings = plan.warnings + tuple(dict.fromkeys(doubt for found in findings for doubt in doubts(found)))
        return dataclasses.replace(plan, job=job, readout=job.readout, warnings=warnings, learner=None)
