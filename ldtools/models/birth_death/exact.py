"""First-passage probabilities, density and mean from the product of one-step transforms."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import gmpy2

from ldtools.core.description import nonnegative, require
from ldtools.core.exact import DEFAULT_DIGITS, Quantity, digit_count, quantity
from ldtools.errors import InputError, NoMethodError
from ldtools.models.birth_death.chain import Chain, chain_of, drags
from ldtools.models.birth_death.model import FirstPassage, birth_death_of, rate_functions, route_of, route_to
from ldtools.numerics import bromwich, precision
from ldtools.numerics.contour import Value

_MAX_WORK = 3e7  # states × digits² / 10


def _to_gmpy(number: Any) -> Any:
    sign, mantissa, exponent, _ = number._mpf_
    return gmpy2.mpfr(-mantissa if sign else mantissa) * gmpy2.exp2(exponent)


def _rates(event: FirstPassage, chain: Chain, ctx: precision.Context) -> tuple[list[Any], list[Any]]:
    """The route's rates, from their formulas at full precision."""
    model, route = birth_death_of(event), chain.route
    scale = precision.decimal(ctx, model.scale)
    functions = [function.in_context(ctx) for function in rate_functions(model)]
    towards, away = (
        [
            scale * function(state / scale) if rough else ctx.zero
            for state, rough in zip(route.states.tolist(), row, strict=True)
        ]
        for function, row in zip(functions if event.level > event.start else functions[::-1], route[1:3], strict=True)
    )
    return towards, away


def _transform(event: FirstPassage, chain: Chain, working: int) -> Callable[[Any], Any]:
    """E exp(−sT). The recursion runs on gmpy2's own numbers, which are several times faster than mpmath's."""
    if chain.route.states.size * working * (1 + working / 100) > _MAX_WORK:
        raise NoMethodError(f"it needs {working} digits on {chain.route.states.size:,} states, which is past the limit")
    ctx = bromwich.working_context(working)
    with gmpy2.context(precision=ctx.prec):
        towards, away = ([_to_gmpy(rate) for rate in row] for row in _rates(event, chain, ctx))

    def transform(s: Any) -> Any:
        with gmpy2.context(precision=ctx.prec):
            product = gmpy2.mpc(1)
            for k, drag in enumerate(drags(towards, away, gmpy2.mpc(_to_gmpy(s.real), _to_gmpy(s.imag)))):
                if k >= chain.route.start:
                    product *= 1 + drag
            parts = [part.as_mantissa_exp() for part in (product.real, product.imag)]
        return 1 / ctx.mpc(*(ctx.ldexp(int(mantissa), int(exponent)) for mantissa, exponent in parts))

    return transform


def by_inversion(event: FirstPassage, digits: int) -> Value:
    chain, (opens, closes) = chain_of(event), event.within
    late = chain.side(event.within) < 0

    def compute(working: int) -> Any:
        ctx, transform = bromwich.working_context(working), _transform(event, chain, working)
        ever = ctx.re(transform(ctx.mpc(0))) if late or math.isinf(closes) else None

        def before(time: float) -> Any:
            """P(T ≤ time); for a late window, less its limit, so that what is left can be tiny."""
            if time == 0 or math.isinf(time):
                return ever if time and not late else ctx.zero
            shift = chain.saddle((time, math.inf) if late else (0.0, time), flatness=1.0)
            base = ever if late else 0
            return bromwich.invert(lambda s: (transform(s) - base) / s, precision.decimal(ctx, time), shift, working)

        return before(closes) - before(opens)

    # A narrow window is a difference of close values, and loses about this many digits.
    lost = math.ceil(math.log10(closes / (closes - opens))) if closes < math.inf else 0
    value, error = bromwich.settle(lambda working: compute(working + lost), digits)
    return Value(value, (error + precision.from_log(chain.log_leak)) / abs(value) if value else math.inf)


def _a_passage(event: object) -> FirstPassage:
    if not isinstance(event, FirstPassage):
        raise InputError(f"must be a first-passage event, not a {type(event).__name__}", "event")
    return event


def _blocked(event: FirstPassage) -> bool:
    route = route_of(event)
    return not route.towards[route.start :].all()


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
    event, t, digits = _a_passage(event), require("t", t, nonnegative), require("digits", digits, digit_count)
    if event.level == event.start:
        raise NoMethodError("the chain starts at the level, so T is 0 and has no density")
    if _blocked(event) or (t == 0 and abs(event.level - event.start) > 1):
        return quantity(0, 0, "foregone", digits)
    if t == 0:
        rate = _rates(event, Chain(route_of(event)), precision.context(digits + 5))[0][-1]
        return quantity(rate, rate / 10 ** (digits + 2), "initial-value", digits)
    chain = chain_of(dataclasses.replace(event, within=(0.0, t)))
    shift = chain.saddle((t * (1 - 1e-9), t), flatness=1.0)

    def compute(working: int) -> Any:
        time = precision.decimal(bromwich.working_context(working), t)
        return bromwich.invert(_transform(event, chain, working), time, shift, working)

    return quantity(*bromwich.settle(compute, digits), "laplace", digits)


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
    event, digits = _a_passage(event), require("digits", digits, digit_count)
    ctx, route = precision.context(digits + 15), route_of(event)
    if event.level == event.start or _blocked(event) or route.away[0]:
        return quantity(0 if event.level == event.start else ctx.inf, 0, "foregone", digits)
    previous = None
    while True:
        step, mean = ctx.zero, ctx.zero
        for k, (up, down) in enumerate(zip(*_rates(event, Chain(route), ctx), strict=True)):
            step = (1 + down * step) / up
            mean += step if k >= route.start else 0
        if not route.open_ended or (previous and mean - previous <= mean / 10 ** (digits + 2)):
            return quantity(mean, mean / 10 ** (digits + 2), "recursion", digits)
        if route.start > 2**17:
            raise NoMethodError("the mean does not settle as higher states are included; it may be infinite")
        previous, route = mean, route_to(event, 4 * route.start)
