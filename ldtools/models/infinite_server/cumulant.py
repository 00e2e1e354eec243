"""The finite-time cumulant log E exp(θQ) of the infinite-server queue, and its saddle point.

For one source, E exp(θQ) is the mean product of the arrivals' marks ζ (see `exposure`). Let h_i(s) be that mean when a
move starts in state i with time s left. Splitting on the first move, with chance p, gap X and target j, gives

    h_i(s) = Σ p [P(X > s) + E (ζ h_j)(s − X) 1(X ≤ s)],

where ζ is 1 for a move without an arrival. `collocation`, `lattice` and `phases` each solve this renewal equation.
From an empty start, E exp(θQ) is h at the horizon. With stationary arrivals, splitting on the oldest gives

    E exp(θQ) = 1 + Σ_j (rate of arrivals into state j) ∫ (ζ(s) − 1) h_j(s) ds.
"""

import contextlib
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
from ldtools.models.infinite_server.model import Occupancy, whole_level
from ldtools.models.infinite_server.window import Window, window_at
from ldtools.numerics.arrays import EPSILON, TINY, Array, floats, log
from ldtools.numerics.roots import solve_one

# Steps in θ. exp(θQ) changes on the scale 1 / Q, and its mean on the scale 1 / √Q or more.
_COMPLEX_STEP = 1e-9  # over the level, for the mean; its square is lost in rounding
_DIFFERENCE_STEP = 1e-3  # over the level's root, for the variance as a difference of means,
_MAX_DIFFERENCE_STEP = 0.3  # but at most this over the level, so that all columns keep one scale
_LEAST_DISPERSION = 1e-3  # variance over mean, below which an occupancy is as good as constant
_MAX_VARIANCE_NOISE = 0.1  # of the variance
_SLANT = 4e-3 * EPSILON  # relative, for each move: how far rounding pulls those means apart; measured, with a margin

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
TILT_COLUMNS = 4  # θ itself, and three points for the mean and the variance
SEARCH_SOLVES = 2  # few searches take fewer: one at a first guess, and one at the saddle
_TRIAL_CUMULANT = 400  # of one source: a twist that gives this shows the price of a stronger one, in under a second
_WORTH_A_TRIAL = 5  # times that
_MAX_TRIALS = 3  # each with half the twist, if the last went too far
_LEAST_CUMULANT_WORK = 150.0  # for each unit of that cumulant, where no trial succeeds
_PACKED_TWIST = 30  # beyond this twist,
_PACKED_EXPONENT = 2000  # and this exponent for each source, gaps crowd against their shortest


@dataclass(frozen=True)
class Solution:
    """The cumulant at each θ, and the path that led to it at the first, real one."""

    cumulant: Array
    times: Array
    log_h: Array  # by time and state
    window: Window
    horizons: Array  # one for each time, if the window is stationary
    by_horizon: Array  # the cumulant without the customers older than each of those
    error: float  # what is known to be lost beyond the tolerance, as a relative error of the generating function
    gridded: bool  # whether gaps were moved onto a grid
    work: float  # in the budget's units
    work_on_columns: float  # a part of that


class _Progress(NamedTuple):
    """E exp(θQ) for one source up to the end of a stretch, on the stretch's scale."""

    stretch: Stretch
    total: Array  # by θ
    running: Array  # at the real θ, by the stretch's times
    covered: Array  # the greatest age that each of those accounts for


class _Overshoot(Exception):
    """The cumulant has passed its ceiling, and following it further would be slow."""


def _from_the_start(exposure: Exposure, stretches: Iterable[Stretch], size: int) -> Iterator[_Progress]:
    """h, averaged over the first state."""
    initial = exposure.dynamics.initial
    for stretch in stretches:
        total = np.zeros(size, complex)
        total[stretch.columns] = initial @ stretch.h[-1]
        yield _Progress(stretch, total, stretch.h[..., 0] @ initial, stretch.times)


def _by_oldest_arrival(exposure: Exposure, stretches: Iterable[Stretch], size: int) -> Iterator[_Progress]:
    """1 + rate ∫ (ζ − 1) h, for stationary arrivals."""
    total = np.ones(size, complex)
    log_scale = 0.0
    covered = np.zeros(1)
    for stretch in stretches:
        assert stretch.integrate is not None
        total = total * math.exp(log_scale - stretch.log_scale)
        log_scale = stretch.log_scale
        integrand = stretch.marks * (exposure.dynamics.arrival_rates @ stretch.h)
        if stretch.integrate.ndim == 2:
            weights = stretch.integrate[-1]
            running = total[0] + stretch.integrate @ integrand[:, 0].real
            covered = stretch.times
        else:
            weights = stretch.integrate
            running = total[0] + np.cumsum(weights * integrand[:, 0].real)
            covered = covered[-1] + np.cumsum(weights)
        total[stretch.columns] += weights @ integrand
        yield _Progress(stretch, total, running, covered)


def _follow(
    exposure: Exposure, thetas: Array, window: Window, accuracy: Accuracy, budget: Budget
) -> Iterator[_Progress]:
    """Choose the route, and solve stretch by stretch."""
    if not collocation.suits(exposure, window.horizon):
        stretches = lattice.stretches(exposure, thetas, window, accuracy, budget)
    elif phases.suits(exposure, window.horizon):  # gaps are exponential, so the start is stationary already
        stretches = phases.stretches(exposure, thetas, window.horizon, accuracy, budget)
        return _from_the_start(exposure, stretches, thetas.size)
    else:
        stretches = collocation.stretches(exposure, thetas, window.horizon, accuracy, budget)
    return (_by_oldest_arrival if window.stationary else _from_the_start)(exposure, stretches, thetas.size)


def solve(exposure: Exposure, thetas: Array, accuracy: Accuracy, budget: Budget, ceiling: float = math.inf) -> Solution:
    """Solve at complex `thetas`; the first is real, and the others have about its real part."""
    window = window_at(exposure, float(thetas[0].real), accuracy)
    spent, spent_on_columns = budget.spent, budget.spent_on_columns
    times, log_h, covered, log_totals = [], [], [], []
    error = window.error if window.stationary else window.error + exposure.error_of_delay(thetas)
    for progress in _follow(exposure, thetas, window, accuracy, budget):
        stretch = progress.stretch
        if stretch.log_scale > ceiling / exposure.sources + _CEILING_MARGIN:
            raise _Overshoot
        times.append(stretch.times)
        log_h.append(log(np.maximum(stretch.h[..., 0].real, TINY)) + stretch.log_scale)  # only a guide
        covered.append(progress.covered)
        log_totals.append(log(abs(progress.running)) + stretch.log_scale)
        error += exposure.sources * stretch.error
    if not (np.isfinite(progress.total).all() and progress.total[0].real > 0):
        raise NoMethodError("the generating function is beyond the range of doubles at this level")
    cumulant = np.log(np.where(progress.total == 0, TINY, progress.total)) + stretch.log_scale  # 0 if it has faded
    horizons = np.concatenate(covered)
    if window.horizon < exposure.horizon:  # older customers count as Poisson
        cumulant += special.expm1(thetas) * exposure.old_customers(horizons[-1:])
    return Solution(
        cumulant=exposure.sources * cumulant,
        times=np.concatenate(times),
        log_h=np.concatenate(log_h),
        window=window,
        horizons=horizons,
        by_horizon=exposure.sources * np.concatenate(log_totals),
        error=error,
        gridded=stretch.gridded,
        work=budget.spent - spent,
        work_on_columns=budget.spent_on_columns - spent_on_columns,
    )


class Tilt(NamedTuple):
    """The cumulant at θ, and the mean and variance of the occupancy tilted by θ."""

    theta: float
    cumulant: float
    mean: float
    variance: float
    solution: Solution
    search_work: float = 0.0  # of finding θ, in the budget's units


def with_slope(thetas: Array, size: float) -> tuple[Array, float]:
    """Points whose cumulant has imaginary part slope × step, free of cancellation; and that step."""
    step = _COMPLEX_STEP / max(size, 1.0)
    return thetas + 1j * step, step


def _tilt(event: Occupancy, theta: float, budget: Budget, accuracy: Accuracy, ceiling: float) -> Tilt:
    """Its variance is 0 if it is lost in the solver's error."""
    exposure = exposure_of(event)
    size = max(event.above, 1.0)
    room = min(size**-0.5, exposure.theta_limit - theta)
    shift = min(_DIFFERENCE_STEP * room, _MAX_DIFFERENCE_STEP / size)
    probes, step = with_slope(theta + floats([0.0, -shift, shift]), size)
    solution = solve(exposure, np.append(theta, probes), accuracy, budget, ceiling)
    mean, lower, upper = solution.cumulant[1:].imag / step
    variance = (upper - lower) / (2 * shift)
    # The three means lie on a line but for rounding, as far as rounding can explain it.
    noise = max(min(abs(upper + lower - 2 * mean), solution.error * mean) / (2 * shift), -variance)
    # Over very many moves it also tilts that line. Such a variance would make a hopeless level look near and cheap.
    moves = solution.window.horizon * exposure.move_rate
    noise = max(noise, _SLANT * moves * mean / (2 * shift))
    lost = noise > _MAX_VARIANCE_NOISE * max(variance, _LEAST_DISPERSION * max(mean, 1.0))
    return Tilt(theta, solution.cumulant[0].real, mean, 0.0 if lost else max(variance, TINY), solution)


def _trusted(found: Tilt) -> Tilt:
    if not found.variance:
        raise NoMethodError("the count's variance is lost in rounding; try the large-deviations approximation")
    return found


def tilt(event: Occupancy, theta: float, budget: Budget) -> Tilt:
    return _trusted(_tilt(event, theta, budget, ROUGH, math.inf))


def tilt_below(
    event: Occupancy, theta: float, budget: Budget, ceiling: float, accuracy: Accuracy = ROUGH
) -> Tilt | None:
    """None if the cumulant is well above the ceiling."""
    try:
        return _trusted(_tilt(event, theta, budget, accuracy, ceiling))
    except _Overshoot:
        return None


@derived
def without_twist(event: Occupancy) -> Tilt:
    """Its variance is 0 if it is lost in the solver's error."""
    return _tilt(event, 0.0, Budget(), ROUGH, math.inf)


def untilted(event: Occupancy) -> Tilt:
    return _trusted(without_twist(event))


def _dispersion(known: Tilt) -> float:
    return max(known.variance / max(known.mean, TINY), _LEAST_FIRST_DISPERSION)


def _cumulant_at(known: Tilt, target: float) -> float:
    """Where the tilted mean is `target`, if its log is linear in θ."""
    return known.cumulant + (target - known.mean) / _dispersion(known)


def _trial(event: Occupancy, cumulant: float, accuracy: Accuracy) -> Tilt | None:
    """A tilt whose cumulant is about this one, if there is one to be had quickly."""
    typical = without_twist(event)
    dispersion = _dispersion(typical)
    theta = math.log1p(cumulant * dispersion / max(typical.mean, TINY)) / dispersion
    theta = min(theta, exposure_of(event).theta_limit / 2)
    with contextlib.suppress(NoMethodError):  # the search may do without this twist
        for halvings in range(_MAX_TRIALS):
            if (found := tilt_below(event, theta / 2**halvings, Budget(), 2 * cumulant, accuracy)) is not None:
                return found if found.cumulant > cumulant / _WORTH_A_TRIAL else None
    return None


def work_at_saddle(event: Occupancy, target: float, accuracy: Accuracy) -> float:
    """A forecast for one solve there, from a weaker twist. Panels grow in number with one source's cumulant."""
    exposure = exposure_of(event)
    typical = without_twist(event)
    base = typical.solution.work
    cumulant = _cumulant_at(typical, target) / exposure.sources
    is_on_grid = not collocation.suits(exposure, typical.solution.window.horizon)  # which states its own price
    if is_on_grid or cumulant < _WORTH_A_TRIAL * _TRIAL_CUMULANT:
        return base
    trial = _trial(event, _TRIAL_CUMULANT * exposure.sources, accuracy)
    if trial is None:
        return base + _LEAST_CUMULANT_WORK * cumulant
    if trial.mean >= target:
        return base
    return base + max(trial.solution.work - base, 0.0) * _cumulant_at(trial, target) / trial.cumulant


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
    return min(distance / _dispersion(typical), _MAX_FIRST_TWIST, limit / 2) or min(1.0, limit / 2)


def saddle_at(event: Occupancy, target: float, closeness: float, accuracy: Accuracy = ROUGH) -> Tilt:
    """The tilt whose mean is within `closeness` standard deviations of `target`; none below the mean."""
    latest = without_twist(event)
    if target <= latest.mean:
        return _trusted(latest)
    exposure = exposure_of(event)
    limit = exposure.theta_limit
    budget = Budget(latest.solution.work)
    budget.expect(SEARCH_SOLVES * work_at_saddle(event, target, accuracy))
    too_far, close_enough = (1.0, math.nan), (0.0, 1.0)

    def miss(theta: float) -> tuple[float, float]:
        """log(mean / target), which is nearly linear in θ, and its slope."""
        nonlocal latest
        if theta >= limit:  # not a bound of the search, which would bisect towards it
            return too_far
        if (found := tilt_below(event, theta, budget, _CEILING_FACTOR * theta * target, accuracy)) is None:
            return too_far
        latest = found
        if latest.mean < target:
            budget.foresee(_work_of_packing(exposure, latest))
        if abs(latest.mean - target) <= closeness * min(math.sqrt(latest.variance), target):
            return close_enough
        mean = max(latest.mean, TINY)
        distance = math.log(mean / target)
        least_slope = abs(distance) / (_MAX_TWIST_STEP + theta)
        return distance, max(latest.variance / mean, least_slope)

    solve_one(miss, (0.0, math.inf), _first_twist(latest, target, limit), 1.0, rtol=_TWIST_RTOL)
    if abs(latest.mean - target) > _MAX_MISS * math.sqrt(_trusted(latest).variance) + 1:
        raise NoMethodError("the level is too extreme: its twist is beyond the range of doubles")
    return latest._replace(search_work=budget.spent)


def threshold(event: Occupancy) -> float:
    """Halfway between the last count outside the event and the first inside."""
    return whole_level(event) + 0.5


@derived
def saddle(event: Occupancy) -> Tilt:
    return saddle_at(event, threshold(event), _CLOSENESS)
