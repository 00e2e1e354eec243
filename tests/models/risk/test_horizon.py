"""Ruin within a horizon: exact values, rates and approximations."""

import math

import pytest
from scipy import integrate, stats

import ldtools as ld
from tests.models.risk.horizon_cases import NAMES, UNIT, case, poisson
from tests.models.risk.references import claim_by_claim, over_capitals
from tests.support import off_by

MODEL = ld.RiskModel(ld.PoissonProcess(1), UNIT, 1.1)
MONTHLY = ld.RenewalProcess(ld.Deterministic(1 / 12))


@pytest.mark.parametrize("name", NAMES)
def test_the_exact_value_and_its_error(name):
    event, truth = case(name)
    found = ld.exact(event, "double-inversion" if name == "months" else "auto")
    assert off_by(found.probability, truth) <= min(found.relative_error + 1e-10, 1e-6)
    assert found.relative_error < 1e-4


def test_atoms_off_every_grid_count_in_the_error():
    claims, income = ld.Discrete([0, 1, 5], [0.5, 0.4, 0.1]), math.sqrt(1.1)
    found = ld.exact(ld.RiskModel(MONTHLY, claims, 12 * income).ruin(25, 2), "double-inversion", digits=2)
    truth = claim_by_claim(claims.values, claims.probs, income, 25, 24)
    assert off_by(found.probability, truth) <= found.relative_error < 0.1


def test_nearly_regular_gaps_keep_their_steps():
    # Two claims have come by then, and never three. Without a premium only their sum counts.
    arrivals = ld.RenewalProcess(ld.Uniform(0.98, 1.02))
    found = ld.exact(ld.RiskModel(arrivals, UNIT, 0).ruin(15, 2.7), digits=3)
    assert off_by(found.probability, stats.gamma.sf(15, 2)) <= found.relative_error < 0.05


def test_a_very_long_horizon_is_an_endless_one():
    found = ld.exact(MODEL.ruin(33, 1e12))
    assert found.method == "closed-form" and off_by(found.probability, math.exp(-3) / 1.1) < 1e-12


@pytest.mark.parametrize("horizon, speed", [(100, 1), (2000, 0.11)])
def test_the_rate(horizon, speed):
    # K(θ) = θ / (1 − θ) − 1.1 θ, so K′ = speed at:
    twist = 1 - (1.1 + speed) ** -0.5
    found = ld.rate(MODEL.ruin(100, horizon))
    assert found.twist == pytest.approx(twist) and found.details["likeliest_time"] == pytest.approx(100 / speed)
    assert found.exponent == pytest.approx(100 * twist - (twist / (1 - twist) - 1.1 * twist) * 100 / speed)
    assert found.formulas["twist"].closed_form
    assert float(found.formulas["twist"].expression.subs(found.parameters)) == pytest.approx(twist)


def test_ruin_by_the_expected_claims_needs_no_twist():
    found = ld.rate(case("not rare")[0])
    assert (found.twist, found.exponent, found.details["likeliest_time"]) == (0, 0, pytest.approx(40))


@pytest.mark.parametrize("name", ["exponential", "premium too low", "renewal", "on and off", "lomax", "not rare"])
def test_the_approximation_is_sharp(name):
    event, truth = case(name)
    found = ld.approximate(event)
    assert off_by(found.probability, truth) < 0.06 and not found.warnings


def test_a_poor_approximation_warns():
    assert ld.approximate(ld.RiskModel(ld.PoissonProcess(10), ld.Lognormal(0, 0.5), 12).ruin(60, 3)).warnings


def test_the_excess_is_the_integral_over_capitals():
    truth = over_capitals(lambda capital: poisson(1, 1.1, capital, 3)[1](), 10, reach=60)
    found = ld.excess(MODEL.ruin(10, 3))
    assert off_by(found.value, truth) <= found.relative_error < 1e-5


def test_the_mean_loss_counts_the_far_tail():
    # Spitzer: E max = ∫ E(claims less premium at t)⁺ / t dt. Without a premium that is the expected claims.
    found = ld.mean(ld.RiskModel(ld.PoissonProcess(3), ld.Lomax(1.5, 1), 0).ruin(7, 2))
    assert off_by(found.value, 12) <= found.relative_error < 1e-3

    def gain(time):
        level = 1.1 * time
        above = [n * stats.gamma.sf(level, n + 1) - level * stats.gamma.sf(level, n) for n in range(1, 40)]
        return stats.poisson.pmf(range(1, 40), time) @ above / time

    assert (
        off_by(ld.mean(MODEL.ruin(7, 2)).value, integrate.fixed_quad(lambda t: list(map(gain, t)), 0, 2, n=12)[0])
        < 1e-6
    )


def test_moments_over_an_endless_horizon():
    assert off_by(ld.excess(MODEL.ruin(33)).value, 10 * math.exp(-3)) < 1e-8
    assert off_by(ld.mean(MODEL.ruin(33)).value, 10) < 1e-8
    assert ld.mean(ld.RiskModel(ld.PoissonProcess(1), UNIT, 1).ruin(5)).value == math.inf


@pytest.mark.parametrize(
    "event, answer",
    [
        (MODEL.ruin(5, 0), 0),
        (MODEL.ruin(-1, 0), 1),
        (ld.RiskModel(MONTHLY, UNIT, 1).ruin(0, 0.08), 0),
        (ld.RiskModel(MONTHLY, ld.Uniform(0, 2), 12).ruin(12, 1), 0),
        (ld.RiskModel(MONTHLY, ld.Uniform(2, 3), 12).ruin(11.9, 1), 1),
    ],
)
def test_what_the_horizon_settles(event, answer):
    found = ld.exact(event)
    assert (found.method, found.probability) == ("foregone", answer)


def test_a_loading_stands_for_the_premium():
    model = ld.RiskModel(ld.PoissonProcess(2), ld.Exponential(0.5), loading=0.25)
    assert model.premium_rate == 5 and off_by(ld.exact(model.ruin(10)).probability, 0.8 * math.exp(-1)) < 1e-12


def test_the_longest_safe_horizon():
    event, truth = case("exponential")
    assert ld.size(MODEL.ruin(100, 80), truth, over="horizon").value == pytest.approx(event.horizon, rel=1e-6)


@pytest.mark.parametrize(
    "make, cause",
    [
        (lambda: ld.RiskModel(ld.PoissonProcess(1), UNIT, 1.1, loading=0.1), "only one of"),
        (lambda: ld.RiskModel(ld.PoissonProcess(1), UNIT), "'premium', or 'loading'"),
        (lambda: ld.RiskModel(ld.PoissonProcess(1), UNIT, loading=-2), "at least -1"),
        (lambda: ld.RiskModel(ld.PoissonProcess(1), ld.Pareto(0.9, 1), loading=0.1), "infinite"),
        (lambda: ld.RiskModel(ld.PoissonProcess(1), ld.Pareto(0.9, 1), 5).ruin(10), "infinite mean"),
        (lambda: MODEL.ruin(10, -1), "horizon: must not be negative"),
    ],
)
def test_bad_input(make, cause):
    with pytest.raises(ld.InputError, match=cause):
        make()


CENTS = ld.Discrete([1000, 1414.21, 3141.59], [0.5, 0.3, 0.2])
ODD = ld.Discrete([1, math.sqrt(2), math.pi], [0.5, 0.3, 0.2])
ODD_GAPS = ld.RenewalProcess(ld.Discrete([1, math.sqrt(2)], [0.5, 0.5]))


# The true values are from an enumeration of all paths, written apart from the product.
TIES = [
    (ld.RiskModel(ld.RenewalProcess(ld.Deterministic(1)), CENTS, 1000).ruin(2141.59, 3), 0.338),
    (ld.RiskModel(ld.PoissonProcess(1), ODD, 0).ruin(2 + math.pi, 1), 0.0416472),
]


@pytest.mark.parametrize("event, truth", TIES)
def test_sums_of_a_few_claims_tie_with_the_capital(event, truth):
    assert off_by(ld.exact(event).probability, truth) < 2e-6


@pytest.mark.parametrize(
    "event, truth", [TIES[0], (ld.RiskModel(ODD_GAPS, UNIT, 0).ruin(5, 1 + math.sqrt(2)), 4.75 * math.exp(-5))]
)
def test_a_grid_counts_a_jump_at_the_level_in_its_error_or_refuses(event, truth):
    try:
        found = ld.exact(event, "double-inversion", digits=2)
    except ld.NoMethodError as refusal:
        assert "digit" in str(refusal)
    else:
        assert off_by(found.probability, truth) <= found.relative_error


def test_the_approximation_warns_just_before_a_nearly_fixed_arrival():
    arrivals = ld.RenewalProcess(ld.Uniform(0.999, 1.001))
    assert ld.approximate(ld.RiskModel(arrivals, UNIT, 0).ruin(20, 2.99)).warnings


def test_no_premium_at_all_may_do():
    assert ld.size(ld.RiskModel(ld.PoissonProcess(1), UNIT, loading=0.2).ruin(3, 1), 0.9, over="loading").value == -1


def test_data_is_not_blamed_for_a_horizon_of_zero():
    assert not ld.exact(ld.RiskModel(ld.PoissonProcess(1), ld.Empirical([1, 2, 3, 9]), 1).ruin(3, 0)).warnings
