import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import estimators as est
import ldtools as ld
from tests.support import BURSTY, H2, assert_covers, assert_estimates, assert_exact, off_by

Queue, Renewal, Exponential = ld.InfiniteServerQueue, ld.RenewalProcess, ld.Exponential
MM = Queue(ld.PoissonProcess(1), Exponential(0.01))
H2M = Queue(Renewal(H2), Exponential(0.01))


def bernoulli_sum_tail(chances, level):
    masses = np.ones(1)
    for chance in chances:
        masses = np.convolve(masses, [1 - chance, chance])
    return masses[level + 1 :].sum()


def batch_poisson_tail(level):
    """Poisson(2) batches at rate 1 that stay for exactly 10: a Poisson(20)-type compound sum."""
    batches = np.arange(1, 200)
    return stats.poisson(10).pmf(batches) @ stats.poisson(2 * batches).sf(level)


def steady_clockwork_tail(level):
    def given_phase(phase):
        return bernoulli_sum_tail(np.exp(-0.1 * (phase + np.arange(400))), level)

    return integrate.fixed_quad(np.vectorize(given_phase), 0, 1, n=12)[0]


# Values given as strings were computed independently: by uniformization, convolution, the
# generating function's ODE or binomial moments.
CASES = {
    "mm-300": (MM.occupancy(300, 500), stats.poisson(100 * -math.expm1(-5)).sf(300)),
    "h2m-120": (H2M.occupancy(120, 500), "0.17258158684"),
    "h2m-300": (H2M.occupancy(300, 500), "1.7725282415e-48"),
    "steady": (H2M.occupancy(200, math.inf), "4.5435356628e-14"),
    "fast-source": (Queue(Renewal(H2), Exponential(1), speed=1000).occupancy(1400, 2), "1.5196292078e-38"),
    "many-sources": (Queue(Renewal(H2), Exponential(1), sources=50).occupancy(110, 2), "3.3320981199e-14"),
    "mmpp": (Queue(BURSTY, Exponential(0.1)).occupancy(110, 30), "6.5311658685e-12"),
    "mmpp-lognormal": (Queue(BURSTY, ld.Lognormal(2, 1)).occupancy(110, 30), "2.8521362651e-10"),
    "gamma": (Queue(Renewal(ld.Gamma(2.5, 2.5)), Exponential(0.05)).occupancy(45, 60), "6.8966792555e-11"),
    "uniform": (Queue(Renewal(ld.Uniform(0, 2)), Exponential(0.05)).occupancy(45, 60), "1.0464142436e-10"),
    "batches": (
        Queue(ld.PoissonProcess(1, batch=ld.Poisson(2)), ld.Deterministic(10)).occupancy(90, 25),
        batch_poisson_tail(90),
    ),
    "erlang-window": (
        Queue(Renewal(ld.Gamma(3, 3)), ld.Deterministic(50)).occupancy(45, 20),
        stats.gamma(138).cdf(60),
    ),
    "clockwork": (
        Queue(Renewal(ld.Deterministic(0.1)), Exponential(1)).occupancy(22, 5),
        bernoulli_sum_tail(np.exp(-0.1 * np.arange(50)), 22),
    ),
    "clockwork-steady": (
        Queue(Renewal(ld.Deterministic(1)), Exponential(0.1)).occupancy(22),
        steady_clockwork_tail(22),
    ),
    "slots": (
        Queue(Renewal(ld.Geometric(0.2)), ld.Deterministic(50)).occupancy(30, 80),
        stats.binom(50, 0.2).sf(30),
    ),
    "power-tail-steady": (
        Queue(Renewal(Exponential(20)), ld.Lomax(1.5, 0.5)).occupancy(60),
        stats.poisson(20).sf(60),
    ),
    "nearly-empty": (
        Queue(Renewal(Exponential(1e-6)), ld.Uniform(0, 2)).occupancy(3, 5),
        stats.poisson(1e-6).sf(3),
    ),
    "five-phases": (
        Queue(ld.MMPP(np.ones((5, 5)) - 5 * np.eye(5), [3] * 5), ld.Weibull(0.5, 1)).occupancy(30),
        stats.poisson(6).sf(30),
    ),
}
every_case = pytest.mark.parametrize("event, truth", CASES.values(), ids=CASES)


@every_case
def test_exact(event, truth):
    assert_exact(event, truth, rtol=1e-8)


@every_case
def test_default_estimator(event, truth):
    assert_estimates(event, truth, max_scv=25, rtol=0.025)


@pytest.mark.parametrize("name", list(CASES)[:10])
def test_saddle_point_is_within_one_percent(name):
    event, truth = CASES[name]
    assert off_by(ld.approximate(event).probability, truth) < 0.01


def test_slow_modulation_keeps_the_variance_small():
    event = Queue(ld.MMPP([[-0.002, 0.002], [0.02, -0.02]], [1, 4]), Exponential(0.1)).occupancy(90, 60)
    assert_estimates(event, ld.exact(event).probability, max_scv=15)


@pytest.mark.parametrize("level, alpha", [(120, 0.0192), (130, 0.0014), (140, 4.77e-5)])
def test_table_1_of_szechtman_and_glynn(level, alpha):
    exact = ld.exact(MM.occupancy(level, 500), "generating-function").probability
    assert float(exact) == pytest.approx(alpha, abs=5e-5 if alpha > 1e-3 else 5e-8)
    assert_estimates(MM.occupancy(level, 500), exact, "paper")


def test_printed_algorithm_has_the_variance_of_a_faithful_implementation():
    result = assert_estimates(H2M.occupancy(140, 500), "0.0034472850726", "szechtman-glynn", rtol=0.01)
    assert 3 < result.scv < 4


def test_printed_algorithm_warns_of_its_infinite_variance():
    result = est.generate(H2M.occupancy(300, 500), "paper").run(samples=2000, rng=1)
    assert result.status == "unreliable" and "infinite variance" in result.warnings[0]


def test_crude():
    assert_estimates(H2M.occupancy(120, 500), "0.17258158684", "crude")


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


@pytest.mark.parametrize("level", [0, 60, 95])
def test_events_that_are_not_rare(level):
    event = Queue(Renewal(Exponential(1)), Exponential(0.01)).occupancy(level, 500)
    truth, result = stats.poisson(100 * -math.expm1(-5)).sf(level), est.validate(event, rng=3)
    assert_exact(event, truth)
    assert_covers(result.estimate, truth)
    assert result.estimate.relative_error > 0 and ld.rate(event).twist == 0


@pytest.mark.parametrize(
    "event, truth",
    [
        (MM.occupancy(-1, 5), 1),
        (MM.occupancy(0, 0), 0),
        (Queue(Renewal(ld.Uniform(1, 2)), Exponential(1)).occupancy(9, 10), 0),
        (Queue(Renewal(ld.Deterministic(0.1)), ld.Deterministic(0.3)).occupancy(3, 1), 0),
        (Queue(Renewal(ld.Deterministic(0.1)), ld.Deterministic(0.3)).occupancy(2, 1), 1),
        (Queue(Renewal(ld.Uniform(1, 2)), ld.Deterministic(10)).occupancy(4), 1),
    ],
)
def test_certain_and_impossible(event, truth):
    assert ld.exact(event).probability == est.generate(event).run().probability == truth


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


@pytest.mark.parametrize("answer", [ld.approximate, ld.exact, est.generate])
@pytest.mark.parametrize("speed, level", [(1, 1e6), (1e9, 2e11)])
def test_a_level_past_the_limit_is_refused(answer, speed, level):
    queue = ld.InfiniteServerQueue(ld.RenewalProcess(H2), ld.Exponential(0.01), speed=speed)
    with pytest.raises(ld.NoMethodError, match="30,000"):
        answer(queue.occupancy(level, 500))


def test_a_level_that_needs_the_shortest_gaps_is_refused():
    queue = ld.InfiniteServerQueue(ld.RenewalProcess(ld.Uniform(1, 2)), ld.Exponential(0.5))
    with pytest.raises(ld.NoMethodError, match="near their shortest"):
        ld.exact(queue.occupancy(150))
