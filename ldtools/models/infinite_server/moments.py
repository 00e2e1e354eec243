"""The mean occupancy: rate · E min(service, time) if the arrivals are stationary, and else the cumulant's slope."""

import math

import numpy as np

from ldtools.arrivals.process import dynamics_of
from ldtools.core.methods import NotForThis
from ldtools.laws import measure
from ldtools.models.infinite_server import cumulant as finite_time
from ldtools.models.infinite_server.asymptotics import limit_mean
from ldtools.models.infinite_server.budget import Budget
from ldtools.models.infinite_server.exposure import FINE, FINEST, NO_DYNAMICS, ROUGH, Accuracy, exposure_of
from ldtools.models.infinite_server.model import Occupancy
from ldtools.numerics.contour import Value

_GRID_GAIN = 4  # as in `exact`


def refuses_infinite(event: Occupancy) -> str | None:
    batch = event.model.arrivals.batch
    return None if batch and math.isinf(batch.mean) else NotForThis("it is for batches without a mean")


def infinite(event: Occupancy, digits: int) -> Value:
    return Value(math.inf, 0.0)


def refuses_little(event: Occupancy) -> str | None:
    if (dynamics := dynamics_of(event.model.arrivals)) is None:
        return NO_DYNAMICS
    is_stationary = math.isinf(event.time) or (dynamics.is_renewal and measure.exponential_rate(dynamics.laws[0]))
    return None if is_stationary or math.isinf(limit_mean(event)) else "needs Poisson arrivals or the steady state"


def by_little(event: Occupancy, digits: int) -> Value:
    return Value(limit_mean(event), measure.TAIL_NOISE)


def by_slope(event: Occupancy, digits: int) -> Value:
    budget = Budget()

    def solved(accuracy: Accuracy) -> tuple[float, finite_time.Solution]:
        probe, step = finite_time.with_slope(np.zeros(1), limit_mean(event))
        solution = finite_time.solve(exposure_of(event), np.append(0.0, probe), accuracy, budget)
        return float(solution.cumulant[-1].imag / step), solution

    (mean, finest), (fine, _) = solved(FINEST), solved(FINE)
    distance = abs(mean - fine)
    if finest.gridded:  # two grids may agree by chance
        distance = max(distance, abs(mean - solved(ROUGH)[0]) / _GRID_GAIN)
    return Value(mean, 2 * distance / mean + finest.error + FINEST.tolerance if mean > 0 else math.inf)
