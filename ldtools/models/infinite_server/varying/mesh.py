"""Integrals of λ(s) φ(P(service > time − s)) over the times s of arrival.

Panels end wherever the rate or the service time's law may jump, turn or peak. The first half of the time is measured
from its start and the second from its end, so that neither an early spike nor a short service is lost in rounding.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ldtools.arrivals.time_varying import intensity_of
from ldtools.errors import NoMethodError
from ldtools.laws import measure
from ldtools.laws.discrete import MAX_ATOMS
from ldtools.models.infinite_server.model import Occupancy
from ldtools.numerics import panels
from ldtools.numerics.arrays import EPSILON, Array, exp, floats, log, log_sum

_END = 2.0**-60  # of a half: the stretch next to each end that `panels` takes as a power law


class Mesh(NamedTuple):
    """Panels in the order of time."""

    starts: Array
    ages: Array  # at their ends
    widths: Array

    def halved(self) -> "Mesh":
        half = self.widths / 2
        starts = np.column_stack([self.starts, self.starts + half]).ravel()
        return Mesh(starts, np.column_stack([self.ages + half, self.ages]).ravel(), half.repeat(2))

    def first_parts(self, chosen: Array, shares: Array) -> "Mesh":
        widths = self.widths[chosen]
        return Mesh(self.starts[chosen], self.ages[chosen] + widths * (1 - shares), widths * shares)


class Nodes(NamedTuple):
    """By panel and node."""

    log_epochs: Array  # the mean number that each stands for
    log_stays: Array  # the chance that a customer who arrives then is there at the end


def _log_rate(event: Occupancy, times: Array) -> Array:
    model = event.model
    intensity = intensity_of(model.arrivals)
    assert intensity is not None
    rates = intensity(model.speed * times)
    # A pole that can be integrated, as of 1/√t, holds no arrivals at the very point.
    return log(np.where(rates < math.inf, rates, 0.0)) + math.log(model.speed * model.sources)


def _edges(marks: Array, half: float) -> Array:
    ends = [0.0, half * _END, np.nextafter(half, 0.0), half]
    return np.union1d(marks[(marks > 0) & (marks < half)], ends)


def resolve(event: Occupancy, log_phi: Callable[[Array], Array]) -> Mesh:
    """`log_phi` maps the log chance of staying to log φ, with a row for each of several φ."""
    model, time, half = event.model, event.time, event.time / 2
    service, intensity = model.service, intensity_of(model.arrivals)
    assert intensity is not None
    times = intensity.edges(time * model.speed) / model.speed
    ages = np.append(
        panels.ladder(0.0, time, *measure.bulk(service), measure.marks(service)),
        measure.atoms(service, up_to=min(time, MAX_ATOMS / 2)).values,
    )

    def integrands(when: Array, age: Array) -> Array:
        return _log_rate(event, when) + log_phi(service.log_survival(age))

    early = panels.resolve(lambda when: integrands(when, time - when), _edges(np.append(times, time - ages), half))
    late = panels.resolve(lambda age: integrands(time - age, age), _edges(np.append(ages, time - times), half))
    if not early.left.size + late.left.size:
        raise NoMethodError("the rate of those who may be counted is too small for a double")
    return Mesh(
        starts=np.append(early.left, time - late.right[::-1]),
        ages=np.append(time - early.right, late.left[::-1]),
        widths=np.append(early.right - early.left, (late.right - late.left)[::-1]),
    )


def nodes_of(event: Occupancy, mesh: Mesh) -> Nodes:
    onwards = np.outer(mesh.widths, (1 + panels.NODES) / 2)
    times = np.minimum(mesh.starts[:, None] + onwards, event.time)
    log_epochs = _log_rate(event, times) + log(np.outer(mesh.widths, panels.WEIGHTS / 2))
    return Nodes(log_epochs, event.model.service.log_survival(mesh.ages[:, None] + onwards[:, ::-1]))


def rounding_of_times(event: Occupancy, mesh: Mesh) -> float:
    """The relative change in the mean if each change of the rate comes one rounding earlier or later."""
    nodes = nodes_of(event, mesh)
    log_total = log_sum((nodes.log_epochs + nodes.log_stays).ravel())
    slack = 4 * EPSILON * (mesh.starts + mesh.widths)
    # Just beyond a panel too, since a neighbour without arrivals has no panel.
    times = np.column_stack([mesh.starts - slack, mesh.starts + mesh.widths / 2, mesh.starts + mesh.widths + slack])
    log_stays = nodes.log_stays.max(axis=1, keepdims=True)
    with np.errstate(invalid="ignore"):
        heights = exp(_log_rate(event, times.clip(floats(0.0), event.time)) + log_stays - log_total)
        changes = abs(np.diff(heights)).sum(axis=1)
    return float(np.nansum(changes * slack) / 4)
