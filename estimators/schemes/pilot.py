"""Pilot runs, from which the best twist is read off.

A path drawn at the twist t has the weight L(t). Its share of the second moment at another twist θ is L(t) · L(θ), so
one run estimates the variance at every θ: the stochastic counterpart of Kriman and Rubinstein, "Polynomial time
algorithms for estimation of rare events in queueing models", Algorithm 2.1.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ldtools.numerics.arrays import Array, log_sum
from ldtools.numerics.minimum import minimise

_FLATNESS = 1e-6  # of the log second moment; far below a pilot run's own noise
_LARGEST_LOG = 700.0  # that exp still takes


class PilotRun(NamedTuple):
    """The hits of one pilot run."""

    level: float  # that it aimed at; the event's own in the last rounds
    log_weights: Array
    log_ratio: Callable[[float], Array]  # the hits' log likelihood ratios, had they been drawn at a given twist
    scale: float  # of a twist, for the search to start from; negative if the twist is


class Pilot(NamedTuple):
    refusal: Callable[[Any], str | None]
    run: Callable[[Any, float, int, int, int], PilotRun]  # of the event, twist, seed, round's number and size


class Tuned(NamedTuple):
    twist: float
    scv: float


def best_twist(run: PilotRun, used: float, size: int) -> Tuned:
    """Minimise the second moment, as `size` replications at the twist `used` estimate it."""
    plain = 2 * run.log_weights - run.log_ratio(used)

    def log_second_moment(twist: float) -> float:
        with np.errstate(invalid="ignore"):
            value = float(log_sum(plain + run.log_ratio(twist)))
        return math.inf if math.isnan(value) else value

    sign = math.copysign(1.0, run.scale)
    best = sign * minimise(lambda size: log_second_moment(sign * size), abs(used or run.scale), _FLATNESS)
    log_relative = log_second_moment(best) - 2 * float(log_sum(run.log_weights))
    return Tuned(best, scv=size * math.exp(min(log_relative, _LARGEST_LOG)) - 1)
