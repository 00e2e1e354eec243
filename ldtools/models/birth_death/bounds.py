"""Quick bounds on the chance that a passage time T falls in a window, by a short inversion in doubles.

With F(s) = E exp(−sT), the chance is the integral of F(s) (exp(s · closes) − exp(s · opens)) / (2πis) up any line on
which F is finite. The trapezoidal rule is used on a line a little right of the saddle point, which damps the aliases:
Abate and Whitt, "The Fourier-series method for inverting transforms of probability distributions". T has a smooth
density, so the series is summed under a smooth window, and its error is the change when that window is doubled.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ldtools.models.birth_death.chain import ROUGH_SADDLE, Chain, Window, chain_of, drags
from ldtools.models.birth_death.model import FirstPassage
from ldtools.numerics import enclosure
from ldtools.numerics.arrays import EPSILON, Array
from ldtools.numerics.enclosure import Bounds

_DAMPING = 20.0  # aliases are below e^-20 of Chernoff's bound, and rounding is magnified by e^10
_EDGE = 4.5  # of the smooth window, where erfc has fallen to about e^-20
_LEAST_TERMS = 128
_TERMS_A_ROOT_STATE = 4  # T's spread can be as small as its mean over the square root of the number of states
_MAX_TERMS = 2**13
_MAX_WORK = 1e7  # terms × states, for any series but the first
_GROWTH = 4  # of the terms, from one series to the next
_FACTORS_A_LOG = 6  # a complex logarithm is dear, and so few factors stay within doubles
_SAFETY = 4  # over the last change


class _Share(NamedTuple):
    """(value ± error) · exp(log_unit)."""

    value: float
    error: float
    log_unit: float


def _log_transforms(chain: Chain, s: Array) -> Array:
    route = chain.route
    steps = itertools.islice(drags(route.towards.tolist(), route.away.tolist(), s), route.start, None)
    total = np.zeros_like(s)
    while block := list(itertools.islice(steps, _FACTORS_A_LOG)):
        total -= np.log((1 + np.array(block)).prod(axis=0))
    return total


def _share(chain: Chain, window: Window, count: int) -> _Share:
    """Of a window that is narrow, or opens at 0, or is late and never closes."""
    opens, closes = window
    time = opens if math.isinf(closes) else closes
    period = 2 * time
    saddle = chain.saddle(window, ROUGH_SADDLE)
    s = saddle + (_DAMPING + 2j * math.pi * np.arange(count)) / period
    log_transforms = _log_transforms(chain, s)
    if math.isinf(closes):
        log_ever = chain.log_transform(0.0)
        log_terms = log_ever + s * time + np.log(-special.expm1(log_transforms - log_ever) / s)
    else:
        width_factor = -special.expm1(-s * (closes - opens)) if opens else 1.0
        log_terms = log_transforms + s * time + np.log(width_factor / s)
    log_unit = float(log_terms.real.max())
    terms = np.exp(log_terms - log_unit) * 2 / period
    terms[0] /= 2

    def smoothed(size: int) -> float:
        return float(terms[:size].real @ special.erfc(np.linspace(-_EDGE, _EDGE, size)) / 2)

    value = smoothed(count)
    rounding = EPSILON * (chain.route.states.size + abs(log_terms).max()) * abs(terms).sum()
    log_alias = chain.log_transform(saddle) + saddle * (opens if saddle < 0 else time) - _DAMPING
    error = _SAFETY * (abs(value - smoothed(count // 2)) + rounding + math.exp(min(log_alias - log_unit, 0.0)))
    return _Share(value, error, log_unit)


def _difference(whole: _Share, part: _Share) -> _Share:
    log_unit = max(whole.log_unit, part.log_unit)
    first, second = math.exp(whole.log_unit - log_unit), math.exp(part.log_unit - log_unit)
    return _Share(whole.value * first - part.value * second, whole.error * first + part.error * second, log_unit)


def _chance(chain: Chain, window: Window, count: int) -> _Share:
    """A wide window is the difference of two tails, as its ends need different lines."""
    opens, closes = window
    if opens > closes / 2:
        return _share(chain, window, count)
    if chain.side(window) < 0:
        after = _share(chain, (opens, math.inf), count)
        return after if math.isinf(closes) else _difference(after, _share(chain, (closes, math.inf), count))
    before = _Share(1.0, 0.0, chain.log_transform(0.0)) if math.isinf(closes) else _share(chain, (0.0, closes), count)
    return _difference(before, _share(chain, (0.0, opens), count)) if opens else before


def enclose(event: FirstPassage, log_claim: float) -> Bounds:
    chain = chain_of(event)
    states = chain.route.states.size
    count = max(_LEAST_TERMS, math.ceil(_TERMS_A_ROOT_STATE * math.sqrt(states)))
    while True:
        with np.errstate(all="ignore"):  # a result that is not finite is refused by `around`
            bounds = enclosure.around(*_chance(chain, event.within, count))
        count *= _GROWTH
        if bounds.settle(log_claim) or count > min(_MAX_TERMS, _MAX_WORK / states):
            break
    return Bounds(bounds.low, float(np.logaddexp(bounds.high, chain.log_leak)))
