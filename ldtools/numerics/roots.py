"""Solving f(x) = target for increasing f, for many targets at once and in any units; and x = step(x).

Roots are found by Newton's method, which falls back on bisection. Fixed points are found with the
acceleration of Anderson, "Iterative procedures for nonlinear integral equations".
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ldtools.errors import NoMethodError
from ldtools.numerics.arrays import EPSILON, TINY, Array, floats

ValueAndSlope = Callable[[Array], tuple[Array, Array]]

_GROWTH = 3  # a step towards an infinite bound is this many times the distance from 0
_MAX_STEPS = 600  # enough for such steps to go from 1 to the largest double
_HUGE = 1e305  # a root beyond this counts as infinite, as further steps would soon overflow
_WIDE = 16  # the ratio of a bracket's ends above which it is halved in the logarithm
_CRAWL = 0.7  # Newton's steps must shrink by this factor, to be about as good as bisection's
_NEARBY = 0.5  # the longest chord, relative to x, that may stand for the slope

_MEMORY = 10  # earlier steps that an extrapolation combines; more make its least squares ill-conditioned
_PROGRESS = 0.9  # a step counts as progress if it cuts the least residual by this factor
_PATIENCE = 10  # after this many steps without progress the residual is taken for noise,
_NOISE_ALLOWANCE = 1e3  # provided that it is within this factor of the tolerance
_ASTRAY = 100  # a residual this many times the least one restarts the extrapolation
_RANK_CUTOFF = 1e-12  # drops directions in which the remembered steps differ only by rounding


def _between(low: Array, high: Array, scale: float) -> Array:
    """A point inside the bracket: geometric where it is open or spans many magnitudes."""
    middle = low / 2 + high / 2
    near, far = np.minimum(abs(low), abs(high)), np.maximum(abs(low), abs(high))
    wide = (np.sign(low) == np.sign(high)) & (far > _WIDE * near)
    middle = np.where(wide, np.sign(low) * np.sqrt(near) * np.sqrt(far), middle)
    middle = np.where(np.isinf(high), low + _GROWTH * np.maximum(abs(low), scale), middle)
    return np.where(np.isinf(low), high - _GROWTH * np.maximum(abs(high), scale), middle)


def solve_increasing(
    function: ValueAndSlope,
    targets: ArrayLike,
    bounds: tuple[float, float],
    start: ArrayLike,
    scale: float,
    rtol: float = 1e-12,
) -> Array:
    """Solve function(x) = target by Newton's method inside a shrinking bracket.

    `function` is never evaluated at the bounds, unless `start` is one. A target beyond its range
    gives the bound on that side. `scale` is the size of a first step where Newton's is of no use.
    A NaN turns the search back, as an overflow would, but a root must be found short of it.
    """
    shape = np.shape(targets)
    targets = floats(targets).ravel()
    x = np.broadcast_to(floats(start), shape).ravel().copy()
    low, high = np.full(x.size, bounds[0], float), np.full(x.size, bounds[1], float)
    last_step = np.full(x.size, np.inf)
    undefined_above = np.zeros(x.size, bool)  # whether the function is NaN at `high`
    narrowest = max(rtol / 100, 4 * EPSILON)  # the relative width at which a bracket alone settles a root
    active = np.arange(x.size)
    for _ in range(_MAX_STEPS):
        if not active.size:
            return x.reshape(shape)
        here = x[active]
        value, slope = function(here)
        with np.errstate(all="ignore"):
            excess = value - targets[active]
            below = excess < 0
            low[active[below]] = here[below]
            high[active[~below]] = here[~below]
            undefined_above[active[~below]] = np.isnan(value[~below])
            left, right = low[active], high[active]

            newton = here - excess / slope
            step = abs(newton - here)
            found = (excess == 0) | (np.isfinite(slope) & (slope > 0) & (step <= rtol * abs(here)))
            # Newton crawls down a steep exponential; bisection then does better.
            crawling = (step > _CRAWL * last_step[active]) & np.isfinite(right - left)
            usable = (left < newton) & (newton < right) & ~crawling
            following = np.where(usable, newton, _between(left, right, scale))
            last_step[active] = abs(following - here)

            escaped = abs(following) > _HUGE
            following = np.where(escaped, following * np.inf, following)
            polished = np.where(excess == 0, here, np.clip(newton, left, right))
            x[active] = np.where(found, polished, following)
            closed = right - left <= narrowest * abs(here) + TINY
            if (undefined_above[active] & (closed | escaped) & ~found).any():
                raise NoMethodError("a root could not be found: the function is not a number where it should lie")
            active = active[~(found | escaped | closed)]
    raise NoMethodError("a root could not be found: the function is too flat or too noisy")


def solve_one(
    function: Callable[[float], float | tuple[float, float]],
    bounds: tuple[float, float],
    start: float,
    scale: float,
    rtol: float = 1e-12,
) -> float:
    """The zero of an increasing scalar function, which returns its value or its value and slope."""
    last_x = last_value = np.nan

    def on_arrays(x: Array) -> tuple[Array, Array]:
        nonlocal last_x, last_value
        answer = function(float(x[0]))
        if isinstance(answer, tuple):
            value, slope = answer
            return floats([value]), floats([slope])
        with np.errstate(all="ignore"):
            secant = (answer - last_value) / (x - last_x)
        # A chord to a distant point can be so steep that it fakes convergence.
        distant = abs(x - last_x) > _NEARBY * abs(x)
        last_x, last_value = x[0], answer
        return floats([answer]), np.where(distant, np.nan, secant)

    return float(solve_increasing(on_arrays, 0.0, bounds, start, scale, rtol))


def _extrapolate(points: list[Array], changes: list[Array]) -> Array:
    """The combination of recent points, with weights that sum to 1, whose combined change is least."""
    if len(points) == 1:
        return points[0]
    differences = np.diff(changes, axis=0)
    lengths = np.maximum(np.linalg.norm(differences, axis=1), TINY)
    directions = differences / lengths[:, None]
    solution, *_ = np.linalg.lstsq(directions @ directions.T, directions @ changes[-1], rcond=_RANK_CUTOFF)
    shares = solution / lengths
    return points[-1] - shares @ np.diff(points, axis=0)


def fixed_point(step: Callable[[Array], Array], start: Array, tolerance: float, most: int) -> tuple[Array, float]:
    """Iterate at most `most` times; returns the best point and how far, in total, its step moved."""
    x = best = start.ravel()
    points: list[Array] = []
    changes: list[Array] = []
    least_residual = np.inf
    idle_steps = 0
    for _ in range(most):
        following = step(x.reshape(start.shape)).ravel()
        change = following - x
        residual = float(abs(change).sum())
        idle_steps = 0 if residual < _PROGRESS * least_residual else idle_steps + 1
        if residual < least_residual:
            best, least_residual = following, residual
        only_noise = idle_steps > _PATIENCE and least_residual < _NOISE_ALLOWANCE * tolerance
        if least_residual <= tolerance or only_noise:
            break
        if residual < _ASTRAY * least_residual:
            points = [*points[-_MEMORY:], following]
            changes = [*changes[-_MEMORY:], change]
            x = _extrapolate(points, changes)
        else:  # NaN comes here too
            x = best
            points, changes = [], []
    return best.reshape(start.shape), least_residual
