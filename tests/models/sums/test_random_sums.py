import math

import numpy as np
import pytest
from scipy import stats

import ldtools as ld
from tests.models.sums.random_cases import CASES, EXPONENTIAL, GAMMA, NUMBERS, mixed
from tests.support import assert_estimates, assert_exact, off_by, two_claims_in_a_high_layer

ORACLE_ERROR = 2e-11  # SciPy's incomplete gamma function, and values that are given to 11 digits


@pytest.mark.parametrize("name", CASES)
def test_exact_value_and_its_error(name):
    case = CASES[name]
    found = ld.exact(case.event())
    assert off_by(found.probability, case.truth()) <= min(case.rtol, found.relative_error) + ORACLE_ERROR
    assert found.relative_error <= 100 * case.rtol


@pytest.mark.parametrize("name", ["light", "tiny mean, level near 0", "lognormal", "lattice, lower", "fixed, lower"])
def test_the_approximation_is_sharp(name):
    found = ld.approximate(CASES[name].event())
    assert off_by(found.probability, CASES[name].truth()) < 0.05
    assert not found.warnings


def test_a_poor_approximation_warns():
    assert ld.approximate(ld.Sum(ld.Discrete([1, 1000], [1 - 1e-6, 1e-6]), ld.Poisson(2)).tail(50)).warnings


@pytest.mark.parametrize("key, level", [("above", 40), ("at_most", 2.5)])
def test_the_twist_moves_both_count_and_terms(key, level):
    found = ld.rate(ld.Sum(EXPONENTIAL, ld.Poisson(10)).tail(**{key: level}))
    stretch = math.sqrt(level / 10)
    assert found.twist == pytest.approx(1 - 1 / stretch)
    assert found.exponent == pytest.approx(10 * (stretch - 1) ** 2)
    assert (found.twisted["count"].mean, found.twisted["term"].mean) == pytest.approx((10 * stretch, stretch))
    cumulant = found.formulas["kappa_sum"].expression.subs(found.parameters)
    assert float(cumulant.subs(*cumulant.free_symbols, 0.5)) == pytest.approx(10)


def test_the_rate_of_terms_whose_cumulant_has_matrices():
    assert ld.rate(ld.Sum(ld.PhaseType([1], [[-1]]), ld.Poisson(10)).tail(40)).twist == pytest.approx(0.5)


def test_the_rate_is_found_past_twists_that_overflow():
    def exponent(term):
        return ld.rate(ld.Sum(term, ld.Mixture([0.3, 0.7], [ld.Deterministic(0), ld.Poisson(1e-3)])).tail(15)).exponent

    assert exponent(ld.Mixture([0.3, 0.7], [ld.Poisson(1.16)] * 2)) == pytest.approx(exponent(ld.Poisson(1.16)))


def _gamma_excess(level):
    shapes = 2 * NUMBERS
    return shapes * stats.gamma.sf(level, shapes + 1) - level * stats.gamma.sf(level, shapes)


@pytest.mark.parametrize(
    "event, truth",
    [
        (ld.Sum(GAMMA, ld.Poisson(10)).tail(100), mixed(stats.poisson(10), _gamma_excess(100))),
        (ld.Sum(GAMMA, ld.Poisson(10)).tail(at_most=3), mixed(stats.poisson(10), _gamma_excess(3))),
        (ld.Sum(GAMMA, ld.Poisson(10)).tail(-2), 22),
        (ld.Sum(GAMMA, 7).tail(30), _gamma_excess(30)[6]),
        (
            ld.Sum(ld.Bernoulli(0.3), ld.Poisson(10)).tail(20.25),
            mixed(stats.poisson(3), np.maximum(NUMBERS - 20.25, 0)),
        ),
        (ld.Sum(ld.Normal(0, 1), 4).tail(0), 2 / math.sqrt(2 * math.pi)),
        (ld.Sum(ld.Pareto(1.5, 1), ld.Bernoulli(0.1)).tail(100), 0.02),
    ],
)
def test_stop_loss_premium(event, truth):
    assert off_by(ld.excess(event).value, truth) < 1e-10


def test_means_of_any_sign():
    assert ld.mean(ld.Sum(ld.Normal(-1, 1), ld.Poisson(3)).tail(at_most=0)).value == -3
    endless = ld.Sum(ld.Pareto(0.5, 1), ld.Poisson(1)).tail(5)
    assert ld.mean(endless).value == ld.excess(endless).value == math.inf


@pytest.mark.parametrize(
    "event, target, over, bound, truth",
    [
        (ld.Sum(EXPONENTIAL, ld.Geometric(0.1)).tail(0), 1e-6, None, "at least", 10 * math.log(1e6)),
        (ld.Sum(EXPONENTIAL, ld.Geometric(0.5)).tail(100), 1e-6, "count.p", "at least", math.log(1e6) / 100),
        (ld.Sum(EXPONENTIAL, 2).tail(at_most=0), 1e-100, None, "at most", math.sqrt(2e-100)),
        (
            ld.Sum(ld.Bernoulli(0.3), ld.Poisson(1000)).tail(at_most=300),
            1e-6,
            None,
            "at most",
            220,
        ),  # 221 gives 1.04e-6
        # One full limit has the chance 0.0067, and more than that 0.0015.
        (ld.Sum(ld.Layer(EXPONENTIAL, limit=2), ld.Poisson(0.05)).tail(1), 0.005, None, "at least", 2),
    ],
)
def test_size(event, target, over, bound, truth):
    found = ld.size(event, target, over=over)
    assert (found.bound, found.value) == (bound, pytest.approx(truth, rel=1e-8, abs=0))


def test_no_level_is_rarer_than_the_empty_sum():
    with pytest.raises(ld.NoMethodError, match=r"is 0\.1353 at"):
        ld.size(ld.Sum(EXPONENTIAL, ld.Poisson(2)).tail(at_most=1), 0.01)


@pytest.mark.parametrize(
    "event, probability",
    [
        (ld.Sum(EXPONENTIAL, 3).tail(at_most=0), 0),
        (ld.Sum(EXPONENTIAL, ld.Poisson(3)).tail(at_most=-1), 0),
        (ld.Sum(ld.Uniform(0, 1), ld.Binomial(4, 0.5)).tail(at_most=4), 1),
        (ld.Sum(EXPONENTIAL, ld.Bernoulli(0)).tail(0), 0),
    ],
)
def test_foregone(event, probability):
    found = ld.exact(event)
    assert (found.method, found.probability) == ("foregone", probability)


@pytest.mark.parametrize(
    "make, cause",
    [
        (lambda: ld.Sum(GAMMA, ld.Discrete([-1, 2], [0.5, 0.5])), "count: .* can be negative"),
        (lambda: ld.Sum(GAMMA, ld.Empirical([1, 2.5])), "count: .* can be fractional"),
        (lambda: ld.Sum(GAMMA, GAMMA), "count: .* can be fractional"),
        (lambda: ld.Sum(GAMMA, 3).tail(), "needs the key 'above', or 'at_most'"),
        (lambda: ld.Sum(GAMMA, 3).tail(1, at_most=2), "not both"),
    ],
)
def test_bad_input(make, cause):
    with pytest.raises(ld.InputError, match=cause):
        make()


def test_a_measured_count_warns_that_it_has_no_tail():
    year = ld.Sum(ld.Exponential(1), ld.Empirical([8, 9, 10, 11, 12] * 4 + [14, 15, 40]))
    assert "3 largest of 23" in ld.exact(year.tail(60)).warnings[0]
    assert not ld.exact(year.tail(at_most=2)).warnings


def test_a_high_layer_that_takes_two_claims():
    layer, truth = two_claims_in_a_high_layer()
    event = ld.Sum(layer, ld.Poisson(5)).tail(2)
    assert_exact(event, truth, rtol=1e-6)
    assert_estimates(event, truth, max_scv=5)


def test_a_layer_that_few_measured_claims_reach():
    # Two of 1,000 claims reach the layer, each 0.2 times a year, and pay π and the limit of 5.
    claims = ld.Layer(ld.Empirical([1.0] * 998 + [10 + math.pi, 99]), deductible=10, limit=5)
    capped = np.arange(40)
    truth = stats.poisson.pmf(capped, 0.2) @ stats.poisson.sf(np.floor((50 - 5 * capped) / math.pi), 0.2)
    assert_exact(ld.Sum(claims, ld.Poisson(200)).tail(50), truth)


@pytest.mark.parametrize("count", [ld.NegativeBinomial(40, 2), ld.Binomial(80, 0.5), ld.Discrete([0, 80], [0.5, 0.5])])
def test_mostly_zero_terms_thin_any_count(count):
    numbers = np.arange(1000)
    truth = np.exp(count.log_density(numbers)) @ stats.binom.sf(2, numbers, 1e-3)
    assert_estimates(ld.Sum(ld.Bernoulli(1e-3), count).tail(2), truth, max_scv=5)


def test_measured_claims_tie_at_a_multiple_of_the_limit():
    # Only limits can tie, so just below the level the tail is larger by the chance of two of them and nothing else.
    data = np.random.default_rng(0).pareto(1.2, 300) * 10
    claims, reaching = ld.Layer(ld.Empirical(data), 20, 30), 40 * np.mean(data > 20)
    year = ld.Sum(claims, ld.Poisson(40))
    at, below = (ld.exact(year.tail(level)) for level in (60, 60 - 1e-7))
    two_limits = math.exp(-reaching) * (40 * np.mean(data >= 50)) ** 2 / 2
    assert at.relative_error < 1e-3
    assert float(below.probability - at.probability) == pytest.approx(two_limits, rel=1e-3)


@pytest.mark.parametrize("side", ["above", "at_most"])
def test_a_count_that_is_none_or_thousands(side):
    # So many terms are never all on an atom, and a limit of 60 changes no digit of the exponential law's sum.
    year = ld.Sum(ld.Layer(ld.Exponential(1), limit=60), ld.Discrete([0, 2000], [0.25, 0.75]))
    above = 0.75 * stats.gamma.sf(2100, 2000)
    assert_exact(year.tail(**{side: 2100}), above if side == "above" else 1 - above, rtol=1e-8)
