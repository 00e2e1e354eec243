"""A quick way to a moderately rare upper tail, for positive terms with a heavy tail: no cap, and no saddle point.

With G the count's generating function and F̄ a term's survival function, for Re s < 0,

    ∫ exp(sx) P(S > x) dx = (G(M(s)) − 1) / s,   M(s) = 1 + s ∫ exp(sx) F̄(x) dx,

in which nothing cancels. It is inverted by the series of `contour`, as in Abate and Whitt, "Numerical inversion of
Laplace transforms of probability distributions". Levels within a factor of 2 share their line, so a search for a
quantile computes the transform only a few times.
"""

import math

import numpy as np
from scipy import special

from ldtools.core.description import derived
from ldtools.errors import NoMethodError
from ldtools.laws import measure
from ldtools.laws.capped import log_integral
from ldtools.laws.law import Law
from ldtools.models.sums import counts
from ldtools.models.sums.question import Question
from ldtools.models.sums.terms import Terms, Waves, waves_of
from ldtools.numerics import panels, precision
from ldtools.numerics.arrays import TINY, Array, floats
from ldtools.numerics.contour import Transform, Value
from ldtools.numerics.contour_series import Line, Series, arithmetic, filtered_sum

_PERIODS = 4  # the period over the highest level on a line; rounding grows by e^(_DEPTH / _PERIODS) at most
_DEPTH = 28.0  # aliases are e^-28 of the tail, or less
_GOAL = 1e-11
_FIRST_TERMS = 512  # what a smooth tail needs; they are computed at once
_MAX_TERMS = 2048
# A law is broad if this share of its values are this many times smaller than a large one, as an exponential law's are.
_MANY_SMALL = 0.1
_SMALL = 8
_MAX_LINES = 64  # that are kept for one law


class _TermLine:
    """∫ exp(sx) F̄(x) dx at the points of one line's series, computed as far as it has been needed."""

    def __init__(self, term: Law, period: float) -> None:
        self.line = Line(-_DEPTH / period, period)
        self.spacing = 2 * math.pi / period
        edges = panels.ladder(0.0, math.inf, *measure.bulk(term), measure.marks(term))
        self._log_integral = log_integral(term.log_survival, edges)
        self._known = np.empty(0, complex)

    def at(self, s: Array) -> Array:
        index = np.rint(s.imag / self.spacing).astype(int)
        known = self._known
        if index.max() >= known.size:
            more = np.arange(known.size, max(index.max() + 1, _FIRST_TERMS))
            logs = self._log_integral(self.line.tilt + 1j * self.spacing * more)
            self._known = known = np.append(known, np.exp(logs))
        return known[index]


@derived
def _lines(term: Law) -> dict[float, _TermLine]:
    return {}


def _line_for(term: Law, level: float) -> _TermLine:
    period = _PERIODS * 2.0 ** math.ceil(math.log2(level))
    lines = _lines(term)
    if len(lines) > _MAX_LINES:
        lines.clear()
    if (line := lines.get(period)) is None:
        line = lines[period] = _TermLine(term, period)
    return line


@derived
def _waves(term: Law) -> Waves:
    is_broad = term.log_survival(sum(measure.bulk(term)) / _SMALL) < math.log1p(-_MANY_SMALL)
    if is_broad and len(measure.parts(term)) == 1:  # it has one mode, so there is nothing to look for
        return Waves(floats([]), floats([]))
    return waves_of(Terms(term.kappa, 0.0, 0), -1 / sum(measure.bulk(term)), 1.0)


def applies(question: Question) -> bool:
    term, count = question.term, question.count
    is_positive = not measure.has_atoms(term) and term.support[0] >= 0 and question.level > 0
    # A user's density has no formula for its survival function, and a table of counts none for a small κ_N.
    is_quick = measure.has_closed_kappa(count) and count.span == 1 and not measure.has_integrated_survival(term)
    return question.side > 0 and term.heavy_tailed and is_positive and is_quick


def tail(question: Question) -> Value:
    term, count, level = question.term, question.count, question.level
    if _waves(term).heard(level / sum(measure.bulk(term))):
        raise NoMethodError("the sum has narrow modes")
    along = _line_for(term, level)

    def log_transform(s: Array) -> Array:
        return np.log(TINY - special.expm1(counts.kappa(count, special.log1p(s * along.at(s)))))

    transform = Transform(log_transform, level, max_terms=_MAX_TERMS)
    series = Series(arithmetic(transform, None), along.line, level, transform)
    total, truncation, rounding = filtered_sum(series, _GOAL, _DEPTH)
    factor = math.exp(-along.line.tilt * level) * along.spacing / math.pi
    first_term = math.exp(series.kappa_at_tilt)
    found = -factor * first_term * total
    # Quadrature leaves the same absolute error at every frequency, of independent sign.
    largest = abs(along.at(floats([along.line.tilt]) + 0j)[0])
    noise = count.mean * largest * measure.quadrature_noise(term) * math.sqrt(_MAX_TERMS)
    error = factor * (first_term * (truncation + rounding) + noise)
    if not found > 2 * error:
        raise NoMethodError("the inversion lost all its digits")
    return Value(precision.public(found), error / found + _GOAL)
