import math

import pytest
import sympy as sp

import ldtools as ld
from tests.models.queue.heavy_cases import CASES, TABLE_2, every_case, weibull
from tests.support import assert_exact, off_by


@every_case
def test_exact(event, truth):
    assert_exact(event, truth)


def test_the_route_for_any_gaps():
    assert_exact(*CASES["erlang-weibull"], rtol=1e-6, method="wiener-hopf")


def test_rate_explains_and_pakes_cautions():
    event = weibull(0.75, 400)
    rate, pakes = ld.rate(event), ld.approximate(event)
    assert (
        rate.twist is None and "no exponential rate" in rate.notes[0] and rate.details["auxiliary"] == pytest.approx(40)
    )
    assert pakes.method == "pakes" and "too low" in pakes.notes[0]
    assert off_by(pakes.probability, 3 * 21 * math.exp(-20)) < 1e-10
    assert round(float(TABLE_2[0.75, 400]) / float(pakes.probability)) == 13


def test_symbolic_tail_functions():
    law = ld.Weibull(0.5, 4)
    values = law.symbol_values | {sp.Symbol("x", real=True): 100}
    expected = {"hazard": 1 / 40, "cumulative_hazard": 5, "integrated_tail": 6 * math.exp(-5), "auxiliary": 40}
    for name, value in expected.items():
        assert float(law.formulas[name].expression.subs(values)) == pytest.approx(value)


def test_an_infinite_mean_is_refused():
    with pytest.raises(ld.InputError, match="claims have an infinite mean"):
        ld.RiskModel(ld.PoissonProcess(1), ld.Pareto(1, 1), 100).ruin(10)


def test_a_fixed_gap_is_not_cut_by_rounding():
    def insurer(unit):
        return ld.RiskModel(ld.RenewalProcess(ld.Deterministic(unit)), ld.Pareto(3, 1.5 * unit), 3).ruin(100 * unit)

    scaled, plain = ld.exact(insurer(1e4 / 3e9), digits=4), ld.exact(insurer(1.0), digits=4)
    assert float(scaled.probability / plain.probability) == pytest.approx(1, abs=1e-4)
