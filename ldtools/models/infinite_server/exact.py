"""The occupancy's tail, from its generating function on a circle through the saddle point.

With K(θ) = log E exp(θQ), the law of Q tilted by θ has the Fourier transform exp(K(θ + iω) − K(θ)). An inverse FFT
gives its masses q_n on a window around its mean, and then

    P(Q ≥ m) = exp(K(θ) − θm) Σ_(n ≥ m) q_n exp(−θ(n − m)).

At the saddle point the masses near m are the largest, so the sum keeps its relative accuracy.
"""

import math
from typing import NamedTuple

import numpy as np

from ldtools.arrivals import PoissonProcess
from ldtools.errors import NoMethodError
from ldtools.laws import Poisson, measure
from ldtools.models.infinite_server import cumulant as occupancy
from ldtools.models.infinite_server.budget import Budget
from ldtools.models.infinite_server.exposure import FINE, FINEST, Accuracy, exposure_of
from ldtools.models.infinite_server.model import Occupancy
from ldtools.numerics import precision
from ldtools.numerics.arrays import EPSILON, TINY
from ldtools.numerics.contour import Value

_MAX_POINTS = 2**17  # bounds the memory, as half of them are solved for at once
# The first window reaches this far to each side; the extra counts are for small, skewed laws.
_WINDOW_DEVIATIONS = 8
_WINDOW_EXTRA = 16
_EDGE_COUNTS = 8  # mass on the window's last counts shows that more lies beyond

# The window is wide enough once the mass outside is below the solver's own error, or the noise of rounding.
_OUTSIDE_SHARE = 1e-11
_NOISE = 1e-14
_NOISE_A_SOURCE = 1e-15
# A large window is dear to double, and gathers more noise.
_LARGE_WINDOW = 4096
_LARGE_WINDOW_NOISE = 1e-9

_CUMULANT_ROUNDING = 16 * EPSILON  # relative to the terms of the log tail
_MASS_ROUNDING = 4 * EPSILON  # absolute, from the FFT
_POISSON_MEAN_ERROR = 2e-15  # relative, of the integral that gives it


class _Inversion(NamedTuple):
    log_tail: float
    mass: float  # the sum over the tilted masses
    outside: float  # the tilted mass outside the window of counts


def _invert(event: Occupancy, points: int, accuracy: Accuracy, budget: Budget) -> _Inversion:
    theta = occupancy.saddle(event).theta
    first = math.floor(event.above) + 1
    probe, step = occupancy.with_slope(np.array([theta]), event.above)
    half_circle = theta + 2j * np.pi * np.arange(points // 2 + 1) / points
    cumulants = occupancy.solve(exposure_of(event), np.append(half_circle, probe), accuracy, budget).cumulant
    at_saddle = cumulants[0].real
    mean = cumulants[-1].imag / step

    counts = max(0, round(mean) - points // 2) + np.arange(points)
    transform = np.exp(cumulants[:-1] - at_saddle)
    masses = np.fft.irfft(transform.conj(), points)[counts % points]
    # Mass outside the window wraps around, and moves the mean by a multiple of its length.
    outside = abs((counts - mean) @ masses) / points + abs(masses[-_EDGE_COUNTS:]).sum()
    inside = counts >= first
    mass = float(masses[inside] @ np.exp(-theta * (counts[inside] - first)))
    return _Inversion(at_saddle - theta * first + math.log(max(mass, TINY)), mass, outside)


def _is_wide_enough(inversion: _Inversion, points: int, sources: int) -> bool:
    if points > _LARGE_WINDOW and inversion.outside < _LARGE_WINDOW_NOISE:
        return True
    return inversion.outside < max(_OUTSIDE_SHARE * inversion.mass, _NOISE, _NOISE_A_SOURCE * sources)


def on_a_circle(event: Occupancy, digits: int) -> Value:
    sources = event.model.sources
    deviation = math.sqrt(occupancy.saddle(event).variance)
    points = 2 * math.ceil(_WINDOW_DEVIATIONS * deviation + _WINDOW_EXTRA)
    budget = Budget()
    while True:
        if points > _MAX_POINTS:
            raise NoMethodError(f"the occupancy spreads over more than {_MAX_POINTS:,} values, which is the limit")
        spent_before = budget.spent
        fine = _invert(event, points, FINE, budget)
        budget.foresee(budget.spent - spent_before)  # the next solve has more points, whichever it is
        if _is_wide_enough(fine, points, sources):
            break
        points *= 2
    # A quarter more points, and still an even number, so that the two do not share an error of wrapping around.
    finest = _invert(event, points + points // 8 * 2, FINEST, budget)
    mass = max(finest.mass, TINY)
    rounding = _CUMULANT_ROUNDING * (sources + event.above + abs(finest.log_tail)) + _MASS_ROUNDING / mass
    error = 2 * abs(finest.log_tail - fine.log_tail) + rounding + finest.outside / mass
    return Value(precision.from_log(min(finest.log_tail, 0.0)), error)


def refuses_poisson_tail(event: Occupancy) -> str | None:
    arrivals = event.model.arrivals
    return None if isinstance(arrivals, PoissonProcess) and not arrivals.batch else "needs single Poisson arrivals"


def poisson_tail(event: Occupancy, digits: int) -> Value:
    """With Poisson arrivals, Q is Poisson with mean rate · E min(service, time)."""
    model = event.model
    level = math.floor(event.above)
    mean = model.speed * model.sources * model.arrivals.mean_rate * measure.mean_up_to(model.service, event.time)
    log_tail = float(Poisson(mean).log_survival(level))
    from_mean = _POISSON_MEAN_ERROR * (abs(level - mean) + math.sqrt(mean) + 1)  # the tail magnifies it this much
    cancellation = EPSILON * (level + 1) * math.log(level + 3)  # between the terms of the tail's own formula
    return Value(precision.from_log(log_tail), from_mean + cancellation + 4 * EPSILON * abs(log_tail))
