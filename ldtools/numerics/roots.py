"""Roots of increasing functions, for many targets at once and in any units."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ldtools.errors import NoMethodError
from ldtools.numerics.arrays import EPSILON, Array, floats

ValueAndSlope = Callable[[Array], tuple[Array, Array]]
_MAX_STEPS = 600
_HUGE = 1e305
_MEMORY = 10


def _between(low: Array, high: Array, scale: float) -> Array:
    """A point inside the bracket: geometric where it is open or spans many magnitudes."""
    middle = low / 2 + high / 2
    near, far = np.minimum(abs(low), abs(high)), np.maximum(abs(low), abs(high))
    wide = (np.sign(low) == np.sign(high)) & (far > 16 * near)
    middle = np.where(wide, np.sign(low) * np.sqrt(near) * np.sqrt(far), middle)
    middle = np.where(np.isinf(high), low + 3 * np.maximum(abs(low), scale), middle)
    return np.where(np.isinf(low), high - 3 * np.maximum(abs(high), scale), middle)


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
    """
    shape = np.shape(targets)
    targets = floats(targets).ravel()
    x = np.broadcast_to(floats(start), shape).ravel().copy()
    low, high = np.full(x.size, bounds[0], float), np.full(x.size, bounds[1], float)
    last_step = np.full(x.size, np.inf)
    active = np.arange(x.size)
    for _ in range(_MAX_STEPS):
        if not active.size:
            return x.reshape(shape)
        here = x[active]
        value, slope = function(here)
        with np.errstate(all="ignore"):
            excess = value - targets[active]
            below = excess < 0
            low[active[below]], high[active[~below]] = here[below], here[~below]
            left, right = low[active], high[active]
            newton = here - excess / slope
            step = abs(newton - here)
            found = (excess == 0) | (np.isfinite(slope) & (slope > 0) & (step <= rtol * abs(here)))
            # Newton crawls down a steep exponential; bisection then does better.
            crawling = (step > 0.7 * last_step[active]) & np.isfinite(right - left)
            usable = (left < newton) & (newton < right) & ~crawling
            following = np.where(usable, newton, _between(left, right, scale))
            last_step[active] = abs(following - here)
            escaped = abs(following) > _HUGE
            polished = np.where(excess == 0, here, np.clip(newton, left, right))
            x[active] = np.where(found, polished, np.where(escaped, following * np.inf, following))
            closed = right - left <= max(rtol / 100, 4 * EPSILON) * abs(here) + 1e-300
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
    previous = [np.nan, np.nan]

    def on_arrays(x: Array) -> tuple[Array, Array]:
        answer = function(float(x[0]))
        if isinstance(answer, tuple):
            return floats(answer[:1]), floats(answer[1:])
        with np.errstate(all="ignore"):
            secant = (answer - previous[1]) / (x - previous[0])
        # A chord to a distant point can be so steep that it fakes convergence.
        distant = abs(x - previous[0]) > 0.5 * abs(x)
        previous[:] = x[0], answer
        return floats([answer]), np.where(distant, np.nan, secant)

    return float(solve_increasing(on_arrays, 0.0, bounds, start, scale, rtol))


def fixed_point(step: Callable[[Array], Array], start: Array, tolerance: float, most: int) -> tuple[Array, float]:
    """Iterate with Anderson's acceleration; returns the point and how far one more step moves it."""
    x = start.ravel()
    points: list[Array] = []
    changes: list[Array] = []
    best, least, stuck = x, np.inf, 0
    for _ in range(most):
        following = step(x.reshape(start.shape)).ravel()
        change = following - x
        size = float(abs(change).sum())
        stuck = 0 if size < 0.9 * least else stuck + 1
        if size < least:
            best, least = following, size
        if least <= tolerance or (stuck > 10 and least < 1e3 * tolerance):
            break
        if not size < 100 * least:  # the extrapolation went astray
            x, points, changes = best, [], []
            continue
        points, changes = [*points[-_MEMORY:], following], [*changes[-_MEMORY:], change]
        x, differences = following, np.diff(changes, axis=0)
        if len(points) > 1:
            differences_norm = np.maximum(np.linalg.norm(differences, axis=1), 1e-300)
            unit = differences / differences_norm[:, None]
            shares = np.linalg.lstsq(unit @ unit.T, unit @ change, rcond=1e-12)[0] / differences_norm
            x = following - shares @ np.diff(points, axis=0)
    return best.reshape(start.shape), least
