"""The occupancy's tail, from its generating function on a circle through the saddle point.

With K(θ) = log E exp(θQ), the law of Q tilted by θ has the Fourier transform exp(K(θ + iω) − K(θ)). An inverse FFT
gives its masses q_n on a window around its mean, and then

    P(Q ≥ m) = exp(K(θ) − θm) Σ_(n ≥ m) q_n exp(−θ(n − m)).

At the saddle point the masses near m are the largest, so the sum keeps its relative accuracy. Where rare, large
clusters of customers spread the tilted law far beyond m, a slightly smaller θ needs a much narrower window.
"""

import math
from typing import NamedTuple

import numpy as np

from ldtools.arrivals import PoissonProcess
from ldtools.errors import NoMethodError
from ldtools.laws import Poisson, measure
from ldtools.models.infinite_server import cumulant as occupancy
from ldtools.models.infinite_server import forecast
from ldtools.models.infinite_server.budget import SECOND, Budget
from ldtools.models.infinite_server.exposure import FINE, FINEST, ROUGH, Accuracy, exposure_of
from ldtools.models.infinite_server.model import Occupancy, whole_level
from ldtools.numerics import precision
from ldtools.numerics.arrays import EPSILON, Array
from ldtools.numerics.contour import Value

_MAX_POINTS = 2**17  # bounds the memory, as half of them are solved for at once
# The first window reaches this far to each side; the extra counts are for small, skewed laws.
_WINDOW_DEVIATIONS = 8
_WINDOW_EXTRA = 16
_EDGE_COUNTS = 8  # mass on the window's last counts shows that more lies beyond
_RETREAT = 2.0  # over the level: lowering θ by this much costs at most a factor e² of accuracy

# The window is wide enough once the mass outside is below the solver's own error, or the noise of rounding.
_OUTSIDE_SHARE = 1e-11
_NOISE = 1e-14
_NOISE_A_SOURCE = 1e-15
_NOISE_A_COUNT = EPSILON  # the phases on the circle grow with the level
# A large window is dear to double, and gathers more noise.
_LARGE_WINDOW = 4096
_LARGE_WINDOW_NOISE = 1e-9

_CUMULANT_ROUNDING = 16 * EPSILON  # relative to the terms of the log tail
_MASS_ROUNDING = 4 * EPSILON  # absolute, from the FFT
_GRID_GAIN = 4  # a grid's error falls at least this many times from ROUGH's to FINEST's, though not steadily
_STALLED = 30  # times the work of the fine solve; the finest normally takes twice that,
_LEAST_ALLOWANCE = 8 * SECOND  # and is always granted this much
_POISSON_MEAN_ERROR = 2e-15  # relative, of the integral that gives it


class _Inversion(NamedTuple):
    log_tail: float
    mass: float  # the sum over the tilted masses, over the largest of their weights
    outside: float  # the tilted mass outside the window of counts
    unmet: float  # the solver's known error
    gridded: bool  # whether gaps were moved onto a grid


def _centre(event: Occupancy, budget: Budget) -> occupancy.Tilt:
    """The tilt whose circle is used."""
    saddle = occupancy.saddle(event)
    level = occupancy.threshold(event)
    if not saddle.theta or saddle.variance < (level + _WINDOW_EXTRA) ** 2:
        return saddle
    return occupancy.tilt(event, max(saddle.theta - _RETREAT / (level + 1), 0.0), budget)


def _half_circle(theta: float, points: int) -> Array:
    return theta + 2j * np.pi * np.arange(points // 2 + 1) / points


def _invert(event: Occupancy, theta: float, points: int, accuracy: Accuracy, budget: Budget, power: int) -> _Inversion:
    exposure = exposure_of(event)
    first = whole_level(event) + 1
    probe, step = occupancy.with_slope(np.array([theta]), event.above)
    solution = occupancy.solve(exposure, np.append(_half_circle(theta, points), probe), accuracy, budget)
    cumulants = solution.cumulant
    at_saddle = cumulants[0].real
    mean = cumulants[-1].imag / step

    counts = max(0, round(mean) - points // 2) + np.arange(points)
    transform = np.exp(cumulants[:-1] - at_saddle)
    masses = np.fft.irfft(transform.conj(), points)[counts % points]
    # Mass outside the window wraps around, and moves the mean by a multiple of its length.
    outside = abs((counts - mean) @ masses) / points + abs(masses[-_EDGE_COUNTS:]).sum()
    inside = counts >= first
    weights = np.exp(-theta * (counts[inside] - first)) * (counts[inside] - event.above) ** power
    mass = float(masses[inside] @ weights)
    largest = float(weights.max(initial=0.0)) if power else 1.0
    log_tail = at_saddle - theta * first + math.log(mass) if mass > 0 else math.nan
    return _Inversion(log_tail, mass / (largest or 1.0), outside, solution.error, solution.gridded)


def _is_wide_enough(inversion: _Inversion, points: int, event: Occupancy) -> bool:
    if points > _LARGE_WINDOW and inversion.outside < _LARGE_WINDOW_NOISE:
        return True
    noise = max(_NOISE, _NOISE_A_SOURCE * event.model.sources, _NOISE_A_COUNT * event.above)
    return inversion.outside < max(_OUTSIDE_SHARE * inversion.mass, noise, inversion.unmet)


def _moment(event: Occupancy, power: int) -> tuple[float, float]:
    """The log of E (Q − level)^power over the event, and its error."""
    sources = event.model.sources
    forecast.before_the_search(event)
    budget = Budget(occupancy.saddle(event).search_work)
    centre = _centre(event, budget)
    reach = max(_WINDOW_DEVIATIONS * math.sqrt(centre.variance), occupancy.threshold(event) - centre.mean)
    points = 2 * math.ceil(reach + _WINDOW_EXTRA)
    while True:
        points = forecast.widened(event, centre, points)
        if points > _MAX_POINTS:
            raise NoMethodError(f"the count spreads over more than {_MAX_POINTS:,} values, which is the limit")
        forecast.before_the_circle(event, centre, _half_circle(centre.theta, points), budget)
        spent_before = budget.spent
        fine = _invert(event, centre.theta, points, FINE, budget, power)
        is_wide_enough = _is_wide_enough(fine, points, event)
        solves_left = 1 if is_wide_enough else 2  # each with more points than this one
        fine_work = budget.spent - spent_before
        budget.foresee(solves_left * fine_work)
        if is_wide_enough:
            break
        points *= 2
    # A quarter more points, and still an even number, so that the two do not share an error of wrapping around.
    more_points = points + points // 8 * 2
    try:
        allowance = budget.with_at_most(max(_STALLED * fine_work, _LEAST_ALLOWANCE))
        finest = _invert(event, centre.theta, more_points, FINEST, allowance, power)
    except NoMethodError:  # rounding can stall the finest tolerance, and then a rough solve checks the fine one
        finest, fine = fine, _invert(event, centre.theta, more_points, ROUGH, budget, power)
    distance = abs(finest.log_tail - fine.log_tail)
    if finest.gridded:  # two grids may agree by chance
        rough = _invert(event, centre.theta, points, ROUGH, budget, power)
        distance = float(np.maximum(distance, abs(finest.log_tail - rough.log_tail) / _GRID_GAIN))
    if math.isnan(distance):
        raise NoMethodError("the probability is lost in the rounding of its generating function")
    rounding = _CUMULANT_ROUNDING * (sources + abs(event.above) + abs(finest.log_tail))
    error = 2 * distance + rounding + finest.unmet + (_MASS_ROUNDING + finest.outside) / finest.mass
    return finest.log_tail, error


def on_a_circle(event: Occupancy, digits: int) -> Value:
    log_tail, error = _moment(event, power=0)
    # A probability above 1 is wrong by at least that much.
    return Value(precision.from_log(min(log_tail, 0.0)), max(error, log_tail))


def excess_on_a_circle(event: Occupancy, digits: int) -> Value:
    log_excess, error = _moment(event, power=1)
    return Value(precision.from_log(log_excess), error)


def refuses_poisson_tail(event: Occupancy) -> str | None:
    arrivals = event.model.arrivals
    return None if isinstance(arrivals, PoissonProcess) and not arrivals.batch else "needs single Poisson arrivals"


def poisson_tail(event: Occupancy, digits: int) -> Value:
    """With Poisson arrivals, Q is Poisson with mean rate · E min(service, time)."""
    model = event.model
    level = whole_level(event)
    mean = model.speed * model.sources * model.arrivals.mean_rate * measure.mean_up_to(model.service, event.time)
    log_tail = float(Poisson(mean).log_survival(level))
    mean_error = max(_POISSON_MEAN_ERROR, measure.quadrature_noise(model.service))
    from_mean = mean_error * (abs(level - mean) + math.sqrt(mean) + 1)  # the tail magnifies it this much
    cancellation = EPSILON * (level + 1) * math.log(level + 3)  # between the terms of the tail's own formula
    return Value(precision.from_log(log_tail), from_mean + cancellation + 4 * EPSILON * abs(log_tail))
