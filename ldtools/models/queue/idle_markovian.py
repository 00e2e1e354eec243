"""The workload's transform for Markovian arrivals and any service law.

Lucantoni, "New results on the single server queue with a batch Markovian arrival process": the
transform is rational in that of the service time, once the phases of idle time are known.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ldtools.core.description import derived
from ldtools.errors import NoMethodError
from ldtools.models.queue.workload import Workload
from ldtools.numerics import markov
from ldtools.numerics.arrays import EPSILON, Array
from ldtools.numerics.roots import fixed_point


def _solve(matrices: Array, right: Array) -> Array:
    if matrices.shape[-1] == 1:
        return right / matrices
    try:
        return np.linalg.solve(matrices, right)
    except np.linalg.LinAlgError:  # exactly on the pole
        return np.full(np.broadcast_shapes(matrices[..., :1].shape, right.shape), np.nan)


class Phases(NamedTuple):
    """With time counted in work drained."""

    silent: Array
    arriving: Array
    idle: Array  # the chance of being idle, by phase
    mixing: float  # the rate at which the phase of idle time forgets its start
    error: float

    def workload(self, s: Array, work_kappa: Array) -> Array:
        """E exp(sV) by phase, for the work V present at a random time."""
        change = special.expm1(work_kappa)
        matrix = self.silent + self.arriving * (1 + change[:, None, None]) - s[:, None, None] * np.eye(len(self.idle))
        right = -s[:, None] * self.idle
        # One equation is replaced by the sum of all, in which the generator cancels exactly.
        matrix[:, :, 0] = (change / s)[:, None] * self.arriving.sum(axis=1) - 1
        right[:, 0] = -self.idle.sum()
        return _solve(matrix.swapaxes(1, 2), right[..., None])[..., 0]

    def at_arrivals(self, s: Array, work_kappa: Array) -> Array:
        """E exp(sW) for the work W that an arrival finds, by the phase after it."""
        rate = markov.stationary(self.silent + self.arriving) @ self.arriving.sum(axis=1)
        return self.workload(s, work_kappa) @ self.arriving / rate

    @property
    def empty(self) -> float:
        """The chance that an arrival finds no work."""
        rates = self.arriving.sum(axis=1)
        return float(self.idle @ rates / (markov.stationary(self.silent + self.arriving) @ rates))

    def gap(self, s: Array) -> Array:
        """E exp(−s · gap), by the phases at its ends."""
        return _solve(s[:, None, None] * np.eye(len(self.idle)) - self.silent, self.arriving[None])


def _phases(work: Workload, silent: Array, arriving: Array) -> Phases:
    silent, arriving, size = silent / work.drain, arriving / work.drain, len(silent)
    if size == 1:
        return Phases(silent, arriving, np.array([1 - work.load]), np.inf, 0.0)

    def generator(passage: Array) -> Array:
        passage = np.maximum(passage, 0.0)
        return silent + arriving @ (passage / np.maximum(passage.sum(axis=1, keepdims=True), 1e-300))

    def step(passage: Array) -> Array:
        """The phase when the work of one arrival, and of all who come meanwhile, has drained."""
        values, vectors = np.linalg.eig(generator(passage))
        values = np.minimum(values.real, 0.0) + 1j * values.imag
        values[abs(values).argmin()] = 0.0
        try:
            return (vectors * np.exp(work.per_epoch(work.service.kappa(values))) @ np.linalg.inv(vectors)).real
        except np.linalg.LinAlgError:
            raise NoMethodError("the phases' eigenvectors are not independent") from None

    start = np.tile(markov.stationary(silent + arriving), (size, 1))
    passage, change = fixed_point(step, start, 4 * size * EPSILON, most=300)
    values, vectors = np.linalg.eig(generator(passage))
    error = 100 * change + EPSILON * np.linalg.cond(vectors)
    if not error < 1e-4:
        raise NoMethodError("the phases of idle time cannot be found accurately")
    idle = (1 - work.load) * markov.stationary(np.maximum(generator(passage), 1e-300 / work.mean_gap))
    return Phases(silent, arriving, idle, float(-np.sort(values.real)[-2]), float(error))


def _matrices(work: Workload) -> tuple[Array, Array]:
    assert work.dynamics is not None and work.dynamics.markovian is not None
    return work.dynamics.markovian[:2]


@derived
def forwards(work: Workload) -> Phases:
    return _phases(work, *_matrices(work))


@derived
def backwards(work: Workload) -> Phases:
    """Of the arrivals in reverse, whose workload is the insurer's greatest loss."""
    law = markov.stationary(sum(_matrices(work), np.zeros(1)))
    silent, arriving = (matrix.T * law / law[:, None] for matrix in _matrices(work))
    return _phases(work, silent, arriving)
