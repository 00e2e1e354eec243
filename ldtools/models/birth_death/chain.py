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
from ldtools.models.birth_death.model import MAX_STATES, FirstPassage, Route, route_of, route_to
from ldtools.numerics.arrays import Array, exp, log, log_sum
from ldtools.numerics.minimum import minimise

Window = tuple[float, float]  # when it opens and when it closes

ROUGH_SADDLE = 1.0  # a flatness for uses where a tilt that is off by a factor e in the bound costs next to nothing
_CLOSE_SADDLE = 0.02  # the bound is then within 2% of its least
_LOG_NEGLIGIBLE_LEAK = -900.0  # well below the least double, which is about e^-745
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


def _log_leak(route: Route, time: float) -> float:
    """Chernoff's bound on the chance that the chain gets to the route's far end in this time."""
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


@derived
def chain_of(event: FirstPassage) -> Chain:
    """The event's chain. A route with no far end is cut off where the chain cannot get in time."""
    route = route_of(event)
    _, closes = event.within
    if route.open_ended and math.isinf(closes):
        raise NoMethodError("on the way down, a chain with no highest state needs a window with a finite end")
    while route.open_ended:
        log_leak = _log_leak(route, closes)
        if log_leak < _LOG_NEGLIGIBLE_LEAK:
            return Chain(route, log_leak)
        if route.start > MAX_STATES:
            raise NoMethodError(f"the chain can wander more than {MAX_STATES:,} states upwards, which is the limit")
        route = route_to(event, 2 * route.start)
    return Chain(route)
