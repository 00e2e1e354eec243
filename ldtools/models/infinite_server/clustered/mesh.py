"""Panels of age, on the arrivals' own clock: where they start, where to split them, and what is known on each."""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ldtools.arrivals.branching import Clusters
from ldtools.arrivals.cluster import clusters_of
from ldtools.core.description import derived
from ldtools.errors import NoMethodError
from ldtools.laws import measure
from ldtools.laws.law import Law
from ldtools.models.infinite_server.budget import Budget
from ldtools.models.infinite_server.clustered.delays import Delays, atoms_up_to, basis_of
from ldtools.models.infinite_server.lookup import log_survival_of
from ldtools.models.infinite_server.model import Occupancy
from ldtools.numerics import panels, ties
from ldtools.numerics.arrays import Array, exp, floats

RUNG = 4.0  # the ratio of neighbouring ages in the first mesh
_SPREADS = (-8.0, -3.0, 0.0, 3.0, 8.0)  # edges around the bulk of the service time, lest the nodes miss its drop
_LOG_FAR_TAIL = -16.0  # the square of such a tail is negligible, and a steady state has the first order in closed form
_FARTHEST = 1e15  # in typical values: where a power tail counts as far, however much of it is left
_MOST_PANELS = 900
_LOOSENING = 12.0  # of the tolerance, each time that it takes more panels than an accuracy allows
_LOOSEST = 3e-4
_LEAST_GAIN = 4.0  # in tolerance over a coarser mesh, so that their distance shows the error
_NARROWEST = 10 * ties.TIE  # a panel's width over its age

_MOST_KINKS = 200  # that one generation hands to the next
_MOST_GENERATIONS = 400
_FADING = 0.97  # of a kink's weight in a generation. Under a twist it may hardly fade
_DENSITY_KINK = 0.1  # the weight of an end of a density, against that of an atom of mass 1
_LEAST_KINK = 1e-9

# Prices, in the budget's units.
_ROW_WORK = 1200.0
_TERM_WORK = 0.2


class Accuracy(NamedTuple):
    order: int  # nodes in a panel
    tolerance: float  # of a panel's roughness. The error of an integral is nearer its square
    panels: int  # that splitting may add, before the tolerance is loosened


ROUGH = Accuracy(order=8, tolerance=3e-5, panels=60)
FINE = Accuracy(order=11, tolerance=2e-7, panels=150)
FINEST = Accuracy(order=14, tolerance=1e-9, panels=280)


class Layout(NamedTuple):
    edges: Array
    tolerance: float
    is_strained: bool  # whether the tolerance had to be loosened, as for measured times with their many kinks


class Kinks(NamedTuple):
    """Sorted ages at which the solution may not be smooth, and roughly how much."""

    ages: Array
    weights: Array


class Panel(NamedTuple):
    weights: Array  # that integrate over it
    stays: Array  # P(service > age)
    row: Array  # of the convolution, from this panel and all the younger ones


def clusters_in(event: Occupancy) -> Clusters:
    clusters = clusters_of(event.model.arrivals)
    assert clusters is not None
    return clusters


def _far_end(law: Law) -> float:
    farthest = _FARTHEST * max(measure.bulk(law))
    return farthest if law.log_survival(farthest) > _LOG_FAR_TAIL else measure.quantile_beyond(law, _LOG_FAR_TAIL)


def _service_edges(service: Law) -> Array:
    """Of its density. Its atoms are projected onto the panels, and so cannot be missed."""
    densities = [law for _, law in measure.parts(service) if not measure.has_atoms(law)]
    edges = [floats([])]
    for law in densities:
        centre, spread = measure.bulk(law)
        edges += [floats(measure.marks(law)), centre + spread * floats(_SPREADS)]
    return np.concatenate(edges)


@derived
def _first_edges(event: Occupancy) -> Array:
    model, delay = event.model, clusters_in(event).delay
    oldest = event.time * model.speed
    if math.isinf(oldest):
        oldest = RUNG * (model.speed * _far_end(model.service) + _far_end(delay))
    youngest = min(oldest, model.speed * max(measure.bulk(model.service)))
    if not 0 < youngest <= oldest < math.inf:
        raise NoMethodError("the times, multiplied by the speed, are beyond the range of floats")
    rungs = math.ceil((math.log(oldest) - math.log(youngest)) / math.log(RUNG))
    ages = np.append(oldest / RUNG ** np.arange(rungs + 2), model.speed * _service_edges(model.service))
    ages = np.unique(ages[(ages > 0) & (ages < oldest * (1 - _NARROWEST))])
    return np.concatenate([[0.0], ages[np.diff(ages, prepend=0.0) > _NARROWEST * ages], [oldest]])


@derived
def _delays_of(event: Occupancy) -> Delays:
    return Delays(clusters_in(event).delay, _first_edges(event))


def _merged(ages: Array, weights: Array, most: int | None = None) -> Kinks:
    order = np.argsort(ages)
    ages, weights = ages[order], weights[order]
    firsts = np.flatnonzero(np.diff(ages, prepend=-np.inf) > _NARROWEST * ages)
    ages, weights = ages[firsts], np.add.reduceat(weights, firsts) if firsts.size else weights
    kept = np.sort(np.argsort(-weights)[:most])
    kept = kept[weights[kept] > _LEAST_KINK]
    return Kinks(ages[kept], weights[kept])


def _own_kinks(law: Law, stop: float) -> Kinks:
    values, log_masses = atoms_up_to(law, stop)
    ends = floats([end for _, part in measure.parts(law) if not measure.has_atoms(part) for end in part.breakpoints])
    ends = ends[ends > 0]
    return _merged(np.append(values, ends), np.append(exp(log_masses), np.full(ends.size, _DENSITY_KINK)))


@derived
def _kinks_of(event: Occupancy) -> Kinks:
    """Each generation repeats the kinks of the last, after each of the delay's own."""
    model, clusters = event.model, clusters_in(event)
    oldest = event.time * model.speed
    stays = _own_kinks(model.service, event.time)
    # A short service is a narrow peak, whose end is as good a place to split as a kink.
    ages = model.speed * np.append(stays.ages, [0.0, _far_end(model.service)])
    generations = [_merged(ages, np.append(stays.weights, [1.0, _DENSITY_KINK**3]))]
    steps = _merged(*_own_kinks(clusters.delay, oldest), _MOST_KINKS)
    for _ in range(_MOST_GENERATIONS if clusters.cascade else 1):
        last = _merged(*generations[-1], _MOST_KINKS)
        ages = np.add.outer(last.ages, steps.ages).ravel()
        weights = _FADING * np.outer(last.weights, steps.weights).ravel()
        generations.append(_merged(ages[ages < oldest], weights[ages < oldest], _MOST_KINKS))
        if not generations[-1].ages.size:
            break
    ages, weights = map(np.concatenate, zip(*generations, strict=True))
    return _merged(ages, weights)


class Mesh:
    """It is refined as the equation is solved, and is finer than the `coarser` one."""

    def __init__(self, event: Occupancy, accuracy: Accuracy, budget: Budget, coarser: Layout | None = None) -> None:
        self.event, self.accuracy, self.budget = event, accuracy, budget
        self.basis = basis_of(accuracy.order)
        self._loosest = coarser.tolerance / _LEAST_GAIN if coarser else _LOOSEST
        self._atoms = atoms_up_to(event.model.service, event.time)
        is_strained = coarser is not None and coarser.is_strained
        self.restore(Layout(_first_edges(event), self._loosest if is_strained else accuracy.tolerance, is_strained))

    @property
    def size(self) -> int:
        return self.edges.size - 1

    @property
    def layout(self) -> Layout:
        return Layout(self.edges, self.tolerance, self.is_strained)

    def restore(self, layout: Layout) -> None:
        self.edges, self.tolerance, self.is_strained = layout
        self._panels: list[Panel] = []

    def loosen(self) -> bool:
        """Start again if there are too many panels, so that the young ages do not take them all."""
        first = _first_edges(self.event)
        if self.size < first.size + self.accuracy.panels or self.tolerance >= self._loosest:
            return False
        self.restore(Layout(first, min(_LOOSENING * self.tolerance, self._loosest), is_strained=True))
        return True

    def _stays(self, left: float, right: float) -> Array:
        """P(service > age) at the nodes, with the steps at any atoms projected onto the panel's polynomials."""
        model, order = self.event.model, self.accuracy.order
        young, old = left / model.speed, right / model.speed
        atomic, continuous = measure.split(model.service)
        stays = np.zeros(order)
        if continuous:
            nodes = panels.points_in(floats(young), floats(old), self.basis.nodes)
            stays += exp(continuous.log_share + log_survival_of(continuous.law)(nodes))
        if atomic:
            # An atom that is at an edge but for rounding is outside.
            young, old = young * (1 + ties.TIE), old * (1 - ties.TIE)
            values, log_masses = self._atoms
            inside = slice(*values.searchsorted([young, old], "right"))
            moments = exp(log_masses[inside]) @ legendre.legvander(
                (values[inside] - young) / (old - young) * 2 - 1, order
            )
            # A step down at t has the Legendre coefficients (Pₖ₊₁(t) − Pₖ₋₁(t)) / 2, with P₋₁ = −1.
            stays += legendre.legval(self.basis.nodes, (moments[1:] - np.append(-moments[0], moments[:-2])) / 2)
            stays += exp(atomic.log_share + atomic.law.log_survival(old))
        return stays

    def panel(self, index: int) -> Panel:
        """They must be asked for in order."""
        if index == len(self._panels):
            left, right = self.edges[index : index + 2]
            delays = _delays_of(self.event)
            used = delays.terms_used
            row = delays.row(self.edges[: index + 2], self.accuracy.order)
            self.budget.charge(_ROW_WORK + _TERM_WORK * (delays.terms_used - used))
            self._panels.append(Panel((right - left) / 2 * self.basis.weights, self._stays(left, right), row))
        return self._panels[index]

    def _insert(self, index: int, age: float) -> None:
        if self.size >= _MOST_PANELS or math.isinf(age):
            raise NoMethodError(
                "the clusters' generating function changes at too many ages to be followed; try a shorter time"
            )
        self.edges = np.insert(self.edges, index + 1, age)
        del self._panels[index:]

    def split(self, index: int) -> bool:
        """At the kink that does the most harm, or else in the middle. False if the panel is too narrow."""
        left, right = self.edges[index : index + 2]
        margin = _NARROWEST * (right if left else _NARROWEST * _first_edges(self.event)[1])
        if right - left < 4 * margin:
            return False
        kinks = _kinks_of(self.event)
        inside = slice(*kinks.ages.searchsorted([left + margin, right - margin]))
        ages, weights = kinks.ages[inside], kinks.weights[inside]
        if ages.size:
            age = ages[np.argmax(weights * np.minimum(ages - left, right - ages))]
        else:  # a density may be singular at 0
            age = (left + right) / 2 if left else right / RUNG
        self._insert(index, age)
        return True

    def extend(self) -> None:
        self._insert(self.size, RUNG * float(self.edges[-1]))
