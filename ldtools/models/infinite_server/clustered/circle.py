"""The cumulant at very many points of a circle, from a few solutions of the renewal equation.

K(θ + iω) is analytic, and only near ω = 0 does it come close to a singularity. So it is a polynomial on each of a few
arcs that grow from there. An arc is halved until its polynomial is accurate, exp K is negligible on it, or it holds so
few points that they may as well be solved for.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ldtools.errors import NoMethodError
from ldtools.models.infinite_server.clustered.equation import Equation
from ldtools.models.infinite_server.clustered.heavy import leave_together
from ldtools.models.infinite_server.clustered.mesh import Mesh
from ldtools.models.infinite_server.model import Occupancy
from ldtools.numerics.arrays import EPSILON, Array, exp

_NODES = chebyshev.chebpts2(26)  # with the ends, where a narrow peak would be
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _NODES.size - 1))
_GROWTH = 3  # from one arc to the next, for which those nodes give all the digits
_PROBE_GROWTH = 6.0  # between the frequencies that the mesh is refined for
_LAST_TERMS = 3  # of a series, which show its error
_SAFETY = 10  # on that error, when it decides whether an arc is negligible
_ROUNDING = 8 * EPSILON  # of K, relative to its size
_NOISE_CEILING = 1e-11  # a relative error below this, which halving does not lower, is the solver's own noise
_LEAST_GAIN = 4
_MOST_PEAKS = 32  # of a lattice of batches, that get arcs of their own
_COLUMNS = 1024  # solved for at once, which bounds the memory


class Circle(NamedTuple):
    """At ω = 2πk / points, for k from 0 to half the points."""

    cumulants: Array
    errors: Array


class _Arc(NamedTuple):
    first: int
    last: int
    error_before: float = math.inf  # on the arc that it is half of

    @property
    def is_short(self) -> bool:
        return self.last - self.first < _NODES.size

    @property
    def samples(self) -> Array:
        if self.is_short:
            return np.arange(self.first, self.last + 1.0)
        return self.first + (self.last - self.first) * (_NODES + 1) / 2


def _batch_span(event: Occupancy) -> int:
    batch = event.model.arrivals.batch
    return round(batch.span) if batch and batch.span else 1


def lattice_span(event: Occupancy) -> int:
    """The occupancy is a multiple of this."""
    return _batch_span(event) if leave_together(event) else 1


def _first_arcs(event: Occupancy, period: int) -> list[_Arc]:
    half, peaks = period // 2, _batch_span(event) // lattice_span(event)
    ends = (_NODES.size - 1) * _GROWTH ** np.arange(math.ceil(math.log(half, _GROWTH)))
    at_peaks = period * np.arange(peaks if peaks <= _MOST_PEAKS else 0) // peaks
    ends = np.unique(np.minimum([0, half, *ends, *at_peaks], half))
    return [_Arc(int(first), int(last)) for first, last in zip(ends, ends[1:], strict=False)]


def _solve(mesh: Mesh, thetas: Array) -> Circle:
    solutions = [Equation(mesh, part).solve() for part in np.array_split(thetas, math.ceil(thetas.size / _COLUMNS))]
    cumulants = np.concatenate([solution.cumulants[0] for solution in solutions])
    if not np.isfinite(cumulants).all():
        raise NoMethodError("the clusters' generating function could not be solved for on the whole circle")
    return Circle(cumulants, np.concatenate([solution.unmet for solution in solutions]) + _ROUNDING * abs(cumulants))


def _on_half_period(mesh: Mesh, theta: float, points: int, period: int, tolerance: float) -> Circle:
    """The mesh is refined first, and then fixed, so that the errors are analytic in θ too."""
    probes = np.pi / _PROBE_GROWTH ** np.arange(math.log(max(period / _NODES.size, _PROBE_GROWTH), _PROBE_GROWTH))
    guides = theta + 1j * np.append(0.0, probes) * period / points
    peak = Equation(mesh, guides).solve(guides.size).cumulants[0, 0].real
    allowed = tolerance * min(abs(peak), 1.0)

    circle = Circle(np.empty(period // 2 + 1, complex), np.empty(period // 2 + 1))
    arcs = _first_arcs(mesh.event, period)
    while arcs:
        samples = [arc.samples for arc in arcs]
        solved = _solve(mesh, theta + 2j * np.pi / points * np.concatenate(samples))
        starts = np.cumsum([part.size for part in samples])[:-1]
        halves = []
        for arc, values, errors in zip(arcs, *(np.split(field, starts) for field in solved), strict=True):
            own = slice(arc.first, arc.last + 1)
            if arc.is_short:
                circle.cumulants[own], circle.errors[own] = values, errors
                continue
            series = _TO_SERIES @ values
            error, size = abs(series[-_LAST_TERMS:]).sum(), abs(values).max()
            weight = exp(min(values.real.max() + _SAFETY * error - peak, 0.0))
            is_noise = error < _ROUNDING * size or arc.error_before / _LEAST_GAIN < error < _NOISE_CEILING * size
            if error * weight <= allowed or is_noise:
                circle.cumulants[own] = chebyshev.chebval(np.linspace(-1, 1, arc.last - arc.first + 1), series)
                circle.errors[own] = error + errors.max()
            else:
                middle = (arc.first + arc.last) // 2
                halves += [_Arc(arc.first, middle, error), _Arc(middle, arc.last, error)]
        arcs = halves
    return circle


def on_circle(mesh: Mesh, theta: float, points: int, tolerance: float) -> Circle:
    """`points` is an even multiple of the `lattice_span`, which is how often K repeats itself on the circle."""
    period = points // lattice_span(mesh.event)
    cumulants, errors = _on_half_period(mesh, theta, points, period, tolerance)
    phase = np.arange(points // 2 + 1) % period
    mirrored = np.minimum(phase, period - phase)
    return Circle(np.where(phase == mirrored, cumulants[mirrored], cumulants[mirrored].conj()), errors[mirrored])
