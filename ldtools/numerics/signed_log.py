"""Evaluating an expression as a sign and a logarithm, so that it neither underflows nor overflows."""

from collections.abc import Callable

import numpy as np
import sympy as sp

from ldtools.numerics.arrays import Array, exp, finite_or_zero, log
from ldtools.numerics.symbolic import Function

SignedLog = Callable[[Array], tuple[Array, Array]]


def signed_log(function: Function) -> SignedLog:
    expression = function.expression

    def part(inner: sp.Expr) -> Function:
        return Function(inner, function.variable, function.values)

    if isinstance(expression, sp.exp):
        exponent = part(expression.args[0])
        return lambda x: (np.ones(x.shape), exponent(x))
    if isinstance(expression, sp.gamma):
        log_gamma = part(sp.loggamma(expression.args[0]))
        return lambda x: (np.sign(np.nan_to_num(function(x))), log_gamma(x))
    if isinstance(expression, sp.cosh | sp.sinh):
        return signed_log(part(expression.rewrite(sp.exp)))
    if isinstance(expression, sp.Pow):
        return _power(signed_log(part(expression.base)), part(expression.exp))
    if isinstance(expression, sp.Mul) or (isinstance(expression, sp.Add) and not expression.is_polynomial()):
        combine = _product if isinstance(expression, sp.Mul) else _sum
        terms = [signed_log(part(argument)) for argument in expression.args]
        return lambda x: combine(*np.array([term(x) for term in terms]).swapaxes(0, 1))
    return lambda x: (np.sign(values := function(x)), log(abs(values)))


def _power(base: SignedLog, exponent: Function) -> SignedLog:
    def evaluate(x: Array) -> tuple[Array, Array]:
        (sign, size), power = base(x), exponent(x)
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
    return np.sign(np.where(abs(total) < 1e-14, 0.0, total)), peak + log(abs(total))
