import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import ldtools as ld
from tests.models.infinite_server.cases import (
    CASES,
    MM,
    Exponential,
    Queue,
    Renewal,
    every_case,
)
from tests.support import assert_exact, off_by


@every_case
def test_exact(event, truth):
    assert_exact(event, truth, rtol=1e-8)


@pytest.mark.parametrize("name", list(CASES)[:10])
def test_saddle_point_is_within_one_percent(name):
    event, truth = CASES[name]
    assert off_by(ld.approximate(event).probability, truth) < 0.01


def test_rate_of_poisson_arrivals_in_closed_form():
    rate, mean = ld.rate(MM.occupancy(140, 500)), 100 * -math.expm1(-5)
    assert rate.twist == pytest.approx(math.log(140 / mean), rel=1e-10)
    assert rate.exponent == pytest.approx(140 * math.log(140 / mean) - 140 + mean, rel=1e-10)
    assert float(rate.formulas["twist"].expression.subs(rate.parameters)) == pytest.approx(rate.twist)
    assert rate.twist_at([500, 400]) == pytest.approx([rate.twist, math.log1p((140 / mean - 1) / math.e)])
    assert rate.path([0, 500]) == pytest.approx([0, 140])


@pytest.mark.parametrize("time", [60, math.inf])
def test_rate_against_plain_quadrature(time):
    rate = ld.rate(Queue(Renewal(ld.Gamma(2.5, 2.5)), ld.Lomax(3, 40), speed=2).occupancy(90, time))

    def v(theta):
        def psi(s):
            return 2.5 * math.expm1(math.log1p(math.expm1(theta) * (1 + s / 40) ** -3) / 2.5)

        return 2 * integrate.quad(psi, 0, time, epsrel=1e-12)[0]

    assert (v(rate.twist + 1e-4) - v(rate.twist - 1e-4)) / 2e-4 == pytest.approx(90, rel=1e-7)
    assert rate.exponent == pytest.approx(90 * rate.twist - v(rate.twist), rel=1e-9)


def test_many_sources_follow_cramers_theorem():
    # Each source is one arrival, who stays with probability exp(-0.5).
    rate = ld.rate(Queue(Renewal(ld.Deterministic(1)), Exponential(1), sources=100).occupancy(90, 1.5))
    assert rate.exponent == pytest.approx(100 * ld.Bernoulli(math.exp(-0.5)).legendre(0.9), rel=1e-8)


def test_gaussian_approximation():
    mean = 100 * -math.expm1(-5)
    truth = stats.norm(mean, math.sqrt(mean)).sf(120.5)
    assert off_by(ld.approximate(MM.occupancy(120, 500), "gaussian").probability, truth) < 1e-4


@settings(max_examples=4)
@given(exponent=st.integers(-9, 9))
def test_units_do_not_matter(exponent):
    unit = 10.0**exponent
    queue = Queue(Renewal(ld.Uniform(0, 2 * unit)), Exponential(0.05 / unit))
    assert_exact(queue.occupancy(45, 60 * unit), CASES["uniform"][1])


@pytest.mark.parametrize("shape", [0.5, 0.8])
def test_lattice_arrivals_with_a_service_density_that_is_singular_at_zero(shape):
    # With one arrival a unit of time, the ages are u, u + 1, … for a uniform u, and each stays independently.
    def tail(u):
        law = np.array([1.0] + [0.0] * 40)
        for stay in np.exp(-((u + np.arange(1500)) ** shape)):
            law = law * (1 - stay) + np.append(0.0, law[:-1]) * stay
        return law[9:].sum()

    roots, weights = np.polynomial.legendre.leggauss(24)
    v = (roots + 1) / 2
    truth = weights @ [5 * point**9 * tail(point**10) for point in v]
    assert_exact(
        ld.InfiniteServerQueue(ld.RenewalProcess(ld.Deterministic(1)), ld.Weibull(shape, 1)).occupancy(8), truth
    )


def test_lattice_arrivals_with_service_times_on_another_lattice():
    # Ages are 1.5 (u + k), so the law is constant on each third of the range of u.
    def tail(u):
        law = np.array([1.0] + [0.0] * 60)
        for stay in 0.9 ** np.floor(1.5 * (u + np.arange(600))):
            law = law * (1 - stay) + np.append(0.0, law[:-1]) * stay
        return law[26:].sum()

    event = ld.InfiniteServerQueue(ld.RenewalProcess(ld.Deterministic(1.5)), ld.Geometric(0.1)).occupancy(25)
    assert_exact(event, np.mean([tail(u) for u in (1 / 6, 1 / 2, 5 / 6)]))


def test_a_level_that_needs_the_shortest_gaps_is_refused():
    queue = ld.InfiniteServerQueue(ld.RenewalProcess(ld.Uniform(1, 2)), ld.Exponential(0.5))
    with pytest.raises(ld.NoMethodError, match="50 s of work"):
        ld.exact(queue.occupancy(150))
