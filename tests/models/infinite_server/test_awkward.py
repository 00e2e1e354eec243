import math

import numpy as np
import pytest
from scipy import optimize, special, stats

import ldtools as ld
from ldtools.models.infinite_server import psi_table
from tests.models.infinite_server.awkward_cases import (
    FINE_LATTICE,
    LONG,
    STEADY,
    TIES,
    Alternating,
    Fixed,
    Pausing,
    poisson_tail,
    two_phase_tail,
)
from tests.models.infinite_server.cases import Exponential, Queue, Renewal
from tests.support import H2, assert_exact, off_by

AWKWARD = STEADY | TIES | LONG
TRUTH_ERROR = 2e-11  # some true values have 11 digits


def assert_claim_holds(event, truth, largest_claim=1e-7):
    result = ld.exact(event)
    assert off_by(result.probability, truth) <= result.relative_error + TRUTH_ERROR
    assert result.relative_error < largest_claim


@pytest.mark.parametrize("event, truth", AWKWARD.values(), ids=AWKWARD)
def test_exact_is_within_its_claimed_error(event, truth):
    assert_claim_holds(event, truth)


@pytest.mark.parametrize("name", ["renewal", "modulated", "period-of-three", "endless-mean-stay"])
def test_approximation_at_a_very_long_time(name):
    event, truth = LONG[name]
    assert off_by(ld.approximate(event).probability, truth) < 0.05


@pytest.mark.parametrize("time", [math.inf, 7, 7.1, 1e18])
def test_thirds_keep_exactly_three_present(time):
    queue = Queue(Renewal(Fixed(1 / 3)), Fixed(1))
    answers = [ld.exact(queue.occupancy(level, time)).probability for level in (2, 0.3 / 0.1, 3)]
    assert answers == [1, 0, 0]


@pytest.mark.parametrize(
    "event",
    [Queue(Pausing(), Exponential(0.2)).occupancy(9, 14.5), Queue(Alternating(), Fixed(6)).occupancy(4)],
)
def test_short_gaps_that_cannot_follow_each_other_bound_the_occupancy(event):
    assert ld.exact(event).probability == 0


def test_a_lattice_too_fine_to_follow():
    assert_claim_holds(*FINE_LATTICE, largest_claim=1e-2)


def test_many_measured_stays():
    stays = np.random.default_rng(1).gamma(2, 0.5, 600)
    assert_claim_holds(Queue(Renewal(H2), ld.Empirical(stays)).occupancy(9, 4), two_phase_tail(stays, 9, 4))


@pytest.mark.parametrize("switching", [1e6, 1e9])
def test_stiff_modulation(switching):
    arrivals = ld.MMPP(switching * np.array([[-1, 1], [1, -1]]), [3, 3])
    assert_claim_holds(Queue(arrivals, Exponential(1)).occupancy(20, 2), poisson_tail(-3 * math.expm1(-2), 20), 1e-4)


def test_slow_modulation():
    arrivals = ld.MMPP([[-1e-16, 1e-16], [1e-14, -1e-14]], [1, 8])
    truth = (100 * poisson_tail(1, 20) + poisson_tail(8, 20)) / 101
    assert_claim_holds(Queue(arrivals, Exponential(1)).occupancy(20), truth)


def test_a_strong_twist_against_the_shortest_gap():
    # Twelve gaps take at most 12.05 if their excesses over 1 lie in a simplex, and all twelve customers must stay.
    # The k-th excess makes 13 − k of them younger, so the chance of that is Dirichlet's integral of an exponential.
    slack, rate, count = 0.05, 0.5, 12
    tilts = rate * np.arange(1, count + 1)
    homogeneous = np.append(1.0, np.zeros(29))  # the complete symmetric polynomials of the tilts
    for tilt in tilts:
        homogeneous = np.convolve(homogeneous, tilt ** np.arange(30))[:30]
    powers = count + np.arange(30)
    integral = homogeneous @ (slack**powers / special.factorial(powers))
    truth = math.exp(-rate * (slack + np.arange(count)).sum()) * integral
    assert_claim_holds(Queue(Renewal(ld.Uniform(1, 2)), Exponential(rate)).occupancy(11, 12.05), truth, 1e-5)


@pytest.mark.parametrize("time", [math.inf, 50_000.5])
def test_a_rare_stay_of_very_many_slots(time):
    # One arrival a slot: the last two are present, and each of the 39,998 before them with chance 1e-3.
    service = ld.Empirical([2] * 999 + [40_000])
    event = ld.InfiniteServerQueue(ld.RenewalProcess(ld.Deterministic(1)), service).occupancy(80, time)
    assert_exact(event, stats.binom(39_998, 1e-3).sf(78), rtol=1e-8)


def test_the_error_counts_the_rounding_of_a_narrow_density():
    # Nobody has left yet, so more than 10 are present if the 11th has come.
    queue = ld.InfiniteServerQueue(ld.RenewalProcess(ld.Gamma(1e4, 1e4)), ld.Deterministic(100))
    found = ld.exact(queue.occupancy(10, time=10.8))
    assert off_by(found.probability, stats.gamma(11e4).cdf(10.8e4)) <= found.relative_error < 1e-8


def test_a_rate_whose_search_meets_the_largest_doubles():
    # Every customer is present for 3,000 units of time, so the count is compound Poisson with cumulant K.
    arrivals = ld.RenewalProcess(ld.Gamma(1, 1e-4), batch=ld.Poisson(0.5))
    rate = ld.rate(ld.InfiniteServerQueue(arrivals, ld.Deterministic(3000)).occupancy(5))
    best = optimize.minimize_scalar(lambda t: 0.3 * math.expm1(0.5 * math.expm1(t)) - 5 * t, bounds=(0, 4))
    assert rate.exponent == pytest.approx(-best.fun)


@pytest.mark.parametrize("twist", [2.5, 4.5])
def test_rate_where_a_larger_twist_overflows(twist):
    """With Poisson batches of mean m and c = m (e^θ − 1), v(θ) = Ei(c) − log c − γ; ψ overflows beyond 7."""
    c = 0.7 * math.expm1(twist)
    level = math.expm1(c) / c * 0.7 * math.exp(twist)
    event = Queue(ld.PoissonProcess(1, batch=ld.Poisson(0.7)), Exponential(1)).occupancy(level)
    exponent = twist * level - (special.expi(c) - math.log(c) - np.euler_gamma)
    assert ld.rate(event).exponent == pytest.approx(exponent, rel=1e-8)


def test_rate_does_not_look_for_an_overflow_that_it_need_not_meet(monkeypatch):
    """It is slow to find where the gaps have no closed cumulant. Here v(θ) = exp(0.7 (e^θ − 1)) − 1."""
    monkeypatch.delattr(psi_table.PsiTables, "end")
    twist = 4.3
    growth = math.exp(0.7 * math.expm1(twist))
    level = growth * 0.7 * math.exp(twist)
    event = Queue(ld.PoissonProcess(1, batch=ld.Poisson(0.7)), ld.Deterministic(1)).occupancy(level)
    assert ld.rate(event).exponent == pytest.approx(twist * level - growth + 1, rel=1e-8)
