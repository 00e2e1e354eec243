"""Ruin with time-varying and cluster arrivals, mostly where a steady process or a sum is the same."""

import math

import numpy as np
import pytest
from matplotlib import pyplot
from scipy import integrate, optimize, stats

import estimators as est
import ldtools as ld
from estimators import plots
from tests.support import off_by

CLAIMS = ld.Exponential(1)
HAWKES = ld.HawkesProcess(1, 0.4, ld.Exponential(2))


def assert_close(event, truth, factor):
    found = ld.approximate(event)
    assert 1 / factor < found.probability / truth < factor and not found.warnings


def assert_within_claim(event, truth, digits):
    found = ld.exact(event, digits=digits)
    assert off_by(found.probability, truth) <= found.relative_error <= 10.0**-digits


@pytest.mark.parametrize(
    "claims, batch, capital",
    [(CLAIMS, None, 30), (ld.Deterministic(1 / 3), ld.Poisson(3), 20), (ld.Lomax(2.5, 1.5), None, 500)],
    ids=["light", "lattice", "heavy"],
)
def test_a_closed_season_only_earns_premium(claims, batch, capital):
    steady = ld.RiskModel(ld.PoissonProcess(2, batch=batch), claims, 3).ruin(capital + 3 * 4, 5)
    arrivals = ld.TimeVaryingProcess(times=[0, 4, 9], rates=[0, 2, 0], batch=batch)
    event, truth = ld.RiskModel(arrivals, claims, 3).ruin(capital, 20), ld.exact(steady).probability
    assert_within_claim(event, truth, digits=3)
    assert_close(event, truth, 1.3)
    found, expected = ld.rate(event), ld.rate(steady)
    assert found.exponent == pytest.approx(expected.exponent, rel=1e-3 if claims.heavy_tailed else 1e-9)
    if not claims.heavy_tailed:
        assert (found.twist, found.details["likeliest_time"]) == pytest.approx((expected.twist, 9))
        assert found.path([4, 9]) == pytest.approx([-12, capital])


def test_without_premium_it_is_a_sum():
    counts = np.arange(1, 400)
    truth = stats.poisson.pmf(counts, 9) @ stats.gamma.sf(70, counts)
    event = ld.RiskModel(ld.TimeVaryingProcess("2*t"), CLAIMS, 0).ruin(70, 3)
    assert_within_claim(event, truth, digits=5)
    assert_close(event, truth, 1.02)


def test_two_seasons_that_need_different_twists():
    # Unit claims: 40 in the first instant, or more than 2,039 by the second. Either is too rare to change the other.
    arrivals = ld.TimeVaryingProcess(times=[0, 1e-4, 1.9995, 1.9996], rates=[2e4, 0, 1.5e7, 0])
    truth = stats.poisson(2).sf(39) + stats.poisson(1502).sf(2038)
    assert_within_claim(ld.RiskModel(arrivals, ld.Deterministic(1), 1000).ruin(39, 2), truth, digits=7)


def test_hawkes_without_a_horizon():
    # From a separate simulation under the martingale of intensity and reserve, good to 0.2%.
    event = ld.RiskModel(HAWKES, CLAIMS, 2.2).ruin(200)
    assert ld.rate(event).twist == pytest.approx(0.12300326615, rel=1e-9)
    assert_close(event, 1.2064457631e-11, 1.1)
    for verb in (ld.exact, ld.mean):
        with pytest.raises(ld.NoMethodError, match="cluster"):
            verb(event)


@pytest.mark.parametrize("horizon", [5, math.inf])
def test_without_delays_a_cluster_is_a_batch(horizon):
    event = ld.RiskModel(ld.ClusterProcess(1, ld.Poisson(2), ld.Deterministic(0)), CLAIMS, 3).ruin(80, horizon)
    same = ld.RiskModel(ld.PoissonProcess(1, batch=ld.Poisson(2)), CLAIMS, 3).ruin(80, horizon)
    found, expected = ld.rate(event), ld.rate(same)
    assert (found.twist, found.exponent) == pytest.approx((expected.twist, expected.exponent), rel=1e-3)
    assert_close(event, ld.exact(same, digits=3).probability, 1.1)


def test_without_a_root_the_twist_is_at_the_end():
    # ψ ends at the reward b − 1 − log b, where it is rate · (1 / b − 1), which this premium more than covers.
    twist = -math.expm1(-(0.4 - 1 - math.log(0.4)))
    assert ld.rate(ld.RiskModel(HAWKES, CLAIMS, 10).ruin(100)).twist == pytest.approx(twist)


def test_branching_above_one():
    def log_bound(theta):
        """With exponential delays the branching equation is an ordinary one, in the children's worth and its area."""

        def slopes(time, state):
            worth = math.exp(1.2 * state[0]) / (1 - theta) - 1
            return [worth - state[0], worth]

        return integrate.solve_ivp(slopes, (0, 3), [0, 0], rtol=1e-9).y[1, -1] - theta * (150 + 2 * 3)

    best = optimize.minimize_scalar(log_bound, bounds=(0, 0.115), options={"xatol": 1e-7})
    event = ld.RiskModel(ld.HawkesProcess(1, 1.2, ld.Exponential(1)), CLAIMS, 2).ruin(150, 3)
    found = ld.rate(event)
    assert (found.twist, found.exponent) == pytest.approx((best.x, -best.fun), rel=2e-3)
    result = est.validate(event, rtol=0.06, rng=1, workers=1)
    assert result.exact is None and off_by(result.approximate.probability, result.estimate.probability) < 0.3


def test_children_who_are_only_just_in_time():
    # Without premium, ruin is that the claims of the centres in the first 0.01 exceed the capital.
    same = ld.RiskModel(ld.PoissonProcess(1, batch=ld.Poisson(2)), CLAIMS, 0).ruin(30, 0.01)
    event = ld.RiskModel(ld.ClusterProcess(1, ld.Poisson(2), ld.Deterministic(10)), CLAIMS, 0).ruin(30, 10.01)
    assert ld.rate(event).exponent == pytest.approx(ld.rate(same).exponent, rel=1e-3)


def test_a_spike_off_the_lattices():
    arrivals, counts = ld.TimeVaryingProcess(times=[0, 1.375, 1.375 + 2**-30], rates=[0, 2**32, 0]), np.arange(1, 99)
    truth = stats.poisson.pmf(counts, 4) @ stats.gamma.sf(20 + 7 * 1.375, counts)
    assert_within_claim(ld.RiskModel(arrivals, CLAIMS, 7).ruin(20, 2), truth, digits=2)


def test_heavy_claims_in_clusters_cannot_be_checked():
    found = ld.approximate(ld.RiskModel(HAWKES, ld.Lomax(2, 1), 0).ruin(1e6, 10))
    mean_count = 10 / 0.6 - 0.4 / 0.6 * -math.expm1(-12) / 1.2
    assert off_by(found.probability, mean_count * 1e-12) < 2e-3 and "only an estimate" in found.warnings[0]


@pytest.mark.parametrize("arrivals, horizon", [(ld.TimeVaryingProcess("1 + sin(t)"), 9), (HAWKES, math.inf)])
def test_twisted_paths_head_for_the_capital(arrivals, horizon):
    event = ld.RiskModel(arrivals, CLAIMS, 3).ruin(100, horizon)
    peaks = [line.get_ydata().max() for line in plots.paths(event, count=5, rng=0).lines[:5]]
    assert np.mean(peaks) > 50
    assert plots.twist(event).lines[0].get_ydata()[0] == ld.rate(event).twist
    pyplot.close("all")
