"""Large deviations of a Markov model: the smooth optimal path where it can be believed, and else the mean twisted one.

A smooth path is only a local minimum of the action, and knows nothing of cheaper routes along a boundary. Neither
matters if the rates are linear and unguarded, or if the chain must pass every point of a line. Any other is held
against a run of particles.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ldtools.core.description import derived
from ldtools.errors import NoMethodError
from ldtools.models.markov.asymptotics import hamiltonian, particles
from ldtools.models.markov.asymptotics.derivatives import NotSmooth
from ldtools.models.markov.asymptotics.durations import interpolated
from ldtools.models.markov.asymptotics.fluid import changes_at, directions
from ldtools.models.markov.asymptotics.memory import tried_once
from ldtools.models.markov.asymptotics.optimum import (
    GUARDS_BIND,
    Optimum,
    action_from_rest,
    has_other_resting_point,
    optimum_of,
)
from ldtools.models.markov.asymptotics.result import MarkovRate
from ldtools.models.markov.chain import Question
from ldtools.models.markov.conditions import NEVER, Condition, branches, comparisons
from ldtools.models.markov.evaluation import gaps_at
from ldtools.models.markov.machine_code import formulas_function
from ldtools.models.markov.model import question_of
from ldtools.numerics.arrays import Array, floats

MOST_JUMPS = 20_000  # particles take too long to follow a path with more
_MOST_BRANCHES = 500  # among which the nearest is sought
_MOST_AT_EDGES = 0.1  # the share of their time that sample paths may spend where a guard binds
# The action stands if another exponent is this near: a share of it, and what factors before the exponential do.
_SAME_SHARE = 0.05
_SAME_MARGIN = 3.0

_NOT_RARE = "the most likely path meets the target, so the event is not rare"
_OF_PARTICLES = (
    "so the path is the mean of twisted sample paths, and the twist is their learned guide's. The exponent is no "
    "action, but minus the log of their rough estimate of the probability"
)
_MANY_ATTEMPTS = (
    "the window is so long that the chain makes many attempts, {}; the action and the path are those of one attempt"
)
_COUNTED_ATTEMPTS = _MANY_ATTEMPTS.format("whose number the exponent allows for")
_SIMULATED_ATTEMPTS = _MANY_ATTEMPTS.format("so the exponent is minus the log of a rough estimate by twisted paths")
_ATTEMPTS_MAY_END = (
    "the model has another resting point, such as an absorbing state. If the chain is likely to get there within the "
    "window, the exponent is too low; name that state in `before`"
)
_ONE_ATTEMPT = "the chain may try again and again in this window, and the exponent is that of one attempt: {}"
_UNCHECKED = "the path is a local minimum of the action, and no check for a cheaper route could be made: {}"
_OTHER_REST = (
    "the model has another resting point, such as an absorbing state. The action is counted from the one that the "
    "start leads to, and is wrong for the steady state if the chain spends most of its time at the other"
)
_GENERAL = "the model is large, so the formulas are given for any rates a(j, x) and changes nu(j)"


def _curve(times: Array, rows: Array) -> Callable[[Any], Array]:
    return lambda at: interpolated(floats(at), times, rows)


def nearest_branch(question: Question, state: Array) -> Condition:
    """Of the target."""
    ways = branches(question.target, _MOST_BRANCHES)
    return ways[int(np.argmin(np.nan_to_num(gaps_at(question, ways, state), nan=math.inf)))]


def _twist_on_target(question: Question, state: Array, twist: Array, heading: Array | None) -> float:
    """λ in θ = λ·normal, where the normal's largest entry is ±1 and its first is positive.

    Of several comparisons that must all hold, it is that of the one with the largest. Along a boundary θ is no
    multiple of the normal, and is read in the direction of the path's `heading`.
    """
    differences = tuple(part.difference for part in comparisons(nearest_branch(question, state)))
    function, steps = formulas_function(question.chain, differences), np.eye(state.size) / 2
    values = np.empty((2, state.size, len(differences)))
    for sign, rows in zip((1, -1), values, strict=True):
        for step, row in zip(steps, rows, strict=True):
            function(state + sign * step, question.values, row)
    normals = [normal for normal in np.nan_to_num(values[0] - values[1]).T if normal.any()]
    if not normals:
        return 0.0
    scaled = np.array([normal / abs(normal).max() * np.sign(normal[normal != 0][0]) for normal in normals])
    if heading is not None and len(scaled) == 1 and abs(scaled[0] @ heading) > abs(heading).max() / 2:
        return float(twist @ heading / (scaled[0] @ heading))
    basis = directions(np.vstack([changes_at(question, point) for point in (question.start, np.round(state))]))
    shares = np.linalg.lstsq((scaled @ basis).T, twist @ basis)[0]
    return float(shares[np.argmax(abs(shares))]) + 0.0


def _result(question: Question, times: Array, states: Array, twists: Array, **fields: Any) -> MarkovRate:
    chain = question.chain
    notes = fields.pop("notes") + (_GENERAL,) * (not hamiltonian.is_spelled_out(chain))
    heading = states[-1] - states[len(states) * 3 // 4] if fields["source"] == "particles" else None
    return MarkovRate(
        twist=_twist_on_target(question, states[-1], twists[-1], heading),
        formulas=dict(hamiltonian.formulas_of(chain)),
        parameters=dict(zip(chain.parameters, map(float, question.values), strict=True)),
        path=_curve(times, states),
        twist_at=_curve(times, twists),
        variables=tuple(map(str, chain.variables)),
        times=times,
        states=states,
        twists=twists,
        notes=notes,
        **fields,
    )


def _of_particles(event: Any, reason: str) -> MarkovRate:
    try:
        survey = particles.survey_of(event)
    except NoMethodError as failure:
        raise NoMethodError(f"{reason}, and twisted sample paths failed too: {failure}") from None
    return _result(
        question_of(event),
        survey.times,
        survey.path,
        np.vstack([survey.twists[:-1], survey.twists[-2]]),  # inside the target, the guide's slope means nothing
        exponent=max(0.0, -survey.log_probability),
        details={"duration": float(survey.times[-1] - survey.times[0])},
        source="particles",
        samples=tuple(survey.samples),
        notes=(f"{reason}, {_OF_PARTICLES}",),
        warnings=survey.doubts,
    )


def _differs(exponent: float, other: float) -> bool:
    return abs(exponent - other) > _SAME_SHARE * exponent + _SAME_MARGIN


def _of_optimum(optimum: Optimum) -> MarkovRate:
    question, typical = optimum.fluid.question, optimum.typical
    return _result(
        question,
        optimum.times,
        optimum.states,
        optimum.twists,
        exponent=optimum.action,
        details={"action": optimum.action, "duration": float(optimum.times[-1])},
        source="smooth",
        typical_path=None if question.is_steady else _curve(typical.times, typical.states),
        notes=() if optimum.action else (_NOT_RARE,),
        warnings=(_OTHER_REST,) * (question.is_steady and has_other_resting_point(optimum)),
    )


def _counted_exponent(optimum: Optimum, log_attempts: float) -> float:
    """The attempts go on until the window closes, or one of them meets `before`."""
    question = optimum.fluid.question
    if question.before != NEVER:
        log_attempts = min(log_attempts, action_from_rest(optimum, question.before))
    if math.isinf(log_attempts):
        raise NotSmooth("only absorption can end the attempts")
    return max(0.0, min(optimum.action, action_from_rest(optimum, question.target) - log_attempts))


def _with_attempts(event: Any, optimum: Optimum, found: MarkovRate) -> MarkovRate:
    """From a resting point the chain makes a new attempt about once in each time of relaxation."""
    question = optimum.fluid.question
    if (log_attempts := math.log1p(optimum.attempts_pace * (question.closes - question.opens))) < _SAME_MARGIN:
        return found
    try:
        exponent, note = _counted_exponent(optimum, log_attempts), _COUNTED_ATTEMPTS
    except NotSmooth:
        try:
            exponent, note = max(0.0, -particles.sound_survey_of(event).log_probability), _SIMULATED_ATTEMPTS
        except NoMethodError as failure:
            return replace(found, warnings=(*found.warnings, _ONE_ATTEMPT.format(failure)))
    if exponent and not _differs(optimum.action, exponent):
        return found
    may_end = note == _COUNTED_ATTEMPTS and question.before == NEVER and has_other_resting_point(optimum)
    return replace(found, exponent=exponent, notes=(*found.notes, note), warnings=(_ATTEMPTS_MAY_END,) * may_end)


def _needs_checking(optimum: Optimum) -> bool:
    fluid, question = optimum.fluid, optimum.fluid.question
    passes_every_point = fluid.basis.shape[1] == 1 and (
        question.is_steady or (question.is_reach and not question.opens)
    )
    return not (fluid.is_linear or passes_every_point)


def _checked(event: Any, optimum: Optimum, found: MarkovRate) -> MarkovRate:
    try:
        if optimum.jumps > MOST_JUMPS:
            raise NoMethodError("it has too many jumps to be simulated quickly")
        survey = particles.sound_survey_of(event)
    except NoMethodError as failure:
        if optimum.fluid.has_edges:
            return replace(found, warnings=(*found.warnings, _UNCHECKED.format(failure)))
        return replace(found, notes=(*found.notes, _UNCHECKED.format(failure)))
    if optimum.fluid.has_edges and particles.share_at_edges(optimum.fluid, survey) > _MOST_AT_EDGES:
        return _of_particles(event, GUARDS_BIND)
    if _differs(found.exponent, -survey.log_probability):
        return _of_particles(event, f"the best smooth path's action, {optimum.action:.4g}, is far from the exponent")
    return replace(found, samples=tuple(survey.samples))


@tried_once
def _optimum(event: Any) -> Optimum:
    return optimum_of(question_of(event))


def smooth_optimum(event: Any) -> Optimum | None:
    try:
        return _optimum(event)
    except NotSmooth:
        return None


def is_simulated(found: MarkovRate) -> bool:
    """Whether its exponent is."""
    return found.source == "particles" or _SIMULATED_ATTEMPTS in found.notes


@derived
def rate(event: Any) -> MarkovRate:
    try:
        optimum = _optimum(event)
    except NotSmooth as reason:
        return _of_particles(event, str(reason))
    found = _of_optimum(optimum)
    if optimum.attempts_pace:
        found = _with_attempts(event, optimum, found)
    return _checked(event, optimum, found) if _needs_checking(optimum) else found
