"""The Laplace transform of a birth-death passage time, as a product of one-step transforms.

From state i, v_i(s) = E exp(−s · time to reach i + 1) = λ / (λ + s + μ (1 − v_(i−1))): Keilson,
"Markov chain models: rarity and exponentiality".
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ldtools.core.description import derived
from ldtools.errors import NoMethodError
from ldtools.models.birth_death.model import MAX_STATES, FirstPassage, Route, route_of, route_to
from ldtools.numerics.arrays import Array, exp, log, log_sum
from ldtools.numerics.contour import minimise

_LEAK = -900.0


def drags(towards: Iterable[Any], away: Iterable[Any], s: Any) -> Iterator[Any]:
    """1 / v_i(s) − 1 for each state, in any arithmetic. For s ≥ 0 nothing is ever subtracted."""
    shortfall = 1
    for up, down in zip(towards, away, strict=True):
        drag = (s + down * shortfall) / up
        yield drag
        shortfall = drag / (1 + drag)


@dataclass(frozen=True)
class Chain:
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
        steps = self.log_steps(s)
        return math.inf if steps is None else float(steps[self.route.start :].sum())

    def tilted(self, s: float) -> tuple[Array, Array, Array]:
        """The rates when paths are weighed by exp(−sT), and log E exp(−sT) from each state (Doob's transform)."""
        steps = self.log_steps(s)
        assert steps is not None
        away = self.route.away * np.append(0.0, exp(steps[:-1]))
        return self.route.towards * exp(-steps), away, np.cumsum(steps[::-1])[::-1]

    def log_times(self, s: float) -> Array:
        """log of the tilted chain's expected time in each state."""
        towards, away, _ = self.tilted(s)
        # Crossings up an edge outnumber those down it by one on the way, and by none behind the start.
        log_ratio = log(away[1:]) - np.log(towards[1:])
        offset = np.append(0.0, np.cumsum(np.maximum(log_ratio, -700)))
        ahead = np.where(np.arange(offset.size) >= self.route.start, offset, -np.inf)
        return np.logaddexp.accumulate(ahead[::-1])[::-1] - offset - np.log(towards)

    @property
    def log_mean(self) -> float:
        """Of the passage time, given that it is finite."""
        return float(log_sum(self.log_times(0.0)))

    def log_window(self, s: float, window: tuple[float, float]) -> float:
        """log of E exp(−sT) times the integral of exp(st) over the window, for s ≠ 0."""
        opens, closes = window
        end = s * (closes if s > 0 else opens)
        return self.log_transform(s) + end + float(log(-math.expm1(-abs(s) * (closes - opens)) / abs(s)))

    def side(self, window: tuple[float, float]) -> int:
        """1 for a window before the mean, −1 for one after it, and 0 for one around it."""
        log_opens, log_closes = log(window)
        return 1 if log_closes < self.log_mean else -1 if log_opens > self.log_mean else 0

    def saddle(self, window: tuple[float, float], flatness: float = 0.02) -> float:
        """The s that puts the passage in the window; 0 if the mean is there already."""
        if not (side := self.side(window)):
            return 0.0
        start = 1 / window[1] if side > 0 else math.exp(-self.log_mean) / 2
        return side * minimise(lambda size: self.log_window(side * size, window), start, flatness)


def _log_reach(route: Route, time: float) -> float:
    """Chernoff's bound on the chance that the chain gets to the route's far end in this time."""
    count = route.start
    outwards = Route(route.states, route.away[count:0:-1], np.append(0.0, route.towards[count - 1 : 0 : -1]), 0, False)
    chain = Chain(outwards)
    s = minimise(lambda s: chain.log_transform(s) + s * time - math.log(s), 1 / time, 1.0)
    return chain.log_transform(s) + s * time


@derived
def chain_of(event: FirstPassage) -> Chain:
    route = route_of(event)
    if route.open_ended and math.isinf(event.within[1]):
        raise NoMethodError("on the way down, a chain with no highest state needs a window with a finite end")
    while route.open_ended:
        if (leak := _log_reach(route, event.within[1])) < _LEAK:
            return Chain(route, leak)
        if route.start > MAX_STATES:
            raise NoMethodError(f"the chain can wander more than {MAX_STATES:,} states upwards, which is the limit")
        route = route_to(event, 2 * route.start)
    return Chain(route)
