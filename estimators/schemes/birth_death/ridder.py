"""The estimators of Ridder, "Large deviations and importance sampling of the M/M/∞ queue".

Until the next jump, births run exp(θ) times as fast and deaths exp(−θ) times, with θ read at the last jump.
"""

import math
from collections.abc import Callable
from typing import Any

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
from ldtools.models.birth_death.model import FirstPassage, birth_death_of
from ldtools.numerics import parser
from ldtools.numerics.arrays import Array, exp, floats
from ldtools.numerics.compiler import Kernel
from ldtools.numerics.roots import solve_one
from ldtools.numerics.symbolic import Function

_POINTS = 4096
_LARGEST_TWIST = 100.0
_OPTIMAL = "unbiased and asymptotically optimal (Ridder), but the SCV grows with the chain's scale"
_POOR = "unbiased, but the SCV can grow exponentially with the chain's scale"


@Kernel
def _passages(state: Array, logs: Array, rates: Array, twists: Array, first: int, window: tuple[float, float]) -> None:
    stream = new_stream()
    start(stream, state)
    opens, closes = window
    per_time = (len(twists) - 2) / closes
    for row in range(len(logs)):
        at, time, log_ratio = first, 0.0, 0.0
        while 0 <= at < len(rates) and time <= closes:
            k = index(int(time * per_time))
            theta = twists[k] + (time * per_time - k) * (twists[k + index(1)] - twists[k])
            factor, towards, away = math.exp(theta), rates[index(at), 0], rates[index(at), 1]
            total = towards * factor + away / factor
            hold, rises = exponential(stream) / total, uniform(stream) * total < towards * factor
            log_ratio += (total - towards - away) * hold + select(rises, -theta, theta)
            at, time = at + 2 * int(rises) - 1, time + hold
        logs[row, 0] = log_ratio if at == len(rates) and opens < time <= closes else -math.inf
    finish(stream, state)


def _plan(event: FirstPassage, twist: Callable[[Array], Any], name: str, guarantee: str) -> Plan:
    route, closes = chain_of(event).route, event.within[1]
    times = np.append(np.linspace(0, closes, _POINTS + 1), closes)
    twists = np.clip(floats(twist(times)), -_LARGEST_TWIST, _LARGEST_TWIST)
    towards = twists if event.level > event.start else -twists
    busiest = route.towards.max() * exp(towards) + route.away.max() * exp(-towards)
    steps = min(closes * busiest.mean(), 2 * route.states.size + 2 * closes * (route.away.max() * exp(-towards)).mean())
    rates = np.column_stack([route.towards, route.away])
    return Plan(
        Job(_passages, (rates, towards, int(route.start), event.within), 2 + steps),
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
    knots = np.linspace(0, event.within[1], min(require("intervals", intervals, counting), _POINTS) + 1)
    values = _best(event)(knots)
    name = f"the optimal twist, interpolated on {intervals} intervals"
    return _plan(event, lambda times: np.interp(times, knots, values), name, _OPTIMAL)


def _straight(event: FirstPassage) -> Plan:
    scale = birth_death_of(event).scale
    slope = (event.level - event.start) / scale / event.within[1]

    def twist(times: Array) -> Array:
        return passage.local_twist(event, event.start / scale + slope * times, slope)

    return _plan(event, twist, "the twist of the straight line to the level", _POOR)


def _constant(event: FirstPassage) -> Plan:
    sign, level = math.copysign(1, event.level - event.start), event.level / birth_death_of(event).scale

    def overshoot(size: float) -> float:
        # From half a state short, as a boundary at the level is only ever approached.
        end = float(passage.fluid_path(event, sign * size)(event.within[1]))
        return sign * (end - level) + 0.5 * (level == 0) / birth_death_of(event).scale

    theta = 0.0 if overshoot(0.0) >= 0 else sign * solve_one(overshoot, (0.0, 30.0), 0.5, 1.0, rtol=1e-6)
    return _plan(event, lambda times: theta + 0 * times, "constant, and reaches the level as the window ends", _POOR)


def _given(event: FirstPassage, twist: Any = None) -> Plan:
    def evaluate(times: Array) -> Array:
        if callable(twist):
            values = floats([twist(time) for time in times.tolist()])
        else:
            time = sp.Symbol("t", real=True)
            values = Function(require("twist", twist, lambda text: parser.parse(text, time, {})), time, {})(times)
        if not (fine := abs(values) <= _LARGEST_TWIST).all():
            k = fine.argmin()
            raise InputError(f"must lie within ±{_LARGEST_TWIST:g}, but is {values[k]:g} at t = {times[k]:g}", "twist")
        return values

    return _plan(event, evaluate, "the given twist", _POOR)


def _refusal(event: FirstPassage) -> str | None:
    return "a twist over time needs a window with a finite end" if math.isinf(event.within[1]) else None


RIDDER = (
    Method("given-twist", FirstPassage, _given, _refusal),
    Method("ridder", FirstPassage, _optimal, _refusal, automatic=False, from_paper=True),
    Method("ridder-piecewise", FirstPassage, _piecewise, _refusal, automatic=False),
    Method("straight-line", FirstPassage, _straight, _refusal, automatic=False),
    Method("constant-twist", FirstPassage, _constant, _refusal, automatic=False),
)
