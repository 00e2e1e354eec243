import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import estimators as est
import ldtools as ld
from tests.models.queue.heavy_cases import CASES, WEIBULL
from tests.support import assert_estimates, assert_exact


@pytest.mark.parametrize("premium", [2, 1, 0])
def test_too_little_premium_is_certain_ruin(premium):
    result = est.validate(ld.RiskModel(ld.PoissonProcess(1), WEIBULL, premium).ruin(1e6))
    assert result.exact.probability == result.estimate.probability == 1 and "safety loading" in result.exact.notes[0]


@settings(max_examples=4)
@given(exponent=st.sampled_from([-6, 6, 9]))
def test_money_in_other_units(exponent):
    unit = 10.0**exponent
    event = ld.RiskModel(ld.PoissonProcess(1), ld.Weibull(0.5, unit), 4 * unit).ruin(800 * unit)
    assert_exact(event, CASES["ruin"][1])
    assert_estimates(event, CASES["ruin"][1], max_scv=0.2)


@pytest.mark.parametrize("switching", [0.3, 1e-5])  # the second is stiff
@pytest.mark.parametrize("capital", [0, 2, 50])
def test_insurer_starts_with_a_whole_gap_ahead(switching, capital):
    """Both states have the same Erlang gaps, so ruin is that of renewal arrivals: (1 − R) exp(−Ru)."""
    erlang = ld.Gamma(2, 2)

    class TwoStates(ld.ArrivalProcess):
        def transitions(self):
            staying = [ld.Transition(state, state, 1 - switching, erlang) for state in (0, 1)]
            return staying + [ld.Transition(state, 1 - state, switching, erlang) for state in (0, 1)]

    adjustment = (math.sqrt(57) - 5) / 6  # solves (1 − R)(2 + 1.5 R)² = 4
    event = ld.RiskModel(TwoStates(), ld.Exponential(1), premium=1.5).ruin(capital)
    assert_exact(event, (1 - adjustment) * math.exp(-adjustment * capital))
