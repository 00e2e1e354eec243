"""From the work that an arrival finds to the number of customers that a later one finds.

More than x are present if the (x + 1)-th latest is: if the work W ahead of that customer, and their own service B,
outlast the gaps A since. So for single arrivals the event is

    Y = W + B − (A₁ + … + Aₓ₊₁) > 0,    with    E exp(sY) = E exp(sB) · f(s) G(s)ˣ⁺¹ 1,

where the row f(s) is E exp(sW) by phase, and the matrix G(s) is E exp(−sA) by the phases at the gap's ends. With
batches the power becomes a recursion over the number of customers behind that one. The mean excess over x is the sum
of these tails from x on, for which G(s)ˣ⁺¹ becomes a geometric series.

The first axis of the arrays runs over the points s. Powers would underflow, so their scales are kept as logarithms.
"""

from typing import NamedTuple

import numpy as np

from ldtools.errors import NoMethodError
from ldtools.laws import Law, measure
from ldtools.numerics.arrays import TINY, Array, exp

_MAX_WORK = 3e7  # the level times the largest batch, which is the recursion's cost at each point
_BATCH_DEPTH = 45  # batch sizes whose tilted mass is e^-45 of the greatest are lost in rounding
_RESCALE_EVERY = 8  # customers; rescaling passes over all the stored rows, and so few steps stay in range


class Gap(NamedTuple):
    """G(s), as a matrix times exp(log_scale) at each point."""

    matrix: Array
    log_scale: Array

    @property
    def unscaled(self) -> Array:
        return self.matrix * np.exp(self.log_scale)[:, None, None]


def _times(rows: Array, matrices: Array) -> Array:
    """Each point's row times its matrix."""
    return np.einsum("ni,nij->nj", rows, matrices)


def _largest(values: Array, axis: int | tuple[int, int]) -> Array:
    return np.maximum(abs(values).max(axis=axis), TINY)


def _log_power(row: Array, matrix: Array, power: int) -> Array:
    """log(row · matrix^power · 1), by repeated squaring."""
    row_log_scale = np.zeros(len(row))
    matrix_log_scale = np.zeros(len(row))
    while power:
        if power % 2:
            row = _times(row, matrix)
            size = _largest(row, axis=1)
            row = row / size[:, None]
            row_log_scale = row_log_scale + matrix_log_scale + np.log(size)
        size = _largest(matrix, axis=(1, 2))
        matrix = matrix / size[:, None, None]
        matrix = matrix @ matrix
        matrix_log_scale = 2 * (matrix_log_scale + np.log(size))
        power //= 2
    return row_log_scale + np.log(row.sum(axis=1) + TINY)


def _batch_masses(batch: Law, tilt: float) -> Array:
    """P(batch = k), from k = 0 to the last size that matters under this tilt."""
    sizes, log_masses = measure.atoms(batch, [tilt])
    masses = np.bincount(sizes.astype(int), exp(log_masses))
    tilted = log_masses + sizes * max(tilt, 0.0)
    largest = int(sizes[tilted > tilted.max() - _BATCH_DEPTH][-1])
    return masses[: largest + 1]


def _own_batch(masses: Array, service_kappa: Array, dtype: np.dtype) -> Array:
    """Row k transforms a batch's work up to a customer with k behind: Σ P(batch = k + j) (E exp(sB))ʲ, j ≥ 1."""
    service = np.exp(service_kappa)
    own = np.zeros((masses.size, len(service)), dtype)
    for behind in reversed(range(masses.size - 1)):
        own[behind] = service * (masses[behind + 1] + own[behind + 1])
    return own


def _through_series(rows: Array, ratio: Array) -> Array:
    """Each point's row times I + ratio + ratio² + …"""
    rest = np.eye(ratio.shape[1]) - ratio
    return np.linalg.solve(rest.swapaxes(1, 2), rows[..., None])[..., 0]


def _log_through_batches(found: Array, gap: Array, service_kappa: Array, batch: Law, level: int, summed: bool) -> Array:
    """log(r[level] · 1), where r[k] is the transform for a customer who has k others behind when a batch comes.

    Those k are all of the customer's own batch, or the latest j of them came together:

        r[k] = (f · own[k] + Σ P(batch = j) r[k − j]) · onward,    j ≥ 1.

    The sum T of r[k] from the level on solves the sum of these equations, in which T takes the place of r[level],
    P(batch ≥ j) that of P(batch = j), and P(batch ≥ 1) T is added in the bracket.
    """
    masses = _batch_masses(batch, tilt=float(service_kappa.real.max()))
    if level * masses.size > _MAX_WORK:
        raise NoMethodError("the level and the batches are too large together")
    # One more gap, after any number of empty batches.
    onward = np.linalg.solve(np.eye(gap.shape[1]) - masses[0] * gap, gap)
    own = _own_batch(masses, service_kappa, found.dtype)

    largest = masses.size - 1
    sizes = np.arange(1, largest + 1)
    recent = np.zeros((largest, *found.shape), found.dtype)  # a ring: r[k] is at k % largest
    log_scale = np.zeros(len(found))
    for behind in range(level + 1):
        if summed and behind == level:
            masses, own = (np.cumsum(each[::-1], axis=0)[::-1] for each in (masses, own))
        weights = np.zeros(largest)
        weights[(behind - sizes) % largest] = masses[1:]
        arrived = np.tensordot(weights, recent, 1)
        if behind <= largest:
            arrived += found * (own[behind] * exp(-log_scale))[:, None]
        latest = _times(arrived, onward)
        recent[behind % largest] = latest
        if behind > largest and (behind + 1) % _RESCALE_EVERY == 0:
            size = _largest(recent, axis=(0, 2))
            recent = recent / size[:, None]
            latest = latest / size[:, None]
            log_scale = log_scale + np.log(size)
    if summed:
        latest = _through_series(latest, masses[1] * onward)
    return log_scale + np.log(latest.sum(axis=1) + TINY)


def log_outlasting(
    found: Array, gap: Gap, service_kappa: Array, batch: Law | None, level: int, summed: bool = False
) -> Array:
    """log E exp(sY) from f(s) = `found` and a service time's cumulant: for x = `level`, or summed from there on."""
    if batch is None:
        if summed:
            found = _through_series(found, gap.unscaled)
        gaps = level + 1
        return service_kappa + gaps * gap.log_scale + _log_power(found, gap.matrix, gaps)
    return _log_through_batches(found, gap.unscaled, service_kappa, batch, level, summed)
