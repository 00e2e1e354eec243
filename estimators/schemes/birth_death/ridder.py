"""The estimators of Ridder, "Large deviations and importance sampling of the M/M/∞ queue".

Until the next jump, births run exp(θ) times as fast and deaths exp(−θ) times, with θ read at the last jump.
A jump after a hold of length h then has the likelihood ratio

    exp((twisted total rate − plain total rate) h ∓ θ),   with − for a birth.

The estimators differ only in the function θ(t).
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from estimators.plan import Job, Plan
from estimators.samplers.bits import finish, index, new_stream, select, start, uniform
from estimators.samplers.ziggurat import exponential
from ldtools.core.description import counting, require
from ldtools.core.methods import Method
from ldtools.errors import InputError
from ldtools.models.birth_death import asymptotics as passage
from ldtools.models.birth_death.chain import chain_of
from ldtools.models.birth_death.model import FirstPassage, Route, birth_death_of
from ldtools.numerics import parser
from ldtools.numerics.arrays import Array, exp, floats
from ldtools.numerics.compiler import Kernel
from ldtools.numerics.roots import solve_one
from ldtools.numerics.symbolic import Function

_POINTS = 4096  # intervals of the table of θ(t), which the kernel interpolates; it fits in a processor's cache
_LARGEST_TWIST = 100.0  # keeps twisted rates far from overflow; the optimal twist is infinite where a rate is 0
# The search for a constant twist. Any twist is unbiased, so a few digits are enough.
_CONSTANT_BOUNDS = (0.0, 30.0)
_CONSTANT_GUESS = 0.5
_CONSTANT_TOLERANCE = 1e-6
_OPTIMAL = "unbiased and asymptotically optimal (Ridder), but the SCV grows with the chain's scale"
_POOR = "unbiased, but the SCV can grow exponentially with the chain's scale"


class _Twisted(NamedTuple):
    """The route and its twist, as the kernel needs them."""

    towards: Array  # the plain rates, by position on the route
    away: Array
    twists: Array  # towards the level, at even times up to `closes`; the last is repeated, for interpolation
    first: int  # the start's position
    opens: float
    closes: float


@Kernel
def _passages(state: Array, logs: Array, chain: _Twisted) -> None:
    stream = new_stream()
    start(stream, state)
    twists = chain.twists
    size = len(chain.towards)
    points_per_time = (len(twists) - 2) / chain.closes
    for row in range(len(logs)):
        at = chain.first
        time = 0.0
        log_ratio = 0.0
        while 0 <= at < size and time <= chain.closes:
            point = time * points_per_time
            k = index(int(point))
            theta = twists[k] + (point - k) * (twists[k + index(1)] - twists[k])
            factor = math.exp(theta)
            towards, away = chain.towards[index(at)], chain.away[index(at)]
            total = towards * factor + away / factor
            hold = exponential(stream) / total
            rises = uniform(stream) * total < towards * factor
            log_ratio += (total - towards - away) * hold + select(rises, -theta, theta)
            at += 2 * int(rises) - 1  # ±1 without a branch
            time += hold
        arrived = at == size and chain.opens < time <= chain.closes
        logs[row, 0] = log_ratio if arrived else -math.inf
    finish(stream, state)


def _steps(route: Route, twists: Array, closes: float) -> float:
    """About how many jumps a path makes, as the lesser of two bounds."""
    most_towards = route.towards.max() * exp(twists)
    most_away = route.away.max() * exp(-twists)
    by_time = closes * (most_towards + most_away).mean()
    by_distance = 2 * route.states.size + 2 * closes * most_away.mean()  # each jump away has to be undone
    return 2 + min(by_time, by_distance)


def _plan(event: FirstPassage, twist: Callable[[Array], Any], name: str, guarantee: str) -> Plan:
    route = chain_of(event).route
    opens, closes = event.within
    times = np.append(np.linspace(0, closes, _POINTS + 1), closes)
    twists = np.clip(floats(twist(times)), -_LARGEST_TWIST, _LARGEST_TWIST)
    chain = _Twisted(
        towards=np.ascontiguousarray(route.towards),
        away=np.ascontiguousarray(route.away),
        twists=np.ascontiguousarray(twists if event.level > event.start else -twists),
        first=int(route.start),
        opens=float(opens),
        closes=float(closes),
    )
    return Plan(
        Job(_passages, (chain,), _steps(route, chain.twists, closes)),
        f"births are multiplied by exp(θ(t)) and deaths by exp(−θ(t)), where θ is {name}",
        guarantee,
        settings={"first_twist": float(twists[0]), "last_twist": float(twists[-1])},
    )


def _best(event: FirstPassage) -> Callable[[Array], Array]:
    twist_at = passage.rate(event).twist_at
    assert twist_at is not None
    return twist_at


def _optimal(event: FirstPassage) -> Plan:
    return _plan(event, _best(event), "the twist along the optimal path", _OPTIMAL)


def _piecewise(event: FirstPassage, intervals: int = 30) -> Plan:
    _, closes = event.within
    count = min(require("intervals", intervals, counting), _POINTS)
    knots = np.linspace(0, closes, count + 1)
    values = _best(event)(knots)
    name = f"the optimal twist, interpolated on {count} intervals"
    plan = _plan(event, lambda times: np.interp(times, knots, values), name, _OPTIMAL)
    if count == intervals:
        return plan
    return dataclasses.replace(plan, notes=(f"{count} intervals are used, as the twist's table has no more",))


def _straight(event: FirstPassage) -> Plan:
    scale = birth_death_of(event).scale
    _, closes = event.within
    slope = (event.level - event.start) / scale / closes

    def twist(times: Array) -> Array:
        return passage.local_twist(event, event.start / scale + slope * times, slope)

    return _plan(event, twist, "the twist of the straight line to the level", _POOR)


def _constant(event: FirstPassage) -> Plan:
    scale = birth_death_of(event).scale
    _, closes = event.within
    sign = math.copysign(1, event.level - event.start)
    level = event.level / scale
    # A path only ever approaches the boundary at 0, so it aims half a state short of that.
    allowance = 0.5 / scale if level == 0 else 0.0

    def overshoot(size: float) -> float:
        end = float(passage.fluid_path(event, sign * size)(closes))
        return sign * (end - level) + allowance

    if overshoot(0.0) >= 0:
        theta = 0.0
    else:
        theta = sign * solve_one(overshoot, _CONSTANT_BOUNDS, _CONSTANT_GUESS, 1.0, rtol=_CONSTANT_TOLERANCE)
    return _plan(event, lambda times: theta + 0 * times, "constant, and reaches the level as the window ends", _POOR)


def _given(event: FirstPassage, twist: Any = None) -> Plan:
    def evaluate(times: Array) -> Array:
        if callable(twist):
            values = floats([twist(time) for time in times.tolist()])
        else:
            time = sp.Symbol("t", real=True)
            formula = require("twist", twist, lambda text: parser.parse(text, time, {}))
            values = Function(formula, time, {})(times)
        fine = abs(values) <= _LARGEST_TWIST
        if not fine.all():
            k = fine.argmin()
            raise InputError(f"must lie within ±{_LARGEST_TWIST:g}, but is {values[k]:g} at t = {times[k]:g}", "twist")
        return values

    return _plan(event, evaluate, "the given twist", _POOR)


def _refusal(event: FirstPassage) -> str | None:
    _, closes = event.within
    return "a twist over time needs a window with a finite end" if math.isinf(closes) else None


RIDDER = (
    Method("given-twist", FirstPassage, _given, _refusal),
    Method("ridder", FirstPassage, _optimal, _refusal, automatic=False, from_paper=True),
    Method("ridder-piecewise", FirstPassage, _piecewise, _refusal, automatic=False),
    Method("straight-line", FirstPassage, _straight, _refusal, automatic=False),
    Method("constant-twist", FirstPassage, _constant, _refusal, automatic=False),
)
