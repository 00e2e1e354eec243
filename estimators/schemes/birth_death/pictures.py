"""The chain's state, against time."""

import math

import numpy as np

from estimators.schemes.family import Pictures
from estimators.schemes.sketch import MAX_STEPS, Path, Random, Span
from ldtools.core.rate import Rate
from ldtools.models.birth_death.chain import chain_of
from ldtools.models.birth_death.model import FirstPassage
from ldtools.numerics.arrays import exp, floats


def _typical_level(event: FirstPassage) -> float:
    return event.start + (event.level - event.start) / 2


def _time_span(event: FirstPassage, rate: Rate) -> Span:
    return 0, next(value for symbol, value in rate.parameters.items() if symbol.name == "tau")


def _sample_path(event: FirstPassage, rate: Rate, span: Span, rng: Random) -> Path:
    assert rate.twist_at is not None
    route, grid = chain_of(event).route, np.linspace(*span, 400)
    factors = exp(math.copysign(1, event.level - event.start) * rate.twist_at(grid))
    states, times, visited = np.append(route.states, event.level), [0.0], [route.start]
    while 0 <= (at := visited[-1]) < route.states.size and times[-1] < 1.05 * span[1] and len(times) < MAX_STEPS:
        factor = np.interp(times[-1], grid, factors)
        towards, away = route.towards[at] * factor, route.away[at] / factor
        times.append(times[-1] + rng.exponential(1 / (towards + away)))
        visited.append(at + (1 if rng.random() * (towards + away) < towards else -1))
    return floats(times), states[np.maximum(visited, 0)]


PICTURES = Pictures(_typical_level, _time_span, _sample_path)
