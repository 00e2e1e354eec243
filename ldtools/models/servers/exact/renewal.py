"""The recursion that level crossings give in both M/G/1/K and GI/M/c/K, for a count N of Poisson points:

    u₀ = 1,   uₘ P(N = 0) = Σ P(N > k) uₘ₋ₖ over k from 1 to m.

Under the tilt θ at which Σ e^(θk) P(N > k) = P(N = 0), e^(θm) uₘ is the chance that a renewal process visits m. That
stays within the range of doubles, and settles at a constant. See Feller, volume 1, chapter XIII.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ldtools.errors import NoMethodError
from ldtools.laws.law import Law
from ldtools.models.servers.exact import counts, positive
from ldtools.models.servers.exact.counts import Counts
from ldtools.models.servers.exact.question import OUT_OF_RANGE, ROUNDING, afford
from ldtools.numerics.arrays import TINY, Array, exp, log, log_sum

MOST_LEVELS = 2e7  # that are spelled out, which bounds memory
TERM_COST = 6e-10  # seconds for a term of the recursion,
LEVEL_COST = 3e-7  # and for a level that is spelled out
_FIRST_COUNT, _GROWTH = 64, 4  # of the counts that are tried
_UNSEEN = -55.0  # the log of a tilted mass that may be left out
_NEWTON_STEPS = 100  # far more than a convex function takes
_LEAST_VISIT = 1e-250  # below this, steps that underflowed could matter
_FURTHER = np.array([0.01, 0.03, 0.1, 0.3, 1.0])  # by which a Chernoff bound's tilt exceeds θ, in units of min(θ, 1)


class Steps(NamedTuple):
    counts: Counts
    tilt: float
    chances: Array  # of tilted steps of 1, 2, …


def root_from_above(function: Callable[[float], tuple[float, float]], start: float) -> float:
    """The zero of a convex, increasing function with its slope. A tilt needs its last digits, as levels multiply it."""
    for _ in range(_NEWTON_STEPS):
        value, slope = function(start)
        start -= value / slope
        if abs(value / slope) < ROUNDING * max(abs(start), 1.0):
            break
    return start


def _tilt(log_steps: Array) -> float:
    sizes = np.arange(1, log_steps.size + 1)

    def log_total(tilt: float) -> tuple[float, float]:
        logs = log_steps + tilt * sizes
        total = float(log_sum(logs))
        return total, float(exp(logs - total) @ sizes)

    if not np.isfinite(log_steps[0]):
        raise NoMethodError(OUT_OF_RANGE)
    return root_from_above(log_total, float(np.min(-log_steps / sizes)))  # where one term alone is 1


def _log_left_out(law: Law, rate: float, found: Counts, tilt: float, most: float) -> float:
    """A bound on Σ e^(θk) P(N > k) beyond the counts that were found, up to `most`."""
    last = found.log_tails.size - 1
    log_bound = float(found.log_excesses[-1]) + tilt * (most if tilt > 0 else last)
    if tilt > 0 and not law.heavy_tailed and math.isfinite(found.log_excesses[-1]):
        further = _FURTHER * min(tilt, 1.0)
        chernoff = law.kappa(rate * (exp(tilt + further) - 1)) - further * last - np.log(-np.expm1(-further))
        log_bound = min(log_bound, float(chernoff.min()))
    return log_bound if math.isfinite(found.log_excesses[-1]) else -math.inf


def steps_of(law: Law, rate: float, most: float, rare_too: bool = True) -> Steps:
    """The tilted steps, as far as they matter to the first `most` levels; or only to the likely ones among them."""
    last = int(min(_FIRST_COUNT, max(most, 1)))
    while True:
        afford(2 * counts.work(law, last))
        found = counts.poisson_counts(law, rate, last)
        log_steps = found.log_tails[1:] - found.log_masses[0]
        tilt = _tilt(log_steps)
        log_left_out = _log_left_out(law, rate, found, tilt if rare_too else min(tilt, 0.0), most)
        if last >= most or log_left_out - found.log_masses[0] < _UNSEEN:
            return Steps(found, tilt, exp(log_steps + tilt * np.arange(1, last + 1)))
        last = int(min(_GROWTH * last, most))


def extended(found: Array, chances: Array, most: float) -> Array:
    """The chances of visiting twice as many levels, or `most`, by the first landing beyond those found."""
    more = int(min(found.size, most - found.size))
    chances = chances[: found.size + more]
    recent = found[-chances.size :]
    landings = positive.flushed(np.convolve(recent, chances)[recent.size - 1 :][:more], TINY)
    return np.append(found, positive.flushed(np.convolve(landings, found[:more])[:more], TINY))


def visits(chances: Array, most: float) -> Array:
    """The chances of visiting 0, 1, … for at most so many levels, or until they have settled at the last one."""
    matter = np.flatnonzero(np.cumsum(chances[::-1])[::-1] > math.exp(_UNSEEN))
    chances = positive.flushed(chances[: matter[-1] + 1].copy(), TINY)
    found = np.ones(1)
    while found.size < most:
        afford(2 * TERM_COST * chances.size * found.size)
        found = extended(found, chances, most)
        # Later values are means of these.
        if found.size > chances.size and np.ptp(found[-chances.size - 1 :]) < ROUNDING * chances.size * found[-1]:
            break
    if found.min() < _LEAST_VISIT:
        raise NoMethodError(OUT_OF_RANGE)
    return found


def log_sequence(steps: Steps, length: int) -> Array:
    """log uₘ for m below the length, less a constant that brings the largest near 0."""
    afford(LEVEL_COST * length if length <= MOST_LEVELS else math.inf)
    logs = log(visits(steps.chances, length))
    levels = np.arange(length) - (length - 1 if steps.tilt < 0 else 0)
    return np.pad(logs, (0, length - logs.size), mode="edge") - steps.tilt * levels


def error(steps: Steps, log_value: float, length: float) -> float:
    """Noise in the steps tilts each level alike, so what counts is how far the event lies from the usual levels."""
    levels = min(length, (1 + abs(log_value)) / max(abs(steps.tilt), TINY))
    return (steps.counts.noise + ROUNDING) * (2 + levels) + ROUNDING * steps.chances.size
