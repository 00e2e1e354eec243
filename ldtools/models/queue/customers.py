"""From the work that an arrival finds to the number of customers that a later one finds.

More than x are present if the (x + 1)-th latest is: if the work ahead of that customer, and their own,
outlasts the gaps since.
"""

import numpy as np

from ldtools.errors import NoMethodError
from ldtools.laws import Law, measure
from ldtools.numerics.arrays import Array, exp

_MAX_WORK = 3e7


def _log_power(found: Array, gap: Array, count: int) -> Array:
    log_scale, log_gap = np.zeros(len(found)), np.zeros(len(found))
    while count:
        if count % 2:
            found = np.einsum("ni,nij->nj", found, gap)
            size = np.maximum(abs(found).max(axis=1), 1e-300)
            found, log_scale = found / size[:, None], log_scale + log_gap + np.log(size)
        size = np.maximum(abs(gap).max(axis=(1, 2)), 1e-300)
        gap = gap / size[:, None, None]
        gap, log_gap, count = gap @ gap, 2 * (log_gap + np.log(size)), count // 2
    return log_scale + np.log(found.sum(axis=1) + 1e-300)


def _log_through_batches(found: Array, gap: Array, service: Array, batch: Law, level: int) -> Array:
    """Sum over the batches since, and over how many of its own batch stand behind the customer."""
    values, logs = measure.atoms(batch, [float(service.real.max())])
    masses = np.bincount(values.astype(int), exp(logs))
    tilted = logs + values * max(float(service.real.max()), 0.0)
    masses = masses[: int(values[tilted > tilted.max() - 45][-1]) + 1]
    if level * masses.size > _MAX_WORK:
        raise NoMethodError("the level and the batches are too large together")
    # One more gap, after any number of empty batches.
    onward = np.linalg.solve(np.eye(gap.shape[1]) - masses[0] * gap, gap)
    own, factor = np.zeros((masses.size, len(found)), found.dtype), np.exp(service)
    for behind in range(masses.size - 2, -1, -1):
        own[behind] = factor * (masses[behind + 1] + own[behind + 1])
    recent, log_scale = np.zeros((masses.size - 1, *found.shape), found.dtype), np.zeros(len(found))
    sizes = np.arange(1, masses.size)
    for behind in range(level + 1):
        weights = np.zeros(sizes.size)
        weights[(behind - sizes) % sizes.size] = masses[1:]
        arrived = np.tensordot(weights, recent, 1)
        if behind < masses.size:
            arrived += found * (own[behind] * exp(-log_scale))[:, None]
        recent[behind % sizes.size] = latest = np.einsum("ni,nij->nj", arrived, onward)
        if behind % 8 == 7 and behind >= masses.size:
            size = np.maximum(abs(recent).max(axis=(0, 2)), 1e-300)
            recent, latest, log_scale = recent / size[:, None], latest / size[:, None], log_scale + np.log(size)
    return log_scale + np.log(latest.sum(axis=1) + 1e-300)


def log_outlasting(found: Array, gap: Array, log_gap: Array, service: Array, batch: Law | None, level: int) -> Array:
    """The cumulant of that work less those gaps, at several points.

    `found` is the transform of the work found, by phase; `gap` times e^log_gap that of a gap, by phases;
    and `service` the cumulant of a service time.
    """
    if batch is None:
        return service + (level + 1) * log_gap + _log_power(found, gap, level + 1)
    return _log_through_batches(found, gap * np.exp(log_gap)[:, None, None], service, batch, level)
