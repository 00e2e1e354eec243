"""Estimates of occupancy with cluster and time-varying arrivals."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import estimators as est
import ldtools as ld
from tests.support import assert_estimates

MOST = 1500  # customers, far beyond every level here
COUNTS = np.arange(MOST)


def compound_tail(jumps, above):
    """Panjer's recursion, from the mean number of jumps of each size."""
    masses = np.zeros(MOST)
    masses[0] = math.exp(-jumps[1:].sum())
    for n in range(1, MOST):
        masses[n] = (COUNTS[1 : n + 1] * jumps[1 : n + 1]) @ masses[n - 1 :: -1] / n
    return masses[above + 1 :].sum()


def borel(branching):
    """The size of a cluster with Poisson offspring."""
    return np.append(0.0, stats.poisson.pmf(COUNTS[1:] - 1, branching * COUNTS[1:]) / COUNTS[1:])


def test_hawkes():
    # From the generating function, computed separately.
    queue = ld.InfiniteServerQueue(ld.HawkesProcess(20, 0.6, ld.Exponential(1)), ld.Exponential(0.5))
    result = assert_estimates(queue.occupancy(220, 15), 3.6322978384e-11, max_scv=2, rtol=0.03)
    assert result.method == "twisted-clusters"


@pytest.mark.parametrize("time", [3, 1e6, math.inf])
def test_without_delays_a_cluster_is_a_batch(time):
    queue = ld.InfiniteServerQueue(ld.HawkesProcess(2, 0.5, ld.Deterministic(0)), ld.Deterministic(3))
    assert_estimates(queue.occupancy(100, time), compound_tail(6 * borel(0.5), 100), max_scv=10)


@pytest.mark.parametrize("unit", [1, 1e-7])
def test_a_fixed_delay_in_the_steady_state(unit):
    # A centre is there with its children if it came 1 to 3 ago, alone if since then, and they are alone if 3 to 4 ago.
    arrivals = ld.ClusterProcess(2 / unit, ld.Poisson(3), ld.Deterministic(unit), count_centres=True)
    jumps = 2 * (2 * stats.poisson.pmf(COUNTS - 1, 3) + (COUNTS == 1) + stats.poisson.pmf(COUNTS, 3))
    event = ld.InfiniteServerQueue(arrivals, ld.Deterministic(3 * unit)).occupancy(110)
    assert_estimates(event, compound_tail(jumps, 110), max_scv=3)


@pytest.mark.parametrize("delay", [ld.Weibull(0.4, 1), ld.Lomax(1.5, 1), ld.Lomax(0.8, 1)], ids=repr)
def test_a_single_child_is_a_poisson_arrival_whatever_its_delay(delay):
    queue = ld.InfiniteServerQueue(ld.ClusterProcess(10, ld.Deterministic(1), delay), ld.Exponential(1))
    assert_estimates(queue.occupancy(40), stats.poisson.sf(40, 10), max_scv=3)


def test_delays_far_longer_than_the_time():
    queue = ld.InfiniteServerQueue(ld.ClusterProcess(100, ld.Deterministic(1), ld.Uniform(0, 50)), ld.Deterministic(2))
    assert_estimates(queue.occupancy(40, 1), stats.poisson.sf(40, 100 / 50 / 2), max_scv=3)


@pytest.mark.parametrize(
    "delay, same", [(ld.Exponential(0.01), stats.expon(0, 100)), (ld.Uniform(20, 60), stats.uniform(20, 40))]
)
def test_delays_far_longer_than_a_stay(delay, same):
    # A centre of this age has a Poisson number of children who arrived within the last unit of time.
    ages = (np.arange(4000) + 0.5) / 50
    means = 10 * (same.cdf(ages) - same.cdf(ages - 1))
    jumps = np.append(stats.poisson.pmf(COUNTS[:40, None], means).sum(axis=1) / 50, np.zeros(MOST - 40))
    queue = ld.InfiniteServerQueue(ld.ClusterProcess(1, ld.Poisson(10), delay), ld.Deterministic(1))
    assert_estimates(queue.occupancy(40, 80), compound_tail(jumps, 40), max_scv=3)


def test_one_huge_cluster():
    # The twist lies next to the pole of the offspring's generating function.
    arrivals = ld.ClusterProcess(0.2, ld.NegativeBinomial(mean=3, shape=0.5), ld.Deterministic(0))
    truth = compound_tail(0.2 * stats.nbinom.pmf(COUNTS, 0.5, 1 / 7), 200)
    assert_estimates(ld.InfiniteServerQueue(arrivals, ld.Deterministic(1)).occupancy(200), truth, max_scv=30)


def test_batches_and_sources():
    arrivals = ld.HawkesProcess(1, 0.5, ld.Deterministic(0), batch=ld.Deterministic(2))
    queue = ld.InfiniteServerQueue(arrivals, ld.Deterministic(2), sources=3)
    assert_estimates(queue.occupancy(200), compound_tail(6 * borel(0.5), 100), max_scv=10)


def test_branching_above_one_at_a_finite_time():
    # By time 1.5 a centre has had its children if it came before 0.5, and no grandchildren.
    queue = ld.InfiniteServerQueue(ld.HawkesProcess(4, 2, ld.Deterministic(1)), ld.Deterministic(9))
    jumps = 4 * (0.5 * stats.poisson.pmf(COUNTS - 1, 2) + (COUNTS == 1))
    assert_estimates(queue.occupancy(70, 1.5), compound_tail(jumps, 70), max_scv=3)


def test_a_daily_cycle():
    arrivals = ld.TimeVaryingProcess("5*(1 + sin(2*pi*t/24))")
    mean, _ = integrate.quad(lambda t: 5 * (1 + math.sin(2 * math.pi * t / 24)) * math.exp(t - 32), 0, 32)
    event = ld.InfiniteServerQueue(arrivals, ld.Exponential(1)).occupancy(45, 32)
    assert_estimates(event, stats.poisson.sf(45, mean), max_scv=3)


def test_a_table_that_ends_closed():
    arrivals = ld.TimeVaryingProcess(times=[0, 1, 2], rates=[0, 20, 0])
    event = ld.InfiniteServerQueue(arrivals, ld.Exponential(1)).occupancy(25, 4)
    assert_estimates(event, stats.poisson.sf(25, 20 * (math.exp(-2) - math.exp(-3))), max_scv=3)


def test_crude():
    queue = ld.InfiniteServerQueue(ld.HawkesProcess(2, 0.5, ld.Deterministic(0)), ld.Deterministic(3))
    assert_estimates(queue.occupancy(20), compound_tail(6 * borel(0.5), 20), "crude")


def test_crude_with_heavy_tailed_offspring():
    event = ld.ClusterProcess(1, ld.Custom(stats.zipf(4)), ld.Deterministic(0)).count(8, 2)
    jumps = 2 * stats.zipf.pmf(COUNTS, 4)
    assert_estimates(event, compound_tail(jumps, 8), "crude", rtol=0.03)


def test_a_printed_estimator_shows_the_twisted_process():
    queue = ld.InfiniteServerQueue(ld.HawkesProcess(2, 0.5, ld.Exponential(1)), ld.Exponential(1))
    text = str(est.generate(queue.occupancy(40, 5)))
    assert "twisted_rate" in text.replace(" ", "_")
    assert "twisted_branching" in text.replace(" ", "_")


@pytest.mark.parametrize("rate", [1e-7, 0.1])
@pytest.mark.parametrize("above", [0, 25])
def test_one_rare_cluster_makes_the_event(rate, above):
    # A child of a centre of age a is present with the chance a exp(−a).
    queue = ld.InfiniteServerQueue(ld.ClusterProcess(rate, ld.Poisson(20), ld.Exponential(1)), ld.Exponential(1))
    ages, weights = np.polynomial.legendre.leggauss(200)
    ages, weights = 15 * (ages + 1), 15 * weights
    jumps = rate * stats.poisson.pmf(COUNTS[:, None], 20 * ages * np.exp(-ages)) @ weights
    assert_estimates(queue.occupancy(above), compound_tail(jumps, above), max_scv=10, rtol=0.03)


def test_one_rare_cascade_makes_the_event():
    arrivals = ld.HawkesProcess(1e-6, 0.5, ld.Deterministic(0))
    assert_estimates(arrivals.count(30, 3), compound_tail(3e-6 * borel(0.5), 30), max_scv=10, rtol=0.03)


@pytest.mark.parametrize("rare", [1e-6, 1e-8])
def test_a_rare_large_brood_of_any_age_or_many_small_ones(rare):
    brood = ld.Discrete([1, 200], [1 - rare, rare])
    queue = ld.InfiniteServerQueue(ld.ClusterProcess(1, brood, ld.Exponential(1)), ld.Exponential(1))
    ages, weights = np.polynomial.legendre.leggauss(200)
    ages, weights = 15 * (ages + 1), 15 * weights
    jumps = rare * stats.binom.pmf(COUNTS[:, None], 200, ages * np.exp(-ages)) @ weights + (1 - rare) * (COUNTS == 1)
    assert_estimates(queue.occupancy(9), compound_tail(jumps, 9), max_scv=5)


def test_a_rare_large_batch_or_many_small_ones():
    arrivals = ld.TimeVaryingProcess("t", batch=ld.Discrete([1, 100], [1 - 1e-9, 1e-9]))
    assert_estimates(arrivals.count(14, 2), stats.poisson.sf(14, 2) + 2e-9, max_scv=5)
