"""Partial sums, against the number of terms added."""

import numpy as np

import ldtools
from estimators.schemes.family import Pictures
from estimators.schemes.sketch import MAX_STEPS, Path, Random, Span, drawer
from ldtools.core.rate import Rate
from ldtools.models.sums.model import Tail


def _typical_level(event: Tail) -> float:
    return ldtools.rate(event).details.get("mean", event.above / 10)


def _time_span(event: Tail, rate: Rate) -> Span:
    return 0, event.model.count


def _sample_path(event: Tail, rate: Rate, span: Span, rng: Random) -> Path:
    draw = drawer(event.model.term, [rate.twist], rng)
    count = min(event.model.count, MAX_STEPS)
    terms = [draw(rate.twist or 0.0) for _ in range(count)]
    return np.arange(count + 1.0), np.cumsum([0.0, *terms])


PICTURES = Pictures(_typical_level, _time_span, _sample_path)
