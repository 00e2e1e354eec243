import math

import numpy as np
import pytest
import sympy as sp
from scipy import stats
from sympy import stats as symbolic

import ldtools as ld
from tests.support import assert_estimates, assert_exact

INVERSE_GAUSSIAN = "sqrt(l/(2*pi*x**3)) * exp(-l*(x - m)**2/(2*m**2*x))"
HALF_LINE = (0, math.inf)


def test_inverse_gaussian_gaps_in_both_queues():
    def arrivals(**parameters):
        return ld.RenewalProcess(ld.Custom(INVERSE_GAUSSIAN, HALF_LINE, parameters))

    # Computed independently, by binomial moments and by the GI/M/1 root.
    occupancy = ld.InfiniteServerQueue(arrivals(m=1, l=2), ld.Exponential(0.05)).occupancy(45, 60)
    backlog = ld.SingleServerQueue(arrivals(m=2, l=3), ld.Exponential(1)).backlog(30)
    for event, truth in ((occupancy, "1.3063557818e-10"), (backlog, "3.9835289049e-13")):
        assert_exact(event, truth)
        assert_estimates(event, truth)
    assert ld.rate(backlog).twist == pytest.approx(0.60188490536, rel=1e-10)


@pytest.mark.parametrize(
    "make",
    [
        lambda: ld.Custom("r^2 * x * exp(-r*x)", HALF_LINE, {"r": 3}),
        lambda: ld.Custom(9 * sp.Symbol("x") * sp.exp(-3 * sp.Symbol("x")), HALF_LINE),
        lambda: ld.Custom(symbolic.Gamma("G", 2, sp.Rational(1, 3))),
        lambda: ld.Custom(stats.gamma(2, scale=1 / 3)),
    ],
    ids=["text", "sympy", "sympy.stats", "scipy"],
)
def test_every_way_of_giving_a_density(make):
    law = make()
    assert law.domain.high == pytest.approx(3) and not law.heavy_tailed
    assert law.formulas["kappa"].closed_form == (not hasattr(law.density, "logpdf"))
    assert_exact(ld.Sum(law, 10).tail(30), stats.gamma(20).sf(90))


@pytest.mark.parametrize(
    "density, support, end",
    [
        ("exp(-sqrt(x)) / (2*sqrt(x))", HALF_LINE, 0),
        ("0.99 * x^-0.01 * exp(-x^0.99)", HALF_LINE, 0),
        ("2 / (1 + x)^3", HALF_LINE, 0),
        ("2*(exp(-x) - exp(-2*x))", HALF_LINE, 1),
        ("1e-9 * exp(-1e-9*x)", HALF_LINE, 1e-9),
        ("exp(-abs(x)) / 2", (-math.inf, math.inf), 1),
        ("exp(-(x - 1e4)^2/2) / sqrt(2*pi)", (-math.inf, math.inf), math.inf),
        ("1 - abs(x - 1)", (0, 2), math.inf),
    ],
)
def test_the_tail_is_classified(density, support, end):
    assert ld.Custom(density, support).domain.high == pytest.approx(end, rel=1e-7, abs=0)


@pytest.mark.parametrize(
    "law, event, truth",
    [
        (
            ("exp(-sqrt(x)) / (2*sqrt(x))", HALF_LINE),
            lambda law: ld.SingleServerQueue(ld.PoissonProcess(0.25), law).wait(800),
            "2.0142989383e-11",
        ),
        (
            (stats.lomax(2.5, scale=1.5),),
            lambda law: ld.SingleServerQueue(ld.PoissonProcess(0.5), law).wait(1e6),
            "1.8371297076e-9",
        ),
        (("1 - abs(x - 1)", (0, 2)), lambda law: ld.Sum(law, 15).tail(26), "4.3232153596e-15"),
        (
            ("2/(1 + x)^3", HALF_LINE),
            lambda law: ld.InfiniteServerQueue(ld.RenewalProcess(ld.Exponential(10)), law).occupancy(40, 9),
            stats.poisson(9).sf(40),
        ),
    ],
    ids=["weibull", "lomax", "triangle", "service"],
)
def test_a_custom_law_gives_the_built_in_laws_answers(law, event, truth):
    assert_exact(event := event(ld.Custom(*law)), truth, rtol=1e-8)
    assert_estimates(event, truth)


@pytest.mark.parametrize(
    "density, support, message",
    [
        ("2*exp(-x)", HALF_LINE, "integrates to 2 "),
        ("1/x", (1, math.inf), "integrates to infinity"),
        ("4*x - 1", (0, 1), r"negative at x = .* \(it integrates to 1\)"),
        ("sqrt(x - 1)", (0, 2), "not a real number"),
        ("exp(-x)", None, "support"),
        ("a*exp(-x)", HALF_LINE, "unknown name 'a'"),
        (stats.poisson(3), (0, 5), "left out"),
    ],
)
def test_a_bad_density_is_refused(density, support, message):
    with pytest.raises(ld.InputError, match=message):
        ld.Custom(density, support)


@pytest.mark.parametrize("rate", [2, 0.7, 1e5])
def test_a_numerical_cumulant_holds_up_to_its_pole(rate):
    law = ld.Custom(stats.gamma(2, scale=1 / rate))
    assert law.saddle_point(1e6 / rate) == pytest.approx(rate * (1 - 2e-6), rel=1e-9)
    assert_estimates(ld.Sum(law, 20).tail(120 / rate), stats.gamma(40).sf(120))


def test_a_tail_at_very_many_points_costs_less_than_a_panel_for_each(monkeypatch):
    law = ld.Custom("k*x**(k - 1)*exp(-x**k)", HALF_LINE, {"k": 0.7})
    x = np.geomspace(1e-6, 1e4, 300_000)
    sizes, log_density = [], law.log_density
    monkeypatch.setitem(vars(law), "log_density", lambda x: sizes.append(np.size(x)) or log_density(x))
    np.testing.assert_allclose(law.log_survival(x), -(x**0.7), rtol=1e-11, atol=1e-12)
    assert 0 < sum(sizes) < 5 * x.size
