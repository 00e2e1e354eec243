"""The chain's state, against time."""

import math

import numpy as np

from estimators.schemes.family import Pictures
from estimators.schemes.sketch import MAX_STEPS, Path, Random, Span
from ldtools.core.rate import Rate
from ldtools.models.birth_death.chain import chain_of
from ldtools.models.birth_death.model import FirstPassage
from ldtools.numerics.arrays import exp, floats

_TWIST_POINTS = 400  # about as fine as a picture is wide
_OVERRUN = 1.05  # paths go on a little past the span, so that a near miss shows


def _typical_level(event: FirstPassage) -> float:
    return event.start + (event.level - event.start) / 2


def _time_span(event: FirstPassage, rate: Rate) -> Span:
    return 0, next(value for symbol, value in rate.parameters.items() if symbol.name == "tau")


def _sample_path(event: FirstPassage, rate: Rate, span: Span, rng: Random) -> Path:
    """A path under the optimal twist, which is read at each jump."""
    assert rate.twist_at is not None
    route = chain_of(event).route
    begin, end = span
    grid = np.linspace(begin, end, _TWIST_POINTS)
    factors = exp(math.copysign(1, event.level - event.start) * rate.twist_at(grid))
    time, at = 0.0, route.start
    times, visited = [time], [at]
    while 0 <= at < route.states.size and time < _OVERRUN * end and len(times) < MAX_STEPS:
        factor = np.interp(time, grid, factors)
        towards = route.towards[at] * factor
        total = towards + route.away[at] / factor
        time += rng.exponential(1 / total)
        at += 1 if rng.random() * total < towards else -1
        times.append(time)
        visited.append(at)
    states = np.append(route.states, event.level)
    return floats(times), states[np.maximum(visited, 0)]  # a fall into the trap is drawn at the first state


PICTURES = Pictures(_typical_level, _time_span, _sample_path)
