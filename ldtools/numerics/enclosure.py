"""Cheap bounds on a tail probability, just close enough to say whether a claimed value is about right.

With Φ the normal distribution function, |1(x > 0) − Φ(x)| ≤ exp(−x² / 2) / 2. So for any law of S and any width σ,

    |P(S > a) − E Φ((S − a) / σ)| ≤ E exp(−(S − a)² / 2σ²) / 2.

Both means are Fourier series on a line Re s = c, as in `contour`, with the extra factor exp(σ²s² / 2). That factor ends
the series whatever the law, so no lattice, atom or narrow mode can hide beyond its last term. The width is halved until
the bounds settle the claim.
"""

import math
from typing import NamedTuple

import numpy as np

from ldtools.errors import NoMethodError
from ldtools.numerics import contour
from ldtools.numerics.arrays import EPSILON, Array, log
from ldtools.numerics.contour import Transform

FACTOR = 3  # by which a claim may be off and still pass
_LOG_PASS = math.log(0.9 * FACTOR)  # leaves room for the error of a transform on a coarse grid
_LOG_FAIL = math.log(2)  # a claim that is surely off by this much is not worth closer bounds

# A depth is a number of factors of e.
_MARGIN = 6  # the depth, below the claim, of the aliases and of the terms that are left out
_NEGLECTED = 0.05  # a bound on their sum, over the claim
_MAX_DEPTH = 24  # of a claim below Chernoff's bound; rounding hides a deeper one
_MAX_RETREAT = 6  # the rise in that bound which a line with a shorter period may cost
_FIRST_WIDTH = 0.4  # over the best tilt; an exponential tail then has bounds within about a half of its value
_NEAREST_TILT = 8  # neighbouring tilts come so close that the bound changes by one over this between them


class Bounds(NamedTuple):
    """On the log of a probability."""

    low: float
    high: float

    def confirm(self, log_claim: float) -> bool:
        return self.high - _LOG_PASS <= log_claim <= self.low + _LOG_PASS

    def refute(self, log_claim: float) -> bool:
        return not self.low - _LOG_FAIL <= log_claim <= self.high + _LOG_FAIL

    def settle(self, log_claim: float) -> bool:
        return self.confirm(log_claim) or self.refute(log_claim)


def around(value: float, error: float, log_unit: float) -> Bounds:
    """The bounds of (value ± error) · exp(log_unit)."""
    if not (value + error > 0 and math.isfinite(value + error + log_unit)):
        raise NoMethodError("the transform is too inaccurate to be inverted")
    return Bounds(log_unit + float(log(max(value - error, 0.0))), min(log_unit + math.log(value + error), 0.0))


def shrinking_shares(exponent: float) -> Array:
    """1, 1/2, 1/4, …: relative changes of a tilt, down to one that hardly moves a bound with this exponent."""
    return 0.5 ** np.arange(math.ceil(math.log2(_NEAREST_TILT * (1 + abs(exponent)))) + 1)


def tilts_around_saddle(transform: Transform, level: float) -> Array:
    saddle = contour.saddle(transform, level, side=1)
    shares = shrinking_shares(transform.at(saddle) - saddle * level)
    return saddle * np.concatenate([1 - shares, [1.0], 1 + shares])


class _Line(NamedTuple):
    tilt: float
    period: float
    log_chernoff: float


def _shortest_line(tilts: Array, log_chernoffs: Array, log_negligible: float) -> _Line:
    """The line with the least period at which Chernoff's bound, at some tilt on each side, makes aliases negligible."""
    lines = []
    for k in range(1, tilts.size - 1):
        if log_chernoffs[k] <= log_chernoffs.min() + _MAX_RETREAT:
            with np.errstate(divide="ignore"):
                periods = (log_chernoffs - log_negligible) / abs(tilts - tilts[k])
            lines.append(_Line(tilts[k], max(periods[:k].min(), periods[k + 1 :].min()), log_chernoffs[k]))
    if not lines:
        raise NoMethodError("the transform has no saddle point at this level")
    return min(lines, key=lambda line: line.period)


def tail(transform: Transform, level: float, log_claim: float, tilts: Array, max_terms: int) -> Bounds:
    """Bounds on P(S > level). The `tilts` are not negative, and crowd around the best one."""
    tilts = np.unique(tilts)
    log_chernoffs = transform.kappa(tilts) - tilts * level
    inside = np.isfinite(log_chernoffs)
    tilts, log_chernoffs = tilts[inside], log_chernoffs[inside]
    least = float(log_chernoffs.min())
    log_sought = min(max(log_claim, least - _MAX_DEPTH), least)
    if log_sought - _MARGIN == log_sought:
        raise NoMethodError("the exponent is so large that a factor of 3 is lost in its rounding")
    line = _shortest_line(tilts, log_chernoffs, log_sought - _MARGIN)

    depth = line.log_chernoff - log_sought
    spacing = 2 * math.pi / line.period
    reach = math.sqrt(2 * (depth + _MARGIN))  # the last term's frequency times the width
    width = _FIRST_WIDTH / max(tilts[np.argmin(log_chernoffs - log(tilts))], line.tilt)
    bounds = Bounds(-math.inf, least)
    kappa = np.empty(0, complex)
    while (count := math.ceil(reach / width / spacing) + 1) <= max_terms:
        s = line.tilt + 1j * spacing * np.arange(count)
        kappa = np.append(kappa, transform.kappa(s[kappa.size :]))
        terms = np.exp(kappa - s * level - line.log_chernoff + (width * s) ** 2 / 2) * spacing / math.pi
        terms[0] /= 2
        smoothed = (terms / s).real.sum()
        near_level = terms.real.sum() * width * math.sqrt(2 * math.pi)
        noise = transform.noise + EPSILON * (1 + abs(s * level))
        rounding = (abs(terms) * noise * (1 / abs(s) + 2 * width)).sum()
        error = abs(near_level) / 2 + rounding + _NEGLECTED * math.exp(-depth)
        bounds = around(smoothed, error, line.log_chernoff)
        if bounds.settle(log_claim):
            break
        width /= 2
    return bounds
