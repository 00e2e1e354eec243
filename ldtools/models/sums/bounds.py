"""Quick bounds on a sum's tail, from the transform that the exact route inverts in full."""

import math

import numpy as np

from ldtools.errors import NoMethodError
from ldtools.laws import measure
from ldtools.models.sums.exact import by_inversion, capped_inversion, uncapped_inversion
from ldtools.models.sums.model import Tail, is_plain, threshold
from ldtools.models.sums.transform import ROUGH_DIGITS
from ldtools.numerics import enclosure, precision
from ldtools.numerics.arrays import EPSILON, Array, log
from ldtools.numerics.contour import Transform
from ldtools.numerics.enclosure import Bounds

_SHARE_OF_TERMS = 8  # an exact value may take this many times more
_ERRORS = 3  # times its estimated error, by which an exact value may be off

# A heavy tail on a lattice.
_BINS = 400  # of equal ratio, up to the level
_CAP_MARGIN = 1.25  # keeps the atom at the cap from the level, where it would be blurred
_MAX_BINNED_TERMS = 2**15  # each is a sum over the bins


def _by_transform(event: Tail, log_claim: float, transform: Transform) -> Bounds:
    level = threshold(event)
    tilts = enclosure.tilts_around_saddle(transform, level)
    return enclosure.tail(transform, level, log_claim, tilts, transform.max_terms // _SHARE_OF_TERMS)


def _of_atoms(values: Array, log_masses: Array, count: int) -> Transform:
    def kappa(s: Array) -> Array:
        exponents = log_masses + s[:, None] * values
        peak = exponents.real.max(axis=1)
        return count * (peak + np.log(np.exp(exponents - peak[:, None]).sum(axis=1)))

    return Transform(kappa, float(np.ptp(values)), noise=count * EPSILON, max_terms=_MAX_BINNED_TERMS)


def _by_bins(event: Tail, log_claim: float) -> Bounds:
    """Terms are rounded down to their bin's first value for one bound, and up to its last for the other."""
    term, count = event.model.term, event.model.count
    low, span = term.support[0], term.span
    if span is None or math.isinf(low):
        raise NoMethodError("the terms have atoms without end, and no least value on a lattice")
    enough = math.ceil((threshold(event) - count * low) / span)  # one term so many steps up exceeds the level anyway
    firsts = low + span * np.append(0.0, np.unique(np.rint(np.geomspace(1, enough, _BINS))))
    log_from = term.log_survival(firsts - span / 2)
    log_masses = log_from + np.append(log(-np.expm1(np.diff(log_from))), 0.0)
    cap = low + _CAP_MARGIN * enough * span
    down = _by_transform(event, log_claim, _of_atoms(np.append(firsts[:-1], cap), log_masses, count))
    up = _by_transform(event, log_claim, _of_atoms(np.append(firsts[1:] - span, cap), log_masses, count))
    return Bounds(down.low, up.high)


def _by_exact_value(event: Tail) -> Bounds:
    """To few digits, which cuts a long series short."""
    found = by_inversion(event, ROUGH_DIGITS)
    margin = _ERRORS * float(found.error)
    if not margin < 1:
        raise NoMethodError("the inversion leaves no digit")
    log_tail = precision.to_log(found.probability)
    return Bounds(log_tail + math.log1p(-margin), log_tail + math.log1p(margin))


def enclose(event: Tail, log_claim: float) -> Bounds:
    term = event.model.term
    if not is_plain(event):
        return _by_exact_value(event)
    if event.model.count == 1:
        log_tail = float(term.log_survival(threshold(event)))
        return Bounds(log_tail, log_tail)
    if not (term.domain.closed and math.isfinite(term.domain.high)):
        return _by_transform(event, log_claim, uncapped_inversion(event).transform)
    if measure.is_discrete(term):
        return _by_bins(event, log_claim)
    if term.domain.low == 0:
        return _by_exact_value(event)
    return _by_transform(event, log_claim, capped_inversion(event).transform)
