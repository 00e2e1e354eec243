"""How the failure happens: which variables to draw, and sample paths for them."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from estimators.schemes.family import Story, VectorPictures
from estimators.schemes.sketch import Path, Random
from ldtools.core.event import at_level, level_of
from ldtools.models.markov.asymptotics.analysis import nearest_branch
from ldtools.models.markov.asymptotics.result import MarkovRate
from ldtools.models.markov.chain import Question
from ldtools.models.markov.conditions import Condition, symbols_in
from ldtools.models.markov.evaluation import gaps_at, moves_at
from ldtools.models.markov.model import question_of
from ldtools.numerics.arrays import Array, floats

_MOST_STEPS = 20_000  # a path with more is slow to draw, and looks like the smooth one
_STILL = 0.02  # a variable whose range is less than this does not move


def _typical_level(event: Any) -> float:
    """Halfway to the level at which the start would be in the target."""
    own = level_of(event)
    questions = (question_of(at_level(event, level)) for level in (own, own + 1))
    here, further = (gaps_at(question, (question.target,), question.start)[0] for question in questions)
    return own - here / (further - here) / 2 if abs(further - here) > 0 else own / 2


def _sample_path(question: Question, rate: MarkovRate, rng: Random) -> Path | None:
    """Under the optimal twist, which is read at each jump. None if it has too many."""
    slots, count = question.chain.slots, len(question.chain.moves)
    owners = np.repeat(np.arange(count), np.diff(slots.starts))
    times, states = [0.0], [np.round(rate.states[0])]
    while len(times) < _MOST_STEPS:
        state, time = states[-1].copy(), times[-1]
        rates, changes = moves_at(question, state)
        twist = rate.twists[rate.times.searchsorted(time)]
        running = np.cumsum(rates * np.exp(np.bincount(owners, changes * twist[slots.variables], count)))
        has_ended = question.is_reach and not gaps_at(question, (question.target, question.before), state).all()
        if (
            has_ended
            or not 0 < running[-1] < math.inf
            or (time := time + rng.exponential(1 / running[-1])) > rate.times[-1]
        ):
            return floats([*times, times[-1] if has_ended else rate.times[-1]]), floats([*states, state])
        is_made = owners == running.searchsorted(rng.random() * running[-1], "right")
        state[slots.variables[is_made]] += changes[is_made]
        times.append(time)
        states.append(state)
    return None


def _samples(question: Question, rate: MarkovRate, count: int, rng: Random) -> list[Path]:
    if rate.samples or rate.source == "particles":
        return list(rate.samples[:count])
    samples: list[Path] = []
    while len(samples) < count and (sample := _sample_path(question, rate, rng)):
        samples.append(sample)
    return samples


def _by_importance(question: Question, rate: MarkovRate) -> list[int]:
    """The variables that move: first those of the target's branch that is met, and the wider before the narrower."""
    compared, ranges = symbols_in(nearest_branch(question, rate.states[-1])), np.ptp(rate.states, axis=0)
    order = sorted(range(ranges.size), key=lambda k: (question.chain.variables[k] not in compared, -ranges[k]))
    return [k for k in order if ranges[k] > _STILL] or order[:1]


def _story(event: Any, rate: Any, count: int, rng: Random) -> Story:
    question = question_of(event)

    def holds(condition: Condition) -> Callable[[Array], bool]:
        return lambda state: bool(gaps_at(question, (condition,), state)[0] == 0)

    return Story(
        order=_by_importance(question, rate),
        label="optimal path" if rate.source == "smooth" else "mean twisted path",
        samples=_samples(question, rate, count, rng),
        regions={"target": holds(question.target), "before": holds(question.before)},
    )


PICTURES = VectorPictures(_typical_level, _story)
