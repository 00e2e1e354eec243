"""Bounded stand-ins for X, which have every exponential moment however heavy the tail of X.

With density f and survival function F̄, and integrals that stop at the cap c,

    capped:  E exp(s min(X, c)) = ∫ exp(sx) f(x) dx + F̄(c) exp(sc),
    folded:  1 + s (∫ exp(sx) F̄(x) dx + E(X − c)⁺ · E exp(sT)),    with T triangular, just beyond c.
"""

import functools
from collections.abc import Callable

import numpy as np
from scipy import special

from ldtools.laws import measure
from ldtools.laws.atoms import Atoms
from ldtools.laws.custom_masses import EveryAtom, MassLaw
from ldtools.laws.discrete import Table, merged
from ldtools.laws.law import Law
from ldtools.numerics import panels
from ldtools.numerics.arrays import Array, log_sum
from ldtools.numerics.oscillatory import log_fourier

Cumulant = Callable[[Array], Array]

# A steep tilt puts an integrand's mass just below the cap, so panels start at these shares of the range from it.
_TOWARDS_CAP = 0.5 ** np.arange(1, 12)
_LOG_HUGE = 300  # beyond e^300 an added 1 is lost anyway, and the exponential is still far from overflow


def log_integral(log_f: Callable[[Array], Array], edges: Array) -> Callable[[Array], Array]:
    """The function s ↦ log ∫ exp(sx) f(x) dx, for real s or complex s with one real part."""

    @functools.lru_cache(maxsize=2)  # an inversion returns to one tilt for block after block of frequencies
    def mesh(tilt: float) -> panels.Panels:
        return panels.resolve(lambda x: log_f(x) + tilt * x, edges)

    def transform(s: Array) -> Array:
        if np.iscomplexobj(s):
            return log_fourier(mesh(float(s[0].real)), s.imag)
        return np.array([mesh(float(tilt)).log_integrals()[0, 0] for tilt in s])

    return transform


def log_add(first: Array, second: Array) -> Array:
    """log(e^first + e^second), for complex logarithms too."""
    peak = np.maximum(first.real, second.real)
    return peak + np.log(np.exp(first - peak) + np.exp(second - peak))


def _log_total(terms: list[Cumulant]) -> Cumulant:
    return lambda s: functools.reduce(log_add, (term(s) for term in terms))


def _weighted(log_share: float, transform: Cumulant) -> Cumulant:
    return lambda s: log_share + transform(s)


def log_partial_transform(law: Law, top: float) -> Cumulant:
    """s ↦ log E[exp(sX); X ≤ top], for a top that the law can stay within."""
    terms = []
    for log_share, pure in measure.parts(law):
        low, high = pure.support
        if measure.is_discrete(pure):
            values, log_masses = measure.atoms(pure, up_to=top)
            if (within := (values <= top) & (log_masses > -np.inf)).any():
                log_within = float(log_sum(log_masses[within]))
                table = (EveryAtom if law.span else Atoms)(values[within], log_masses[within] - log_within)
                terms.append(_weighted(log_share + log_within, table.kappa))
        elif low < top:
            end, marks = min(top, high), list(measure.marks(pure))
            if np.isfinite(low):
                marks.extend(end - (end - low) * _TOWARDS_CAP)
            edges = panels.ladder(low, end, *measure.bulk(pure), marks)
            terms.append(_weighted(log_share, log_integral(pure.log_density, edges)))
    return _log_total(terms)


def capped_kappa(law: Law, cap: float) -> Cumulant:
    """κ of min(X, cap)."""
    if cap < law.support[0]:
        return lambda s: s * cap
    below = log_partial_transform(law, cap)
    log_beyond = float(law.log_survival(cap))
    return lambda s: log_add(below(s), log_beyond + s * cap)


def _log_steps_integral(law: Law, cap: float) -> Cumulant:
    """s ↦ log ∫ exp(sx) F̄(x) dx up to the cap, on a lattice, whose steps of one length share a factor."""
    values = measure.atoms(law, up_to=cap).values
    edges = np.unique(np.clip(np.append(values, [0.0, cap]), 0.0, cap))
    lengths = np.diff(edges)
    log_heights = law.log_survival(edges[:-1])

    def of_length(length: float) -> Cumulant:
        own = lengths == length
        log_total = log_sum(log_heights[own])
        ends = EveryAtom(edges[1:][own], log_heights[own] - log_total)
        return lambda s: log_total + ends.kappa(s) + np.log(-special.expm1(-s * length) / s)

    return _log_total([of_length(length) for length in np.unique(lengths)])


def _log_survival_transform(law: Law, cap: float) -> Cumulant:
    """s ↦ log ∫ exp(sx) F̄(x) dx up to the cap, for a pure law."""
    if isinstance(law, MassLaw):
        return _log_steps_integral(law, cap)
    if measure.is_discrete(law):  # by parts, it is (E exp(s min(X, cap)) − 1) / s
        values, log_masses = measure.atoms(law, up_to=cap)
        capped = EveryAtom(*merged([Table(np.minimum(values, cap), log_masses)]))
        return lambda s: (kappa := capped.kappa(s)) + np.log(-special.expm1(-kappa) / s)
    end = min(cap, law.support[1])
    marks = [*measure.marks(law), *(end * (1 - _TOWARDS_CAP))]
    return log_integral(law.log_survival, panels.ladder(0.0, end, *measure.bulk(law), marks))


def folded_kappa(law: Law, cap: float, width: float, span: float | None = None) -> Cumulant:
    """κ after the survival function's integral beyond `cap` has been piled up just beyond `cap`.

    That keeps the mean, and the integrated tail below the cap, which is all that a queue feels of it there.
    The pile is a triangle of half-width `width`; a spike's transform would grow with the frequency.
    With a `span`, of which `cap` and `width` are multiples, the triangle is made of steps, so that the law stays on its
    lattice. Its centre is then half a step lower.
    """
    lasting = [part for part in measure.parts(law) if part.law.support[1]]
    below = _log_total([_weighted(log_share, _log_survival_transform(pure, cap)) for log_share, pure in lasting])
    log_beyond = float(law.log_excess(cap))

    def kappa(s: Array) -> Array:
        # The triangle is its far end less two uniform variables.
        log_uniform = np.log(-special.expm1(-s * width) / (s * width))
        log_pile = s * (cap + 2 * width) + 2 * log_uniform
        if span:  # one of the two takes only whole steps
            log_pile -= s * span + np.log(-special.expm1(-s * span) / (s * span))
        log_tail = log_add(below(s), log_beyond + log_pile)
        moderate = log_tail.real < _LOG_HUGE
        with np.errstate(invalid="ignore"):
            moment_less_one = s * np.exp(np.where(moderate, log_tail, 0))
            return np.where(moderate, special.log1p(moment_less_one), log_tail + np.log(s))

    return kappa
