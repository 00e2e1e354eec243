"""Partial sums, against the number of terms added."""

import math

import numpy as np

import ldtools
from estimators.schemes.family import Pictures
from estimators.schemes.sketch import Path, Random, Span, drawer
from ldtools.core.event import level_of
from ldtools.core.rate import Rate
from ldtools.models.sums.model import Tail, count_of, side_of

_ABOVE_LOW_LEVEL = 5  # a lower tail falls with the ratio to its level, and a far mean would hide that level
_MOST_SHOWN = 2000  # steps of a path; a longer one is made from so many terms, scaled to the same mean and variance


def _typical_level(event: Tail) -> float:
    mean = ldtools.rate(event).details.get("mean", math.inf)
    if side_of(event) < 0 and event.model.term.support[0] >= 0 and level_of(event) > 0:
        return min(mean, _ABOVE_LOW_LEVEL * level_of(event))
    return mean if math.isfinite(mean) else level_of(event) / 10 ** side_of(event)


def _time_span(event: Tail, rate: Rate) -> Span:
    return 0, rate.details.get("terms", count_of(event.model).mean)


def _sample_path(event: Tail, rate: Rate, span: Span, rng: Random) -> Path:
    term, count, twist = event.model.term, count_of(event.model), rate.twist or 0.0
    count_tilt = float(term.kappa(twist))
    number = round(drawer(count, [count_tilt], rng)(count_tilt))
    draw = drawer(term, [twist], rng)
    terms = np.array([draw(twist) for _ in range(min(number, _MOST_SHOWN))])
    stride = max(number / _MOST_SHOWN, 1.0)
    if stride > 1:
        mean = float(term.kappa(twist, 1))
        terms = stride * mean + math.sqrt(stride) * (terms - mean)
    return stride * np.arange(terms.size + 1.0), np.cumsum([0.0, *terms])


PICTURES = Pictures(_typical_level, _time_span, _sample_path)
