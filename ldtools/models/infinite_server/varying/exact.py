"""The occupancy's tail, mean and excess: by Poisson's formula, or by inverting the cumulant K along a contour.

The excess is a tail too. The chances P(Q > n), over E Q, are a law with the generating function

    (exp K(θ) − 1) / ((e^θ − 1) E Q).

Each answer is found again with all panels halved, and the change enters its error.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from ldtools.errors import NoMethodError
from ldtools.laws import Poisson, measure
from ldtools.models.infinite_server.budget import SECOND
from ldtools.models.infinite_server.marks import work_of
from ldtools.models.infinite_server.model import Occupancy, whole_level
from ldtools.models.infinite_server.varying import cumulant
from ldtools.models.infinite_server.varying.cumulant import LOG_FAINT, Compound, compound_on
from ldtools.models.infinite_server.varying.mesh import rounding_of_times
from ldtools.numerics import contour, precision
from ldtools.numerics.arrays import EPSILON, Array, exp, log
from ldtools.numerics.contour import Transform, Value

_LOG_AMPLE = 40.0  # 1 is lost in rounding beside the exponential of this
_MOST_WORK = 5 * SECOND  # of one inversion
_MOST_TERMS = 2**21
_MOST_HALVINGS = 4
_SETTLED = 1e-11  # the relative change after which a mesh is halved no more
_QUADRATURE_ERROR = 1e-14  # relative, of an integral on which two meshes agree


def _load_error(event: Occupancy) -> float:
    """Relative, of ∫ λ p."""
    mesh, service = cumulant.plain_mesh(event), event.model.service
    coarse, fine = (compound_on(event, each).log_load for each in (mesh, mesh.halved()))
    from_law = measure.TAIL_NOISE * measure.has_integrated_survival(service) + measure.given_noise(service)
    rounding = rounding_of_times(event, mesh) + 4 * EPSILON * abs(fine)
    return 2 * abs(coarse - fine) + _QUADRATURE_ERROR + from_law + rounding


def _from_load(event: Occupancy) -> float:
    """The relative error that it causes in the tail, which magnifies it by about the number of extra epochs."""
    _, tilt = cumulant.saddle(event)
    return _load_error(event) * (tilt.cumulant + math.sqrt(exp(tilt.log_mean)) + 1)


def mean(event: Occupancy, digits: int) -> Value:
    batch = event.model.arrivals.batch
    load = precision.from_log(compound_on(event, cumulant.plain_mesh(event)).log_load)
    if batch is None:
        return Value(load, _load_error(event))
    return Value(load * batch.mean, _load_error(event) + measure.TAIL_NOISE * measure.has_integrated_moments(batch))


def poisson_tail(event: Occupancy, digits: int) -> Value:
    level, log_mean = whole_level(event), cumulant.untilted(event).log_mean
    if log_mean < LOG_FAINT:  # the first term is all
        log_tail = (level + 1) * log_mean - math.lgamma(level + 2)
    else:
        log_tail = float(Poisson(math.exp(log_mean)).log_survival(level))
    cancellation = EPSILON * (level + 1) * math.log(level + 3)  # between the terms of the tail's own formula
    return Value(precision.from_log(log_tail), _from_load(event) + cancellation + 4 * EPSILON * abs(log_tail))


def _log_expm1(x: Array) -> Array:
    is_large = x.real > _LOG_AMPLE
    with np.errstate(invalid="ignore"):
        return np.where(is_large, x, log(special.expm1(np.where(is_large, 1.0, x))))


def _inverted(law: Compound, kappa: Callable[[Array], Array], level: float, rare: bool = True) -> Value:
    if law.log_load < LOG_FAINT:
        raise NoMethodError("the mean is too small for a double")
    typical = law.tilt(0.0)
    saddle = law.tilt(law.twist_for(level, given_any=law.batch is not None))
    noise = 4 * EPSILON * (exp(saddle.log_mean) if saddle.cumulant > 1 else 1.0)
    if law.batch:
        noise += measure.kappa_noise(law.batch) * (saddle.cumulant + exp(law.log_load))
    terms = min(int(_MOST_WORK / (law.log_stays.size * work_of(law.batch, saddle.theta).each)), _MOST_TERMS)
    transform = Transform(kappa, math.sqrt(typical.variance) + typical.dispersion, 1.0, float(noise), max_terms=terms)
    return contour.tail(transform, level, rare)


def tail_of(law: Compound, level: float) -> Value:
    """The atom at 0 is left out, as it would swamp the rest if batches are rare."""
    typical, log_empty = law.tilt(0.0), law.log_empty
    if level < exp(typical.log_mean) - math.sqrt(typical.variance):  # the tail is above 1/2, by Cantelli's inequality
        return _inverted(law, law.kappa, level, rare=False)
    if log_empty < -_LOG_AMPLE:
        return _inverted(law, law.kappa, level)
    return _inverted(law, lambda thetas: _log_expm1(law.kappa(thetas) - log_empty) + log_empty, level)


def _excess_of(law: Compound, event: Occupancy) -> Value:
    log_mean = law.tilt(0.0).log_mean

    def kappa(thetas: Array) -> Array:
        sign = np.where(thetas.real < 0, -1, 1)  # both factors are negative there
        with np.errstate(invalid="ignore"):
            values = law.kappa(thetas)
            logs = np.where(sign > 0, _log_expm1(values), log(-special.expm1(np.where(sign > 0, -1, values))))
            return np.where(thetas == 0, 0.0, logs - log(sign * special.expm1(thetas)) - log_mean)

    level = cumulant.threshold(event)
    first = tail_of(law, level)
    # The excess is E Q − level + E (level − Q)⁺, and far below the mean the last is too small to matter.
    surplus, shortfall = math.exp(log_mean) - event.above, event.above * (float(1 - first.probability) + first.error)
    if shortfall < _SETTLED * surplus:
        return Value(surplus, shortfall / surplus + _QUADRATURE_ERROR * (1 + event.above / surplus))
    rest = _inverted(law, kappa, level)
    value = first.probability * (level + 0.5 - event.above) + rest.probability * precision.from_log(log_mean)
    return Value(value, max(first.error, rest.error))


def _settled(event: Occupancy, answer: Callable[[Compound], Value]) -> Value:
    mesh, _ = cumulant.saddle(event)
    best = answer(compound_on(event, mesh))
    for _ in range(_MOST_HALVINGS):
        mesh = mesh.halved()
        coarse, best = best, answer(compound_on(event, mesh))
        change = abs(float(coarse.probability / best.probability - 1))
        if change < max(_SETTLED, best.error + coarse.error):
            break
    return Value(best.probability, best.error + 2 * change + _from_load(event))


def tail(event: Occupancy, digits: int) -> Value:
    return _settled(event, lambda law: tail_of(law, cumulant.threshold(event)))


def excess(event: Occupancy, digits: int) -> Value:
    return _settled(event, lambda law: _excess_of(law, event))
