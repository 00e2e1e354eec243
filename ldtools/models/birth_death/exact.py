"""First-passage probabilities, density and mean from the product of one-step transforms.

With F(s) = E exp(−sT), as in `chain`, the density of T has the Laplace transform F(s), and P(T ≤ t) has
F(s) / s. Both are inverted in arbitrary precision, on a line beside the saddle point. See Ridder,
"Large deviations and importance sampling of the M/M/∞ queue".
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import gmpy2

from ldtools.core.description import nonnegative, require
from ldtools.core.exact import DEFAULT_DIGITS, Quantity, digit_count, quantity
from ldtools.errors import InputError, NoMethodError
from ldtools.models.birth_death.chain import ROUGH_SADDLE, Chain, chain_of, drags
from ldtools.models.birth_death.model import FirstPassage, Route, birth_death_of, rate_functions, route_of, route_to
from ldtools.numerics import bromwich, precision
from ldtools.numerics.arrays import Array
from ldtools.numerics.contour import Value
from ldtools.numerics.isolation import isolated

_MAX_WORK = 3e7  # states × digits × (1 + digits / 100): the terms of a series, each dearer with more digits
_INSTANT = 1e-9  # relative width of the window whose saddle point serves for the density at its end
_RATE_GUARD_DIGITS = 5  # for rounding in a rate's formula
_MEAN_GUARD_DIGITS = 15  # for rounding that builds up over the states
_MAX_SPARE = 2**17  # states above the start; each costs two formulas in arbitrary precision


class _PreciseRates(NamedTuple):
    towards: list[Any]
    away: list[Any]


def _to_gmpy(number: Any) -> Any:
    sign, mantissa, exponent, _ = number._mpf_
    return gmpy2.mpfr(-mantissa if sign else mantissa) * gmpy2.exp2(exponent)


def _from_gmpy(number: Any, ctx: precision.Context) -> Any:
    mantissa, exponent = number.as_mantissa_exp()
    return ctx.ldexp(int(mantissa), int(exponent))


def _rates(event: FirstPassage, route: Route, ctx: precision.Context) -> _PreciseRates:
    """The route's rates, from their formulas at full precision."""
    model = birth_death_of(event)
    scale = precision.decimal(ctx, model.scale)
    birth, death = (function.in_context(ctx) for function in rate_functions(model))
    towards, away = (birth, death) if event.level > event.start else (death, birth)

    def refine(function: Callable[[Any], Any], doubles: Array) -> list[Any]:
        # The route's zeros stand, whatever the formula says: they are its walls.
        pairs = zip(route.states.tolist(), doubles, strict=True)
        return [scale * function(state / scale) if double else ctx.zero for state, double in pairs]

    return _PreciseRates(refine(towards, route.towards), refine(away, route.away))


def _transform(event: FirstPassage, chain: Chain, working: int) -> Callable[[Any], Any]:
    """E exp(−sT). The recursion runs on gmpy2's own numbers, which are several times faster than mpmath's."""
    route = chain.route
    if route.states.size * working * (1 + working / 100) > _MAX_WORK:
        raise NoMethodError(f"it needs {working} digits on {route.states.size:,} states, which is past the limit")
    ctx = bromwich.working_context(working)
    with gmpy2.context(precision=ctx.prec):
        rates = _rates(event, route, ctx)
        towards = [_to_gmpy(rate) for rate in rates.towards]
        away = [_to_gmpy(rate) for rate in rates.away]
    start = route.start

    def transform(s: Any) -> Any:
        with gmpy2.context(precision=ctx.prec):
            point = gmpy2.mpc(_to_gmpy(s.real), _to_gmpy(s.imag))
            product = gmpy2.mpc(1)
            for k, drag in enumerate(drags(towards, away, point)):
                if k >= start:
                    product *= 1 + drag
            return 1 / ctx.mpc(_from_gmpy(product.real, ctx), _from_gmpy(product.imag, ctx))

    return transform


def _window_chance(event: FirstPassage, chain: Chain, late: bool, working: int) -> Any:
    """The event's probability at one precision. `late` says that the window is after the mean."""
    opens, closes = event.within
    ctx = bromwich.working_context(working)
    transform = _transform(event, chain, working)
    ever = ctx.re(transform(ctx.mpc(0))) if late or math.isinf(closes) else None
    base = ever if late else 0

    def before(time: float) -> Any:
        """P(T ≤ time); for a late window, less its limit, so that what is left can be tiny."""
        if time == 0:
            return ctx.zero
        if math.isinf(time):
            return ctx.zero if late else ever
        rare_side = (time, math.inf) if late else (0.0, time)
        shift = chain.saddle(rare_side, ROUGH_SADDLE)
        return bromwich.invert(lambda s: (transform(s) - base) / s, precision.decimal(ctx, time), shift, working)

    return before(closes) - before(opens)


def by_inversion(event: FirstPassage, digits: int) -> Value:
    chain = chain_of(event)
    opens, closes = event.within
    late = chain.side(event.within) < 0
    # A narrow window is a difference of close values, and loses about this many digits.
    lost = math.ceil(math.log10(closes / (closes - opens))) if closes < math.inf else 0
    value, error = bromwich.settle(lambda working: _window_chance(event, chain, late, working + lost), digits)
    if not value:
        return Value(value, math.inf)
    return Value(value, (error + precision.from_log(chain.log_leak)) / abs(value))


def _a_passage(event: object) -> FirstPassage:
    if not isinstance(event, FirstPassage):
        raise InputError(f"must be a first-passage event, not a {type(event).__name__}", "event")
    return event


@isolated
def passage_density(event: Any, t: float, digits: int = DEFAULT_DIGITS) -> Quantity:
    """The density at `t` of a first-passage event's time T. The event's window plays no part.

    Parameters
    ----------
    event : Event
        Made by ``first_passage``.
    t : float
    digits : int, default 10

    Returns
    -------
    Quantity

    Notes
    -----
    Inverts the product of one-step transforms, as in Ridder, "Large deviations and importance
    sampling of the M/M/∞ queue".
    """
    event = _a_passage(event)
    t = require("t", t, nonnegative)
    digits = require("digits", digits, digit_count)
    if event.level == event.start:
        raise NoMethodError("the chain starts at the level, so T is 0 and has no density")
    route = route_of(event)
    if route.blocked or (t == 0 and abs(event.level - event.start) > 1):
        return quantity(0, 0, "foregone", digits)
    if t == 0:
        # The level is one jump away, and the density starts at that jump's rate.
        rate = _rates(event, route, precision.context(digits + _RATE_GUARD_DIGITS)).towards[-1]
        return quantity(rate, rate / 10 ** (digits + 2), "initial-value", digits)
    chain = chain_of(dataclasses.replace(event, within=(0.0, t)))
    shift = chain.saddle((t * (1 - _INSTANT), t), ROUGH_SADDLE)

    def compute(working: int) -> Any:
        time = precision.decimal(bromwich.working_context(working), t)
        return bromwich.invert(_transform(event, chain, working), time, shift, working)

    density, error = bromwich.settle(compute, digits)
    # A path that leaked arrives at no more than the rate of the last jump.
    leaked = precision.from_log(chain.log_leak) * float(route.towards[-1])
    return quantity(density, error + leaked, "laplace", digits)


def _mean_along(event: FirstPassage, route: Route, ctx: precision.Context) -> Any:
    rates = _rates(event, route, ctx)
    step = mean = ctx.zero
    for k, (up, down) in enumerate(zip(rates.towards, rates.away, strict=True)):
        step = (1 + down * step) / up
        if k >= route.start:
            mean += step
    return mean


@isolated
def mean_passage_time(event: Any, digits: int = DEFAULT_DIGITS) -> Quantity:
    """The mean of a first-passage event's time T. The event's window plays no part.

    Parameters
    ----------
    event : Event
        Made by ``first_passage``.
    digits : int, default 10

    Returns
    -------
    Quantity
        Infinite if the level may never be reached.

    Notes
    -----
    The mean time from state i to the next is m_i = (1 + μ_i m_(i−1)) / λ_i: Keilson, "Markov chain
    models: rarity and exponentiality".
    """
    event = _a_passage(event)
    digits = require("digits", digits, digit_count)
    ctx = precision.context(digits + _MEAN_GUARD_DIGITS)
    route = route_of(event)
    if event.level == event.start:
        return quantity(0, 0, "foregone", digits)
    if route.blocked or route.has_trap:
        return quantity(ctx.inf, 0, "foregone", digits)
    # A route with no far end is lengthened until the mean stops growing.
    previous = None
    while True:
        mean = _mean_along(event, route, ctx)
        tolerance = mean / 10 ** (digits + 2)
        if not route.open_ended or (previous and mean - previous <= tolerance):
            return quantity(mean, tolerance, "recursion", digits)
        if route.start > _MAX_SPARE:
            raise NoMethodError("the mean does not settle as higher states are included; it may be infinite")
        previous = mean
        route = route_to(event, 4 * route.start)
