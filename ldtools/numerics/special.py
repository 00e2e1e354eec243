"""Logarithms of tail functions, as sympy functions whose numerics do not underflow."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy as sp
from scipy import special

from ldtools.numerics import binomial
from ldtools.numerics.arrays import Array, log

_UNDERFLOW = 1e-280  # SciPy's incomplete gamma functions are left well before they underflow
_FRACTION_TERMS = 40  # ample: that far from the mean both continued fractions settle in a few terms
_FAR_BESSEL = 1e9  # SciPy's Bessel functions are NaN soon after


class Stable(sp.Function):
    """Stands for `definition`, and is evaluated by `numeric`."""

    definition: Callable[..., sp.Expr]
    numeric: Callable[..., Array]

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        slots = [sp.Dummy() for _ in self.args]
        slope = self.definition(*slots).diff(slots[argindex - 1])
        return slope.xreplace(dict(zip(slots, self.args, strict=True)))


def _upper_fraction(a: Array, z: Array) -> Array:
    """z^a e^-z / Γ(a, z), as a continued fraction (DLMF 8.9)."""
    tail = np.zeros_like(z)
    for k in range(_FRACTION_TERMS, 0, -1):
        tail = k * (a - k) / (z + 2 * k + 1 - a + tail)
    return z + 1 - a + tail


def _lower_fraction(a: Array, z: Array) -> Array:
    """z^a e^-z / γ(a, z), as a continued fraction (DLMF 8.9)."""
    tail = np.zeros_like(z)
    for k in range(_FRACTION_TERMS, 0, -1):
        tail = -(a + k - 1) * z / (a + 2 * k - 1 + k * z / (a + 2 * k + tail))
    return a + tail


def _log_gamma_part(shape: Any, x: Any, upper: bool) -> Array:
    """log of the regularised upper or lower incomplete gamma function."""
    shape, x = np.broadcast_arrays(np.asarray(shape, float), np.asarray(x, float))
    part, rest = special.gammaincc(shape, x), special.gammainc(shape, x)
    if not upper:
        part, rest = rest, part
    result = np.where(part > 0.5, np.log1p(-rest), log(part))
    far = (part < _UNDERFLOW) & (x > 0) & np.isfinite(x)
    if far.any():
        a, z = shape[far], x[far]
        denominator = _upper_fraction(a, z) if upper else _lower_fraction(a, z)
        result[far] = a * np.log(z) - z - special.gammaln(a) - np.log(denominator)
    return result


def _log_scaled_bessel(scaled: Callable[[Any, Any], Array], order: Any, x: Any, limit: float) -> Array:
    """log of a modified Bessel function without its exponential factor, which tends to √(limit / x)."""
    return np.where(x < _FAR_BESSEL, log(scaled(order, x)), log(limit / x) / 2)


class LogUpperGamma(Stable):
    definition = staticmethod(lambda a, x: sp.log(sp.uppergamma(a, x) / sp.gamma(a)))
    numeric = staticmethod(functools.partial(_log_gamma_part, upper=True))


class LogLowerGamma(Stable):
    definition = staticmethod(lambda a, x: sp.log(sp.lowergamma(a, x) / sp.gamma(a)))
    numeric = staticmethod(functools.partial(_log_gamma_part, upper=False))


class LogBinomialTerm(Stable):
    """Of a successes and b failures, whose chances are p and q."""

    definition = staticmethod(
        lambda a, b, p, q: (
            sp.loggamma(a + b + 1) - sp.loggamma(a + 1) - sp.loggamma(b + 1) + a * sp.log(p) + b * sp.log(q)
        )
    )
    numeric = staticmethod(binomial.log_term)


class LogNormalTail(Stable):
    definition = staticmethod(lambda z: sp.log(sp.erfc(z / sp.sqrt(2)) / 2))
    numeric = staticmethod(lambda z: special.log_ndtr(-z))


class LogSumExp(Stable):
    definition = staticmethod(lambda *terms: sp.log(sum(sp.exp(term) for term in terms)))
    numeric = staticmethod(lambda *terms: functools.reduce(np.logaddexp, terms))


def _log_mixed_exponentials(theta: Any, *parts: Any) -> Array:
    terms = [(prob / (rate - theta), rate) for prob, rate in zip(parts[::2], parts[1::2], strict=True)]
    change = theta * sum(share for share, _ in terms)  # the transform less 1
    return np.where(abs(change) < 0.5, special.log1p(change), np.log(sum(share * rate for share, rate in terms)))


class LogMixedExponentials(Stable):
    """The cumulant of a mixture of exponentials, of θ and then each part's probability and rate."""

    definition = staticmethod(
        lambda theta, *parts: sp.log(
            sum(p * rate / (rate - theta) for p, rate in zip(parts[::2], parts[1::2], strict=True))
        )
    )
    numeric = staticmethod(_log_mixed_exponentials)


class LogPower(Stable):
    definition = staticmethod(lambda base, power: power * sp.log(base))
    numeric = staticmethod(lambda base, power: special.xlogy(power, base))  # 0 log 0 is 0


class Log1p(Stable):
    definition = staticmethod(lambda x: sp.log(1 + x))
    numeric = staticmethod(special.log1p)  # NumPy's loses digits at complex arguments


class Expm1(Stable):
    definition = staticmethod(lambda x: sp.exp(x) - 1)
    numeric = staticmethod(special.expm1)


class LogBesselI(Stable):
    definition = staticmethod(lambda order, x: sp.log(sp.besseli(order, x)))
    numeric = staticmethod(lambda order, x: _log_scaled_bessel(special.ive, order, x, 1 / (2 * np.pi)) + x)


class LogBesselK(Stable):
    definition = staticmethod(lambda order, x: sp.log(sp.besselk(order, x)))
    numeric = staticmethod(lambda order, x: _log_scaled_bessel(special.kve, order, x, np.pi / 2) - x)


NUMERICS = {function.__name__: function.numeric for function in Stable.__subclasses__()}


def spelled_out(expression: sp.Expr) -> sp.Expr:
    """The expression in textbook functions, for display, algebra and mpmath."""
    return expression.replace(lambda e: isinstance(e, Stable), lambda e: e.definition(*e.args))
