"""A tail beyond the point where its density, computed without logarithms, underflows.

A tilt can make that part of the tail typical, so cutting it off would change the law's class. With d the distance
from an origin, the log density before that point is fitted by least squares to

    a + b log d + c g(d) + e₁/d + e₂/d² + …,

where g is nothing for a power, d for an exponential, d², d log d, log² d or d^β. The first form that fits to
rounding error continues it.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ldtools.laws.landmarks import LogDensity
from ldtools.numerics.arrays import Array

Form = Callable[[Array], list[Array]]  # its terms, the one that grows fastest first

_DOUBLINGS = 2.0 ** np.arange(-2, 1000)  # in spreads
_FARTHEST = 1e300
_ZOOM = np.linspace(0, 1, 65)
LEAST_DEPTH = 200  # a density that ends before it has fallen by e^-200 has not underflowed,
_MAX_DEPTH = 1e12  # and one that can be followed this far down is computed in logarithms
_DENORMAL = 60  # the last e^60 before underflow are left out, since doubles lose their digits there
_FITTED_SHARE = 3  # the fit starts at a third of the depth at which it ends
_POINTS = 48
_ROUNDING = 1e-11  # a misfit this small, relative to the log density, is rounding error
_LEAST_SHARE = 1e-4  # of the log density; a leading term with less is an artefact of the fit
_INVERSE_POWERS = (0, 1, 4)  # as few as will do, as each costs the other coefficients digits
_SHAPE_ROUNDS = 8  # of Gauss and Newton's method for β


class Continuation(NamedTuple):
    start: float
    side: int
    log_density: LogDensity
    depth: float  # how far the log density has fallen at the start
    fits: bool  # whether the form matches to rounding error


class _Fit(NamedTuple):
    misfit: float
    origin: float
    form: Form
    coefficients: Array


_FORMS: tuple[Form, ...] = (
    lambda d: [np.log(d)],
    lambda d: [d, np.log(d)],
    lambda d: [d * d, d, np.log(d)],
    lambda d: [np.log(d) ** 2, np.log(d)],
    lambda d: [d * np.log(d), d, np.log(d)],
)


def _bessel(d: Array) -> list[Array]:
    """An exponential times a Bessel function, as of a Poisson mixture of gamma laws."""
    return [d, d**0.5, np.log(d), d**-0.5, d**-1.5]


def _solve(terms: list[Array], logs: Array) -> tuple[Array, float]:
    """The coefficients of the terms and of a constant, and the relative misfit."""
    matrix = np.column_stack([*terms, np.ones(logs.size)])
    if not np.isfinite(matrix).all():
        return np.zeros(len(terms) + 1), math.inf
    sizes = abs(matrix).max(axis=0)
    coefficients = np.linalg.lstsq(matrix / sizes, logs, rcond=None)[0] / sizes
    return coefficients, float(abs(matrix @ coefficients - logs).max() / abs(logs).max())


def _stretched(d: Array, logs: Array) -> Form:
    """The form d^β, with the β that fits best."""
    slopes = np.diff(logs) / np.diff(np.log(d))
    shape = np.log(slopes[-1] / slopes[0]) / np.log(d[-2] / d[0])
    for _ in range(_SHAPE_ROUNDS):
        (factor, change, *_), _ = _solve([d**shape, d**shape * np.log(d), np.log(d)], logs)
        shape += change / factor
    return lambda d: [d**shape, np.log(d)]


def _with_inverses(form: Form, count: int) -> Form:
    return lambda d: form(d) + [d**-k for k in range(1, count + 1)]


def _fits(x: Array, logs: Array, origins: Sequence[float]) -> Iterator[_Fit]:
    """Those that fall for ever, the simplest first."""
    for count in _INVERSE_POWERS:
        for origin in origins:
            d = (x - origin) / (x[-1] - origin)
            last_resort = [_bessel] * (count == _INVERSE_POWERS[-1])
            for leading in (*_FORMS, _stretched(d, logs), *last_resort):
                form = _with_inverses(leading, count)
                coefficients, misfit = _solve(form(d), logs)
                if -coefficients[0] * np.ptp(form(d)[0]) > _LEAST_SHARE * np.ptp(logs):
                    yield _Fit(misfit, origin, form, coefficients[:-1])


def last_above(log_f: LogDensity, level: float, start: float, step: float) -> float | None:
    """The farthest point, from `start` in the direction of `step`, at which log f is above a level; None if endless."""
    with np.errstate(over="ignore"):
        x = start + step * np.append(0.0, _DOUBLINGS)
    x = x[abs(x) < _FARTHEST]
    for _ in range(3):  # the doublings, and two zooms that leave 1 part in 4000
        above = np.flatnonzero(log_f(x) > level)
        if not above.size or above[-1] == x.size - 1:
            return None
        inner, outer = x[above[-1] :][:2]
        x = np.append(inner + (outer - inner) * _ZOOM[:-1], outer)
    return float(inner)


def continuation(
    log_f: LogDensity, top: float, step: float, end: float, origins: Sequence[float], whole: bool = False
) -> Continuation | None:
    """For a tail that falls from `top` in the direction of `step`, and is last finite at `end`.

    It is None unless that is from underflow. A `whole` function is known only at whole numbers.
    """
    at_top, at_end = log_f(np.array([top, end]))
    depth = at_top - at_end - _DENORMAL
    if not LEAST_DEPTH < at_top - at_end < _MAX_DEPTH:
        return None
    near, far = (last_above(log_f, at_top - fall, top, step) for fall in (depth / _FITTED_SHARE, depth))
    if near is None or far is None or near in (top, far):
        return None
    x = top + np.geomspace(near - top, far - top, _POINTS)
    x = np.rint(x) if whole else x
    logs = log_f(x)
    if not np.isfinite(logs).all():
        return None
    best = None
    with np.errstate(all="ignore"):
        for fit in _fits(x, logs, origins):
            best = fit if best is None or fit.misfit < best.misfit else best
            if best.misfit < _ROUNDING:
                break
    if best is None:
        return None
    misfit, origin, form, coefficients = best
    at_start = coefficients @ np.array(form(np.ones(1)))

    def log_density(points: Array) -> Array:
        with np.errstate(all="ignore"):
            values = logs[-1] + (coefficients @ np.array(form((points - origin) / (x[-1] - origin))) - at_start)
        return np.where(values < np.inf, values, -np.inf)  # two terms overflowed, and the leading one is negative

    return Continuation(float(x[-1]), 1 if step > 0 else -1, log_density, float(depth), misfit < _ROUNDING)


def continued(log_f: LogDensity, continuations: Sequence[Continuation]) -> LogDensity:
    """The function, replaced beyond the start of each continuation."""

    def log_density(x: Array) -> Array:
        result = np.empty(x.shape)
        known = np.ones(x.shape, bool)
        for tail in continuations:
            beyond = tail.side * x > tail.side * tail.start
            result[beyond] = tail.log_density(x[beyond])
            known &= ~beyond
        result[known] = log_f(x[known])
        return result

    return log_density if continuations else log_f
