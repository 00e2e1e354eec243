"""The finite-time cumulant log E exp(θQ) of the infinite-server queue, and its saddle point."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from ldtools.core.description import derived
from ldtools.errors import NoMethodError
from ldtools.laws import measure
from ldtools.models.infinite_server import collocation, lattice, phases
from ldtools.models.infinite_server.exposure import ROUGH, Accuracy, Exposure, exposure_of
from ldtools.models.infinite_server.model import Occupancy
from ldtools.numerics.arrays import Array, floats, log
from ldtools.numerics.roots import solve_one

MAX_EXCESS = 30_000
_MAX_GRID_ARRIVALS = 1e-3  # of the collocation's: a grid pays for every arrival


@dataclass(frozen=True)
class Solution:
    """The cumulant at each θ, and the path that led to it at the first, real one."""

    cumulant: Array
    times: Array
    log_h: Array  # by time and state
    by_horizon: Array  # the steady-state cumulant with customers older than each time taken as Poisson


class _Overshoot(Exception):
    """The cumulant has passed its ceiling, and following it further would be slow."""


def solve(exposure: Exposure, thetas: Array, accuracy: Accuracy, ceiling: float = math.inf) -> Solution:
    """Solve at complex `thetas`; the first is real, and the others have about its real part."""
    dynamics, theta = exposure.dynamics, float(thetas[0].real)
    on_grid = any(map(measure.is_discrete, dynamics.laws))
    horizon = exposure.horizon
    if exposure.steady:
        limit = accuracy.max_arrivals * (_MAX_GRID_ARRIVALS if on_grid else 1)
        horizon = exposure.steady_horizon(theta, accuracy, limit)
    route = lattice if on_grid else phases if phases.suits(exposure, horizon) else collocation
    # With stationary arrivals, splitting on the oldest gives E = 1 + rate ∫ (ζ - 1) h. Where gaps are
    # exponential the start is stationary already.
    by_oldest = exposure.steady and route is not phases
    total, log_scale, reached = np.ones(thetas.size, complex), 0.0, 0.0
    times, log_h, log_totals = [], [], []
    for stretch in route.stretches(exposure, thetas, horizon, accuracy):
        if by_oldest:
            assert stretch.integrate is not None
            added = stretch.marks * (dynamics.arrival_rates @ stretch.h)
            total = total * math.exp(log_scale - stretch.log_scale)
            weights, first = np.atleast_2d(stretch.integrate)[-1], added[:, 0].real
            real = total[0] + (stretch.integrate @ first if stretch.integrate.ndim == 2 else np.cumsum(weights * first))
            total[stretch.columns] += weights @ added
            reached += weights.sum()
        else:
            total = np.zeros_like(total)
            total[stretch.columns] = dynamics.initial @ stretch.h[-1]
            real, reached = stretch.h[..., 0] @ dynamics.initial, horizon
        log_scale = stretch.log_scale
        if log_scale > ceiling / exposure.sources + 50:
            raise _Overshoot
        times.append(stretch.times)
        log_h.append(log(np.maximum(stretch.h[..., 0].real, 1e-300)) + log_scale)
        log_totals.append(log(abs(real)) + log_scale)
    cumulant = np.log(np.where(total == 0, 1e-300, total)) + log_scale
    ages, by_horizon = np.concatenate(times), np.concatenate(log_totals)
    if exposure.steady:
        cumulant += special.expm1(thetas) * exposure.old_customers(floats(reached))
        by_horizon += math.expm1(theta) * exposure.old_customers(ages)
    if not np.isfinite(cumulant).all():
        raise NoMethodError("the generating function overflows at this level")
    return Solution(exposure.sources * cumulant, ages, np.concatenate(log_h), exposure.sources * by_horizon)


class Tilt(NamedTuple):
    """The cumulant at θ, and the mean and variance of the occupancy tilted by θ."""

    theta: float
    cumulant: float
    mean: float
    variance: float
    solution: Solution


def with_slope(thetas: Array, size: float) -> tuple[Array, float]:
    """Points whose cumulant has imaginary part slope × step, free of cancellation; and that step."""
    step = 1e-9 / max(size, 1.0)
    return thetas + 1j * step, step


def tilt(event: Occupancy, theta: float, accuracy: Accuracy = ROUGH, ceiling: float = math.inf) -> Tilt:
    exposure, size = exposure_of(event), max(event.above, 1.0)
    shift = min(1e-3 / size, (exposure.theta_limit - theta) * 1e-3)
    probes, step = with_slope(theta + floats([0.0, -shift, shift]), size)
    solution = solve(exposure, np.append(theta, probes), accuracy, ceiling)
    mean, lower, upper = solution.cumulant[1:].imag / step
    return Tilt(theta, solution.cumulant[0].real, mean, max((upper - lower) / (2 * shift), 1e-300), solution)


@derived
def untilted(event: Occupancy) -> Tilt:
    return tilt(event, 0.0)


def saddle_at(event: Occupancy, target: float, closeness: float, accuracy: Accuracy = ROUGH) -> Tilt:
    """The tilt whose mean is within `closeness` standard deviations of `target`; none below the mean."""
    latest = untilted(event)
    if target <= latest.mean:
        return latest
    limit = exposure_of(event).theta_limit
    # This is about the cumulant of one source at the saddle, and the number of steps grows with it.
    if (target - latest.mean) * latest.mean / max(
        latest.variance, latest.mean, 1e-300
    ) > MAX_EXCESS * event.model.sources:
        raise NoMethodError(f"the level is more than {MAX_EXCESS:,} a source above the mean, which is the limit")
    # Against a shortest gap, a strong twist gives every arrival its own boundary layer, which takes minutes.
    dynamics, sources = exposure_of(event).dynamics, event.model.sources
    is_packed = dynamics.shortest_gap > 0 and not any(map(measure.is_discrete, dynamics.laws))

    def miss(theta: float) -> tuple[float, float]:
        nonlocal latest
        if theta >= limit:  # not a bound of the search, which would bisect towards it
            return 1.0, math.nan
        try:
            latest = tilt(event, theta, accuracy, ceiling=1.2 * theta * target)  # convexity: cumulant ≤ θ · mean
        except _Overshoot:
            return 1.0, math.nan
        if is_packed and latest.mean < target and theta > 30 and theta * latest.mean - latest.cumulant > 2000 * sources:
            raise NoMethodError("the level needs gaps near their shortest, and its probability is below 1e-800")
        if abs(latest.mean - target) <= closeness * min(math.sqrt(latest.variance), target):
            return 0.0, 1.0
        # The log of the mean is nearly linear in θ. A wild step would make the next solve slow.
        distance = math.log(max(latest.mean, 1e-300) / target)
        return distance, max(latest.variance / max(latest.mean, 1e-300), abs(distance) / (2 + theta))

    distance = math.log(target / max(latest.mean, 1e-300))
    start = min(distance * latest.mean / max(latest.variance, latest.mean / 4), 3.0, limit / 2)
    solve_one(miss, (0.0, math.inf), start or min(1.0, limit / 2), 1.0, rtol=1e-10)
    if abs(latest.mean - target) > 3 * math.sqrt(latest.variance) + 1:
        raise NoMethodError("the level is too extreme: its twist is beyond the range of doubles")
    return latest


def threshold(event: Occupancy) -> float:
    """Halfway between the last count outside the event and the first inside."""
    return math.floor(event.above) + 0.5


@derived
def saddle(event: Occupancy) -> Tilt:
    return saddle_at(event, threshold(event), closeness=0.02)
