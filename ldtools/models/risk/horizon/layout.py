"""Where the double inversion works: its tilts in money and in time, and the periods that make aliases negligible.

A transform that is sampled at even frequencies gives the sum of the tilted function's copies, one period apart.
Chernoff's bound says how fast those fall. The tilts may step back from the best ones, which shortens the periods and
raises the rounding error by the bound's rise.
"""

import math
from typing import NamedTuple

import numpy as np

from ldtools.errors import NoMethodError
from ldtools.models.risk import extremes
from ldtools.models.risk.horizon import chernoff, claims
from ldtools.models.risk.horizon.chernoff import Problem, Twist
from ldtools.numerics import ties
from ldtools.numerics.arrays import Array, log

DEPTH = 22.0  # aliases lie this many factors of e below the bound
_LATER = 1.25  # the cap changes nothing until so many horizons, which keeps the kink that it makes away
_CAP_MARGIN = 1.05  # room for the cells around the capital
_MOST_RISE_IN_TIME = 6.0  # of the bound, for a period shorter than the horizon
_MOST_RISE_IN_MONEY = 5.0
_HALF_PERIODS = (255, 127, 63, 31, 15, 7, 3)  # in a horizon; an odd number makes the series in time alternate
_OFFSETS = np.geomspace(1e-5, 1, 56)[:-1]  # relative, of the twists that are tried around a good one
_FURTHER = 1 + np.geomspace(1, 1e3, 24)
_WIDE_POINTS = 90  # over all twists, since with little capital the best one is near 0
_THINNING = 2  # of the twists around a good one, while the best for a discount is still sought
_SLIGHT_TWIST = 1e-6  # relative; stands for 0


class Line(NamedTuple):
    """In money."""

    theta: float
    ahead: float  # how far above the capital the tilted solution reaches
    behind: float  # and below


class Layout(NamedTuple):
    cap: float
    best: Twist
    horizon: float  # moved, on a lattice, to halfway between two times
    half_periods: int  # in the horizon
    discount: float
    line: Line
    overall_slope: float  # of the log of the probability in time, roughly


def _around(theta: float) -> Array:
    return theta * np.concatenate([[_SLIGHT_TWIST], 1 - _OFFSETS[::-1], [1.0], 1 + _OFFSETS, _FURTHER])


def _line_in_time(problem: Problem, rule: claims.SurvivalRule, best: Twist, horizon: float) -> tuple[int, float]:
    """The number of half periods and the discount."""
    theta = _around(best.theta)
    found = chernoff.bounds(problem, theta, rule.kappa(theta))
    floor = best.log_bound - DEPTH

    def least_discount(period: float) -> float:
        return float(found.at(horizon + period).min() - floor) / period

    # A lattice's period must be a whole number of its steps, as two horizons are.
    for half_periods in () if extremes.time_span(problem.work) else _HALF_PERIODS:
        period = 2 * horizon / half_periods
        discount = least_discount(period)
        earlier = found.at(horizon - period).min() + discount * period
        here = np.where(found.discounts <= discount, found.logs, np.inf).min() + discount * horizon
        if earlier <= floor and here <= best.log_bound + _MOST_RISE_IN_TIME:
            return half_periods, discount
    return 1, least_discount(2 * horizon)


def _log_sums(problem: Problem, rule: claims.SurvivalRule, theta: Array, discount: float) -> Array:
    """The log transform of the expected number of ruins, were the insurer to go on after each, less θu."""
    kappa = rule.kappa(theta)
    slack = problem.slack(kappa, theta, discount)
    first_gap = -problem.clock.reward(problem.premium * theta + discount)
    epoch_kappa = problem.work.per_epoch(kappa)
    with np.errstate(invalid="ignore"):
        log_excess = epoch_kappa - chernoff.log_geometric(epoch_kappa) - log(theta)
        logs = first_gap + log_excess + chernoff.log_geometric(slack) - theta * problem.capital
    return np.where(slack > 0, logs, np.inf)


def line_in_money(problem: Problem, rule: claims.SurvivalRule, start: float, discount: float) -> Line:
    """The tilt with the shortest period. The search begins around `start`."""
    wide = np.union1d(np.geomspace(*problem.twists, _WIDE_POINTS), _around(start)[::_THINNING])
    wide_logs = _log_sums(problem, rule, wide, discount)
    near = _around(wide[np.argmin(wide_logs)])
    theta, order = np.unique(np.append(wide, near), return_index=True)
    logs = np.append(wide_logs, _log_sums(problem, rule, near, discount))[order]
    rises = logs - logs.min()
    lines = []
    for k in np.flatnonzero(rises[1:-1] <= _MOST_RISE_IN_MONEY) + 1:
        with np.errstate(divide="ignore"):
            reaches = (DEPTH + rises) / abs(theta - theta[k])
        lines.append(Line(float(theta[k]), float(reaches[k + 1 :].min()), float(reaches[:k].min())))
    line = min(lines, key=lambda line: max(problem.capital + line.ahead, line.behind), default=None)
    if line is None or math.isinf(line.ahead + line.behind):
        raise NoMethodError("the transform has no saddle point at this capital")
    return line


def layout_of(problem: Problem) -> Layout:
    horizon = ties.threshold(problem.horizon, extremes.time_span(problem.work))
    cap = _CAP_MARGIN * (problem.most_reserve + problem.premium * (_LATER * horizon - problem.horizon))
    rule = claims.capped(problem.claims, cap)
    best = chernoff.best_twist(problem, rule.kappa)
    half_periods, discount = _line_in_time(problem, rule, best, horizon)
    line = line_in_money(problem, rule, best.theta, discount)
    return Layout(cap, best, horizon, half_periods, discount, line, best.discount + 1 / horizon)
