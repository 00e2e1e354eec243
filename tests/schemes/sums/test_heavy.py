import pytest
from scipy import stats

import ldtools as ld
from tests.models.queue.heavy_cases import WEIBULL
from tests.models.sums.cases import two_terms
from tests.support import assert_estimates


@pytest.mark.parametrize("method", ["auto", "asmussen-kroese", "hazard-twist"])
def test_heavy_sums(method):
    assert_estimates(ld.Sum(WEIBULL, 2).tail(900), two_terms(stats.weibull_min(0.5), 900), method)
    event = ld.Sum(ld.Pareto(1.5, 1), 5).tail(1e5)
    assert_estimates(event, ld.exact(event).probability, method)


def test_a_sum_that_many_terms_share():
    event = ld.Sum(ld.Weibull(0.8, 1), 30).tail(150)
    assert_estimates(event, ld.exact(event).probability, max_scv=100)


@pytest.mark.parametrize(
    "term, count, level",
    [(ld.Lognormal(-5.216, 0.537), 201, 1.692), (ld.Lognormal(0, 0.3), 10, 25), (ld.Weibull(0.7, 1), 20, 100)],
)
def test_a_sum_between_many_small_terms_and_one_large(term, count, level):
    event = ld.Sum(term, count).tail(level)
    assert_estimates(event, ld.exact(event).probability, max_scv=12)
