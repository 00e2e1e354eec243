"""The tail of a sum whose terms are heavy-tailed on both sides.

Terms capped at c have every positive exponential moment, so `contour` inverts their sum. No cap leaves the probability
as it is, since other terms can make up for any one. But it changes the event only if a term is above c and the
other m = n − 1, capped too, stay below a − c. That has a chance of at most n P(X > c) times

    P(their sum < −d) ≤ m P(X < −y) + E[exp(−tX); X ≥ −y]^m exp(−td),   with d = c − a,

for any y and t > 0: Nagaev, "Large deviations of sums of independent random variables". A higher cap costs digits in
the inversion, so the cap with the least total error is taken.
"""

import math

import numpy as np

from ldtools.laws import measure
from ldtools.laws.capped import capped_kappa
from ldtools.laws.law import Law
from ldtools.numerics import contour, precision
from ldtools.numerics.arrays import Array, exp, log_sum
from ldtools.numerics.contour import Transform, Value

_DISTANCES = 2.0 ** np.arange(-2, 9, 0.5)  # d, over the level or the sum's spread; more would need too many terms
_DEPTH_SHARES = (0.5, 0.25, 0.125, 1 / 32)  # y over d; powers of 2, so that the same cuts serve every d
_TILTS = 2.0 ** np.arange(0, 8, 0.5)  # t times d
_ENOUGH = 1e-11  # a relative error that is not worth a higher cap
_LEAST_DEPTH = 8.0  # the cap over the length on which the tilt acts, where the cap is not far in the tail
_MAX_TERMS = 2**16


def _log_shortfalls(x: Array, log_masses: Array, others: int, distance: float, cap: float) -> float:
    """Nagaev's bound for a law with these masses at the points x, all capped."""
    tilts = _TILTS / distance
    bounds = [0.0]
    for share in _DEPTH_SHARES:
        is_deep = x < -share * distance
        log_jump = math.log(others) + log_sum(np.append(log_masses[is_deep], -np.inf))
        kappa = log_sum(log_masses[~is_deep] - np.outer(tilts, np.minimum(x[~is_deep], cap)))
        bounds.append(float(np.logaddexp(log_jump, (others * kappa - _TILTS).min())))
    return min(bounds)


def tail(term: Law, count: int, level: float) -> Value:
    centre, spread = measure.bulk(term)
    # From here on, terms are measured from their centre.
    excess = max(level - count * centre, 0.0)
    scale = max(abs(level - count * centre), spread * count ** (1 / min(measure.power_index(term), 2)))
    distances = scale * _DISTANCES
    caps = excess + distances
    mesh = measure.density_panels(term, cuts=np.unique(centre - np.outer(distances, _DEPTH_SHARES)))
    x, log_masses = mesh.nodes.ravel() - centre, mesh.log_terms[-1].ravel()

    log_capped = math.log(count) + term.log_survival(centre + caps)
    log_shortfalls = [_log_shortfalls(x, log_masses, count - 1, *pair) for pair in zip(distances, caps, strict=True)]
    log_changes = log_capped + log_shortfalls
    # Rounding is in proportion to Chernoff's bound, and the tilt is about the one that makes the cap typical.
    noise = count * measure.quadrature_noise(term)
    log_roundings = math.log(noise) + np.minimum(log_capped, 0.0) * excess / caps
    log_rough = min(math.log(count) + float(term.log_survival(centre + max(excess, spread))), 0.0)
    errors = exp(np.logaddexp(log_changes, log_roundings) - log_rough)
    best = int(np.maximum(errors, _ENOUGH + 2 * errors.min()).argmin())

    kappa = capped_kappa(term, centre + caps[best])
    width = caps[best] / max(-log_capped[best], _LEAST_DEPTH)
    transform = Transform(lambda s: count * kappa(s), width, noise=noise, max_terms=_MAX_TERMS, count=count)
    found = contour.tail(transform, level, rare=True)
    return Value(found.probability, found.error + precision.from_log(log_changes[best]) / found.probability)
