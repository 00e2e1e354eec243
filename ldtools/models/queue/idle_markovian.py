"""The workload's transform for Markovian arrivals and any service law.

Phases change at the rates D₀ without an arrival and D₁ with one, and time is counted in work drained. With β(s) the
transform of an epoch's work, the row v(s) = E exp(sV), by phase, for the work V present at a random time solves

    v(s) (D₀ + β(s) D₁ − sI) = −s y,

where y is the chance of being idle, by phase. It is 1 − load times the stationary law of Q = D₀ + D₁G, the phase's
generator when busy periods are cut out. G, the change of phase over a busy period, solves G = β(Q). See Lucantoni,
"New results on the single server queue with a batch Markovian arrival process".
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from ldtools.core.description import derived
from ldtools.errors import NoMethodError
from ldtools.models.queue.workload import Workload
from ldtools.numerics import markov
from ldtools.numerics.arrays import EPSILON, TINY, Array
from ldtools.numerics.roots import fixed_point

_ROUNDINGS = 4  # G has converged when it changes by no more than this many roundings a row
_MAX_ITERATIONS = 300
_SAFETY = 100  # the iteration is slow in heavy traffic, where its last change understates the error
_MAX_ERROR = 1e-4  # beyond this the route gives up, so that another can be tried

_STIFF = 1e3  # the ratio of rates beyond which the error is measured, by solving twice
_POLISHINGS = 2  # the first finds the sizes of the small entries, and the second their digits
_POLISHING_STEPS = 40


def _solve(matrices: Array, right: Array) -> Array:
    if matrices.shape[-1] == 1:
        return right / matrices
    try:
        return np.linalg.solve(matrices, right)
    except np.linalg.LinAlgError:  # exactly on the pole
        return np.full(np.broadcast_shapes(matrices[..., :1].shape, right.shape), np.nan)


class Phases(NamedTuple):
    """The arrivals' phases, and the transforms that follow from them. Results have a first axis for the points s."""

    silent: Array  # D₀
    arriving: Array  # D₁
    idle: Array  # y
    mixing: float  # the rate at which the phase of idle time forgets its start
    error: float
    start_weights: Array  # each phase's chance at time 0, over its long-run chance
    is_stiff: bool = False  # then systems are solved more slowly, without the diagonal

    @property
    def arrival_rates(self) -> Array:
        """Of epochs, in each phase."""
        return self.arriving.sum(axis=1)

    @property
    def mean_arrival_rate(self) -> float:
        return float(markov.stationary(self.silent + self.arriving) @ self.arrival_rates)

    @property
    def empty(self) -> float:
        """The chance that an arrival finds no work."""
        return float(self.idle @ self.arrival_rates / self.mean_arrival_rate)

    def _times_identity(self, s: Array) -> Array:
        return s[:, None, None] * np.eye(len(self.idle))

    def workload(self, s: Array, work_kappa: Array) -> Array:
        """E exp(sV) by phase, for the work V present at a random time."""
        beta_less_one = special.expm1(work_kappa)
        rates = self.silent + self.arriving * (1 + beta_less_one[:, None, None])
        if self.is_stiff:
            factored = markov.Factored(rates, s[:, None] - beta_less_one[:, None] * self.arrival_rates)
            return s[:, None] * factored.solve(self.idle[:, None], transposed=True)[..., 0]
        matrix = rates - self._times_identity(s)
        right = -s[:, None] * self.idle
        # One equation is replaced by the sum of all, over s, in which the generator cancels exactly.
        matrix[:, :, 0] = (beta_less_one / s)[:, None] * self.arrival_rates - 1
        right[:, 0] = -self.idle.sum()
        return _solve(matrix.swapaxes(1, 2), right[..., None])[..., 0]

    def at_arrivals(self, s: Array, work_kappa: Array) -> Array:
        """E exp(sW) for the work W that an arrival finds, by the phase after it."""
        return self.workload(s, work_kappa) @ self.arriving / self.mean_arrival_rate

    def gap(self, s: Array) -> Array:
        """E exp(−s · gap), by the phases at its ends."""
        if self.is_stiff:
            return markov.Factored(self.silent, s[:, None] + self.arrival_rates).solve(self.arriving)
        return _solve(self._times_identity(s) - self.silent, self.arriving[None])


class _Rates(NamedTuple):
    silent: Array  # D₀
    arriving: Array  # D₁
    start_weights: Array  # as in Phases


def _idle_generator(rates: _Rates, passage: Array) -> Array:
    """Q for a guess at G. The accelerated iteration can leave the stochastic matrices, so the guess is put back."""
    passage = np.maximum(passage, 0.0)
    passage = passage / np.maximum(passage.sum(axis=1, keepdims=True), TINY)
    generator = rates.silent + rates.arriving @ passage
    np.fill_diagonal(generator, 0.0)  # as a difference, it would lose a slow phase's rate
    return generator - np.diag(generator.sum(axis=1))


def _passage(work: Workload, generator: Array) -> Array:
    """β(Q): the phase when the work of one arrival, and of all who come meanwhile, has drained."""
    values, vectors = np.linalg.eig(generator)
    # But for rounding, a generator has one eigenvalue at 0 and none right of it, where β may be infinite.
    values = np.minimum(values.real, 0.0) + 1j * values.imag
    values[abs(values).argmin()] = 0.0
    try:
        beta = np.exp(work.per_epoch(work.service.kappa(values)))
        return (vectors * beta @ np.linalg.inv(vectors)).real
    except np.linalg.LinAlgError:
        raise NoMethodError("the phases' eigenvectors are not independent") from None


def _stiffness(work: Workload, rates: _Rates) -> float:
    """The fastest rate over the slowest. A sum of the two keeps that many times less of the slower's accuracy."""
    between = (rates.silent + rates.arriving)[~np.eye(len(rates.silent), dtype=bool)]
    every = np.concatenate([between[between > 0], -rates.silent.diagonal(), [1 / work.mean_gap]])
    return float(every.max() / every.min())


def _polished(improve: Callable[[Array], Array], passage: Array) -> Array:
    """G again, with each entry measured against itself, since a rare change of phase can decide the tail."""
    for _ in range(_POLISHINGS):
        unit = np.maximum(abs(passage), EPSILON**2)

        def improve_in_units(scaled: Array, unit: Array = unit) -> Array:
            return improve(scaled * unit) / unit

        scaled, _ = fixed_point(improve_in_units, passage / unit, _ROUNDINGS * unit.size * EPSILON, _POLISHING_STEPS)
        passage = scaled * unit
    return passage


def _phases(work: Workload, per_time: _Rates, staying: float = 0.0) -> Phases:
    """The first guess at G is that a busy period keeps its phase with the chance `staying`, and else forgets it."""
    rates = per_time._replace(silent=per_time.silent / work.drain, arriving=per_time.arriving / work.drain)
    size = len(rates.silent)
    if size == 1:
        return Phases(**rates._asdict(), idle=np.array([1 - work.load]), mixing=np.inf, error=0.0)

    def improve(passage: Array) -> Array:
        return _passage(work, _idle_generator(rates, passage))

    start = staying * np.eye(size) + (1 - staying) * markov.stationary(rates.silent + rates.arriving)
    passage, change = fixed_point(improve, start, _ROUNDINGS * size * EPSILON, most=_MAX_ITERATIONS)
    if is_stiff := _stiffness(work, rates) > _STIFF:
        passage = _polished(improve, passage)
    generator = _idle_generator(rates, passage)
    values, vectors = np.linalg.eig(generator)
    error = _SAFETY * change + EPSILON * np.linalg.cond(vectors)
    if not error < _MAX_ERROR:
        raise NoMethodError("the phases of idle time cannot be found accurately")
    irreducible = np.maximum(generator, TINY / work.mean_gap)  # a phase may never be seen in idle time
    idle = (1 - work.load) * markov.stationary(irreducible)
    spectral_gap = float(-np.sort(values.real)[-2])
    return Phases(**rates._asdict(), idle=idle, mixing=spectral_gap, error=float(error), is_stiff=is_stiff)


def _solutions(work: Workload, per_time: _Rates) -> list[Phases]:
    """One; or for stiff rates two, which are equal but for rounding, and whose answers differ by about their error.

    The first of two has the phases in the opposite order, starts its iteration elsewhere, and has its clock wrong by
    some roundings.
    """
    found = _phases(work, per_time)
    if not found.is_stiff:
        return [found]
    clock = 1 + _ROUNDINGS * EPSILON
    silent, arriving, start_weights = map(np.flip, per_time)
    disturbed = _Rates(silent * clock, arriving * clock, start_weights)
    return [_phases(work, disturbed, staying=1 / 2), found]


@derived
def forwards(work: Workload) -> list[Phases]:
    """Of a queue in its steady state."""
    assert work.dynamics is not None and work.dynamics.markovian is not None
    silent, arriving, _ = work.dynamics.markovian
    return _solutions(work, _Rates(silent, arriving, start_weights=np.ones(len(silent))))


@derived
def backwards(work: Workload) -> list[Phases]:
    """Of the arrivals in reverse, whose workload is the insurer's greatest loss.

    The insurer starts with a whole gap ahead, so unless the gaps are exponential its phase is not the long-run one.
    """
    assert work.dynamics is not None and work.dynamics.markovian is not None
    silent, arriving, initial = work.dynamics.markovian
    law = markov.stationary(silent + arriving)

    def in_reverse(matrix: Array) -> Array:
        return matrix.T * law / law[:, None]

    return _solutions(work, _Rates(in_reverse(silent), in_reverse(arriving), start_weights=initial / law))
