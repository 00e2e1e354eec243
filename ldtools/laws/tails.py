"""The class of a tail, read off its density, and how sure that reading is.

Let Δ(d) be the fall of the log density from the distance d to 2d. It is constant for a power, and in proportion to
d for an exponential. In general Δ(2d) / Δ(d) = 2^β for a tail like exp(−d^β), and β is called its shape here.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ldtools.laws.continuation import Continuation, continuation, continued, last_above
from ldtools.laws.landmarks import LogDensity
from ldtools.numerics.arrays import Array, floats

_DISTANCES = 2.0 ** np.arange(2, 300)  # in spreads, at which a tail is probed; their cubes are still doubles
_FEWEST_PROBES = 4  # a density that vanishes sooner falls faster than any exponential
_MANY_PROBES = 100  # one that can be followed this far has left its lower-order terms behind
_ROUGHLY = 0.02  # the relative difference at which two readings count as the same,
_CLOSELY = 1e-6  # and the same for a rate read far out
_POWER_DECIMALS = 9  # rounding keeps a whole power whole, which decides whether a moment exists
_NOISY_DEPTH = 1e10  # a log density this low keeps six decimals

_FAR_DEPTH = 30  # a tail should have taken its last form where e^-30 of the mass is left
_UNSEEN_DEPTH = 1e4  # a change of form below e^-10000 is harmless in a tail that ends lighter than any exponential
_NEARLY_EXPONENTIAL = 0.95  # a heavy tail with a shape above this looks light over any range in use
_CLEARLY_LIGHT = 1.15  # and one with a shape above this is light, whatever its exact form
_OTHER_SHAPE = 0.3  # lower-order terms move the shape by less than this,
_OTHER_FALL = 1.3  # and the fall by less than this factor
_STEADY_SHAPE = 0.01  # below this a tail has settled on a power


class Tail(NamedTuple):
    rate: float  # the density falls like exp(-rate x): 0 if more slowly than any, inf if faster
    power: float  # the survival function falls like x^-power; inf if faster than any
    doubt: str = ""  # why the reading may mislead, as what the tail does
    continuation: Continuation | None = None
    safe_tilt: float = math.inf  # a stronger one moves the mass to where the log density is mostly rounding error


LIGHTEST = Tail(math.inf, math.inf)


class Tails(NamedTuple):
    lower: Tail
    upper: Tail

    def continuing(self, log_density: LogDensity) -> LogDensity:
        return continued(log_density, [tail.continuation for tail in self if tail.continuation])


def _classify(distances: Array, falls: Array) -> Tail:
    """From the falls at two distances."""
    is_far = distances.size > _MANY_PROBES
    inner = distances.size // 2 if is_far else falls.size - 2
    outer = falls.size - 1
    if abs(falls[outer] / falls[inner] - 1) < _ROUGHLY:
        return Tail(0.0, round(float(falls[outer]) / math.log(2) - 1, _POWER_DECIMALS))
    inner_rate = falls[inner] / distances[inner]
    outer_rate = falls[outer] / distances[outer]
    if not abs(outer_rate / inner_rate - 1) <= (_CLOSELY if is_far else _ROUGHLY):
        return Tail(0.0, math.inf) if outer_rate < inner_rate else LIGHTEST
    # A power of x in front of the exponential shifts the rate by c / distance, which extrapolation removes.
    rate = outer_rate if is_far else 2 * outer_rate - inner_rate
    return Tail(float(rate), math.inf)


def _safe_tilt(log_density: LogDensity, top: float, step: float, rate: float) -> float:
    """The slope far out. It is below the rate if a factor such as exp(√x) stands before the exponential."""
    if not 0 < rate < math.inf:
        return math.inf
    distance = _NOISY_DEPTH / rate
    nearer, further = log_density(top + math.copysign(distance, step) * floats([1, 2]))
    slope = float(nearer - further) / distance
    return slope if slope > rate * (1 - _ROUGHLY) else math.inf


def _is_unseen_or_light(logs: Array, shapes: Array) -> bool:
    """Whether a tail is clearly light for as long as it can matter, as is a mixture of normal laws."""
    is_seen = logs[1:-1] > -_UNSEEN_DEPTH
    return bool((shapes[is_seen] > _CLEARLY_LIGHT).all())


def _doubt(tail: Tail, distances: Array, logs: Array) -> str:
    """Compare the tail where probabilities are small, but still of interest, with its last form."""
    falls = -np.diff(logs)
    shapes = np.log2(falls[1:] / falls[:-1])
    if tail.rate == 0 and shapes[-1] > _NEARLY_EXPONENTIAL:
        return "is taken to be heavy, but is so nearly exponential that it acts as a light one at most levels"
    visible = np.flatnonzero(logs + np.log(distances) > -_FAR_DEPTH)
    near = visible[-1] + 1 if visible.size else 0
    if near >= shapes.size:
        return ""
    if math.isinf(tail.rate) and _is_unseen_or_light(logs[near:], shapes[near:]):
        return ""
    slackens = (falls[near:] * _OTHER_FALL < np.maximum.accumulate(falls[near:])).any()
    slackens |= math.isinf(tail.power) and shapes[near:].min() < min(shapes[-1] - _OTHER_SHAPE, _CLEARLY_LIGHT)
    steepens = shapes[near] < _CLEARLY_LIGHT and shapes[-1] > shapes[near] + _OTHER_SHAPE
    other_rate = 0 < tail.rate * _OTHER_FALL < falls[near] / distances[near]
    other_power = abs(shapes[near]) < _STEADY_SHAPE and falls[-1] > _OTHER_FALL * falls[near]
    if slackens or steepens or other_rate or other_power:
        return "changes its form far out, and is classed by its last form, which may not be the one that acts here"
    return ""


def _read(log_density: LogDensity, top: float, step: float) -> Tail:
    with np.errstate(all="ignore"):
        distances = abs(step) * _DISTANCES
        logs = log_density(top + step * _DISTANCES)
        finite = np.flatnonzero(np.isfinite(logs))
        # The last unbroken run of probes; before it the density may have a gap.
        run = finite[np.flatnonzero(np.diff(finite, prepend=-2) > 1)[-1] :] if finite.size else finite
        if run.size < _FEWEST_PROBES:
            return LIGHTEST
        tail = _classify(distances[run], -np.diff(logs[run]))
        doubt = _doubt(tail, distances[run], logs[run])
        return tail._replace(doubt=doubt, safe_tilt=_safe_tilt(log_density, top, step, tail.rate))


def _is_clearly_light(log_density: LogDensity, top: float, start: float) -> bool:
    nearer, further = np.diff(log_density(top + (start - top) * floats([0.25, 0.5, 1.0])))
    return bool(further < 2**_CLEARLY_LIGHT * nearer)


def read(
    log_density: LogDensity, top: float, step: float, other_end: float, kinks: Sequence[float] = (), whole: bool = False
) -> Tail:
    """The endless tail that falls from `top`, its outermost mode, in the direction of `step`, a spread long."""
    end = last_above(log_density, -math.inf, top, step)
    if end is None:
        return _read(log_density, top, step)
    if any(abs(kink - end) <= _ROUGHLY * abs(end - top) for kink in kinks):  # the formula says that it ends there
        return LIGHTEST
    origins = [other_end, top] if math.isfinite(other_end) else [top, 0.0]
    if (beyond := continuation(log_density, top, step, end, origins, whole)) is not None:
        tail = _read(continued(log_density, [beyond]), top, step)._replace(continuation=beyond)
        if beyond.fits or (math.isinf(tail.rate) and _is_clearly_light(log_density, top, beyond.start)):
            return tail
        return tail._replace(doubt=f"underflows beyond {beyond.start:.4g}, too soon to be sure of its class")
    at_top, at_end = log_density(floats([top, end]))
    if at_top - at_end < _FAR_DEPTH:  # it ends in plain sight
        return LIGHTEST
    tail = _read(log_density, top, step)
    if at_top - at_end < -math.log(np.finfo(float).tiny):
        return tail._replace(doubt=f"cannot be computed beyond {end:.4g}, and is taken to end there")
    return tail
