"""Occupancies with rare fast phases or rare large batches, where no one twist draws all of the event."""

import numpy as np
import pytest
from scipy import stats

import estimators as est
import ldtools as ld
from tests.support import assert_estimates


def compound_poisson_tail(means, level):
    """P(Σ size · Poisson(mean) > level), for the mean of each size; nothing is subtracted."""
    counts = np.arange(level + 1)
    masses, tail = (counts == 0).astype(float), 0.0
    for size, mean in means.items():
        tail += masses @ stats.poisson.sf((level - counts) // size, mean)
        own = np.where(counts % size, 0.0, stats.poisson.pmf(counts // size, mean))
        masses = np.convolve(masses, own)[: level + 1]
    return tail


def chain_tail(generator, rates, level, top=200):
    """MMPP/M/∞ with service rate 1, by Grassmann, Taksar and Heyman's elimination on the truncated chain."""
    phases = len(rates)
    flows = np.kron(np.eye(top), generator) + np.kron(np.eye(top, k=1), np.diag(rates))
    flows += np.kron(np.diag(np.arange(1.0, top), -1), np.eye(phases))
    for k in range(len(flows) - 1, 0, -1):
        flows[:k, k] /= flows[k, :k].sum()
        flows[:k, :k] += np.outer(flows[:k, k], flows[k, :k])
    masses = np.ones(len(flows))
    for k in range(1, len(flows)):
        masses[k] = masses[:k] @ flows[:k, k]
    return masses[phases * (level + 1) :].sum() / masses.sum()


def batches(rate, counts, level):
    """Everyone stays for one unit of time. The event, and its probability."""
    sizes = ld.Empirical(np.repeat(list(counts), list(counts.values())))
    event = ld.InfiniteServerQueue(ld.PoissonProcess(rate, batch=sizes), ld.Deterministic(1)).occupancy(level)
    return event, compound_poisson_tail({size: rate * n / sum(counts.values()) for size, n in counts.items()}, level)


@pytest.mark.parametrize(("sources", "level"), [(1, 14), (1, 60), (5, 14)])
def test_a_phase_that_hardly_ever_changes(sources, level):
    arrivals = ld.MMPP([[-1e-18, 1e-18], [1e-9, -1e-9]], [2 / sources, 200])
    event = ld.InfiniteServerQueue(arrivals, ld.Deterministic(1), sources=sources).occupancy(level)
    assert_estimates(event, stats.poisson.sf(level, 2) + sources * 1e-9, max_scv=100)


@pytest.mark.parametrize(
    ("generator", "rates"),
    [
        ([[-1e-9, 1e-9], [1, -1]], [2, 30]),
        ([[-1e-9, 1e-9], [1, -1]], [0, 40]),
        ([[-1e-5, 1e-5], [20, -20]], [2, 100]),
        ([[-2e-11, 1e-11, 1e-11], [1e-3, -1e-3, 0], [1e-3, 0, -1e-3]], [2, 30, 90]),
    ],
)
def test_rare_fast_phases(generator, rates):
    event = ld.InfiniteServerQueue(ld.MMPP(generator, rates), ld.Exponential(1)).occupancy(14)
    assert_estimates(event, chain_tail(generator, rates, 14), max_scv=100)


@pytest.mark.parametrize(
    ("rate", "counts", "level"),
    [
        (0.1, {1: 999_997, 200: 3}, 3),
        (0.1, {1: 999_994, 200: 3, 1000: 3}, 9),
        (1e-6, {25: 500, 200: 500}, 20),
        (1, {1: 500_000, 2: 499_997, 5000: 3}, 14),
        (1, {1: 500_000, 2: 499_997, 5000: 3}, 1),
    ],
)
def test_rare_large_batches(rate, counts, level):
    assert_estimates(*batches(rate, counts, level), rtol=0.04)


def test_a_level_between_one_burst_and_two_is_not_trusted():
    event, _ = batches(2, {1: 999_997, 200: 3}, 211)
    result = est.generate(event).run(samples=5000, rng=1, workers=1)
    assert result.status == "unreliable"
    assert "several rare bursts" in result.warnings[0]


def test_ordinary_phases_keep_one_twist():
    event = ld.InfiniteServerQueue(ld.MMPP([[-1, 1], [2, -2]], [2, 10]), ld.Exponential(1)).occupancy(30)
    assert "bursts" not in str(est.generate(event))
