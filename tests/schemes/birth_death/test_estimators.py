import math

import pytest

import estimators as est
import ldtools as ld
from tests.models.birth_death.cases import (
    every_case,
    ridder,
)
from tests.support import assert_estimates, assert_exact


@every_case
def test_default_estimator(event, truth):
    assert_estimates(event, truth, max_scv=3)


def test_a_narrow_window_is_the_density_times_its_width():
    event = ridder(100, (5.5, 5.5 + 2**-40))
    truth = ld.passage_density(event, 5.5).value * 2**-40
    assert_exact(event, truth, method="uniformization")
    assert_exact(event, truth, method="laplace", rtol=1e-3)  # times are read as decimals there
    assert_estimates(event, truth, max_scv=5)


@pytest.mark.parametrize("method", ["ridder", "ridder-piecewise", "straight-line", "constant-twist", "crude"])
def test_the_papers_estimators(method):
    assert_estimates(ridder(6, (1, 2)), ld.exact(ridder(6, (1, 2))).probability, method)


@pytest.mark.parametrize("twist", [0.1, "0.1*t", lambda t: 0.002 * math.exp(t)])
def test_any_twist_is_unbiased(twist):
    assert_estimates(ridder(6, (1, 2)), ld.exact(ridder(6, (1, 2))).probability, twist=twist)


def test_measures_of_quality():
    # Ridder's Table 1 at n = 50: relative error 1.67% from 5,000 samples, and a ratio of 1.91.
    result = est.generate(ridder(50), "paper").run(samples=50_000, rng=1, gain=True)
    assert result.relative_error * math.sqrt(10) == pytest.approx(0.0167, rel=0.15)
    assert result.log_ratio == pytest.approx(1.91, abs=0.01)
    assert result.variance_reduction == pytest.approx(1 / 3.83e-5 / result.scv, rel=0.03) and result.gain > 0
