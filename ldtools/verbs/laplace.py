"""Inverting a user's own Laplace transform."""

import dataclasses
import math
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import mpmath
import sympy as sp

from ldtools.core.description import nonnegative, real, require
from ldtools.core.exact import DEFAULT_DIGITS, Quantity, digit_count, quantity
from ldtools.errors import InputError, NoMethodError
from ldtools.numerics import bromwich, precision
from ldtools.numerics.isolation import isolated
from ldtools.numerics.minimum import minimise
from ldtools.numerics.oscillation import InContext, highest_frequency
from ldtools.numerics.symbolic import Function

_GLOBAL_PRECISION = threading.RLock()  # mpmath has one for all threads
_MAX_CYCLES = 10_000  # of an oscillation by the time asked for; each costs two terms of the series
_OVERTONES = 4  # a series whose terms fall as 1 / k leaves about this many times its last change
_SPARE_DIGITS = 2  # by which an oscillation that is left out must be below the error claimed
# Of the transform, after which the precision is raised no further. A smooth function of size 1e-300 takes fewer.
_EVALUATIONS = 5000
_EVALUATIONS_A_DIGIT = 100
_GROWTH = "if the function grows like exp(at), set abscissa to a"


class _Found(NamedTuple):
    value: Any
    error: Any  # absolute


def _in_context(transform: Any) -> InContext:
    if isinstance(transform, sp.Expr) and len(transform.free_symbols) <= 1:
        return Function(transform, next(iter(transform.free_symbols), sp.Symbol("s")), {}).in_context
    if not callable(transform):
        raise InputError("must be a function of s, or a sympy expression with one symbol", "transform")

    def for_context(ctx: precision.Context) -> Callable[[Any], Any]:
        def evaluate(s: Any) -> Any:
            # The user's function calls mpmath's global functions, which have to work at our precision.
            try:
                with _GLOBAL_PRECISION, mpmath.workprec(ctx.prec):
                    value = transform(mpmath.mp.convert(s))
            except (TypeError, AttributeError) as error:
                cause = "cannot take a complex mpmath number; write it with mpmath's functions, not NumPy's or math's"
                raise InputError(f"{cause} ({error})", "transform") from error
            if not isinstance(value, mpmath.mpf | mpmath.mpc | int):
                cause = f"returned a {type(value).__name__}; write it with mpmath's functions, to keep its digits"
                raise InputError(cause, "transform")
            if not mpmath.isfinite(value):
                raise InputError(f"is not finite at s = {mpmath.nstr(s, 5)}; check the abscissa", "transform")
            return ctx.convert(value)

        return evaluate

    return for_context


def _saddle(transform: InContext, time: float, abscissa: float) -> float:
    """Where the transform's bound on f(time) is least. Working there keeps tiny values cheap."""
    ctx = precision.context(40)
    function = transform(ctx)

    def height(size: float) -> float:
        if size * time > 1e6 or size * time < 1e-3:
            return math.inf if size * time > 1 else 1e300
        s = ctx.mpf(abscissa) + size
        # Two points, so that a zero of an oscillating function's transform does not pass for a saddle.
        return float(ctx.log(abs(function(s)) + abs(function(s + 1j / time)) + ctx.mpf("1e-1000000"))) + size * time

    return abscissa + minimise(height, 1 / time, flatness=2.0)


def _at_zero(transform: InContext, digits: int) -> tuple[Any, Any]:
    """The initial value theorem: f(0+) is the limit of s F(s)."""
    ctx = precision.context(16 * digits + 400)
    near, far = (ctx.re(s * transform(ctx)(s)) for s in (ctx.mpf(10) ** (k * (digits + 25)) for k in (2, 4)))
    if abs(far) > 1e3 * abs(near):
        raise NoMethodError("the function is unbounded at t = 0, as s F(s) grows without limit")
    if abs(far) <= 1e-3 * abs(near):
        return ctx.zero, ctx.zero
    return far, max(abs(far - near), abs(far) / 10 ** (digits + 2))


class _Series(NamedTuple):
    """The inversion at one time, on the line through `shift`."""

    transform: InContext
    time: float
    digits: int
    shift: float

    def settled(self, head: int) -> _Found:
        """With `head` terms summed in full, at a precision that rises until the digits settle or the work is spent."""
        evaluations = 0

        def compute(working: int) -> Any:
            ctx = bromwich.working_context(working)
            function = self.transform(ctx)

            def counted(s: Any) -> Any:
                nonlocal evaluations
                evaluations += 1
                return function(s)

            return bromwich.invert(counted, precision.decimal(ctx, self.time), self.shift, working, head)

        allowed = _EVALUATIONS + _EVALUATIONS_A_DIGIT * self.digits + 3 * head
        return _Found(*bromwich.settle(compute, self.digits, is_spent=lambda: evaluations > allowed))

    def following(self, cycles: int) -> _Found:
        """A periodic function has overtones without end, which show in how much further terms move the value."""
        runs = [self.settled(head=terms_a_cycle * cycles) for terms_a_cycle in (2, 3, 5)]
        value, error = runs[-1]
        return _Found(value, max(error, *(_OVERTONES * abs(run.value - value) for run in runs)))


def _least_error(series: _Series, found: _Found, abscissa: float) -> Any:
    """The least that can be claimed, since the search for oscillations must stop at some amplitude."""
    ctx = precision.context(20)
    size = ctx.convert(abs(found.value))
    if size <= found.error:  # a value that cannot be told from 0 has no size of its own, so the transform gives one
        s = ctx.mpf(abscissa) + 1 / series.time
        size = abs(series.transform(ctx)(s)) * ctx.exp(abscissa * series.time) / series.time
    return size / 10 ** (series.digits + _SPARE_DIGITS)


def _hidden_cycles(series: _Series, abscissa: float, amplitude: Any) -> int:
    """Of the fastest oscillation that the plain series misses, and that reaches this amplitude; 0 if there is none."""
    time = series.time
    residue = amplitude * precision.context(20).exp(-abscissa * time)
    seen = bromwich.frequency_seen(time, series.digits)
    cycles = math.ceil(highest_frequency(series.transform, abscissa, time, seen, residue) * time / (2 * math.pi))
    if cycles > _MAX_CYCLES:
        cause = f"the function oscillates about {cycles:.0e} times by this time"
        raise NoMethodError(f"{cause}, and inversion follows at most {_MAX_CYCLES:,} cycles")
    return cycles


def _invert(transform: InContext, time: float, digits: int, abscissa: float) -> _Found:
    series = _Series(transform, time, digits, shift=_saddle(transform, time, abscissa))
    found = series.settled(head=0)
    least_error = _least_error(series, found, abscissa)
    if not least_error:  # the transform is 0
        return found
    if cycles := _hidden_cycles(series, abscissa, amplitude=max(least_error, found.error) / 10**_SPARE_DIGITS):
        found = series.following(cycles)
    return _Found(found.value, max(found.error, least_error))


@isolated
def invert_laplace(transform: Any, t: float, digits: int = DEFAULT_DIGITS, abscissa: float = 0.0) -> Quantity:
    """The value at `t` of the real function f with Laplace transform F(s) = ∫ exp(−st) f(t) dt.

    Parameters
    ----------
    transform : callable or sympy.Expr
        F, as an expression with one symbol or a function of a complex mpmath number. A function runs
        with mpmath's global precision raised, which is put back afterwards.
    t : float
        Not negative. At 0 the answer is the limit from the right.
    digits : int, default 10
        Significant digits to reach. The precision is raised until two runs agree on them.
    abscissa : float, default 0
        F must be analytic to the right of this. A function that grows like exp(at) needs at least a.

    Returns
    -------
    Quantity
        With an error estimate, and a warning if the digits were not reached.

    Notes
    -----
    The Euler algorithm of Abate and Whitt, "A unified framework for numerically inverting Laplace
    transforms", on a line through the saddle point. The transform is searched for oscillations of up to 1e7
    cycles by time `t`. Those of up to 10,000 are followed, and faster ones are refused. The search can miss an
    oscillation that only sets in after a delay of many of its cycles.
    """
    function, t = _in_context(transform), require("t", t, nonnegative)
    digits, abscissa = require("digits", digits, digit_count), require("abscissa", abscissa, real)
    if t == 0:
        return quantity(*_at_zero(function, digits), "initial-value", digits)
    result = quantity(*_invert(function, t, digits, abscissa), "laplace", digits)
    return dataclasses.replace(result, warnings=tuple(f"{warning}; {_GROWTH}" for warning in result.warnings))
