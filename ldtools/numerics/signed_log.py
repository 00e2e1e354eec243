"""Evaluating an expression as a sign and a logarithm, so that it neither underflows nor overflows."""

import functools
from collections.abc import Callable

import numpy as np
import sympy as sp

from ldtools.numerics.arrays import Array, exp, finite_or_zero, log
from ldtools.numerics.special import LogBesselI, LogBesselK
from ldtools.numerics.symbolic import Function

SignedLog = Callable[[Array], tuple[Array, Array]]
_CANCELLED = 1e-14  # a sum this small beside its largest term is rounding error, and has no sign


def signed_log(function: Function) -> SignedLog:
    """x ↦ (sign f(x), log |f(x)|), built up through the expression's products, powers and sums."""
    expression = function.expression

    def part(inner: sp.Expr) -> Function:
        return Function(inner, function.variable, function.values)

    if isinstance(expression, sp.exp):
        exponent = part(expression.args[0])
        return lambda x: (np.ones(x.shape), exponent(x))
    if isinstance(expression, sp.gamma):
        log_gamma = part(sp.loggamma(expression.args[0]))
        return lambda x: (np.sign(np.nan_to_num(function(x))), log_gamma(x))
    if isinstance(expression, sp.besseli | sp.besselk):
        log_kind = LogBesselI if isinstance(expression, sp.besseli) else LogBesselK
        return _large_in_logs(part(expression.argument), part(log_kind(*expression.args)), _plain(function))
    if isinstance(expression, sp.cosh | sp.sinh):
        return signed_log(part(expression.rewrite(sp.exp)))
    if isinstance(expression, sp.Piecewise):
        choice = sp.Piecewise(*((k, branch.cond) for k, branch in enumerate(expression.args)))
        return _chosen(part(choice), [signed_log(part(branch.expr)) for branch in expression.args])
    if isinstance(expression, sp.Max | sp.Min):
        pick = np.argmax if isinstance(expression, sp.Max) else np.argmin
        return _combined(functools.partial(_extreme, pick), [signed_log(part(term)) for term in expression.args])
    if isinstance(expression, sp.Pow):
        return _power(signed_log(part(expression.base)), part(expression.exp))
    if isinstance(expression, sp.Mul):
        return _combined(_product, [signed_log(part(factor)) for factor in expression.args])
    if isinstance(expression, sp.Add) and not expression.is_polynomial():
        return _combined(_sum, [signed_log(part(term)) for term in expression.args])
    return _plain(function)


def _plain(function: Function) -> SignedLog:
    def evaluate(x: Array) -> tuple[Array, Array]:
        values = function(x)
        return np.sign(values), log(abs(values))

    return evaluate


def _large_in_logs(argument: Function, logarithm: Function, plain: SignedLog) -> SignedLog:
    """Of a function that is positive at arguments above 1, where it may leave the range of doubles."""

    def evaluate(x: Array) -> tuple[Array, Array]:
        signs, logs = plain(x)
        large = argument(x) > 1
        return np.where(large, 1.0, signs), np.where(large, logarithm(x), logs)

    return evaluate


def _combined(combine: Callable[[Array, Array], tuple[Array, Array]], parts: list[SignedLog]) -> SignedLog:
    def evaluate(x: Array) -> tuple[Array, Array]:
        signs, logs = np.array([part(x) for part in parts]).swapaxes(0, 1)
        return combine(signs, logs)

    return evaluate


def _chosen(choice: Function, branches: list[SignedLog]) -> SignedLog:
    def evaluate(x: Array) -> tuple[Array, Array]:
        chosen = choice(x)
        signs, logs = np.full((2, *x.shape), np.nan)
        for k, branch in enumerate(branches):
            signs[chosen == k], logs[chosen == k] = branch(x[chosen == k])
        return signs, logs

    return evaluate


def _extreme(pick: Callable[..., Array], signs: Array, logs: Array) -> tuple[Array, Array]:
    """The greatest or the least: by sign, and among those of that sign by size."""
    signs = np.where(logs == -np.inf, 0.0, signs)
    sign = np.take_along_axis(signs, pick(signs, axis=0)[None], 0)
    with np.errstate(invalid="ignore"):
        sizes = np.where(signs == sign, signs * logs, np.nan)
    size = (np.fmax if pick is np.argmax else np.fmin).reduce(sizes, axis=0)
    return sign[0], np.where(sign[0] == 0, -np.inf, sign[0] * size)


def _power(base: SignedLog, exponent: Function) -> SignedLog:
    def evaluate(x: Array) -> tuple[Array, Array]:
        sign, size = base(x)
        power = exponent(x)
        with np.errstate(all="ignore"):
            return np.where(sign == 0, 1.0, sign**power), np.where(power == 0, 0.0, size * power)

    return evaluate


def _product(signs: Array, logs: Array) -> tuple[Array, Array]:
    with np.errstate(invalid="ignore", over="ignore"):
        return signs.prod(axis=0), logs.sum(axis=0)


def _sum(signs: Array, logs: Array) -> tuple[Array, Array]:
    peak = finite_or_zero(logs.max(axis=0))
    with np.errstate(invalid="ignore", over="ignore"):
        total = (signs * exp(logs - peak)).sum(axis=0)
    return np.sign(np.where(abs(total) < _CANCELLED, 0.0, total)), peak + log(abs(total))
