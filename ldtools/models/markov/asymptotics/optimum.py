"""The optimal smooth path to an event, and whether the chain really is smooth along it.

A `reach` ends at the best time in its window, and a `state` at its own time. In the steady state the path starts from
the typical path's resting point and takes as long as it likes; its action is then the quasipotential of Freidlin and
Wentzell, "Random perturbations of dynamical systems". The best of the target's branches wins.
"""

import math
from typing import NamedTuple

import numpy as np

from ldtools.models.markov.asymptotics.action import Action, Budget
from ldtools.models.markov.asymptotics.derivatives import NotSmooth
from ldtools.models.markov.asymptotics.durations import NO_ACTION, Best, TimeScales, interpolated, refined, rough_best
from ldtools.models.markov.asymptotics.fluid import Flow, Fluid, changes_at, directions
from ldtools.models.markov.asymptotics.goals import Goal, goals_of
from ldtools.models.markov.chain import Question
from ldtools.models.markov.conditions import NEVER, Condition
from ldtools.models.markov.evaluation import gaps_at, moves_at
from ldtools.numerics.arrays import Array

GUARDS_BIND = "guards or limits bind on the way to the target"
_FEW = 3  # a count that never exceeds this is a switch, and no fluid
_RELAXATIONS = 3  # times of relaxation, which make the slowest time scale
_WIDEST_SCALES = 1e10  # a ratio of two times; a slower relaxation is rounding error
_BISECTIONS = 60  # more than a double has bits
_VANISHING = 0.02  # a rate that falls to this share of itself in the last half step ends at 0
_SAME_REST = 1e-3  # relative
_MOST_PROBES = 12  # of other resting points
_PROBE_REACH = 4  # times the path's largest count


class Optimum(NamedTuple):
    fluid: Fluid
    goal: Goal
    action: float
    times: Array
    states: Array
    twists: Array
    jumps: float  # how many the path makes
    typical: Flow

    @property
    def attempts_pace(self) -> float:
        """For a rare `reach`, how often the chain starts afresh from a resting point; 0 if it comes to none."""
        fluid, question, end = self.fluid, self.fluid.question, self.typical.states[-1]
        if not (question.is_reach and self.action) or not gaps_at(question, (question.before,), np.round(end))[0]:
            return 0.0
        if not moves_at(question, np.round(end)).rates.any():  # the chain is absorbed
            return 0.0
        if self.typical.rests:
            return max(fluid.relaxation(end), 0.0)
        return 0.0 if fluid.agrees(end[None])[0] else float(moves_at(question, end).rates.sum())


def _edge(fluid: Fluid, inside: Array, outside: Array) -> Array:
    """The first state on the line between two points at which the chain differs from the fluid."""
    for _ in range(_BISECTIONS):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if fluid.agrees(middle[None])[0] else (inside, middle)
    return np.round(outside)


def _typical(fluid: Fluid, start: Array, until: float) -> Flow:
    """It ends where it runs into a guard."""
    if not fluid.has_edges:
        return fluid.flow(start, until)
    flow = fluid.flow(start, until, lambda state: not fluid.agrees(state[None])[0])
    if len(flow.times) > 1 and not fluid.agrees(flow.states[-1:])[0]:
        (*_, inside, outside), (*_, earlier, later) = flow.states, flow.times
        edge = _edge(fluid, inside, outside)
        flow.times[-1] = earlier + (later - earlier) * min(abs(edge - inside).max() / abs(outside - inside).max(), 1)
        flow.states[-1] = edge
    return flow


def _resting_point(fluid: Fluid, typical: Flow) -> Array:
    end = typical.states[-1]
    if typical.rests and fluid.relaxation(end) > 0:
        return end
    if fluid.agrees(end[None])[0]:
        raise NotSmooth("the typical path comes to no stable resting point")
    if fluid.basis.shape[1] > 1:  # on a line, an edge holds the chain as a resting point does
        raise NotSmooth(GUARDS_BIND)
    return end


def _furthest(fluid: Fluid, state: Array, change: Array, most: float) -> Array:
    """The last state, after up to `most` repeats of a change, before some rate turns negative."""
    valid, invalid = 0, math.ceil(most) + 1
    while invalid - valid > 1:
        middle = (valid + invalid) // 2
        valid, invalid = (
            (middle, invalid) if (fluid.rates(state[None] + middle * change) >= 0).all() else (valid, middle)
        )
    return state + valid * change


def has_other_resting_point(optimum: Optimum) -> bool:
    """Whether typical paths from the target, or from where a transition has run its course, end up elsewhere.

    For a `reach`, what lies beyond the target does not count.
    """
    fluid, rest = optimum.fluid, optimum.typical.states[-1]
    if fluid.is_linear:
        return False
    size = abs(optimum.states).max()
    changes = np.unique(fluid.changes[fluid.is_on], axis=0)[:_MOST_PROBES]
    probes = [
        optimum.states[-1],
        *(_furthest(fluid, np.round(rest), change, _PROBE_REACH * size) for change in changes),
    ]
    if fluid.question.is_reach:
        probes = [probe for probe in probes if not optimum.goal.is_met(probe[None], slack=0.5)[0]]
    flows = (_typical(fluid, probe, math.inf) for probe in probes)
    return any(flow.rests and abs(flow.states[-1] - rest).max() > _SAME_REST * size + 1 for flow in flows)


class Attempt(NamedTuple):
    """The way to one branch of the target."""

    action: Action
    best: Best
    typical: Flow


def window_of(question: Question) -> tuple[float, float]:
    return (0.0, math.inf) if question.is_steady else (question.opens, question.closes)


def _slowest_time(fluid: Fluid, typical: Flow, fastest: float) -> float:
    if typical.rests and (pace := fluid.relaxation(typical.states[-1])) * fastest > 1 / _WIDEST_SCALES:
        return _RELAXATIONS / pace
    if math.isinf(fluid.question.closes):
        return min(typical.times[-1], _WIDEST_SCALES * fastest)
    return float(typical.times[-1])


def attempt_at(question: Question, goal: Goal, basis: Array, budget: Budget) -> Attempt:
    fluid = Fluid(question, np.round((question.start + goal.nearest(question.start, basis)) / 2))
    typical = _typical(fluid, question.start, question.closes)
    origin = _resting_point(fluid, typical) if question.is_steady else question.start
    end = goal.nearest(origin, fluid.basis)
    traffic = np.fmax(fluid.rates(np.linspace(origin, end, 3)), 0) @ np.linalg.norm(fluid.changes, axis=1)
    if not 0 < traffic.max() < math.inf:
        raise NotSmooth("the rates vanish or are undefined on the straight way to the target")
    action = Action(fluid, goal, origin, end, budget)
    fastest = action.size / traffic.max()
    scales = TimeScales(fastest, _slowest_time(fluid, typical, fastest))
    return Attempt(action, rough_best(action, window_of(question), scales), typical)


def _with_wait(question: Question, times: Array, states: Array) -> Array:
    """The times of a path that lingers where it is slowest until the window opens."""
    if question.is_steady or times[-1] >= question.opens:
        return times
    slowest = np.argmin(abs(np.diff(states, axis=0)).sum(axis=1) / np.diff(times))
    return times + (question.opens - times[-1]) * (np.arange(times.size) > slowest)


def _up_to_target(optimum: Optimum) -> Optimum:
    """A typical path may go on into the target."""
    inside = np.flatnonzero(optimum.goal.is_met(optimum.states, slack=0))
    kept = slice(max(inside[0], 1) + 1 if inside.size else None)
    return optimum._replace(times=optimum.times[kept], states=optimum.states[kept], twists=optimum.twists[kept])


def _with_last_jump(optimum: Optimum) -> Optimum:
    """Into a state where a rate vanishes, the twist grows without bound. So it is held at that of the last jump."""
    states, twists = optimum.states, optimum.twists.copy()
    distances = abs(states - states[-1]).max(axis=1)
    far = np.flatnonzero(distances > 0.5).max(initial=0)
    earlier, last = optimum.fluid.rates(states[[far, -1]])
    is_pushed = optimum.fluid.changes @ twists[-1] > 0
    if distances[far] > 0.5 and (is_pushed & (last < _VANISHING * earlier)).any():
        twists[far + 1 :] = interpolated(np.array(0.5), distances[[far + 1, far]], twists[[far + 1, far]])
    return optimum._replace(twists=twists)


def _require_smooth(optimum: Optimum, goals: list[Goal]) -> None:
    fluid, states = optimum.fluid, optimum.states
    question, nearest = fluid.question, np.round(states)
    is_inner = (nearest != nearest[0]).any(axis=1) & ~optimum.goal.is_met(states, slack=0.5)
    if fluid.has_edges and not fluid.agrees(states[is_inner]).all():
        raise NotSmooth(GUARDS_BIND)
    if question.is_reach:
        early = states[optimum.times < question.opens]
        if early.size and any(goal.is_met(early, slack=-0.5).any() for goal in goals):
            raise NotSmooth("the path must keep out of the target until the window opens")
        barriers = [] if question.before == NEVER else goals_of(question, question.before, fluid.changes)
        if any((barrier.is_met(states, slack=0.5) & is_inner).any() for barrier in barriers):
            raise NotSmooth("the path must keep clear of `before`")
    curved, kinked = np.unique(fluid.derivatives.second.places[:, 1:]), fluid.derivatives.kinked
    is_small = np.zeros(states.shape[1], bool)
    is_small[curved] = abs(states[:, curved]).max(axis=0) <= _FEW
    if fluid.basis.shape[1] > 1:  # the path may slide along a kink, which is then a guard in disguise
        is_small[kinked] |= np.median(abs(states[:, kinked]), axis=0) <= _FEW
    for k in np.flatnonzero(is_small & fluid.changes.any(axis=0)):
        raise NotSmooth(f"the count {question.chain.variables[k]} stays small, and a rate is not linear in it")
    inner = states[is_inner]
    if (abs(fluid.bends(inner)).max(axis=1, initial=0) > abs(fluid.rates(inner)).sum(axis=1)).any():
        raise NotSmooth("a rate bends sharply from one state to the next")


def optimum_of(question: Question) -> Optimum:
    """It raises `NotSmooth` if there is none."""
    changes = changes_at(question, question.start)
    if not (goals := goals_of(question, question.target, changes)):
        raise NotSmooth("no smooth path to the target is found")
    basis, budget = directions(changes), Budget()
    attempts = []
    for goal in goals:
        attempts.append(attempt_at(question, goal, basis, budget))
        budget.require_room(len(goals) / len(attempts))
    action, best, typical = min(attempts, key=lambda attempt: attempt.best.solved.action)
    solved = refined(action, best, window_of(question))
    states, twists = action.states(solved.path.nodes), solved.node_twists @ action.fluid.basis.T
    times = _with_wait(question, solved.path.times, states)
    optimum = Optimum(action.fluid, action.goal, solved.action, times, states, twists, solved.jumps, typical)
    _require_smooth(optimum, goals)
    optimum = _with_last_jump(optimum)
    if solved.action >= NO_ACTION:
        return optimum
    optimum = optimum._replace(action=0.0, twists=np.zeros_like(twists))
    return _up_to_target(optimum) if question.is_reach else optimum


def action_from_rest(optimum: Optimum, condition: Condition) -> float:
    """Of one attempt at reaching this condition, from where the typical path ends."""
    question, rest = optimum.fluid.question, np.round(optimum.typical.states[-1])
    return optimum_of(question._replace(start=rest, target=condition, before=NEVER, opens=0.0)).action
