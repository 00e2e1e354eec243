"""Integrating against any law: the one place where solvers and samplers tell atoms from densities."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from ldtools.laws.atoms import FiniteLaw
from ldtools.laws.continuous import ContinuousLaw, IntegratedTail
from ldtools.laws.cumulant import FromFormula
from ldtools.laws.discrete import DiscreteLaw
from ldtools.laws.law import Law
from ldtools.numerics import panels, precision
from ldtools.numerics.arrays import EPSILON, Array, floats, log, log_sum
from ldtools.numerics.contour import Value
from ldtools.numerics.symbolic import THETA

QUADRATURE_NOISE = 2e-15


def is_discrete(law: Law) -> bool:
    return isinstance(law, DiscreteLaw)


def atoms(law: Law, tilts: ArrayLike = (), up_to: float = -math.inf) -> tuple[Array, Array]:
    assert isinstance(law, DiscreteLaw)
    return law._atoms(floats(tilts), up_to)


def density_panels(law: Law, tilts: ArrayLike = (), cuts: ArrayLike = ()) -> panels.Panels:
    """Panels that resolve the density under each tilt; the last integrand is the density itself."""
    assert isinstance(law, ContinuousLaw)
    return law._panels(np.append(tilts, 0.0), floats(cuts))


def rule(law: Law, tilts: ArrayLike = ()) -> tuple[Array, Array]:
    """Sorted nodes and log weights that integrate smooth functions against the law and its tilts."""
    return law._rule(floats(tilts))


def log_mass_at(law: Law, x: float) -> float:
    return law._log_mass_at(x)


def has_closed_kappa(law: Law) -> bool:
    return isinstance(law._cumulant, FromFormula)


def coarse(law: Law) -> Law:
    """The law itself, unless it has so many atoms that a stand-in with the same local moments is needed."""
    return law._coarse if isinstance(law, FiniteLaw) else law


def kappa_noise(law: Law) -> float:
    """The absolute error of κ."""
    return EPSILON if has_closed_kappa(law) else QUADRATURE_NOISE if coarse(law) is law else 1e-11


def precise_kappa(law: Law, ctx: precision.Context) -> Callable[[Any], Any]:
    return law._function(law._expressions.kappa, THETA).in_context(ctx)


def integrated_tail(law: Law) -> Law:
    return law if exponential_rate(law) else IntegratedTail(coarse(law))


def log_survival_integral(law: Law, log_phi: Callable[[Array], Array], stop: float) -> Array:
    """log of the integral of φ(P(X > s)) over s from 0 to `stop`, for X ≥ 0 and φ(0) = 0.

    `log_phi` maps log P(X > s) to log φ, one row for each of several φ.
    """
    stop = min(stop, law.support[1])
    if isinstance(law, ContinuousLaw):
        edges = panels.ladder(0.0, stop, *law._bulk, law.breakpoints)
        return panels.resolve(lambda s: log_phi(law.log_survival(s)), edges).log_integrals()[:, 0]
    law = coarse(law)
    values = atoms(law)[0]
    edges = np.unique(np.clip(np.append(values, 0.0), 0.0, stop))
    return log_sum(np.atleast_2d(log_phi(law.log_survival(edges[:-1]))) + log(np.diff(edges)))


def mean_up_to(law: Law, stop: float) -> float:
    """E min(X, stop) for X ≥ 0."""
    if stop >= law.support[1]:
        return law.mean
    if is_discrete(law):
        values, log_masses = atoms(law)
        return float(np.exp(log_masses) @ np.minimum(values, stop))
    return float(np.exp(log_survival_integral(law, lambda logs: logs, stop)[0])) if stop else 0.0


def smoothed_survival(law: Law, points: Array) -> Array:
    """A discrete law's P(X > x) at sorted points, as its least-squares polynomial between the outer two."""
    values, log_masses = atoms(law)
    start, stop = values.searchsorted(points[[0, -1]], "right")
    position = (points - points[0]) / (points[-1] - points[0]) * 2 - 1
    steps = (values[start:stop] - points[0]) / (points[-1] - points[0]) * 2 - 1
    degree = len(points) // 2
    moments = np.exp(log_masses[start:stop]) @ legendre.legvander(steps, degree + 1)
    series = (moments[1:] - np.append(-moments[0], moments[:-2])) / 2
    return np.clip(np.exp(law.log_survival(points[-1])) + legendre.legval(position, series), 0.0, 1.0)


def bulk(law: Law) -> tuple[float, float]:
    """A typical value and the spread: where to start looking for a law's mass."""
    return law._bulk


def tail(law: Law, x: float, digits: int) -> Value:
    """P(X > x) inside the support, to `digits` digits if the law has a formula for it."""
    if (formula := law._expressions.log_survival) is None:
        log_tail = float(law.log_survival(x))
        return Value(precision.from_log(log_tail), 1e-13 * (1 + abs(log_tail)))
    ctx = precision.context(digits + 30)
    return Value(ctx.exp(law._function(formula).in_context(ctx)(precision.decimal(ctx, x))), 10.0 ** -(digits + 2))


def on_grid(law: Law, step: float, count: int) -> Array:
    """P(X > k) for k below `count`, after rounding X / step up or down at random so as to keep its mean."""
    if isinstance(law, DiscreteLaw):
        values, log_masses = atoms(law)
        position = np.minimum(values / step, count)
        position = np.where(abs(position - np.rint(position)) < 1e-9, np.rint(position), position)
        below, share = np.divmod(position, 1.0)
        masses = np.bincount(below.astype(int), np.exp(log_masses) * (1 - share), count + 2)
        masses += np.bincount(below.astype(int) + 1, np.exp(log_masses) * share, count + 2)
        return np.cumsum(masses[::-1])[::-1][1 : count + 1]
    edges = panels.ladder(0.0, min(step * count, law.support[1]), *law._bulk, law.breakpoints)
    means = panels.running_integral(panels.resolve(law.log_survival, edges), step * np.arange(count + 1))
    return np.diff(means) / step


def quantile_beyond(law: Law, log_tail: float) -> float:
    """A point above which the law has at most this log probability, within 5% of the least such."""
    points = max(law._bulk[0], law.spread) * 1.05 ** np.arange(-100.0, 300)
    while (logs := law.log_survival(points))[-1] > log_tail and points[-1] < 1e290:
        points = points * 1.05**399
    return min(float(points[np.argmax(logs <= log_tail) if logs[-1] <= log_tail else -1]), law.support[1])


def common_span(laws: list[Law], factors: list[float] | None = None) -> float | None:
    """The largest d such that all values of the laws, each times its factor, are multiples of d."""
    pairs = [
        (law.span, factor) for law, factor in zip(laws, factors or [1.0] * len(laws), strict=True) if law.support[1]
    ]
    spans = [precision.as_written(span) * precision.as_written(factor) for span, factor in pairs if span]
    if len(spans) < len(pairs):
        return None
    denominator = math.lcm(*(span.denominator for span in spans))
    return math.gcd(*(int(span * denominator) for span in spans)) / denominator


def exponential_rate(law: Law | None) -> float:
    """The rate if the law is exponential, under whatever name; else 0."""
    phases = law and law.phase_type()
    return -float(phases[1][0, 0]) if phases and len(phases[0]) == 1 else 0.0


def power_index(law: Law) -> float:
    return law._power_index


def auxiliary(law: Law, x: float) -> float:
    """a(x), the scale of the excess over x: one over the hazard, unless the tail is a power."""
    if math.isinf(power_index(law)):
        return 1 / float(law.hazard(x))
    return math.exp(law.log_excess(x) - law.log_survival(x))
