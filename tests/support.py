"""Comparisons that the tests share."""

import math
from pathlib import Path

import mpmath

import estimators as est
import ldtools as ld

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "examples"
SIGMAS = 4.5  # a correct estimator fails one comparison in 150,000

H2 = ld.HyperExponential([0.8, 0.2], [1, 2])
BURSTY = ld.MMPP([[-1, 1], [3, -3]], [2, 10])


def off_by(probability, truth):
    return float(abs(probability / mpmath.mpf(truth) - 1))


def assert_exact(event, truth, rtol=1e-9, method="auto"):
    """The value is right, and its error estimate neither hides the error nor gives up."""
    result = ld.exact(event, method)
    assert off_by(result.probability, truth) <= rtol
    assert result.relative_error <= 10 * rtol


def assert_covers(result, truth, slack=0.0):
    assert off_by(result.probability, truth) <= SIGMAS * result.relative_error + slack


def assert_estimates(event, truth, method="auto", max_scv=math.inf, rtol=0.02, slack=0.0, **options):
    result = est.generate(event, method, **options).run(rtol=rtol, rng=2026, workers=1)
    assert result.status == "converged", result.warnings
    assert_covers(result, truth, slack)
    assert result.scv <= max_scv
    return result


def two_claims_in_a_high_layer():
    """A year's 5 unit exponential claims, in the layer of 2 above 20; and the chance that it pays more than 2.

    That takes two claims, whose parts above 20 are unit exponentials again. Three are 1e8 times rarer.
    """
    return ld.Layer(ld.Exponential(1), 20, 2), (5 * math.exp(-20)) ** 2 / 2 * 3 * math.exp(-2)
