"""min(X, cap), which has every exponential moment however heavy the tail of X."""

import functools
from collections.abc import Callable

import numpy as np
from scipy import special

from ldtools.laws import measure
from ldtools.laws.law import Law
from ldtools.numerics import panels
from ldtools.numerics.arrays import Array
from ldtools.numerics.oscillatory import log_fourier


def log_integral(log_f: Callable[[Array], Array], edges: Array) -> Callable[[Array], Array]:
    """The function s ↦ log ∫ exp(sx) f(x) dx, for real s or complex s with one real part."""

    @functools.lru_cache(maxsize=2)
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


def capped_kappa(law: Law, cap: float) -> Callable[[Array], Array]:
    low = law.support[0]
    marks = [*law.breakpoints, *(cap - (cap - low) / 2.0 ** np.arange(1, 12))] if np.isfinite(low) else []
    below = log_integral(law.log_density, panels.ladder(low, cap, *measure.bulk(law), marks))
    log_beyond = float(law.log_survival(cap))
    return lambda s: log_add(below(s), log_beyond + s * cap)


def folded_kappa(law: Law, cap: float, width: float) -> Callable[[Array], Array]:
    """κ after the survival function's integral beyond `cap` has been piled up just beyond `cap`.

    That keeps the mean, and the integrated tail below the cap, which is all that a queue feels of it there.
    The pile is a triangle of half-width `width`; a spike's transform would grow with the frequency.
    """
    marks = [*law.breakpoints, *(cap * (1 - 0.5 ** np.arange(1, 12)))]
    below = log_integral(law.log_survival, panels.ladder(0.0, cap, *measure.bulk(law), marks))
    log_beyond = float(law.log_excess(cap))

    def kappa(s: Array) -> Array:
        log_pile = s * (cap + 2 * width) + 2 * np.log(-special.expm1(-s * width) / (s * width))
        log_tail = log_add(below(s), log_beyond + log_pile)
        small = log_tail.real < 300
        with np.errstate(invalid="ignore"):
            return np.where(small, special.log1p(s * np.exp(np.where(small, log_tail, 0))), log_tail + np.log(s))

    return kappa
