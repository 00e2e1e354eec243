"""First-passage probabilities by uniformization of the tilted chain.

Under Doob's transform the window is no longer rare, so doubles hold every mass that matters. The
chain is carried to the window's opening and absorbed from there on, so nothing is ever subtracted.
"""

import math

import numpy as np

from ldtools.errors import NoMethodError
from ldtools.models.birth_death.chain import Chain, chain_of
from ldtools.models.birth_death.model import FirstPassage
from ldtools.numerics import precision
from ldtools.numerics.arrays import EPSILON, Array, exp, log, log_sum
from ldtools.numerics.contour import Value

_MAX_WORK = 3e10
_MAX_STEPS = 2e7
_CHEAP_WORK = 1e9
_WORTH_LAPLACE = 4e5  # steps; beyond this an inversion, whose cost does not grow with time, is quicker


def _log_poisson(mean: float, count: int) -> Array:
    """log masses of 0 … count − 1, built outwards from the mode, as the usual formula cancels."""
    mode = min(int(mean), count - 1)
    ratios = log(mean / np.arange(1, count))
    logs = np.concatenate([-np.cumsum(ratios[:mode][::-1])[::-1], [0.0], np.cumsum(ratios[mode:])])
    return logs - log_sum(logs)


def _count(mean: float, depth: float, states: int) -> int:
    return int(mean + math.sqrt(2 * depth * mean) + depth + min(states, 2 * depth))


def _log_probability(chain: Chain, window: tuple[float, float], s: float, depth: float) -> tuple[float, float, int]:
    """With Poisson counts cut off at e^-depth: the log probability, its tilted share, and the steps taken."""
    from ldtools.models.birth_death.chain_steps import advance

    (opens, closes), (towards, away, log_reach) = window, chain.tilted(s)
    size, plain = towards.size, 1.001 * float((chain.route.towards + chain.route.away).max())
    clock = plain + s
    up, down = np.append(0.0, towards[:-1]) / clock, np.append(away[1:], 0.0) / clock
    stay = (plain - chain.route.towards - chain.route.away) / clock
    span = 0.0 if math.isinf(closes) else closes - opens
    counts = [_count(mean, depth, size) if mean else 1 for mean in (clock * opens, max(clock, plain) * span)]
    steps = sum(counts)
    if (
        steps > _MAX_STEPS
        or steps * size > _MAX_WORK
        or (steps > _WORTH_LAPLACE + 20 * size and steps * size > _CHEAP_WORK)
    ):
        raise NoMethodError(f"it would take {steps:.0e} steps on {size:,} states, which is past the limit")

    def run(masses: Array, weights: Array) -> tuple[Array, Array]:
        mixed, last = np.zeros(size), np.empty(weights.size)
        advance(np.pad(masses, 1), np.zeros(size + 2), up, stay, down, weights, mixed, last)
        return mixed, last

    logs = _log_poisson(clock * opens, counts[0])
    at_opening, _ = run((np.arange(size) == chain.route.start) * 1.0, np.where(logs > -depth, exp(logs), 0.0))
    base = log_reach[chain.route.start] + s * opens
    if math.isinf(closes):
        share = float(log_sum(log(at_opening) + chain.tilted(0.0)[2] - log_reach))
        return base + share, share, steps
    absorbed = run(at_opening, np.zeros(counts[1]))[1] * towards[-1] / clock
    in_time = np.logaddexp.accumulate(_log_poisson(plain * span, counts[1] + 1)[::-1])[::-1][1:]
    share = float(log_sum(log(absorbed) + np.arange(1, counts[1] + 1) * math.log1p(s / plain) + in_time))
    return base + share, share - max(s * span, 0.0) - min(0.0, math.log(plain * span)), steps


def solve(event: FirstPassage, digits: int) -> Value:
    chain = chain_of(event)
    s = chain.saddle(event.within, flatness=1.0)
    for depth in (50.0, 640.0):
        log_probability, log_share, steps = _log_probability(chain, event.within, s, depth)
        if log_share > 32 - depth:
            states, leak = chain.route.states.size, math.exp(min(chain.log_leak - log_probability, 0.0))
            error = EPSILON * (2 * steps + 4 * states + 8 * abs(log_probability) + 8 * abs(s) * event.within[0])
            return Value(precision.from_log(log_probability), error + leak)
    raise NoMethodError("no tilt makes this window typical, and its probability underflows")
