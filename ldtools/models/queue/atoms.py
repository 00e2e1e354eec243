"""Exact values where gaps and service times both have atoms, but on no lattice that can be afforded.

A Fourier series smooths the law over about one over its highest frequency, so it counts half of the atoms that lie
that near the level a, on whichever side they are. Their mass is the mean, over high frequencies t, of

    E exp(s (S − a)),    s = c + it,

to which a density adds nothing (Wiener's lemma). It is added to the error, as is the fall of the tail over half a step
of a lattice too fine for those frequencies. Where that is large, the model is bracketed: the wait only grows if service
times are rounded up and gaps down, and on a lattice both bounds are exact.
"""

import contextlib
import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ldtools.arrivals import RenewalProcess
from ldtools.core.event import at_level, foregone
from ldtools.errors import InputError, NoMethodError
from ldtools.laws import Law, measure
from ldtools.laws.atoms import Atoms
from ldtools.laws.discrete import Table
from ldtools.models.queue import idle_renewal, lundberg
from ldtools.models.queue.model import Backlog, Response
from ldtools.models.queue.question import Question
from ldtools.models.queue.workload import WorkEvent, Workload, level_of, workload_of
from ldtools.numerics import contour, precision, ties
from ldtools.numerics.arrays import Array, floats, log_sum, log_sum_by_group
from ldtools.numerics.contour import Value

_SAFETY = 2  # on the mass near the level, which the mean sees through a window
_BLUR = 1e-9  # relative; the noise in differences of times that were kept as doubles
_MANY_VALUES = 20  # fewer may lie that near a lattice by chance
_BRACKET_POINTS = 2**16  # of the lattice, over the range that an inversion must cover
_TAIL_SCALES = 40  # that range beyond the level, in units of 1 / w
_BRACKET_COARSENING = 8  # of the finest lattice that can be afforded, since a bracket takes two


def _unseen_span(work: Workload) -> float:
    """Of a lattice that data lies on or very near, and that is too fine for the series to see; else 0."""
    assert work.gaps is not None
    if not (measure.is_discrete(work.gaps) and measure.is_discrete(work.service)):
        return 0.0
    values = np.append(measure.atoms(work.service).values, work.drain * measure.atoms(work.gaps).values)
    return (ties.common_step(values, _BLUR) or 0.0) if values.size >= _MANY_VALUES else work.span or 0.0


def _off_lattice(question: Question, work: Workload) -> Value:
    points, kappas = [], []

    def recording(s: Array) -> Array:
        kappa = question.transform.kappa(s)
        if np.iscomplexobj(s):
            points.append(s)
            kappas.append(kappa)
        return kappa

    transform = dataclasses.replace(question.transform, kappa=recording, span=None)
    smoothed = contour.tail(transform, question.level, question.rare)
    s, kappa = np.concatenate(points), np.concatenate(kappas)
    window = np.sin(np.pi * s.imag / s.imag.max()) ** 4
    logs = kappa - s * question.level
    peak = float(logs.real.max())
    mass = precision.from_log(peak) * float(abs(window @ np.exp(logs - peak)) / window.sum())
    in_half_a_step = _unseen_span(work) / 2 * max(float(abs(s.real).max()), lundberg.root(work) or 0.0)
    return Value(smoothed.probability, smoothed.error + _SAFETY * float(mass / smoothed.probability) + in_half_a_step)


def tail(question: Question, work: Workload) -> Value:
    """On the lattice if there is one and its series is not too long, and else with the atoms in the error."""
    if question.transform.span:
        with contextlib.suppress(NoMethodError):
            return contour.tail(question.transform, question.level, question.rare)
    return _off_lattice(question, work)


class _Rounded(NamedTuple):
    law: Law
    least_change: float  # of a value


def longest_values(work: Workload, w: float) -> tuple[float, float]:
    """A service time and a gap beyond which a density may be cut off: one is too rare, and the other ends all work."""
    assert work.gaps is not None
    emptying = (_TAIL_SCALES / w + _TAIL_SCALES * work.mean_gap) / work.drain
    gap = min(measure.quantile_beyond(work.gaps, -_TAIL_SCALES), emptying)
    return measure.quantile_beyond(work.service.tilted(w), -_TAIL_SCALES), gap


def in_steps(law: Law, step: float, top: float, tilt: float) -> Table:
    """The law over the step, as points none of which stands for values on both sides of a whole number."""
    if measure.is_discrete(law):
        values, log_masses = measure.atoms(law, [tilt])
        return Table(floats([ties.steps_in(value, step) for value in values]), log_masses)
    cuts = step * np.arange(1, math.ceil(top / step) + 1)
    values, log_masses = measure.point_masses(law, cuts=cuts, up_to=top)
    positions = np.minimum(values / step, cuts.size)
    is_whole = abs(positions - np.rint(positions)) <= ties.TIE * positions
    return Table(np.where(is_whole, np.rint(positions), positions), log_masses - log_sum(log_masses))


def with_laws(event: WorkEvent, gaps: Law, service: Law) -> WorkEvent:
    """The event in a model that has these rounded laws."""
    work = workload_of(event.model)
    try:
        arrivals = RenewalProcess(gaps=gaps, batch=work.batch)
        model = dataclasses.replace(event.model, arrivals=arrivals, **{work.service_key: service})
    except InputError:
        raise NoMethodError("the load is too near 1 to round the model to a lattice") from None
    described: Any = event
    return dataclasses.replace(described, model=model)


def still_open(event: WorkEvent) -> WorkEvent:
    if foregone(event) or workload_of(event.model).never_builds:
        raise NoMethodError("the model is too near a certain or impossible one to round it to a lattice")
    return event


def inverted_range(event: WorkEvent, work: Workload, w: float) -> float:
    """The length, in work, that an inversion must cover."""
    return level_of(event) * (work.mean_gap if isinstance(event, Backlog) else 1.0) + _TAIL_SCALES / w


def _rounded(law: Law, step: float, rounding: Callable[[Array], Array], top: float, tilt: float) -> _Rounded:
    positions, log_masses = in_steps(law, step, top, tilt)
    distinct, group = np.unique(rounding(positions), return_inverse=True)
    rounded = Atoms(distinct * step, log_sum_by_group(log_masses, group, distinct.size))
    return _Rounded(rounded, step * float(abs(distinct[group] - positions).min()))


def _bracket_step(event: WorkEvent, work: Workload, w: float) -> float:
    """A power of 2 times the span of the service times or of the gaps, so that round values need no rounding."""
    assert work.gaps is not None
    reach = inverted_range(event, work, w)
    least = max(_BRACKET_COARSENING * idle_renewal.finest_lattice(work), reach / _BRACKET_POINTS)
    unit = max(work.service.span or 0.0, (work.gaps.span or 0.0) * work.drain)
    if work.service.span and work.service.span >= least:
        unit = work.service.span
    return unit / 2 ** math.floor(math.log2(unit / least)) if unit else least


def _on_lattice(event: WorkEvent, step: float, w: float, harder: bool) -> WorkEvent:
    """The event in a model whose walk is never lower if it is `harder`, and otherwise never higher."""
    work = workload_of(event.model)
    assert work.gaps is not None
    longest_service, longest_gap = longest_values(work, w)
    gaps = _rounded(work.gaps, step / work.drain, np.floor if harder else np.ceil, longest_gap, 0.0)
    service = _rounded(work.service, step, np.ceil if harder else np.floor, longest_service, w)
    rounded = with_laws(event, gaps.law, service.law)
    if not isinstance(event, Backlog):
        # Every path has a gap and a service time, so the level can move with them. That settles a near tie.
        shift = service.least_change
        if not isinstance(event, Response):  # which may be a service time and no more
            shift += gaps.least_change * work.drain
        level = level_of(event) + (shift if harder else -shift)
        rounded = at_level(rounded, max(level, 0.0))
    return still_open(rounded)


def bracket(event: WorkEvent, solve: Callable[[WorkEvent], Value]) -> Value:
    """Halfway between the answers for two models on a lattice, one easier and one harder."""
    work = workload_of(event.model)
    if (w := lundberg.root(work)) is None:
        raise NoMethodError("the service times' tail is too heavy to put on a lattice")
    step = _bracket_step(event, work, w)
    low, high = (solve(_on_lattice(event, step, w, harder)) for harder in (False, True))
    half_width = abs(high.probability - low.probability) / 2
    return Value(low.probability + half_width, float(half_width / low.probability) + max(low.error, high.error))
