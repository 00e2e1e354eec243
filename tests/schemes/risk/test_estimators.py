import math

import pytest

import ldtools as ld
from tests.support import assert_estimates


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_exponential_claims(method):
    # With Poisson arrivals, ψ(u) = ρ exp(−(1 − ρ) u / mean claim).
    event = ld.RiskModel(ld.PoissonProcess(2), ld.Exponential(0.5), premium=5).ruin(200)
    assert_estimates(event, 0.8 * math.exp(-0.2 * 200 / 2), method)


def test_an_insurer_has_no_busy_periods():
    event = ld.RiskModel(ld.PoissonProcess(1), ld.Exponential(1), premium=2).ruin(10)
    with pytest.raises(ld.InputError, match="unknown method"):
        assert_estimates(event, 0.5 * math.exp(-5), "switching-regenerative")
