"""The exact probability of ruin for Poisson epochs whose rate changes over time, by `stepping`.

Claims on a lattice need no rounding. Others are rounded to finer and finer lattices, each of which starts and ends
halfway between two points, so that the error in log ψ is mostly a multiple of the step's square. That is extrapolated
away, and the error that is claimed comes from the last changes of the result.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from ldtools.errors import NoMethodError
from ldtools.laws import measure
from ldtools.models.risk.model import Ruin
from ldtools.models.risk.surges import stepping
from ldtools.models.risk.surges.flows import flow_of
from ldtools.models.risk.surges.saddles import Flow
from ldtools.models.risk.surges.stepping import TOO_FINE, Lattice
from ldtools.numerics import precision, ties
from ldtools.numerics.arrays import Array, exp
from ldtools.numerics.contour import Value

_MOST_WORK = 3e8  # points of transforms, in about ten seconds
_USUAL_SHARE = 0.15  # of the work allowed: after this much,
_FAIR = 1e-3  # such an error is not worth more
_FIRST_POINTS = 24  # up to the most that the reserve can be
_REFINEMENT = 1.6  # no small fraction, so that a jump of the rate lies differently in each lattice
_LEAST_LATTICES = 4
_COARSEST = 1.5  # a step times the twist; a larger step says nothing of the limit
_NEIGHBOURS = 6  # reserves through which log ψ is interpolated
_SAFETY = 2
_LATE_DEPTH = 40.0  # a time whose exponent is this far above the least changes no digit


class Rough(NamedTuple):
    log_ruin: float
    error: float


def _latest(flow: Flow) -> float:
    """The horizon, or a time after which the reserve is too large to matter."""
    insurer = flow.insurer
    if insurer.claims.heavy_tailed:
        return insurer.horizon
    found = flow.profile
    with np.errstate(invalid="ignore"):
        floors = found.costs - np.maximum(found.twists, 0.0) * insurer.premium * np.diff(found.times, prepend=0.0)
    return float(found.times[np.flatnonzero(np.fmin(floors, found.costs) < found.costs.min() + _LATE_DEPTH)[-1]])


def _epochs(flow: Flow, start: float, end: float, horizon: float) -> Array:
    """In each stretch, while the reserve rises from `start` to `end` points."""
    crossed = np.arange(math.floor(start) + 1, math.ceil(end))
    times = np.concatenate([[0.0], horizon * (crossed - start) / (end - start or 1.0), [horizon]])
    return np.maximum(np.diff(flow.epochs(times)), 0.0)


def _require_few(stretches: float, work: float) -> None:
    if stretches**2 > work:
        raise NoMethodError(TOO_FINE)


def _on_own_lattice(flow: Flow, span: float, horizon: float, work: float) -> Rough:
    insurer = flow.insurer
    start, end = ties.steps_in(insurer.capital, span), ties.steps_in(float(insurer.reserve(horizon)), span)
    _require_few(end - start, work)
    lattice = Lattice(span, _epochs(flow, start, end, horizon), math.floor(start) + 1)
    solved = stepping.solve(insurer, lattice, work)
    log_ruin = float(solved.log_ruin[-1])
    return Rough(log_ruin, float(exp(solved.log_error - log_ruin)) + ties.TIE * (1 + abs(log_ruin)))


class _Rung(NamedTuple):
    step: float
    log_ruin: float
    error: float  # from rounding and interpolation
    work: float


def _on_lattice(flow: Flow, step: float, horizon: float, work: float) -> _Rung:
    insurer = flow.insurer
    income = insurer.premium * horizon
    if income > step:
        step = income / math.ceil(income / step)
    _require_few(income / step, work)
    start = (0.5 - income / step) % 1
    place = insurer.capital / step - start
    reserves = max(math.ceil(place) - _NEIGHBOURS // 2, 0) + np.arange(_NEIGHBOURS)
    lattice = Lattice(step, _epochs(flow, start, start + income / step, horizon), int(reserves[-1]) + 1)
    solved = stepping.solve(insurer, lattice, work)
    logs = solved.log_ruin[reserves]
    if not np.isfinite(logs).all():
        return _Rung(step, math.nan, math.inf, solved.work)
    log_ruin = polynomial.polyfit(reserves - place, logs, _NEIGHBOURS - 1)[0]
    # An atom of the claims puts kinks or jumps in ψ, which a lattice blurs in the same way at every step.
    roughness = abs(np.diff(logs, 2 if measure.has_atoms(insurer.claims) else _NEIGHBOURS - 1)).max()
    return _Rung(step, float(log_ruin), float(roughness + exp(solved.log_error - logs[-1])), solved.work)


def _extrapolated(rungs: list[_Rung]) -> Rough:
    """By Neville's scheme, without the step's square, and also without its fourth power if that settles sooner."""
    squares = np.array([rung.step**2 for rung in rungs])
    limits = np.array([rung.log_ruin for rung in rungs])
    found = []
    for order in range(1, min(len(rungs) - 2, 3)):
        limits = limits[1:] + squares[order:] * np.diff(limits) / (squares[:-order] - squares[order:])
        earlier, last = abs(np.diff(limits[-3:]))
        error = _SAFETY * (max(last, earlier / _REFINEMENT) + rungs[-1].error)
        found.append(Rough(float(limits[-1]), math.expm1(error) if error < 1 else math.inf))
    return min(found, key=lambda rough: rough.error)


def _first_step(flow: Flow, horizon: float) -> float:
    insurer = flow.insurer
    step = max(float(insurer.reserve(horizon)), insurer.claims.spread) / _FIRST_POINTS
    if insurer.claims.heavy_tailed:
        return min(step, max(insurer.capital, insurer.claims.spread) / _NEIGHBOURS)
    return min(step, _COARSEST / max(float(flow.best.twists), _COARSEST / step), _NEIGHBOURS * insurer.scale)


def log_probability(flow: Flow, goal: float, work: float) -> Rough:
    """To a relative error of `goal`, or as near as `work` allows."""
    if flow.insurer.batch and flow.insurer.batch.heavy_tailed:
        raise NoMethodError("it needs batches with a light tail")
    horizon = _latest(flow)
    if span := flow.insurer.claims.span:
        try:
            return _on_own_lattice(flow, span, horizon, work)
        except NoMethodError:  # a coarser lattice may do
            pass
    rungs: list[_Rung] = []
    step, found = _first_step(flow, horizon), None
    spent = 0.0
    while found is None or found.error > (goal if spent < _USUAL_SHARE * work else max(goal, _FAIR)):
        try:
            rungs.append(_on_lattice(flow, step, horizon, work - spent))
        except NoMethodError:
            if found is None:
                raise
            break
        step, spent = rungs[-1].step / _REFINEMENT, spent + rungs[-1].work
        found = _extrapolated(rungs) if len(rungs) >= _LEAST_LATTICES else None
    assert found is not None
    return found


def probability(event: Ruin, digits: int) -> Value:
    log_ruin, error = log_probability(flow_of(event), 10.0**-digits, _MOST_WORK)
    if not math.isfinite(log_ruin):
        raise NoMethodError("the convolutions lost all their digits")
    return Value(precision.from_log(min(log_ruin, 0.0)), max(error, log_ruin))
