"""One branch of a condition as smooth constraints: each of its differences is to be at least 0, or just 0."""

import math
from typing import NamedTuple

import numpy as np

from ldtools.models.markov.asymptotics.derivatives import Derivatives, NotSmooth, derivatives_of
from ldtools.models.markov.chain import Question
from ldtools.models.markov.conditions import AnyOf, Comparison, Condition, branches, comparisons
from ldtools.numerics import ties
from ldtools.numerics.arrays import Array

MOST_BRANCHES = 128
_PROJECTIONS = 60  # Newton steps towards a goal; one is enough if it is flat


class Goal(NamedTuple):
    derivatives: Derivatives
    values: Array  # of the parameters
    factors: Array  # by which the differences are multiplied
    offsets: Array  # and what is then added, so that a state of whole numbers can meet each with equality
    is_equation: Array
    spans: Array  # between the values that each difference takes; 0 if they lie on no known lattice

    def margins(self, states: Array) -> Array:
        return self.factors * self.derivatives.plain.at(states, self.values) + self.offsets

    def normals(self, state: Array) -> Array:
        """A row for each constraint."""
        first, normals = self.derivatives.first, np.zeros((self.factors.size, state.size))
        normals[tuple(first.places.T)] = np.nan_to_num(first.at(state[None], self.values)[0], posinf=0, neginf=0)
        return self.factors[:, None] * normals

    def measured_at(self, state: Array) -> "Goal":
        """The same goal, with margins that are distances near this state."""
        lengths = np.linalg.norm(self.normals(state), axis=1)
        lengths[lengths == 0] = 1
        return self._replace(factors=self.factors / lengths, offsets=self.offsets / lengths)

    def misses(self, state: Array) -> tuple[Array, Array]:
        """The margins of the constraints that the state fails, and their normals."""
        margins = self.margins(state[None])[0]
        fails = self.is_equation | ~(margins > 0)
        return margins[fails], self.normals(state)[fails]

    def nearest(self, state: Array, basis: Array) -> Array:
        """A point of the goal near `state`, in the directions of `basis`."""
        goal = self
        for _ in range(_PROJECTIONS):
            # A constraint that has failed is met exactly, since a step may overshoot a curved one.
            goal = goal._replace(is_equation=goal.is_equation | (goal.margins(state[None])[0] < 0))
            misses, normals = goal.misses(state)
            if not (misses.size and np.isfinite(misses).all()):
                break
            step = np.linalg.lstsq(normals @ basis, -misses)[0] if normals.any() else np.ones(basis.shape[1])
            state = state + basis @ step
        return state

    def is_met(self, states: Array, slack: float) -> Array:
        """For each point, whether it is within this many steps of one variable of the goal."""
        margins, reach = self.margins(states), slack * abs(self.normals(states[-1])).max(axis=1)
        return ((margins >= -reach) & ~(self.is_equation & (margins > reach))).all(axis=1)


def _goal(question: Question, parts: tuple[Comparison, ...], changes: Array, is_passage: bool) -> Goal | None:
    """None if no state can meet it."""
    derivatives = derivatives_of(question.chain, tuple(part.difference for part in parts))
    is_equation = np.array([part.relation == "==" for part in parts], bool)
    goal = Goal(
        derivatives, question.values, np.ones(len(parts)), np.zeros(len(parts)), is_equation, np.zeros(len(parts))
    )
    at_start, steps = goal.margins(question.start[None])[0], goal.normals(question.start) @ changes.T
    for k, part in enumerate(parts):
        is_flat = not derivatives.has_kinks and k not in derivatives.second.places[:, 0]
        if not (is_flat and (steps[k] == np.round(steps[k])).all() and math.isfinite(at_start[k])):
            continue
        if not steps[k].any():  # the difference is conserved
            if not {">=": at_start[k] >= 0, ">": at_start[k] > 0, "==": at_start[k] == 0}[part.relation]:
                return None
            continue
        step = goal.spans[k] = math.gcd(*map(int, steps[k]))
        count = ties.steps_in(at_start[k], step)
        if part.relation == "==" and count != round(count):
            return None
        goal.offsets[k] = step * (math.ceil(count) - 1 if part.relation == ">" else math.floor(count)) - at_start[k]
    if is_passage and len(parts) == 1 and is_equation[0]:  # a path meets an equation as it first crosses it
        return goal._replace(factors=-np.sign(at_start), is_equation=~is_equation)
    return goal


def _without_inequations(condition: Condition) -> Condition:
    if not isinstance(condition, Comparison):
        return type(condition)(tuple(map(_without_inequations, condition.parts)))
    if condition.relation != "!=":
        return condition
    return AnyOf((Comparison(condition.difference, ">"), Comparison(-condition.difference, ">")))


def _has_choice(condition: Condition) -> bool:
    if isinstance(condition, Comparison):
        return False
    return isinstance(condition, AnyOf) or any(map(_has_choice, condition.parts))


def goals_of(question: Question, condition: Condition, changes: Array) -> list[Goal]:
    """The branches of a condition that a chain with these changes may meet."""
    ways = branches(_without_inequations(condition), MOST_BRANCHES)
    if any(map(_has_choice, ways)):
        raise NotSmooth(f"a condition has more than {MOST_BRANCHES} branches")
    goals = (_goal(question, tuple(comparisons(way)), changes, question.is_reach) for way in ways)
    return [goal for goal in goals if goal is not None]
