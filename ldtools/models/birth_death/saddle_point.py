"""The saddle-point approximation of the chance that a passage time T falls in a window.

With K(s) = log E exp(−sT) + log ∫ exp(st) dt, the integral being over the window,

    P(T in the window) ≈ exp K(s) / √(2π K''(s))   at the s where K is least.

This is the method of Daniels, "Saddlepoint approximations in statistics". It is for a window on one side
of the mean; one around the mean is found from its complement.
"""

import math

from ldtools.core.approximation import Approximated
from ldtools.errors import NoMethodError
from ldtools.models.birth_death.chain import Chain, Window, chain_of
from ldtools.models.birth_death.model import FirstPassage
from ldtools.numerics.arrays import EPSILON

_FLATNESS = 1e-4  # an error in K is a relative error in the answer
_DIFFERENCE_STEP = 1e-3  # for K'', relative to s
_STEPS_FROM_POLE = 30  # K'' changes fast near the transform's pole, so the differences keep this far from it
_WIDE_STEP = 1e-2  # for K'' where s is nearly 0, over the window's end
_ROUNDINGS = 100  # a second difference must be this far above the rounding of K
_MOST_MISSED = 0.6  # taking a larger approximate share from 1 would magnify its error
# A short window just before the mean, where a saddle point still exists; in units of the mean.
_PROBE_OPENS = 0.998
_PROBE_CLOSES = 0.999
_PROBE_WIDTH = 1e-3


def _log_curvature(chain: Chain, window: Window, s: float, step: float) -> float | None:
    """log K''(s), unless rounding hides it. It includes the variance of a time spread over the window."""
    left, middle, right = (chain.log_window(s + k * step, window) for k in (-1, 0, 1))
    second_difference = left - 2 * middle + right
    if not _ROUNDINGS * EPSILON * (1 + abs(middle)) < second_difference < math.inf:
        return None
    return math.log(second_difference) - 2 * math.log(step)


def _log_one_sided(chain: Chain, window: Window) -> float:
    s = chain.saddle(window, _FLATNESS)
    step = abs(s) * _DIFFERENCE_STEP
    while math.isinf(chain.log_transform(s - _STEPS_FROM_POLE * step)):
        step /= 8
    log_curvature = _log_curvature(chain, window, s, step)
    _, closes = window
    if log_curvature is None and closes < math.inf:
        # s is far smaller than the scale on which K bends, and the pole may be just left of 0.
        step = _WIDE_STEP / closes
        log_curvature = _log_curvature(chain, window, 2 * step, step)
    if log_curvature is None:
        raise NoMethodError("the saddle point's curvature is lost in rounding; use the exact value or an estimate")
    return chain.log_window(s, window) - (math.log(2 * math.pi) + log_curvature) / 2


def _log_outside(chain: Chain, part: Window) -> float:
    """Where the saddle point is lost against a faint pole, Chernoff's bound serves for a share to be taken from 1."""
    try:
        return _log_one_sided(chain, part)
    except NoMethodError:
        s = chain.saddle(part)
        return chain.log_window(s, part) + math.log(abs(s))


def _share_missed(chain: Chain, window: Window, log_ever: float) -> float:
    """The share of passages that come before or after a window around the mean."""
    opens, closes = window
    outside = []
    if opens > 0:
        outside.append((0.0, opens))
    if closes < math.inf:
        outside.append((closes, math.inf))
    return sum(math.exp(min(_log_outside(chain, part) - log_ever, 0.0)) for part in outside if chain.side(part))


def _log_narrow(chain: Chain, window: Window) -> float:
    """A narrow window around the mean: its width times the density just before the mean."""
    opens, closes = window
    mean = math.exp(chain.log_mean)
    log_density = _log_one_sided(chain, (_PROBE_OPENS * mean, _PROBE_CLOSES * mean)) - math.log(_PROBE_WIDTH * mean)
    return log_density + math.log(min(closes, 2 * mean) - opens)


def approximate(event: FirstPassage) -> Approximated:
    chain, window = chain_of(event), event.within
    log_ever = chain.log_transform(0.0)
    if chain.side(window):
        return Approximated(min(_log_one_sided(chain, window), log_ever))
    missed = _share_missed(chain, window, log_ever)
    if missed < _MOST_MISSED:
        return Approximated(log_ever + math.log1p(-missed))
    return Approximated(min(_log_narrow(chain, window), log_ever))
