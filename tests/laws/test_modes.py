"""Modes that are far, rare or narrow. True values are binomial mixtures of normal tails, or plain integrals."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import ldtools as ld
from ldtools.laws import measure
from ldtools.laws.capped import capped_kappa
from tests.support import assert_estimates, assert_exact

LINE = (-math.inf, math.inf)
HALF_LINE = (0, math.inf)


def bump(mean, deviation):
    return f"exp(-(x - {mean})^2 / (2 * {deviation}^2)) / ({deviation} * sqrt(2*pi))"


def by_formula(weight, first, second):
    values = dict(zip("wabcd", (weight, *first, *second), strict=True))
    return ld.Custom(f"(1 - w) * {bump('a', 'b')} + w * {bump('c', 'd')}", LINE, values)


def by_code(weight, first, second):
    class Mixture(stats.rv_continuous):
        def _pdf(self, x):
            return (1 - weight) * stats.norm.pdf(x, *first) + weight * stats.norm.pdf(x, *second)

    return ld.Custom(Mixture()())


def tail_of_sum(weight, first, second, count, level):
    k = np.arange(count + 1)
    means = (count - k) * first[0] + k * second[0]
    deviations = np.sqrt((count - k) * first[1] ** 2 + k * second[1] ** 2)
    return stats.binom.pmf(k, count, weight) @ stats.norm.sf(level, means, deviations)


MIXTURES = [
    (0.1, (10, 1), (100, 0.2)),
    (1e-7, (10, 1), (1000, 1)),
    (1e-12, (1e-5, 1e-6), (7e-3, 1e-6)),
    (0.3, (3e9, 1e8), (-7e11, 1e8)),
    (1e-3, (10, 1), (12.345, 1e-5)),
]


@pytest.mark.parametrize("make, mixture", [*((by_formula, m) for m in MIXTURES), *((by_code, m) for m in MIXTURES[:3])])
def test_both_modes_are_in_the_mean_the_survival_function_and_every_tilt(make, mixture):
    weight, first, second = mixture
    law = make(*mixture)
    weights = np.array([1 - weight, weight])
    means, deviations = np.array([first, second]).T
    assert law.mean == pytest.approx(weights @ means, rel=1e-9)
    for x in (means.mean(), means.max() + deviations[1]):
        assert law.log_survival(x) == pytest.approx(math.log(weights @ stats.norm.sf(x, means, deviations)), abs=1e-8)
    for tilt in np.array([-30, 3, 30]) / abs(means).max():
        tilted = weights * np.exp(tilt * means + (tilt * deviations) ** 2 / 2)
        assert law.kappa(tilt) == pytest.approx(math.log(tilted.sum()), abs=1e-8)
        above = tilted @ stats.norm.sf(means.mean(), means + tilt * deviations**2, deviations) / tilted.sum()
        assert law.tilted(tilt).log_survival(means.mean()) == pytest.approx(math.log(above), abs=1e-7)


def test_the_twist_keeps_a_far_mode():
    mixture = (0.05, (10, 1), (500, 5))
    assert_estimates(ld.Sum(by_formula(*mixture), 10).tail(3000), tail_of_sum(*mixture, 10, 3000))


def test_a_rare_mode_decides_the_answer():
    law = by_formula(1e-7, (10, 1), (1000, 1))
    assert_exact(ld.Sum(law, 3).tail(500), 1 - (1 - 1e-7) ** 3, rtol=1e-6)


@pytest.mark.parametrize(
    "far",
    ["max(0, 1 - abs(x - 5000.5))", "1e-3 / (pi * (1e-6 + (x - 5000.5)^2))", "1 / (2 * cosh(x - 5000.5)^2)"],
    ids=["triangle", "lorentz", "logistic"],
)
def test_a_far_mode_of_any_shape(far):
    law = ld.Custom(f"(1 - 1e-9) * 9 / (1 + x)^10 + 1e-9 * {far}", HALF_LINE)
    assert math.exp(law.log_survival(100)) == pytest.approx(1e-9, rel=1e-6, abs=0)


def test_capped_and_integrated_laws_keep_a_mode_under_a_heavy_tail():
    law = ld.Custom(f"0.999 * 3 / (1 + x)^4 + 0.001 * {bump(777, 0.01)}", HALF_LINE)
    s, cap = 0.005, 2000
    body, _ = integrate.quad(lambda x: 3 * math.exp(s * x) / (1 + x) ** 4, 0, cap, points=[1, 10, 100], epsabs=0)
    truth = 0.999 * (body + math.exp(s * cap) / (1 + cap) ** 3) + 0.001 * math.exp(777 * s + (0.01 * s) ** 2 / 2)
    assert capped_kappa(law, cap)(np.array([s]))[0] == pytest.approx(math.log(truth), rel=1e-7)
    beyond = (0.999 / (2 * 701**2) + 0.001 * 77) / (0.999 / 2 + 0.777)
    assert measure.integrated_tail(law).log_survival(700) == pytest.approx(math.log(beyond), rel=1e-9)


def test_a_formula_with_a_rare_slow_branch():
    law = ld.Custom("0.9996*exp(-x) + 0.0004*0.004*exp(-0.004*x)", (0, math.inf))
    assert float(law.kappa(0.002)) == pytest.approx(math.log(0.9996 / 0.998 + 0.0004 * 2), rel=1e-9)


@pytest.mark.parametrize("unit", [1, 1e-3, 7])
def test_a_tilt_so_strong_that_the_lower_mode_overtakes_the_upper(unit):
    modes = [(0.7, 3800, 170), (0.3, 27200, 65)]
    bumps = (f"{p}*exp(-(x/u - {mean})**2/(2*{sd}**2))/({sd}*u*sqrt(2*pi))" for p, mean, sd in modes)
    law = ld.Custom(" + ".join(bumps), (0, math.inf), {"u": unit})
    for theta in np.linspace(1.8, 2.1, 16):
        truth = np.logaddexp(*(math.log(p) + mean * theta + (sd * theta) ** 2 / 2 for p, mean, sd in modes))
        assert float(law.kappa(theta / unit)) == pytest.approx(truth, rel=1e-12)
