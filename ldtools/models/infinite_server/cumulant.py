"""The finite-time cumulant log E exp(θQ) of the infinite-server queue, and its saddle point.

For one source, E exp(θQ) is the mean product of the arrivals' marks ζ (see `exposure`). Let h_i(s) be that mean when a
move starts in state i with time s left. Splitting on the first move, with chance p, gap X and target j, gives

    h_i(s) = Σ p [P(X > s) + E (ζ h_j)(s − X) 1(X ≤ s)],

where ζ is 1 for a move without an arrival. `collocation`, `lattice` and `phases` each solve this renewal equation.
From an empty start, E exp(θQ) is h at the horizon. With stationary arrivals, splitting on the oldest gives

    E exp(θQ) = 1 + Σ_j (rate of arrivals into state j) ∫ (ζ(s) − 1) h_j(s) ds.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from ldtools.core.description import derived
from ldtools.errors import NoMethodError
from ldtools.models.infinite_server import collocation, lattice, phases
from ldtools.models.infinite_server.budget import Budget
from ldtools.models.infinite_server.exposure import ROUGH, Accuracy, Exposure, Stretch, exposure_of
from ldtools.models.infinite_server.model import Occupancy
from ldtools.numerics.arrays import TINY, Array, floats, log
from ldtools.numerics.roots import solve_one

_MAX_GRID_ARRIVALS = 1e-3  # of the collocation's: a grid pays for every arrival

# Both steps in θ are divided by the level, since exp(θQ) changes on the scale 1 / Q.
_COMPLEX_STEP = 1e-9  # for the mean; its square is lost in rounding
_DIFFERENCE_STEP = 1e-3  # for the variance, as a difference of means

# By convexity the cumulant at θ is at most θ · mean, so a θ whose cumulant passes θ · target is beyond the saddle.
_CEILING_FACTOR = 1.2  # a θ just beyond it still gives a good Newton step
_CEILING_MARGIN = 50  # the scale of h, in its largest state, only approximates the cumulant

# A wild step in θ would make the next solve slow.
_MAX_FIRST_TWIST = 3.0
_LEAST_FIRST_DISPERSION = 0.25  # variance over mean; regular arrivals would send the first guess too far
_MAX_TWIST_STEP = 2  # plus θ itself
_TWIST_RTOL = 1e-10  # ends a search that the solver's own error keeps from coming close enough
_CLOSENESS = 0.02  # in standard deviations; the approximation corrects for the rest, and other uses need no more
_MAX_MISS = 3  # standard deviations from the level, beyond which the search has failed

# What a level is foreseen to cost, before the solves that would show it.
_EXCESS_WORK = 4000.0  # in the budget's units: an exact value's panels, for each unit of one source's cumulant
_PACKED_TWIST = 30  # beyond this twist,
_PACKED_EXPONENT = 2000  # and this exponent for each source, gaps crowd against their shortest


@dataclass(frozen=True)
class Solution:
    """The cumulant at each θ, and the path that led to it at the first, real one."""

    cumulant: Array
    times: Array
    log_h: Array  # by time and state
    by_horizon: Array  # the steady-state cumulant with customers older than each time taken as Poisson


class _Progress(NamedTuple):
    """E exp(θQ) for one source up to the end of a stretch, on the stretch's scale."""

    stretch: Stretch
    total: Array  # by θ
    running: Array  # at the real θ, by the stretch's times
    covered: float  # the greatest age that the last total accounts for


class _Overshoot(Exception):
    """The cumulant has passed its ceiling, and following it further would be slow."""


def _from_the_start(exposure: Exposure, stretches: Iterable[Stretch], size: int, horizon: float) -> Iterator[_Progress]:
    """h, averaged over the first state."""
    initial = exposure.dynamics.initial
    for stretch in stretches:
        total = np.zeros(size, complex)
        total[stretch.columns] = initial @ stretch.h[-1]
        yield _Progress(stretch, total, stretch.h[..., 0] @ initial, horizon)


def _by_oldest_arrival(exposure: Exposure, stretches: Iterable[Stretch], size: int) -> Iterator[_Progress]:
    """1 + rate ∫ (ζ − 1) h, for stationary arrivals."""
    total = np.ones(size, complex)
    log_scale = 0.0
    covered = 0.0
    for stretch in stretches:
        assert stretch.integrate is not None
        total = total * math.exp(log_scale - stretch.log_scale)
        log_scale = stretch.log_scale
        integrand = stretch.marks * (exposure.dynamics.arrival_rates @ stretch.h)
        if stretch.integrate.ndim == 2:
            weights = stretch.integrate[-1]
            running = total[0] + stretch.integrate @ integrand[:, 0].real
        else:
            weights = stretch.integrate
            running = total[0] + np.cumsum(weights * integrand[:, 0].real)
        total[stretch.columns] += weights @ integrand
        covered += weights.sum()
        yield _Progress(stretch, total, running, covered)


def _follow(exposure: Exposure, thetas: Array, accuracy: Accuracy, budget: Budget) -> Iterator[_Progress]:
    """Choose the horizon and the route, and solve stretch by stretch."""
    horizon = exposure.horizon
    if exposure.steady:
        max_arrivals = accuracy.max_arrivals * (_MAX_GRID_ARRIVALS if exposure.has_discrete_gaps else 1)
        horizon = exposure.steady_horizon(float(thetas[0].real), accuracy, max_arrivals)
    if exposure.has_discrete_gaps:
        route = lattice.stretches
    elif phases.suits(exposure, horizon):
        route = phases.stretches
    else:
        route = collocation.stretches
    stretches = route(exposure, thetas, horizon, accuracy, budget)
    # Where gaps are exponential the start is stationary already.
    if exposure.steady and route is not phases.stretches:
        return _by_oldest_arrival(exposure, stretches, thetas.size)
    return _from_the_start(exposure, stretches, thetas.size, horizon)


def solve(exposure: Exposure, thetas: Array, accuracy: Accuracy, budget: Budget, ceiling: float = math.inf) -> Solution:
    """Solve at complex `thetas`; the first is real, and the others have about its real part."""
    times, log_h, log_totals = [], [], []
    for progress in _follow(exposure, thetas, accuracy, budget):
        stretch = progress.stretch
        if stretch.log_scale > ceiling / exposure.sources + _CEILING_MARGIN:
            raise _Overshoot
        times.append(stretch.times)
        log_h.append(log(np.maximum(stretch.h[..., 0].real, TINY)) + stretch.log_scale)
        log_totals.append(log(abs(progress.running)) + stretch.log_scale)
    cumulant = np.log(np.where(progress.total == 0, TINY, progress.total)) + stretch.log_scale
    ages = np.concatenate(times)
    by_horizon = np.concatenate(log_totals)
    if exposure.steady:  # older customers count as Poisson
        cumulant += special.expm1(thetas) * exposure.old_customers(floats(progress.covered))
        by_horizon += math.expm1(thetas[0].real) * exposure.old_customers(ages)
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
    step = _COMPLEX_STEP / max(size, 1.0)
    return thetas + 1j * step, step


def tilt(event: Occupancy, theta: float, budget: Budget, accuracy: Accuracy = ROUGH, ceiling: float = math.inf) -> Tilt:
    exposure = exposure_of(event)
    size = max(event.above, 1.0)
    shift = min(_DIFFERENCE_STEP / size, (exposure.theta_limit - theta) * _DIFFERENCE_STEP)
    probes, step = with_slope(theta + floats([0.0, -shift, shift]), size)
    solution = solve(exposure, np.append(theta, probes), accuracy, budget, ceiling)
    mean, lower, upper = solution.cumulant[1:].imag / step
    variance = max((upper - lower) / (2 * shift), TINY)
    return Tilt(theta, solution.cumulant[0].real, mean, variance, solution)


@derived
def untilted(event: Occupancy) -> Tilt:
    return tilt(event, 0.0, Budget())


def _work_of_excess(exposure: Exposure, typical: Tilt, target: float) -> float:
    """The work grows with one source's cumulant at the saddle, which the level's excess over the mean foretells."""
    cumulant = (target - typical.mean) * typical.mean / max(typical.variance, typical.mean, TINY)
    return _EXCESS_WORK * cumulant / exposure.sources


def _work_of_packing(exposure: Exposure, below: Tilt) -> float:
    """Against a shortest gap, a strong twist gives every arrival its own boundary layer.

    The finer solves then crawl through the first one, so no finite price is known. `below` is a tilt that still
    falls short of the level.
    """
    if exposure.has_discrete_gaps or not exposure.dynamics.shortest_gap > 0:
        return 0.0
    exponent = below.theta * below.mean - below.cumulant
    return math.inf if below.theta > _PACKED_TWIST and exponent > _PACKED_EXPONENT * exposure.sources else 0.0


def _first_twist(typical: Tilt, target: float, limit: float) -> float:
    """A cautious Newton step from θ = 0, on the log of the mean."""
    distance = math.log(target / max(typical.mean, TINY))
    newton = distance * typical.mean / max(typical.variance, typical.mean * _LEAST_FIRST_DISPERSION)
    return min(newton, _MAX_FIRST_TWIST, limit / 2) or min(1.0, limit / 2)


def saddle_at(event: Occupancy, target: float, closeness: float, accuracy: Accuracy = ROUGH) -> Tilt:
    """The tilt whose mean is within `closeness` standard deviations of `target`; none below the mean."""
    latest = untilted(event)
    if target <= latest.mean:
        return latest
    exposure = exposure_of(event)
    limit = exposure.theta_limit
    budget = Budget()
    budget.foresee(_work_of_excess(exposure, latest, target))
    too_far, close_enough = (1.0, math.nan), (0.0, 1.0)

    def miss(theta: float) -> tuple[float, float]:
        """log(mean / target), which is nearly linear in θ, and its slope."""
        nonlocal latest
        if theta >= limit:  # not a bound of the search, which would bisect towards it
            return too_far
        try:
            latest = tilt(event, theta, budget, accuracy, ceiling=_CEILING_FACTOR * theta * target)
        except _Overshoot:
            return too_far
        if latest.mean < target:
            budget.foresee(_work_of_packing(exposure, latest))
        if abs(latest.mean - target) <= closeness * min(math.sqrt(latest.variance), target):
            return close_enough
        mean = max(latest.mean, TINY)
        distance = math.log(mean / target)
        least_slope = abs(distance) / (_MAX_TWIST_STEP + theta)
        return distance, max(latest.variance / mean, least_slope)

    solve_one(miss, (0.0, math.inf), _first_twist(latest, target, limit), 1.0, rtol=_TWIST_RTOL)
    if abs(latest.mean - target) > _MAX_MISS * math.sqrt(latest.variance) + 1:
        raise NoMethodError("the level is too extreme: its twist is beyond the range of doubles")
    return latest


def threshold(event: Occupancy) -> float:
    """Halfway between the last count outside the event and the first inside."""
    return math.floor(event.above) + 0.5


@derived
def saddle(event: Occupancy) -> Tilt:
    return saddle_at(event, threshold(event), _CLOSENESS)
