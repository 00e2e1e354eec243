"""Laplace inversion in arbitrary precision, raised until the digits settle.

The series is the Euler algorithm of Abate and Whitt, "A unified framework for numerically inverting
Laplace transforms". It stays in the right half-plane, so delays do it no harm. With F the transform of f,

    f(t) ≈ e^(at) / t · (Re F(a) / 2 + Σ (−1)^k Re F(a + ikπ / t)),

up to aliases of about e^(−2at) f(3t). The alternating sum is accelerated by a binomial mean of its partial sums.
"""

import math
from collections.abc import Callable
from typing import Any

from ldtools.numerics import precision
from ldtools.numerics.arrays import LOG_10

MAX_WORKING_DIGITS = 1200
_FIRST_TERMS_A_DIGIT = 1.7  # what Abate and Whitt find that a smooth function needs
_TERMS_A_DIGIT = 80  # at most; near a kink or a jump the series never settles
_STALLED = 1000  # doubling the digits must shrink the error by this much


def working_context(digits: int) -> precision.Context:
    return precision.context(1.5 * digits + 20)


def frequency_seen(time: float, digits: int) -> float:
    """Up to which `invert` takes every term of its series in full."""
    return _FIRST_TERMS_A_DIGIT * digits * math.pi / time


def invert(transform: Callable[[Any], Any], time: Any, shift: float, digits: int, head: int = 0) -> Any:
    """f(time), to `digits` digits of transform(shift) exp(shift · time) / time if f is smooth.

    The transform is analytic to the right of `shift`, and takes numbers of `working_context(digits)`. The first `head`
    terms are summed before any acceleration.
    """
    ctx = working_context(digits)
    abscissa = shift + digits * LOG_10 / (2 * time)
    step = ctx.pi / time
    sums = [ctx.re(transform(ctx.mpc(abscissa))) / 2]
    floor = abs(sums[0]) * ctx.mpf(10) ** (-1.5 * digits)
    count = math.ceil(_FIRST_TERMS_A_DIGIT * digits)

    def accelerated(order: int) -> Any:
        return _binomial_mean(ctx, sums[head + order : head + 2 * order + 1])

    while True:
        for k in range(len(sums), head + 2 * count + 1):
            sums.append(sums[-1] + (-1) ** k * ctx.re(transform(ctx.mpc(abscissa, k * step))))
        latest = accelerated(count)
        if abs(latest - accelerated(count * 7 // 8)) <= 1e4 * floor or count > _TERMS_A_DIGIT * digits:
            return latest * ctx.exp(abscissa * time) / time
        count += count // 3


def _binomial_mean(ctx: precision.Context, values: list[Any]) -> Any:
    order, weights = len(values) - 1, [ctx.one]
    for k in range(order):
        weights.append(weights[-1] * (order - k) / (k + 1))
    return ctx.ldexp(ctx.fdot(weights, values), -order)


def settle(compute: Callable[[int], Any], digits: int, is_spent: Callable[[], bool] = lambda: False) -> tuple[Any, Any]:
    """compute(working digits) at rising precision until two values agree; the last, and its absolute error.

    A value of exactly 0 never settles, so `is_spent` can end the search.
    """
    working = digits + 4
    value, error = compute(working), None
    while True:
        working += max(4, working // 8) if error is None else working
        following = compute(working)
        value, previous_error, error = following, error, abs(following - value)
        # Stalled: at a kink or a jump, more digits gain little.
        if previous_error is not None and error > previous_error / _STALLED:
            return value, max(error, previous_error) * 4
        if error <= abs(value) / 10 ** (digits + 1) or working > MAX_WORKING_DIGITS / 2:
            return value, max(error, abs(value) / 10**working)
        if is_spent():
            return value, 4 * error
