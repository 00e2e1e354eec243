import pytest
from scipy import stats

import estimators as est
import ldtools as ld
from tests.models.sums.cases import LIGHT
from tests.support import assert_estimates


@pytest.mark.parametrize("term, count, level, truth", LIGHT, ids=str)
def test_estimate(term, count, level, truth):
    assert_estimates(ld.Sum(term, count).tail(level), truth)


def test_crude_and_a_chosen_twist():
    event, truth = ld.Sum(ld.Exponential(1), 20).tail(27), stats.gamma(20).sf(27)
    assert assert_estimates(event, truth, "crude").scv == pytest.approx(1 / truth - 1, rel=0.1)
    assert_estimates(event, truth, twist=0.1)


@pytest.mark.parametrize(
    "term, count, level, truth",
    [
        (ld.Uniform(0, 1), 5, 5, 0),
        (ld.Bernoulli(0.5), 5, 5, 0),
        (ld.Deterministic(0.1), 3, 0.3, 0),
        (ld.Deterministic(0.1), 3, 0.29, 1),
        (ld.Exponential(1), 5, 0, 1),
        (ld.Geometric(0.5), 5, 4.5, 1),
    ],
)
def test_certain_and_impossible(term, count, level, truth):
    result = est.validate(ld.Sum(term, count).tail(level))
    assert result.agree
    assert result.exact.probability == result.approximate.probability == result.estimate.probability == truth
