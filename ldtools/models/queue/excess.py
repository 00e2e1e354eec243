"""E (X − u)⁺ from the transform M of a `Question`, as the tail of a measure that `contour.tail` can invert.

For work, that measure has the density P(X > x), and so the transform M(s) / s right of 0. On a lattice of span h, with
the next point a share φ of a step above u, it has the masses h P(X > x) + φh P(X = x). For a backlog the routes supply
the measure themselves, as the sum over all levels from u on.

A folded service time leaves min(X, u) as it was, so the excess lacks just what the mean does. With λ customers a unit
of time at the load ρ, the mean wait lacks λ / (1 − ρ) times half of what the fold takes from E B². The mean backlog
lacks λ times that, since λ customers arrive for each further unit of a long stay.
"""

import dataclasses
import math
from typing import Any

import numpy as np
from scipy import special

from ldtools.errors import NoMethodError
from ldtools.laws import Law, measure
from ldtools.models.queue import atoms
from ldtools.models.queue.model import Backlog
from ldtools.models.queue.question import Fold, Question
from ldtools.models.queue.workload import WorkEvent, Workload, level_of, workload_of
from ldtools.numerics import contour, panels, precision
from ldtools.numerics.arrays import Array, exp, log
from ldtools.numerics.contour import Value

_SLOW_POWER = 2.2  # below this shape, a share of the second moment lies beyond the largest double
_QUADRATURE_ERROR = 1e-12  # relative, of an integral over the tail
_SMOOTHING_ERROR = 1e-7  # the same for a heavy tail on a lattice, whose far steps are smoothed
_FAR_EDGE = 4  # mean gaps; edges of the service time that are closer together keep a series going by themselves
_LOG_BLURRED = -30  # steps that are this much fainter add nothing to the digits of doubles
_DIGITS = 20


def _log_summing(s: Array, question: Question, level: float) -> Array:
    """The log of the factor that turns the variable's transform into the measure's."""
    if not (span := question.transform.span):
        return -np.log(s)
    share = (question.level + span / 2 - level) / span
    log_steps = -s * span - np.log(-special.expm1(-s * span))
    return math.log(span) + np.log(np.exp(log_steps) + share)


def _echo(event: WorkEvent, pole: float) -> float | None:
    """Regular gaps count the customers behind a long service in steps, which only their own frequency shows."""
    work = workload_of(event.model)
    if not isinstance(event, Backlog) or work.gaps is None:
        return None
    if max(measure.marks(work.service), default=0.0) < _FAR_EDGE * work.mean_gap:
        return None
    frequency = 2 * math.pi / (work.gaps.span or work.gaps.mean)
    if math.isinf(longest := work.service.support[1]):
        return frequency
    # The level takes at least so many services, each of which blurs the steps.
    services = level_of(event) * work.mean_gap / work.mean_batch / longest
    base, height = work.service.kappa(pole + 1j * np.array([0.0, frequency])).real
    return frequency if services * (height - base) > _LOG_BLURRED else None


def _inverted(event: WorkEvent, question: Question) -> Value:
    right = question.transform if question.rare else question.other_side
    assert right is not None

    def log_transform(s: Array) -> Array:
        result = np.full(s.shape, np.inf, s.dtype)
        if (inside := s.real > 0).any():
            summing = 0.0 if isinstance(event, Backlog) else _log_summing(s[inside], question, level_of(event))
            result[inside] = right.kappa(s[inside]) + summing
        return result

    # The inversion takes only tails up to 1, so Chernoff's bound serves as the unit.
    tilt = question.pole / 2
    log_unit = max(dataclasses.replace(right, kappa=log_transform).at(tilt) - tilt * question.level, 0.0)
    if math.isinf(log_unit):
        raise NoMethodError("the transform is lost in rounding")
    scaled = dataclasses.replace(right, kappa=lambda s: log_transform(s) - log_unit, echo=_echo(event, question.pole))
    if workload_of(event.model).is_atomic:
        found = atoms.tail(question._replace(transform=scaled, rare=True), workload_of(event.model))
    else:
        found = contour.tail(scaled, question.level, rare=True)
    return Value(found.probability * precision.context(_DIGITS).exp(log_unit), found.error + question.error)


def square_up_to(law: Law, cap: float) -> float:
    """E min(B, cap)²."""
    cap = min(cap, law.support[1])
    if measure.is_discrete(law):
        values, log_masses = measure.atoms(law, up_to=cap)
        within = values <= cap
        return float(exp(log_masses[within]) @ values[within] ** 2 + cap**2 * exp(law.log_survival(cap)))
    edges = panels.ladder(0.0, cap, *measure.bulk(law), measure.marks(law))
    return float(exp(panels.resolve(lambda x: law.log_survival(x) + log(2 * x), edges).log_integrals()[0, 0]))


def _half_square_beyond(law: Law, cap: float) -> Value:
    """Half the mean square of (B − cap)⁺."""
    ctx = precision.context(_DIGITS)
    noise = _SMOOTHING_ERROR if measure.has_heavy_atoms(law) else _QUADRATURE_ERROR
    if measure.power_index(law) >= _SLOW_POWER:
        return Value(law.mean * ctx.exp(float(measure.integrated_tail(law).log_excess(cap))), noise)
    whole = (law.variance + law.mean**2) / 2
    beyond = whole - square_up_to(law, cap) / 2 - cap * math.exp(law.log_excess(cap))
    if not beyond > 0:
        raise NoMethodError("the far part of the service time's second moment is lost in rounding")
    return Value(ctx.mpf(beyond), noise * whole / beyond)


def _ripple(work: Workload, cap: float) -> float:
    """How far the mean number of arrivals in a time near `cap` is from a straight line, in epochs."""
    if (gaps := work.gaps) is None or measure.exponential_rate(gaps):
        return 0.0  # the fold is so far out that the phases have mixed
    if measure.has_atoms(gaps):
        return 1.0
    # The first harmonic of a sum of that many gaps, were it normal.
    return math.exp(-2 * math.pi**2 * gaps.variance * cap / gaps.mean**3)


def _unfolded(event: WorkEvent, folded: Value, fold: Fold) -> Value:
    work = workload_of(event.model)
    ctx = precision.context(_DIGITS)
    beyond = _half_square_beyond(work.service, fold.cap)
    piled = fold.offset * ctx.exp(float(work.service.log_excess(fold.cap)))
    factor = work.arrivals.mean_rate / (1 - work.load)
    error: Any = folded.probability * folded.error
    if isinstance(event, Backlog):
        factor *= work.arrivals.mean_rate
        at_cap = ctx.exp(float(work.service.log_survival(fold.cap)))
        error += _ripple(work, fold.cap) * at_cap * work.mean_batch**2 / (1 - work.load) ** 2
    total = folded.probability + factor * (beyond.probability - piled)
    error += factor * (beyond.probability * beyond.error + piled * _QUADRATURE_ERROR)
    if not total > error:
        raise NoMethodError("the excess is lost in the error of the folded tail")
    return Value(total, float(error / total))


def of(event: WorkEvent, question: Question) -> Value:
    """For a backlog, over the whole part of its level. The service times have a variance."""
    found = _inverted(event, question)
    return found if question.fold is None else _unfolded(event, found, question.fold)
