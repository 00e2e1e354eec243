"""The transform of a sum, less the parts that would keep its series from converging; and its inversion.

With G the count's generating function and M a term's transform, the sum has the transform G(M(s)). If Mₐ is the part of
M that some atoms make, the sums of those atoms alone have G(Mₐ(s)), and those with just one other term have
G'(Mₐ(s)) (M(s) − Mₐ(s)). The first are atoms and the second have jumps in their density, so they can be left out here.
A lower tail is the upper one of −S.

The excess E(S − a)⁺ is the tail of the measure with the density P(S > x), whose transform is the sum's over s.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ldtools.core.exact import DEFAULT_DIGITS
from ldtools.laws import measure
from ldtools.laws.law import Law, Part
from ldtools.models.sums import counts
from ldtools.models.sums.attempts import scaled
from ldtools.models.sums.question import Question
from ldtools.models.sums.terms import Terms, terms_of, waves_of
from ldtools.numerics import contour, precision
from ldtools.numerics.arrays import EPSILON, TINY, Array, exp, floats, log
from ldtools.numerics.contour import Transform, Value

ROUGH_DIGITS = 2  # where no more are asked for,
_ROUGH_SHARE = 8  # a series may have this many times fewer terms
_MAX_TERMS_AT_KINK = 2**14  # near a sum of atoms no series settles, but without jumps so many leave a small error
_MAX_TERMS_BESIDE_LIMIT = 2**16  # of measured claims in a layer: about 5 digits, and each further one costs tenfold
_NO_MASS = -1e4  # a log transform that leaves nothing, to any number of digits
_ROUNDINGS = 4  # in a cumulant's formula
_NOISY = 1e-12  # with less noise than this, mpmath would add none of the usual digits


def _log_difference(whole: Array, part: Array | float) -> Array:
    """log(e^whole − e^part). A real difference that is lost in rounding is infinite, so that a search turns back."""
    with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
        gap = part - whole
        if not np.iscomplexobj(gap):
            return np.where(gap < 0, whole + np.log(-np.expm1(gap)), np.inf)
        is_less = gap.real < 0
        share = special.expm1(np.where(is_less, gap, -gap))
        return np.where(is_less, whole + np.log(TINY - share), part + np.log(TINY + share))


class Remainder(NamedTuple):
    """What is left of a sum to be inverted."""

    question: Question
    terms: Terms
    atoms: Part | None = None  # whose sums are left out: their share of a term's law, and their own law
    others: Law | None = None  # the count besides a given term, if sums with just one other term are left out too

    def _without_zeros(self, u: Array) -> Array:
        """From a term's cumulant, if no atom but 0 is left out."""
        count = self.question.count
        whole = counts.kappa(count, u)
        return _log_difference(whole, float(count.kappa(self.atoms.log_share))) if self.atoms else whole

    def _mirrored(self, function: Callable[[Array], Array], s: Array) -> Array:
        if self.question.side > 0:
            return function(s)
        return function(-s.conj()).conj()  # which keeps the frequencies positive

    def kappa(self, s: Array) -> Array:
        count, u = self.question.count, self._mirrored(self.terms.kappa, s)
        if self.atoms is None or self.atoms.law.support == (0, 0):
            return self._without_zeros(u)
        of_atoms = self.atoms.log_share + self._mirrored(terms_of(self.atoms.law).kappa, s)
        rest = _log_difference(counts.kappa(count, u), counts.kappa(count, of_atoms))
        if self.others is None:
            return rest
        with_one = math.log(count.mean) + counts.kappa(self.others, of_atoms) + _log_difference(u, of_atoms)
        return _log_difference(rest, with_one)

    def cycle(self, tilt: float, points: int) -> Array:
        assert self.terms.cycle is not None
        u = self.terms.cycle(self.question.side * tilt, points)
        return self._without_zeros(u if self.question.side > 0 else u.conj())

    def precise(self, ctx: precision.Context) -> Callable[[Any], Any]:
        assert self.terms.precise is not None
        of_term, of_count = self.terms.precise(ctx), measure.precise_kappa(self.question.count, ctx)
        zeros = ctx.zero
        if self.atoms is not None:
            span = self.terms.span
            zeros = ctx.exp(of_count(of_term(_NO_MASS / span) if span else _NO_MASS))
        return lambda s: ctx.log(ctx.exp(of_count(of_term(self.question.side * s))) - zeros)

    @property
    def has_formula(self) -> bool:
        """Whether `precise` works. It finds the mass at 0 by tilting the terms far to the left."""
        term, count = self.question.term, self.question.count
        knows_zeros = self.atoms is None or not self.terms.span or term.support[0] >= 0
        return self.terms.precise is not None and measure.has_closed_kappa(count) and knows_zeros


def _integrated(transform: Transform, log_unit: float) -> Transform:
    """Of the measure with the density P(S > x) / unit, or on a lattice the masses span · P(S ≥ x) / unit."""
    span = transform.span

    def log_pole(s: Array) -> Array:
        pole = -special.expm1(-s * span) / span if span else s
        return log_unit + (np.log(pole) if np.iscomplexobj(s) else log(np.maximum(pole, 0.0)))

    def cycle(tilt: float, points: int) -> Array:
        assert transform.cycle is not None
        assert span is not None
        s = tilt + 2j * math.pi * np.arange(points // 2 + 1) / (points * span)
        return transform.cycle(tilt, points) - log_pole(s)

    def precise(ctx: precision.Context) -> Callable[[Any], Any]:
        assert transform.precise is not None
        kappa = transform.precise(ctx)
        return lambda s: kappa(s) - log_unit - ctx.log(-ctx.expm1(-s * span) / span if span else s)

    return dataclasses.replace(
        transform,
        kappa=lambda s: transform.kappa(s) - log_pole(s),
        cycle=transform.cycle and cycle,
        precise=transform.precise and precise,
    )


def _at_saddle(part: Remainder, length: float, digits: int) -> tuple[Transform, float]:
    """The transform, with its noise and its echoes where it will be inverted; and that tilt."""
    question, terms = part.question, part.terms
    count, side = question.count, question.side
    tilt = contour.saddle(Transform(part.kappa, length, terms.span), side * question.level, 1)
    u = float(terms.kappa(floats([side * tilt]))[0])
    whole, mean_count = float(count.kappa(u)), float(count.kappa(u, 1))
    whole_over_part = float(exp(whole - part.kappa(floats([tilt]))[0]))
    noise = mean_count * (terms.noise + EPSILON * abs(u)) + _ROUNDINGS * EPSILON * abs(whole)
    if not measure.has_closed_kappa(count):
        noise += measure.quadrature_noise(count)
    noise *= whole_over_part
    waves = waves_of(terms, side * tilt, (count.span or 1.0) if count.variance else None)
    max_terms = _MAX_TERMS_AT_KINK if part.others else terms.max_terms
    if terms.atomic and part.atoms and part.atoms.law.support != (0, 0):
        max_terms = min(max_terms, _MAX_TERMS_BESIDE_LIMIT)
    transform = Transform(
        part.kappa,
        spread=1 / tilt,
        span=terms.span,
        noise=noise,
        precise=part.precise if part.has_formula and (noise > _NOISY or digits > DEFAULT_DIGITS) else None,
        max_terms=max_terms // (_ROUGH_SHARE if digits <= ROUGH_DIGITS else 1),
        atomic=terms.atomic,
        known_echoes=waves.heard(max(mean_count, 1.0)),
        cycle=part.cycle if terms.cycle else None,
    )
    return transform, tilt


def invert(part: Remainder, length: float, digits: int, is_excess: bool) -> Value:
    """Its share of the probability, or of the excess. `length` is roughly that over which the tilt will act."""
    transform, tilt = _at_saddle(part, length, digits)
    level = part.question.side * part.question.level
    if not is_excess:
        return contour.tail_to(digits, transform, level, rare=True)
    # In units of Chernoff's bound on it, the excess is below 1 like a probability.
    log_unit = _integrated(transform, 0.0).at(tilt) - tilt * level
    return scaled(contour.tail_to(digits, _integrated(transform, log_unit), level, rare=True), log_unit)
