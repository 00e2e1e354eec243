"""The Laplace transform of a birth-death passage time, as a product of one-step transforms.

With λ and μ the rates of state i towards the level and away from it, v_i(s) = E exp(−s · time from i to i + 1) obeys

    v_i = λ / (λ + s + μ (1 − v_(i−1))),

and the passage time T has E exp(−sT) = Π v_i, over the states from the start on: Keilson, "Markov chain
models: rarity and exponentiality". Weighing paths by exp(−sT) gives another birth-death chain, the
tilted one, with rates λ / v_i and μ v_(i−1).
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ldtools.core.description import derived
from ldtools.errors import NoMethodError
from ldtools.models.birth_death.model import (
    MAX_STATES,
    FirstPassage,
    Route,
    birth_death_of,
    rate_functions,
    route_of,
    route_to,
)
from ldtools.numerics.arrays import Array, exp, log, log_sum
from ldtools.numerics.minimum import minimise

Window = tuple[float, float]  # when it opens and when it closes

ROUGH_SADDLE = 1.0  # a flatness for uses where a tilt that is off by a factor e in the bound costs next to nothing
_CLOSE_SADDLE = 0.02  # the bound is then within 2% of its least
_LOG_NEGLIGIBLE_LEAK = -900.0  # well below the least double, which is about e^-745
_LEAK_MARGIN = 100.0  # a leak must also be this far below Chernoff's bound on the event, in the logarithm
# States at which a chain with no highest one is asked whether it drifts away. Further on, rounding hides a faint drift.
_FAR_STATES = np.geomspace(1e7, 1e12, 21)
_RAABE_DOUBT = 0.05  # Raabe's test cannot decide an index this near 1
_LEAST_LOG_RATIO = -700  # stands in for a rate of 0, whose log would spoil a running sum


def drags(towards: Iterable[Any], away: Iterable[Any], s: Any) -> Iterator[Any]:
    """1 / v_i(s) − 1 for each state, in any arithmetic. For s ≥ 0 nothing is ever subtracted."""
    shortfall = 1  # 1 − v of the state before; behind the first state, v is 0
    for up, down in zip(towards, away, strict=True):
        drag = (s + down * shortfall) / up
        yield drag
        shortfall = drag / (1 + drag)


class Tilted(NamedTuple):
    """The chain when paths are weighed by exp(−sT): Doob's transform."""

    towards: Array
    away: Array
    log_reach: Array  # log E exp(−sT) from each state


@dataclass(frozen=True)
class Chain:
    """The passage time T along a route."""

    route: Route
    log_leak: float = -math.inf  # bounds the chance of reaching where an open-ended route was cut off

    def log_steps(self, s: float) -> Array | None:
        """log v_i(s); None where s is so negative that the transform is infinite."""
        try:
            values = np.fromiter(drags(self.route.towards.tolist(), self.route.away.tolist(), float(s)), float)
        except ZeroDivisionError:
            return None
        return -np.log1p(values) if (values > -1).all() else None

    def log_transform(self, s: float) -> float:
        """log E exp(−sT)."""
        steps = self.log_steps(s)
        return math.inf if steps is None else float(steps[self.route.start :].sum())

    def tilted(self, s: float) -> Tilted:
        steps = self.log_steps(s)
        assert steps is not None
        return Tilted(
            towards=self.route.towards * exp(-steps),
            away=self.route.away * np.append(0.0, exp(steps[:-1])),
            log_reach=np.cumsum(steps[::-1])[::-1],
        )

    @property
    def log_ever(self) -> Array:
        """log of the chance, from each state, that the level is reached at all."""
        return self.tilted(0.0).log_reach

    def log_times(self, s: float) -> Array:
        """log of the tilted chain's expected time in each state."""
        tilted = self.tilted(s)
        # Crossings up an edge outnumber those down it by one on the way, and by none behind the start.
        log_ratio = log(tilted.away[1:]) - np.log(tilted.towards[1:])
        offset = np.append(0.0, np.cumsum(np.maximum(log_ratio, _LEAST_LOG_RATIO)))
        ahead = np.where(np.arange(offset.size) >= self.route.start, offset, -np.inf)
        log_crossings = np.logaddexp.accumulate(ahead[::-1])[::-1] - offset
        return log_crossings - np.log(tilted.towards)

    @property
    def log_mean(self) -> float:
        """Of the passage time, given that it is finite."""
        return float(log_sum(self.log_times(0.0)))

    def log_window(self, s: float, window: Window) -> float:
        """log of E exp(−sT) times the integral of exp(st) over the window, for s ≠ 0."""
        opens, closes = window
        log_peak = s * (closes if s > 0 else opens)
        log_width = float(log(-math.expm1(-abs(s) * (closes - opens)) / abs(s)))
        return self.log_transform(s) + log_peak + log_width

    def side(self, window: Window) -> int:
        """1 for a window before the mean, −1 for one after it, and 0 for one around it."""
        log_opens, log_closes = log(window)
        log_mean = self.log_mean
        if log_closes < log_mean:
            return 1
        if log_opens > log_mean:
            return -1
        return 0

    def saddle(self, window: Window, flatness: float = _CLOSE_SADDLE) -> float:
        """The s that puts the passage in the window; 0 if the mean is there already.

        It brings `log_window` within `flatness` of its least.
        """
        side = self.side(window)
        if not side:
            return 0.0
        _, closes = window
        start = 1 / closes if side > 0 else math.exp(-self.log_mean) / 2
        return side * minimise(lambda size: self.log_window(side * size, window), start, flatness)

    def rough_log_chance(self, window: Window) -> float:
        """Chernoff's bound on the window, times the share that it takes of the time over which the tilt acts."""
        opens, closes = window
        if s := self.saddle(window, ROUGH_SADDLE):
            return self.log_window(s, window) + math.log(abs(s))
        return self.log_transform(0.0) + min(math.log(closes - opens) - self.log_mean, 0.0)


def _log_leak(route: Route, time: float) -> float:
    """Chernoff's bound on the chance that the chain gets to the route's far end in this time."""
    if not time:
        return -math.inf
    count = route.start
    outwards = Route(
        route.states,
        towards=route.away[count:0:-1],
        away=np.append(0.0, route.towards[count - 1 : 0 : -1]),  # reflecting at the start only hastens it
        start=0,
        open_ended=False,
    )
    chain = Chain(outwards)

    def log_bound(s: float) -> float:
        return chain.log_transform(s) + s * time

    # The log s keeps the minimum away from 0 where the far end is not rare.
    return log_bound(minimise(lambda s: log_bound(s) - math.log(s), 1 / time, ROUGH_SADDLE))


def _is_transient(event: FirstPassage) -> bool:
    """Whether a chain with no highest state can drift upwards for good.

    It can if Σ Π death / birth converges, which by Raabe's test is so if k log(birth / death) ends above 1 in state k.
    """
    model = birth_death_of(event)
    births, deaths = (function(_FAR_STATES / model.scale) for function in rate_functions(model))
    if (births <= 0).all():  # it has a highest state after all
        return False
    with np.errstate(all="ignore"):
        index = _FAR_STATES * np.log(births / deaths)
    if (index < 1 - _RAABE_DOUBT).all():
        return False
    if (index > 1 + _RAABE_DOUBT).all():
        return True
    raise NoMethodError("it is unclear whether the chain can drift upwards for good; give the window a finite end")


def _losing_far_end(route: Route) -> Chain:
    """The chain that is lost at the route's far end. Its leak is the chance of coming back from there."""
    away = route.away.copy()
    away[0] = away[1]  # any positive rate will do, as paths that get there count as leaked
    chain = Chain(route._replace(away=away, open_ended=False))
    # The way back is a sum like that of the states kept, and its terms have fallen at least as a power does.
    return Chain(chain.route, float(chain.log_ever[1]) + 2 * math.log(away.size))


@derived
def chain_of(event: FirstPassage) -> Chain:
    """The event's chain. A route with no far end is cut off where the chain cannot get in time, or come back from."""
    route = route_of(event)
    opens, closes = event.within
    endless = math.isinf(closes)
    transient = route.open_ended and endless and _is_transient(event)
    while route.open_ended:
        # A recurrent chain arrives sooner or later, so in an endless window only the time before it opens matters.
        chain = _losing_far_end(route) if transient else Chain(route, _log_leak(route, opens if endless else closes))
        is_slight = chain.log_leak < _LOG_NEGLIGIBLE_LEAK
        if is_slight and chain.log_leak < chain.rough_log_chance(event.within) - _LEAK_MARGIN:
            return chain
        if route.start > MAX_STATES:
            raise NoMethodError(f"the chain can wander more than {MAX_STATES:,} states upwards, which is the limit")
        route = route_to(event, 2 * route.start)
    return Chain(route)
