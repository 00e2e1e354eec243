"""The law of the next record of a walk of work less gaps, with any arrivals that `gap_phases` can describe.

After a record in the state i, and before the next, the walk spends the time α_i exp(Kx) dx in each phase at the depth x
below it. With β = E exp(KX) for a service time X, and N the size of a batch,

    K = T + E β^N t α.

The next record is set by one service time. It is higher by over h, leads to the state j, and leaves n customers of its
batch still to come, with the chance

    ∫ α_i exp(Kx) P(X > x + h) dx · Σ_k P(N = n + 1 + k) β^k t_j.

For single arrivals this is Asmussen, "Ladder heights and the Markov-modulated M/G/1 queue". The integrals are taken
octave by octave, on each of which exp(Kx) is a Legendre series that follows from the last by one squaring.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from estimators.schemes.queue.gap_phases import GapPhases
from ldtools.errors import NoMethodError
from ldtools.laws import Law, measure
from ldtools.models.queue.workload import Workload
from ldtools.numerics.arrays import EPSILON, Array, exp
from ldtools.numerics.roots import fixed_point

_TERMS = 12  # of a series; on an octave they give any decaying exponential to about 1e-10
_NODES = 14  # of the Gauss rule on an octave, or on its part between two of the law's marks
_OCTAVES = 90  # at most; by then phases of any speed have been forgotten
_FIRST_OCTAVE = 1e-4  # in scales of a service time, as a density may be infinite at 0
_TAYLOR_REACH = 0.1  # the first octave's length times the fastest rate, at most
_SETTLED = 1e-10  # once exp(Kx) is this near to having rank one, it counts as constant
_MOST_MARKS = 2000  # a law with more has atoms so small that quadrature may pass over them
_MOST_ITERATIONS = 400
_ROUNDINGS = 8  # K has converged when each entry changes by about this many
_FELT = 1e-20  # rarer batches and service times change no digit of K
_ROWS_AT_ONCE = 256  # heights, so that their arrays stay in the processor's cache

_GAUSS_NODES, _GAUSS_WEIGHTS = legendre.leggauss(_NODES)
_PLACES, _WEIGHTS = (_GAUSS_NODES + 1) / 2, _GAUSS_WEIGHTS / 2  # on [0, 1]
_NORMS = np.sqrt(2 * np.arange(_TERMS) + 1)


def _basis(places: Array) -> Array:
    """Legendre's polynomials, orthonormal on [0, 1], along a new last axis."""
    return legendre.legvander(2 * places - 1, _TERMS - 1) * _NORMS


_TO_SERIES = _basis(_PLACES) * _WEIGHTS[:, None]
_FROM_LOWER_HALF, _FROM_UPPER_HALF = (_basis((half + _PLACES) / 2).T @ _TO_SERIES / 2 for half in (0, 1))
_OF_POWERS = _TO_SERIES.T @ _PLACES[:, None] ** np.arange(_TERMS)
_AT_START, _AT_END = _basis(np.array([0.0, 1.0]))
_SLOPES = np.triu(np.outer(_AT_END, _AT_END) - np.outer(_AT_START, _AT_START))  # column p is the series of a slope


class LadderLaw(NamedTuple):
    """The two factors of the chance, whose product is summed over their last axis, the phases."""

    rises: Array  # by the state before, and by the interval that the height is in; the last interval has no end
    rests: Array  # by the customers still to come, and by the state after
    error: float  # absolute, in the chance of another record

    @property
    def masses(self) -> Array:
        """By the states before and after, and by interval."""
        return (self.rises @ self.rests.sum(axis=0).T).swapaxes(1, 2)


def service_scale(work: Workload) -> float:
    return min(work.service.mean, work.service.spread)


def _octave_series(phases: GapPhases, drift: Array, columns: Array, first: float) -> Iterator[Array]:
    """The series of exp(Kx) times the columns on [0, first], and then on each octave until it has settled."""
    size = len(drift)
    identity = np.eye(size)
    taylor = [identity]
    for power in range(1, _TERMS):
        taylor.append(taylor[-1] @ drift * (first / power))
    change = np.sum(taylor[1:], axis=0)  # exp(Kx) less 1, which keeps the digits of slow rates
    from_zero = _OF_POWERS @ np.reshape(np.array(taylor) @ columns, (_TERMS, -1))
    yield from_zero
    long_run = abs(np.outer(phases.right, phases.left))
    for _ in range(_OCTAVES - 1):
        change -= np.outer(phases.right, phases.left @ change)  # or rounding would double with each squaring
        power = identity + change
        octave = (power @ from_zero.reshape(_TERMS, size, -1)).reshape(_TERMS, -1)
        yield octave
        if (abs(power - np.outer(power @ phases.right, phases.left)) <= _SETTLED * (abs(power) + long_run)).all():
            return
        change += change + change @ change
        from_zero = _FROM_LOWER_HALF @ from_zero + _FROM_UPPER_HALF @ octave


def _kinked_moments(law: Law, edges: Array, kinks: Array, height: float) -> Array:
    """One row of `_tail_moments`, with the octaves split at the kinks."""
    parts = np.union1d(edges, kinks)
    octave = edges.searchsorted(parts[:-1], "right") - 1
    x = parts[:-1, None] + np.outer(np.diff(parts), _PLACES)
    terms = exp(law.log_survival(x + height)) * np.outer(np.diff(parts), _WEIGHTS)
    basis = _basis((x - edges[octave, None]) / np.diff(edges)[octave, None])
    return np.add.reduceat(np.einsum("pn,pnk->pk", terms, basis), parts.searchsorted(edges[:-1]))


def _tail_moments(law: Law, edges: Array, heights: Array) -> Array:
    """The integrals of P(X > x + h) against the basis, by height, octave and term."""
    widths = np.diff(edges)
    x = edges[:-1, None] + np.outer(widths, _PLACES)
    moments = exp(law.log_survival(heights[:, None, None] + x)) @ _TO_SERIES * widths[:, None]
    marks = np.unique([law.support[0], *measure.marks(law)])[:_MOST_MARKS]
    for row in np.flatnonzero(heights < marks[-1]):
        kinks = marks[(marks > heights[row]) & (marks < heights[row] + edges[-1])] - heights[row]
        if kinks.size:
            low, high = edges.searchsorted(kinks[[0, -1]])
            moments[row, low - 1 : high] = _kinked_moments(law, edges[low - 1 : high + 1], kinks, heights[row])
    return moments


class _Service:
    """Integrates exp(Kx) against the service time's law."""

    def __init__(self, work: Workload, phases: GapPhases) -> None:
        self._law = work.service
        self._phases = phases
        fastest = min(np.linalg.norm(phases.rates, norm) for norm in (1, np.inf))
        first = min(_FIRST_OCTAVE * service_scale(work), _TAYLOR_REACH / fastest)
        self._edges = np.append(0.0, first * 2.0 ** np.arange(_OCTAVES))
        self._beyond = np.append(1.0, exp(self._law.log_survival(self._edges[1:])))
        (moments,) = _tail_moments(self._law, self._edges, np.zeros(1))
        by_parts = np.outer(self._beyond[:-1], _AT_START) - np.outer(self._beyond[1:], _AT_END)
        self._masses = by_parts + moments @ _SLOPES / np.diff(self._edges)[:, None]

    def transform(self, drift: Array, columns: Array) -> Array:
        """β times the columns."""
        total = np.zeros(columns.size)
        for octave, series in enumerate(_octave_series(self._phases, drift, columns, self._edges[1])):
            total += self._masses[octave] @ series
            if self._beyond[octave + 1] < _FELT:
                break
        return (total + self._beyond[octave + 1] * series[0]).reshape(columns.shape)

    def overshoots(self, drift: Array, heights: Array) -> tuple[Array, Array]:
        """The first factor by state, height and phase; and the time spent at a great depth, by state and phase."""
        all_series = _octave_series(self._phases, drift, np.eye(len(drift)), self._edges[1])
        series = np.array([self._phases.entry @ each.reshape(_TERMS, *drift.shape) for each in all_series])
        edges = self._edges[: len(series) + 1]
        deep = series[-1, 0]
        groups = np.array_split(heights, math.ceil(heights.size / _ROWS_AT_ONCE))
        near = np.concatenate([np.tensordot(_tail_moments(self._law, edges, some), series) for some in groups])
        far = exp(self._law.log_excess(edges[-1] + heights))
        return (near + far[:, None, None] * deep).swapaxes(0, 1), deep


def _polynomial(coefficients: Array, matrix: Array, columns: Array) -> Array:
    """Σ coefficients[k] matrix^k columns, by pairing terms."""
    terms = columns[:, None] * coefficients[:, None]
    while terms.shape[1] > 1:
        odd = terms[:, 1::2]
        terms = terms[:, ::2].copy()
        terms[:, : odd.shape[1]] += np.tensordot(matrix, odd, 1)
        matrix = matrix @ matrix
    return terms[:, 0]


def _drift(phases: GapPhases, service: _Service, sizes: Array) -> Array:
    """K, by iteration on E β^N t, from a guess that a busy period forgets its phase."""
    felt = sizes[: np.flatnonzero(sizes > _FELT * sizes[1:].max())[-1] + 1]
    forgetful = np.outer(phases.right, phases.left @ phases.exits)
    unit = abs(phases.exits) + abs(forgetful)  # so that a rare state's entries converge too

    def drift_of(scaled: Array) -> Array:
        return phases.rates + (scaled * unit) @ phases.entry[:-1]

    def improve(scaled: Array) -> Array:
        if felt.size == 2:  # no power of β is needed, which saves most of the work
            returns = felt[0] * phases.exits + felt[1] * service.transform(drift_of(scaled), phases.exits)
        else:
            returns = _polynomial(felt, service.transform(drift_of(scaled), np.eye(len(unit))), phases.exits)
        return (returns + forgetful - np.outer(phases.right, phases.left @ returns)) / unit

    scaled, _ = fixed_point(improve, forgetful / unit, _ROUNDINGS * unit.size * EPSILON, _MOST_ITERATIONS)
    return drift_of(scaled)


def _rests(phases: GapPhases, transform: Array, sizes: Array) -> Array:
    """The second factor. Each round doubles the number of terms in its sums."""
    rests = phases.exits.T * sizes[1:, None, None]
    reach = 1
    while reach < len(rests):
        rests[:-reach] += np.tensordot(rests[reach:], transform.T, 1)
        transform = transform @ transform
        reach *= 2
    return rests


@np.errstate(all="ignore")  # an accelerated step may go astray, and is then taken back
def ladder_law(work: Workload, phases: GapPhases, sizes: Array, heights: Array) -> LadderLaw:
    """`sizes` are the chances of batches of 0, 1, 2, …, and `heights` the intervals' lower ends, from 0."""
    service = _Service(work, phases)
    drift = _drift(phases, service, sizes)
    overshoots, deep = service.overshoots(drift, heights)
    rests = _rests(phases, service.transform(drift, np.eye(len(drift))), sizes)
    # A walk that sets no record passes every great depth, which gives that chance in a second way.
    escape = (1 - work.load) * deep @ phases.right
    error = float(abs(overshoots[:, 0] @ rests.sum(axis=(0, 1)) + escape - 1).max())
    if not math.isfinite(error):
        raise NoMethodError("the law of the walk's records could not be computed")
    return LadderLaw(-np.diff(overshoots, axis=1, append=0.0), rests, error)
