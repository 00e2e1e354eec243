"""One term of a sum as inversion sees it: its cumulant κ at complex points, and what is known of its waves."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from ldtools.errors import NoMethodError
from ldtools.laws import measure
from ldtools.laws.atoms import log_transform
from ldtools.laws.capped import Cumulant, capped_kappa
from ldtools.laws.discrete import MAX_ATOMS, Table
from ldtools.laws.law import Law
from ldtools.numerics import precision
from ldtools.numerics.arrays import TINY, Array, exp, floats, log_sum

# The longest series, by what a value of κ costs.
MAX_TERMS_CLOSED = 2**20
MAX_TERMS_CAPPED = 2**17
MAX_TERMS_NUMERIC = 2**16
_MAX_WORK = 2**28  # terms of the series × values of a table
_MASS_TOLERANCE = 1e-6  # a capped law whose mass is further from 1 has lost a part of the law

_PROBE_STEP = 0.3  # over a term's spread; its transform changes little between such probes
_PROBES = 256
_ATOMIC_PROBES = 4096  # atoms can lie near a much finer lattice
_PROBE_MISS = 0.02  # how far below an echo's peak the nearest probe can be, in the log of the transform
_FAINT_ECHO = -35.0  # the log of a transform that adds nothing to the digits of doubles
_SLOPE_STEP = 0.01  # of the tilt, for its law's rough mean and variance


class Terms(NamedTuple):
    kappa: Cumulant
    noise: float  # its absolute error
    max_terms: int
    span: float | None = None
    atomic: bool = False  # whether all the mass is in atoms
    precise: Callable[[precision.Context], Callable[[Any], Any]] | None = None
    cycle: Callable[[float, int], Array] | None = None  # as in `Transform`


def kappa_round_cycle(table: Table, tilt: float, points: int) -> Array:
    """κ once round the cycle of a lattice of whole numbers, by a fast Fourier transform."""
    log_tilted = table.log_masses + tilt * table.values
    peak = log_tilted.max()
    folded = np.bincount((table.values % points).astype(int), exp(log_tilted - peak), points)
    return peak + np.log(fft.rfft(folded).conj() + TINY)


def table_kappa(table: Table) -> Cumulant:
    def kappa(s: Array) -> Array:
        if np.iscomplexobj(s):
            return log_transform(table, s)
        return floats([log_sum(table.log_masses + tilt * table.values) for tilt in s])

    return kappa


def _of_table(table: Table, span: float | None, noise: float) -> Terms:
    def cycle(tilt: float, points: int) -> Array:
        assert span is not None
        steps = Table(np.rint(table.values / span), table.log_masses)
        return kappa_round_cycle(steps, tilt * span, points)

    max_terms = min(_MAX_WORK // table.values.size, MAX_TERMS_CLOSED)
    return Terms(table_kappa(table), noise, max_terms, span, atomic=True, cycle=cycle if span else None)


def capped_table(term: Law, cap: float) -> Table:
    """A discrete law, with all its values from the cap on as one. On a lattice, that one is too."""
    if term.span is not None:
        cap = term.span * math.ceil(cap / term.span)
    if measure.is_finite(term) or term.span is None:
        values, log_masses = measure.atoms(term, up_to=cap)
        below = values < cap
        log_rest = term.log_survival(values[below][-1]) if below.any() else 0.0
        values, log_masses = values[below], np.append(log_masses[below], log_rest)
    else:
        assert term.span is not None
        if not (steps := (cap - term.support[0]) / term.span) < MAX_ATOMS:
            raise NoMethodError(f"more than {MAX_ATOMS:,} values of a term matter, which is the limit")
        values = term.support[0] + term.span * np.arange(round(steps))
        log_masses = np.append(term.log_density(values), term.log_survival(cap - term.span / 2))
    return Table(np.append(values, cap)[log_masses > -np.inf], log_masses[log_masses > -np.inf])


def terms_of(term: Law, cap: float = math.inf) -> Terms:
    """Of min(X, cap)."""
    noise = measure.quadrature_noise(term)
    if cap < term.support[1] and measure.is_discrete(term):
        return _of_table(capped_table(term, cap), term.span, noise)
    if cap < term.support[1]:
        kappa = capped_kappa(term, cap)
        if not abs(log_mass := float(kappa(floats([0.0]))[0])) < _MASS_TOLERANCE:
            raise NoMethodError(f"quadrature finds {math.exp(log_mass):.6g} of the law's mass")
        return Terms(kappa, noise, MAX_TERMS_CAPPED)
    if measure.is_finite(term):
        return _of_table(measure.atoms(term), term.span, noise)
    if measure.has_closed_kappa(term):
        noise = measure.kappa_noise(term)
        return Terms(term.kappa, noise, MAX_TERMS_CLOSED, term.span, precise=lambda c: measure.precise_kappa(term, c))
    return Terms(term.kappa, noise, MAX_TERMS_NUMERIC, term.span)


class Waves(NamedTuple):
    """Frequencies at which the transform of a sum, having died away, may come back."""

    frequencies: Array
    log_heights: Array  # of one term's transform there, at most

    def heard(self, count: float) -> tuple[float, ...]:
        """In a sum of about so many terms."""
        return tuple(np.sort(self.frequencies[count * self.log_heights > _FAINT_ECHO]))


def waves_of(terms: Terms, tilt: float, count_step: float | None) -> Waves:
    """Where the terms gather near a lattice, and where a step of the count, if it varies, is one whole turn."""
    step = _SLOPE_STEP * tilt
    farther, nearer, here = terms.kappa(tilt - step * floats([2, 1, 0]))
    mean, bend = (here - nearer) / step, here - 2 * nearer + farther
    probes = floats([])
    if bend > 0:
        probes = _PROBE_STEP * abs(step) / math.sqrt(bend) * np.arange(_ATOMIC_PROBES if terms.atomic else _PROBES)
    log_heights = terms.kappa(tilt + 1j * probes).real - here if probes.size else probes
    is_rising = np.diff(log_heights, prepend=0.0) > _PROBE_MISS / 4
    found = Waves(probes[is_rising], log_heights[is_rising] + _PROBE_MISS)
    if count_step and mean:
        turn = 2 * math.pi / abs(mean) / count_step
        halfway, at_turn = terms.kappa(tilt + 1j * turn * floats([0.5, 1]))
        if math.cos(count_step * halfway.imag) < 0:  # else rare large terms make the mean, and the others never turn
            found = Waves(np.append(found.frequencies, turn), np.append(found.log_heights, at_turn.real - here))
    is_distinct = found.frequencies * (terms.span or 0.0) <= math.pi
    return Waves(found.frequencies[is_distinct], found.log_heights[is_distinct])
