"""The multipliers that make Chernoff's bound on a way tightest. `ways` states the bound and its symbols."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from estimators.schemes.servers.inflow import Inflow
from estimators.schemes.servers.line import BACKLOG, LOSS, Goal
from estimators.schemes.servers.ways import Ways, endings, phi_within, untwisted
from estimators.schemes.sizes import Sizes, ages_for
from ldtools.numerics.arrays import EPSILON, Array, exp, log, log_sum

_LEAST_MULTIPLIER = 1e-3  # β times the customers in a window
_MOST_MULTIPLIER = 40.0
_MULTIPLIER_STEPS = 17  # of a golden-section search, which place β within a percent
_ALPHA_ROOM = 30.0  # α is sought this far to each side of the value that leaves the load as it is
_ALPHA_STEPS = 23
_NEWTON_STEPS = 30  # at most
_VALUE_TOLERANCE = 1e-4  # of a step of Newton's method, which leaves about its square
_LEAST_SLOPE = 1e-12
_LARGEST_LOG = 300.0  # of a reward's exponential, which leaves room to multiply it
_INSTANT = 1e-9  # of a mean service time
_BEND_QUANTILES = (0.15, 0.5, 0.85)
_BEND_MARGIN = 0.01  # of a service, to bracket the step of a constant one
_MOST_ROUNDS = 8
_GOLDEN = (math.sqrt(5) - 1) / 2


class Setting(NamedTuple):
    goal: Goal
    inflow: Inflow
    service: Sizes
    is_overloaded: bool  # then all servers are busy anyway, and the room is about full


def bends(service: Sizes) -> Array:
    """h falls in steps, one for each round of services, for as many rounds as can be told apart."""
    masses = exp(service.log_mass)
    short, middle, long = np.interp(_BEND_QUANTILES, np.cumsum(masses) - masses / 2, service.mean)
    rounds = np.arange(1, _MOST_ROUNDS + 1)
    starts = rounds * middle - np.sqrt(rounds) * (middle - short) - _BEND_MARGIN * middle
    stops = rounds * middle + np.sqrt(rounds) * (long - middle) + _BEND_MARGIN * middle
    distinct = 1 + int((stops[:-1] < starts[1:]).sum())
    return np.unique(np.concatenate([starts[:distinct], stops[:distinct], [2 * stops[0]]]).clip(min=0.0))


def _argmax(function: Callable[[Array], Array], low: Array, high: Array, steps: int) -> Array:
    """Golden-section searches, side by side."""
    inner = high - _GOLDEN * (high - low)
    at_inner = function(inner)
    for _ in range(steps):
        trial = low + high - inner
        at_trial = function(trial)
        is_better = at_trial > at_inner
        inner, worse = np.where(is_better, trial, inner), np.where(is_better, inner, trial)
        at_inner = np.maximum(at_trial, at_inner)
        low, high = np.where(worse < inner, worse, low), np.where(worse < inner, high, worse)
    return inner


class _Services:
    """Services that start at the given times, by way and start, summed over their lengths."""

    def __init__(self, service: Sizes, windows: Ways, starts: Array) -> None:
        self.ends = ends = endings(windows, starts[..., None], starts[..., None], service.low, service.high)
        self._log_within = service.log_mass + log(ends.within)
        self.log_outlasting = log_sum(service.log_mass + log(ends.outlasting))
        self.reaching = (ends.outlasting + ends.within) @ exp(service.log_mass)  # the chance of lasting until −T

    def log_terms(self, ways: Ways) -> Array:
        return self._log_within + phi_within(ways, self.ends)

    def log_kept(self, ways: Ways) -> Array:
        """log E[exp φ; the service ends after −T]."""
        return np.logaddexp(self.log_outlasting, log_sum(self.log_terms(ways)))


class _Problem:
    """Chernoff's bound for several windows at once."""

    def __init__(self, setting: Setting, windows: Ways) -> None:
        self._setting = setting
        self._windows = windows
        service = setting.service
        self._ages = ages_for(service)
        instant = _INSTANT * float(exp(service.log_mass) @ service.mean)
        starts = windows.end[:, None] - windows.knots + instant
        self._fresh = [_Services(service, windows, at_knot[:, None]) for at_knot in starts.T[1:]]
        self._earlier = _Services(service, windows, -windows.lead[:, None] - self._ages.points)
        self._cumulant = setting.inflow.cumulant_for(windows.lead, self._ages)

    def _with_values(self, ways: Ways) -> Ways:
        """h, knot by knot. A service may end before the last knot, so each takes Newton's method; it is convex."""
        values = np.zeros(ways.values.shape)
        ways = ways._replace(values=values)
        first_knots = np.arange(values.size)[:: ways.knots.shape[1]]
        for knot, fresh in enumerate(self._fresh, 1):
            values[:, knot:] = values[:, knot - 1, None]
            weights = (fresh.ends.beyond * (fresh.ends.knot == (first_knots + knot - 1)[:, None, None]))[:, 0]
            known = fresh.log_terms(ways)[:, 0]
            rise = np.zeros(len(values))
            for _ in range(_NEWTON_STEPS):
                log_terms = known + weights * rise[:, None]
                log_kept = np.logaddexp(fresh.log_outlasting[:, 0], log_sum(log_terms))
                slope = 1 - (exp(log_terms - log_kept[:, None]) * weights).sum(axis=1)
                step = (log_kept - values[:, knot - 1] - rise) / np.maximum(slope, _LEAST_SLOPE)
                rise += step
                if (abs(step) <= _VALUE_TOLERANCE * (abs(rise) + _VALUE_TOLERANCE)).all():
                    break
            values[:, knot] += rise
        return ways

    def _earlier_rewards(self, alpha: Array, log_kept: Array) -> Array:
        # Old ages span so much time that the rounding of a sum near 1 would show.
        gains = exp(np.minimum(alpha[:, None] + log_kept, _LARGEST_LOG)) - self._earlier.reaching
        return np.log1p(np.maximum(gains, EPSILON - 1))

    def arrivals_cumulant(self, ways: Ways) -> Array:
        return self._cumulant(ways.beta_before, self._earlier_rewards(ways.alpha, self._earlier.log_kept(ways)))

    def _with_alpha(self, ways: Ways, filled: Array) -> Ways:
        """And with the cost of having `filled` customers in service at −T, less the cumulant of all arrivals."""
        goal, inflow, _, is_overloaded = self._setting
        log_kept = self._earlier.log_kept(ways)
        widths = self._ages.widths
        neutral = math.log(widths @ self._earlier.reaching[0]) - log_sum(log_kept + np.log(widths))
        if is_overloaded:
            return ways._replace(alpha=neutral, cost=neutral * goal.servers)
        with_mates = (ways.lead == 0) & (goal.kind != BACKLOG)

        def cost(alpha: Array) -> Array:
            rewards = self._earlier_rewards(alpha, log_kept)
            mates = inflow.own_batch(rewards[:, 0]) * with_mates if inflow.batch else 0.0
            return alpha * filled - self._cumulant(ways.beta_before, rewards) - mates

        alpha = _argmax(cost, np.maximum(neutral - _ALPHA_ROOM, 0.0), neutral + _ALPHA_ROOM, _ALPHA_STEPS)
        return ways._replace(alpha=alpha, cost=cost(alpha))

    def at(self, beta_before: Array, beta_after: Array, waiting: int) -> Ways:
        """The ways with these multipliers, if the customer finds so many waiting."""
        goal, inflow, _, is_overloaded = self._setting
        ways = self._with_values(self._windows._replace(beta_before=beta_before, beta_after=beta_after))
        has_lead = ways.lead > 0
        is_count = goal.kind in (LOSS, BACKLOG)
        # With no lead, those who make up a count are all taken to be in service.
        ways = self._with_alpha(ways, filled=goal.servers + waiting * (is_count & ~has_lead))
        mates = inflow.own_batch(beta_before) if goal.kind != BACKLOG else 0.0
        climb = beta_before * max(waiting, 0) - mates
        stall = 0.0 if is_count else -beta_after * waiting * (has_lead | is_overloaded)
        return ways._replace(cost=ways.cost + climb * has_lead + stall)

    def best(self, with_beta: Callable[[Array], Ways]) -> Ways:
        goal, inflow, *_ = self._setting
        low = np.log(_LEAST_MULTIPLIER / (goal.servers + inflow.rate * self._windows.knots[:, -1]))
        high = np.full(low.size, math.log(_MOST_MULTIPLIER))
        return with_beta(exp(_argmax(lambda logs: with_beta(exp(logs)).cost, low, high, _MULTIPLIER_STEPS)))


def _within_the_room(problem: _Problem, free: Ways, waiting: int) -> Ways:
    """Where the room is too small for the queue that a wait would want, departures must slow down further."""
    after = problem.best(lambda beta: problem.at(np.minimum(free.beta_before, beta), beta, waiting)).beta_after
    if not free.lead.any():
        return problem.at(after, after, waiting)
    return problem.best(lambda beta: problem.at(np.minimum(beta, after), after, waiting))


def arrivals_cumulant(setting: Setting, ways: Ways) -> Array:
    """Of the rewards that each way gives to the arrivals."""
    return _Problem(setting, ways).arrivals_cumulant(ways)


def calibrated(setting: Setting, lead: Array, end: Array, cap: Array) -> Ways:
    """The best twist for each window from −`lead` to `end`."""
    goal = setting.goal
    problem = _Problem(setting, untwisted(lead, end, cap, bends(setting.service)))
    if goal.kind in (LOSS, BACKLOG):
        waiting = goal.places if goal.kind == LOSS else goal.found - goal.servers
        return problem.best(lambda beta: problem.at(beta, beta, waiting))
    most_waiting = max(goal.places - 1, 0)
    free = problem.best(lambda beta: problem.at(beta, beta, most_waiting if setting.is_overloaded else 0))
    return _within_the_room(problem, free, most_waiting) if goal.is_finite and not setting.is_overloaded else free
