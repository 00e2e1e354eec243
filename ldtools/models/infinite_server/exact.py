"""The occupancy's tail, from its generating function on a circle through the saddle point."""

import math

import numpy as np

from ldtools.arrivals import PoissonProcess
from ldtools.errors import NoMethodError
from ldtools.laws import Poisson, measure
from ldtools.models.infinite_server import cumulant as occupancy
from ldtools.models.infinite_server.exposure import FINE, FINEST, Accuracy, exposure_of
from ldtools.models.infinite_server.model import Occupancy
from ldtools.numerics import precision
from ldtools.numerics.arrays import EPSILON
from ldtools.numerics.contour import Value

_MAX_POINTS = 2**17


def _log_tail(event: Occupancy, points: int, accuracy: Accuracy) -> tuple[float, float, float]:
    """The log tail, the tilted mass behind it, and the tilted mass outside the window of counts."""
    theta, first = occupancy.saddle(event).theta, math.floor(event.above) + 1
    probe, step = occupancy.with_slope(np.array([theta]), event.above)
    circle = theta + 2j * np.pi * np.arange(points // 2 + 1) / points
    cumulant = occupancy.solve(exposure_of(event), np.append(circle, probe), accuracy).cumulant
    mean = cumulant[-1].imag / step
    counts = max(0, round(mean) - points // 2) + np.arange(points)
    masses = np.fft.irfft(np.exp(cumulant[:-1] - cumulant[0].real).conj(), points)[counts % points]
    # Mass outside the window wraps around, and moves the mean by a multiple of its length.
    outside = abs((counts - mean) @ masses) / points + abs(masses[-8:]).sum()
    inside = counts >= first
    mass = float(masses[inside] @ np.exp(-theta * (counts[inside] - first)))
    return cumulant[0].real - theta * first + math.log(max(mass, 1e-300)), mass, outside


def on_a_circle(event: Occupancy, digits: int) -> Value:
    points = 2 * math.ceil(8 * math.sqrt(occupancy.saddle(event).variance) + 16)
    while True:
        if points > _MAX_POINTS:
            raise NoMethodError(f"the occupancy spreads over more than {_MAX_POINTS:,} values, which is the limit")
        first, mass, outside = _log_tail(event, points, FINE)
        if outside < max(1e-11 * mass, 1e-14, 1e-15 * event.model.sources) or (points > 4096 and outside < 1e-9):
            break
        points *= 2
    second, mass, outside = _log_tail(event, points + points // 8 * 2, FINEST)
    rounding = 16 * EPSILON * (event.model.sources + event.above + abs(second)) + 4 * EPSILON / max(mass, 1e-300)
    error = 2 * abs(second - first) + rounding + outside / max(mass, 1e-300)
    return Value(precision.from_log(min(second, 0.0)), error)


def refuses_poisson_tail(event: Occupancy) -> str | None:
    arrivals = event.model.arrivals
    return None if isinstance(arrivals, PoissonProcess) and not arrivals.batch else "needs single Poisson arrivals"


def poisson_tail(event: Occupancy, digits: int) -> Value:
    model, level = event.model, math.floor(event.above)
    mean = model.speed * model.sources * model.arrivals.mean_rate * measure.mean_up_to(model.service, event.time)
    log_tail = float(Poisson(mean).log_survival(level))
    # The tail magnifies the mean's error by this much, and its own formula cancels terms of the second size.
    error = 2e-15 * (abs(level - mean) + math.sqrt(mean) + 1) + EPSILON * (level + 1) * math.log(level + 3)
    return Value(precision.from_log(log_tail), error + 4 * EPSILON * abs(log_tail))
