"""The three estimators of a Markov model."""

import dataclasses
import math

from estimators.halt import Halt
from estimators.plan import CRUDE_GUARANTEE, NO_CHANGE, Plan
from estimators.schemes.markov import knots
from estimators.schemes.markov.course import Course
from estimators.schemes.markov.cycles import COMMON
from estimators.schemes.markov.job import MarkovJob, Way
from estimators.schemes.markov.learner import GuideLearner
from estimators.schemes.markov.regimes import doubts_of_regimes
from ldtools.models.markov.model import InState, Reach, question_of

_PLAIN_STEPS = 100  # supposed of a path that no pilot has followed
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


def _guided(event: Reach | InState, twists: bool) -> Plan:
    course, halt = Course.of(question_of(event)), Halt()
    halt.supervise(lambda: course.require_a_near_deadline(halt))
    plain = _plain(course)
    if course.cycles.share > COMMON:
        return dataclasses.replace(plain, notes=(_IS_COMMON,))
    change = _TWISTED if twists else f"none, but {_WINDOWS}"
    learner = GuideLearner(course, twists)
    return dataclasses.replace(
        plain, change_of_measure=change, guarantee=_guarantee(course), crude=False, learner=learner
    )


def guided(event: Reach | InState) -> Plan:
    return _guided(event, twists=True)


def splitting(event: Reach | InState) -> Plan:
    return _guided(event, twists=False)


def crude(event: Reach | InState) -> Plan:
    return _plain(Course.of(question_of(event)))
