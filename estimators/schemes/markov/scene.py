"""A question as the kernels see it: the model's machine code, and when a path has won or lost."""

from typing import Any, NamedTuple

import numpy as np

from estimators.schemes.markov import influence
from ldtools.models.markov import conditions
from ldtools.models.markov.chain import Question
from ldtools.models.markov.conditions import Condition
from ldtools.numerics.arrays import Array

MOST_BRANCHES = 64  # each needs a guide of its own
# A path is a row of doubles: these three, and then the state.
TIME, SLICE, LOG_WEIGHT, STATE = range(4)


class Home(NamedTuple):
    """The typical states in which the cycles of a steady state start and end: a box, less what is near the target."""

    lows: Array
    highs: Array
    least_gap: float
    is_one_state: bool


NO_HOME = Home(np.zeros(0), np.zeros(0), 0.0, False)


class Code(NamedTuple):
    """The addresses of the model's functions in this process."""

    moves: int
    gaps: int  # of each branch of the target, and last of `before`


class Scene(NamedTuple):
    values: Array
    slot_starts: Array
    slot_variables: Array
    is_reach: bool
    is_steady: bool
    opens: float
    edges: Array  # of the slices of time, in each of which the twist is constant; empty if time does not matter
    home: Home
    aim: int  # the branch whose gap the guide reads
    counted: Array  # for each branch: whether a path wins if that is the first to hold where it ends
    effects: Array  # for each transition; those with the same number change these gaps alike, and 0 not at all
    shuns_loss: bool  # whether moves into a losing state are left out


def branches_of(question: Question) -> tuple[Condition, ...]:
    return conditions.branches(question.target, MOST_BRANCHES) or (question.target,)


def scene_of(question: Question, edges: Array, home: Home, aim: int, counted: Any, shuns_loss: bool = True) -> Scene:
    """`counted` lists branches by their numbers."""
    branches = branches_of(question)
    watched = [*(branches[number] for number in counted), question.before]
    return Scene(
        values=question.values,
        slot_starts=question.chain.slots.starts,
        slot_variables=question.chain.slots.variables,
        is_reach=question.is_reach,
        is_steady=question.is_steady,
        opens=question.opens if question.is_reach else 0.0,
        edges=edges,
        home=home,
        aim=aim,
        counted=np.isin(np.arange(len(branches)), counted),
        effects=influence.effects(question.chain, watched),
        shuns_loss=shuns_loss,
    )
