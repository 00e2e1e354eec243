"""Quick bounds on the occupancy's tail: the inversion of `exact`, at rough accuracy and with little work allowed.

The masses of the tilted law come from the frequencies of a window of counts. A wide law needs only the low ones, once
the level is blurred as in `numerics.enclosure`, whose bound on the blur holds for batches and several modes too.
Whatever mass lies outside the window, and the solver's error, widen the bounds.
"""

import math

import numpy as np
from scipy import special

from ldtools.core.validity import Unjudgeable
from ldtools.errors import NoMethodError
from ldtools.models.infinite_server import cumulant as finite_time
from ldtools.models.infinite_server import exact
from ldtools.models.infinite_server.budget import SECOND, Budget
from ldtools.models.infinite_server.cumulant import Tilt
from ldtools.models.infinite_server.exposure import ROUGH, exposure_of, refuses_dynamics
from ldtools.models.infinite_server.model import Occupancy, whole_level
from ldtools.numerics import enclosure, precision
from ldtools.numerics.enclosure import Bounds

_LEAST_WORK = 0.3 * SECOND
_SOLVES = 12  # the work allowed, in solves at the saddle point; the search for it has taken about five
_MAX_POINTS = 2**20  # bounds the memory
_WINDOW_DEVIATIONS = 4  # the first window reaches this far to each side of the mean,
_WINDOW_EXTRA = 4  # and these counts more, for small, skewed laws
_EDGE_SHARE = 16  # mass on the last sixteenth of the window shows that more lies beyond
_FIRST_WIDTH = 0.3  # of the blur, over the distance in which the tail falls by a factor e
_BLUR_REACH = 5.5  # a frequency times that width, beyond which the blur leaves less than the solver's error
_CLOSE_ENOUGH = 0.1  # bounds whose logs are this near would not settle a claim by coming nearer
_SAFETY = 4  # mass outside is only estimated, and so is the solver's error

# The search for a tilt, where the approximation has none of its own.
_MAX_TILTS = 12
_NEAR_ENOUGH = 1.0  # standard deviations from the level
_MAX_TWIST_STEP = 2.0


class _Allowance(Budget):
    """A budget with a lower limit."""

    def __init__(self, limit: float) -> None:
        super().__init__()
        self.limit = limit

    def foresee(self, work: float) -> None:
        if self.spent + work > self.limit:
            raise NoMethodError("inverting the generating function is too much work for a quick check")


def _on_window(event: Occupancy, tilt: Tilt, points: int, width: float, budget: Budget) -> Bounds:
    """With the level blurred over `width` counts, if that spares frequencies."""
    frequencies = 2 * np.pi * np.arange(points // 2 + 1) / points
    felt = frequencies[frequencies * width <= _BLUR_REACH]
    cumulants = finite_time.solve(exposure_of(event), tilt.theta + 1j * felt, ROUGH, budget).cumulant
    counts = max(0, round(tilt.mean) - points // 2) + np.arange(points)
    transform = np.exp(cumulants - cumulants[0])
    masses = np.fft.irfft(transform.conj(), points)[counts % points]
    # Mass outside the window wraps around, and moves the mean by a multiple of its length.
    outside = abs((counts - tilt.mean) @ masses) / points + abs(masses[-points // _EDGE_SHARE :]).sum()

    first = whole_level(event) + 1
    excess = counts - first
    if felt.size == frequencies.size:
        mass = masses[excess >= 0] @ np.exp(-tilt.theta * excess[excess >= 0])
        blur = 0.0
    else:
        score = (excess + 0.5) / width
        mass = masses @ np.exp(special.log_ndtr(score) - tilt.theta * excess)
        blur = abs(masses @ np.exp(-(score**2) / 2 - tilt.theta * excess)) / 2
    error = blur + _SAFETY * (outside + ROUGH.tolerance)
    return enclosure.around(mass, error, cumulants[0].real - tilt.theta * first)


def _under_tilt(event: Occupancy, log_claim: float, tilt: Tilt, budget: Budget) -> Bounds:
    deviation = math.sqrt(tilt.variance)
    points = 2 * math.ceil(_WINDOW_DEVIATIONS * deviation + _WINDOW_EXTRA)
    width = _FIRST_WIDTH * deviation / max(tilt.theta * deviation, 1.0)
    while points <= _MAX_POINTS:
        bounds = _on_window(event, tilt, points, width, budget)
        if bounds.settle(log_claim) or bounds.high - bounds.low < _CLOSE_ENOUGH:
            return bounds
        points *= 2
        width /= 2
    raise NoMethodError("the count spreads over too many values for a quick check")


def _tilt_near_level(event: Occupancy, budget: Budget) -> Tilt:
    """Newton's method on the log of the mean, within a bracket. Any tilt gives bounds; a poor one gives wide ones."""
    level = finite_time.threshold(event)
    low, high = 0.0, exposure_of(event).theta_limit
    tilt = finite_time.tilt(event, 0.0, budget)
    if level <= tilt.mean:
        return tilt
    for _ in range(_MAX_TILTS):
        if tilt.mean <= 0 or abs(level - tilt.mean) <= min(_NEAR_ENOUGH * math.sqrt(tilt.variance), level / 2):
            break
        low, high = (tilt.theta, high) if tilt.mean < level else (low, tilt.theta)
        step = math.log(level / tilt.mean) * tilt.mean / tilt.variance
        theta = tilt.theta + min(step, _MAX_TWIST_STEP)
        tilt = finite_time.tilt(event, theta if low < theta < high else (low + high) / 2, budget)
    return tilt


def quick_tilt(event: Occupancy) -> Tilt:
    """A tilt whose mean is near the level, or `NoMethodError` if it takes more work than a quick check may."""
    return _tilt_near_level(event, _Allowance(_LEAST_WORK))


def _poisson(event: Occupancy) -> Bounds:
    log_tail = precision.to_log(exact.poisson_tail(event, digits=1).probability)
    return Bounds(log_tail, log_tail)


def enclose_at_saddle(event: Occupancy, log_claim: float) -> Bounds:
    """For an approximation that has paid for the saddle point already."""
    if exact.refuses_poisson_tail(event) is None:
        return _poisson(event)
    saddle = finite_time.saddle(event)
    return _under_tilt(event, log_claim, saddle, _Allowance(max(_SOLVES * saddle.solution.work, _LEAST_WORK)))


def enclose(event: Occupancy, log_claim: float) -> Bounds:
    if refuses_dynamics(event):
        raise Unjudgeable("only the exponent is known; arrivals that are stated by `transitions` have an exact value")
    if exact.refuses_poisson_tail(event) is None:
        return _poisson(event)
    budget = _Allowance(_LEAST_WORK)
    return _under_tilt(event, log_claim, _tilt_near_level(event, budget), budget)
