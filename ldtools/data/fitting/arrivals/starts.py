"""Where EM starts. The likelihood has many peaks, so each start stands for one kind of traffic.

Rates stack D0 without its diagonal and D1, in units of the mean gap.
"""

from collections.abc import Iterator

import numpy as np

from ldtools.numerics.arrays import Array

_WINDOWS = (3, 30, 300, 3000)  # arrivals for which a regime may last
_FLICKER = 4.0  # switches in a mean gap
_CONTRAST = 1.5  # of each half of a split phase with the whole
_SPLIT_STAY = 30  # arrivals between moves from one half to the other
_OPENING = 0.01  # of a phase's rate of leaving, shared among the moves that a start lacks


def _modulated(levels: Array, switching: Array) -> Array:
    """Poisson arrivals at each phase's level, and moves to all other phases alike."""
    others = 1 - np.eye(levels.size)
    return np.array([others * switching[:, None] / (levels.size - 1), np.diag(levels)])


def regimes(gaps: Array, phases: int) -> Iterator[Array]:
    """For each time scale, an MMPP whose levels are quantiles of the rate over that scale."""
    for window in _WINDOWS:
        if (count := gaps.size // window) >= phases:
            means = np.sort(gaps[: count * window].reshape(count, window).mean(axis=1))
            levels = 1 / np.array([part.mean() for part in np.array_split(means, phases)])
            yield _modulated(levels, levels / (2 * window))


def flickering(phases: int) -> Array:
    """An MMPP that switches several times within a gap. From slower starts, EM ends in a Poisson process instead."""
    return _modulated(np.linspace(0.2, 1.8, phases), np.full(phases, _FLICKER))


def splits(rates: Array) -> Iterator[Array]:
    """One more phase: each in turn becomes a faster and a slower one."""
    phases = rates.shape[1]
    for phase in range(phases):
        order, halves = [*range(phases), phase], [phase, phases]
        grown = rates[:, order][:, :, order]
        grown[:, :, halves] /= 2
        own = rates[1, phase, phase]
        grown[1][np.ix_(halves, halves)] = own * np.eye(2)
        grown[0, halves, halves[::-1]] = rates[:, phase].sum() / _SPLIT_STAY
        grown[:, phase] *= _CONTRAST
        grown[:, phases] /= _CONTRAST
        yield grown


def opened(rates: Array) -> Array:
    """With every move of a MAP possible, since EM leaves a rate of 0 at 0."""
    phases = rates.shape[1]
    # No more than the slowest change of phase, which would otherwise be drowned.
    changing = (rates * (1 - np.eye(phases))).sum(axis=(0, 2))
    wider = rates + _OPENING * changing[:, None] / phases
    np.fill_diagonal(wider[0], 0)
    return wider


def paced(modulated: Array, inner: Array) -> Array:
    """An MMPP's regimes, in each of which the process `inner` runs at the regime's level."""
    switching, levels = modulated
    silent = np.kron(switching, np.eye(inner.shape[1])) + np.kron(levels, inner[0])
    return np.array([silent, np.kron(levels, inner[1])])


def erlang(stages: int) -> Array:
    return stages * np.array([np.eye(stages, k=1), np.eye(stages, k=1 - stages)])


def scattered(phases: int, count: int) -> Iterator[Array]:
    """Rates of many sizes, from a fixed seed."""
    rng = np.random.default_rng(phases)
    for _ in range(count):
        rates = rng.exponential(size=(2, phases, phases)) ** 3
        np.fill_diagonal(rates[0], 0)
        yield rates / rates.sum(axis=(0, 2))[:, None] * rng.lognormal(0.5, 1, (phases, 1))
