"""Estimates of ruin with cluster and time-varying arrivals, mostly where another process is the same."""

import math

import numpy as np
import pytest
from scipy import stats

import estimators as est
import ldtools as ld
from tests.support import assert_estimates

CLAIMS = ld.Exponential(1)


def test_hawkes():
    # From a separate simulation under the martingale of intensity and reserve, good to 0.2%.
    model = ld.RiskModel(ld.HawkesProcess(1, 0.4, ld.Exponential(2)), CLAIMS, 2.2)
    result = assert_estimates(model.ruin(200), 1.2064457631e-11, max_scv=1, rtol=0.005, slack=0.002)
    assert result.method == "twisted-clusters"


@pytest.mark.parametrize(
    "claims, capital, horizon, method",
    [
        (CLAIMS, 100, math.inf, "auto"),
        (CLAIMS, 60, 5, "auto"),
        (ld.Deterministic(1 / 3), 20, 5, "auto"),
        (ld.Lomax(2.5, 1.5), 2000, 5, "auto"),
        (ld.Weibull(0.5, 0.5), 500, math.inf, "auto"),
        (ld.Lomax(3.5, 2.5), 300, math.inf, "auto"),
        (CLAIMS, 5, 5, "crude"),
    ],
)
def test_without_delays_a_cluster_is_a_batch(claims, capital, horizon, method):
    def ruin(arrivals):
        return ld.RiskModel(arrivals, claims, 3).ruin(capital, horizon)

    truth = ld.exact(ruin(ld.PoissonProcess(1, batch=ld.Poisson(2)))).probability
    assert_estimates(ruin(ld.ClusterProcess(1, ld.Poisson(2), ld.Deterministic(0))), truth, method, max_scv=30)


def test_a_tail_so_heavy_that_ruin_comes_too_late_is_refused():
    model = ld.RiskModel(ld.HawkesProcess(1, 0.5, ld.Exponential(1)), ld.Lomax(1.2, 0.2), 4)
    with pytest.raises(ld.NoMethodError, match="give a horizon"):
        est.generate(model.ruin(100))


@pytest.mark.parametrize("verb", [ld.rate, est.generate])
def test_heavy_tailed_batches_are_refused_with_the_cause(verb):
    arrivals = ld.HawkesProcess(1, 0.5, ld.Exponential(1), batch=ld.Custom(stats.zipf(4)))
    with pytest.raises(ld.NoMethodError, match="cap it with a layer"):
        verb(ld.RiskModel(arrivals, CLAIMS, 5).ruin(30))


def test_a_season_without_premium_is_a_sum():
    arrivals = ld.TimeVaryingProcess(times=[0, 0.25], rates=[0, 8], period=1)
    counts = np.arange(1, 400)
    truth = stats.poisson.pmf(counts, 14) @ stats.gamma.sf(70, counts)
    assert_estimates(ld.RiskModel(arrivals, CLAIMS, 0).ruin(70, 2.5), truth, max_scv=20)


def test_a_closed_season_only_earns_premium():
    arrivals = ld.TimeVaryingProcess(times=[0, 4, 9], rates=[0, 2, 0])
    truth = ld.exact(ld.RiskModel(ld.PoissonProcess(2), CLAIMS, 3).ruin(30 + 3 * 4, 5)).probability
    assert_estimates(ld.RiskModel(arrivals, CLAIMS, 3).ruin(30, 20), truth, max_scv=20)


def test_a_twist_that_overflows_in_a_closed_season_is_passed_over():
    arrivals = ld.TimeVaryingProcess(times=[0, 1], rates=[0.06, 0], period=2, batch=ld.Deterministic(4))
    batches = np.arange(1, 200)  # with no premium, only their total matters
    truth = stats.poisson.pmf(batches, 0.6) @ stats.gamma.sf(600, 16 * batches)
    assert_estimates(ld.RiskModel(arrivals, ld.Gamma(4, 1), 0).ruin(600, 20), truth, rtol=0.05)


def test_branching_above_one_within_a_horizon():
    # Nobody is set off in time, so only the immigrants claim.
    truth = ld.exact(ld.RiskModel(ld.PoissonProcess(2), CLAIMS, 3).ruin(30, 5)).probability
    assert_estimates(ld.RiskModel(ld.HawkesProcess(2, 3, ld.Deterministic(6)), CLAIMS, 3).ruin(30, 5), truth)


def test_a_printed_estimator_shows_the_twisted_process():
    # Under a constant reward, rate and branching both grow by the F that solves F = exp(κ + branching (F − 1)).
    model = ld.RiskModel(ld.HawkesProcess(1, 0.4, ld.Exponential(2)), CLAIMS, 2.2)
    settings = est.generate(model.ruin(200)).settings
    factor = 1 + 2.2 * settings["twist"]  # as rate · (F − 1) = premium · θ at Lundberg's root
    assert factor == pytest.approx(math.exp(0.4 * (factor - 1)) / (1 - settings["twist"]), rel=1e-3)
    assert (settings["twisted_rate"], settings["twisted_branching"]) == pytest.approx((factor, 0.4 * factor), rel=1e-3)


def test_one_rare_cascade_brings_ruin():
    # From the Markov chain of the reserve and the unborn children, computed separately.
    def insurer(rate):
        return ld.RiskModel(ld.HawkesProcess(rate, 0.5, ld.Exponential(2)), ld.Deterministic(1), 2)

    assert_estimates(insurer(1e-5).ruin(10, 10), 2.46092438e-8, max_scv=100, rtol=0.03)
    assert_estimates(insurer(1e-4).ruin(10), 2.52998362e-7, max_scv=100, rtol=0.03)


@pytest.mark.parametrize("claims", [CLAIMS, ld.Lomax(3.5, 2.5)], ids=["light", "heavy"])
def test_a_rare_cluster_may_bring_ruin_late(claims):
    # A cluster is nearly always one claim, and else it is large against the capital.
    size = ld.Discrete([1, 400], [0.995, 0.005])
    truth = ld.exact(ld.RiskModel(ld.PoissonProcess(1e-4, batch=size), claims, 1).ruin(5)).probability
    model = ld.RiskModel(ld.ClusterProcess(1e-4, size, ld.Deterministic(0)), claims, 1)
    assert_estimates(model.ruin(5), truth, rtol=0.05)


def with_rare_broods(rare, size, delay_rate):
    arrivals = ld.ClusterProcess(1, ld.Discrete([1, size], [1 - rare, rare]), ld.Exponential(delay_rate))
    return ld.RiskModel(arrivals, ld.Deterministic(1), 2)


def test_a_rare_large_brood_or_many_small_ones():
    # From the same chain.
    assert_estimates(with_rare_broods(1e-8, 32, 5).ruin(10, 3), 9.5570995e-8, max_scv=30)


def test_the_approximation_warns_of_a_brood_that_overshoots():
    truth = 4.63457544e-6  # from the same chain
    found = ld.approximate(with_rare_broods(1e-6, 50, 1).ruin(10, 5))
    assert found.warnings or 1 / 3 < found.probability / truth < 3
