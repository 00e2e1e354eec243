"""Estimates of ruin within a horizon."""

import pytest

import estimators as est
import ldtools as ld
from tests.models.risk.horizon_cases import NAMES, case
from tests.support import assert_estimates, two_claims_in_a_high_layer


@pytest.mark.parametrize("name", NAMES)
def test_the_default(name):
    assert_estimates(*case(name), max_scv=50 if name == "deep" else 10)


def test_a_high_layer_that_takes_two_claims():
    layer, truth = two_claims_in_a_high_layer()
    assert_estimates(ld.RiskModel(ld.PoissonProcess(5), layer, 0).ruin(2, 1), truth, max_scv=10)


def test_crude():
    assert_estimates(*case("no capital"), "crude")


def test_an_endless_walk_is_not_used_within_a_horizon():
    with pytest.raises(ld.NoMethodError, match="endless horizon"):
        est.generate(case("exponential")[0], "twisted-walk")
