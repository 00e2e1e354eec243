"""Integrating against any law: the one place where solvers and samplers tell atoms from densities."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from ldtools.laws.continuous import ContinuousLaw, IntegratedTail
from ldtools.laws.discrete import DiscreteLaw
from ldtools.laws.law import Law
from ldtools.numerics import panels, precision
from ldtools.numerics.arrays import Array, floats, log, log_sum
from ldtools.numerics.contour import Value
from ldtools.numerics.symbolic import THETA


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
    return law._expressions.kappa is not None


def precise_kappa(law: Law, ctx: precision.Context) -> Callable[[Any], Any]:
    return law._function(law._expressions.kappa, THETA).in_context(ctx)


def integrated_tail(law: Law) -> Law:
    phases = law.phase_type()
    return law if phases is not None and len(phases[0]) == 1 else IntegratedTail(law)


def log_survival_integral(law: Law, log_phi: Callable[[Array], Array], stop: float) -> Array:
    """log of the integral of φ(P(X > s)) over s from 0 to `stop`, for X ≥ 0 and φ(0) = 0.

    `log_phi` maps log P(X > s) to log φ, one row for each of several φ.
    """
    stop = min(stop, law.support[1])
    if isinstance(law, ContinuousLaw):
        edges = panels.ladder(0.0, stop, *law._bulk, law.breakpoints)
        return panels.resolve(lambda s: log_phi(law.log_survival(s)), edges).log_integrals()[:, 0]
    values = atoms(law)[0]
    edges = np.unique(np.clip(np.append(values, 0.0), 0.0, stop))
    return log_sum(np.atleast_2d(log_phi(law.log_survival(edges[:-1]))) + log(np.diff(edges)))


def mean_up_to(law: Law, stop: float) -> float:
    """E min(X, stop) for X ≥ 0."""
    if stop >= law.support[1]:
        return law.mean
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
