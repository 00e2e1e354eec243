"""The two estimators of any problem."""

from collections.abc import Callable
from typing import Any

import numpy as np

from estimators.plan import CRUDE_GUARANTEE, NO_CHANGE, Plan, Readout
from estimators.schemes.splitting import learning, sources
from estimators.schemes.splitting.job import TreeJob
from estimators.schemes.splitting.pilot import Pilot
from estimators.schemes.splitting.problem import Problem
from ldtools.arrivals.process import ArrivalProcess
from ldtools.core.methods import Method
from ldtools.laws import Law, measure

_TIMING_STEPS = 2e4
_SPLITTING = (
    "none for the arrivals: paths are copied as they near the event and thinned as they leave it, by a guide from "
    "pilot runs; sizes and batches are tilted"
)
_ROULETTE = "none, but a path that falls far from the event plays roulette"


def heavy_tail_warnings(**laws: Law | None) -> tuple[str, ...]:
    return tuple(
        f"the tail of the {name} is heavy, so one large value may make the event; this method can miss that, and its "
        "estimate may be far too low"
        for name, law in laws.items()
        if law is not None and (law.heavy_tailed or measure.heavy_up_to(law) > 0)
    )


def _readout(problem: Problem) -> Readout:
    return Readout(main=1, is_ratio=True) if problem.cycles.steps else Readout()


def _guarantee(problem: Problem) -> str:
    if problem.cycles.steps:
        return "consistent, up to the run-in"
    return "unbiased, up to the run-in" if problem.bias else "unbiased"


def _settings(problem: Problem) -> dict[str, float]:
    return {"run_in": problem.cycles.run_in} if problem.cycles.steps else {}


def splitting(problem: Problem) -> Plan:
    learned = learning.learn(problem)
    kit, rules = learned.design
    doubts = problem.splitting_warnings or sources.warnings_on(problem.arrivals) or learned.warnings
    slope = {"twist" if problem.twist else "learned_twist": rules.guide.slope}
    return Plan(
        TreeJob.of(problem, kit, rules, learned.steps),
        _SPLITTING,
        _guarantee(problem),
        _readout(problem),
        bias=problem.bias,
        settings=slope | _settings(problem),
        notes=sources.notes_on(problem.arrivals),
        warnings=problem.warnings + doubts,
    )


def crude(problem: Problem) -> Plan:
    kit, rules = learning.unguided(problem)
    rules = rules._replace(grows_trees=not problem.cycles.steps)
    steps = Pilot(problem, kit, rules, np.zeros(0), _TIMING_STEPS, number=0).steps * problem.windows
    is_plain = problem.is_timed and problem.windows == 1
    return Plan(
        TreeJob.of(problem, kit, rules, steps),
        _ROULETTE if problem.fade else NO_CHANGE,
        CRUDE_GUARANTEE.replace("unbiased", _guarantee(problem)),
        _readout(problem),
        crude=is_plain,
        bias=problem.bias,
        settings=_settings(problem),
        notes=sources.notes_on(problem.arrivals),
        warnings=problem.warnings,
    )


def methods(
    events: type | tuple[type, ...],
    problem_of: Callable[[Any], Problem],
    refuses: Callable[[ArrivalProcess], str | None] = sources.refuses_arrivals,
) -> tuple[Method[Plan], Method[Plan]]:
    """`splitting` and `crude` for a family."""

    def refusal(event: Any) -> str | None:
        return refuses(event.model.arrivals)

    return (
        Method("splitting", events, lambda event: splitting(problem_of(event)), refusal),
        Method("crude", events, lambda event: crude(problem_of(event)), refusal, automatic=False),
    )
