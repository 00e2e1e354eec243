import math

import pytest
from scipy import stats

import ldtools as ld
from tests.running.cases import MM1, MM_INF


@pytest.mark.parametrize(
    "event, target, level",
    [
        (MM1.backlog(40), 1e-12, 54),
        (MM1.backlog(4000), 0.6**11, 10),
        (MM1.backlog(3), 0.7, 0),
        (MM1.backlog(3), "1e-1000", math.ceil(1000 / -math.log10(0.6)) - 1),
        (MM1.wait(1), 1e-9, math.log(0.6e9) / 0.4),
        (MM_INF.occupancy(120, 500), 1e-9, stats.poisson(100 * -math.expm1(-5)).isf(1e-9)),
        (ld.Sum(ld.Normal(-5, 1), 4).tail(0), 1e-6, stats.norm(-20, 2).isf(1e-6)),
        (ld.Sum(ld.Bernoulli(0.5), 10).tail(3), 1e-6, 10),
        (ld.Sum(ld.Lomax(2, 1), 1).tail(1), 1e-12, 1e6 - 1),
        (ld.BirthDeath("3", "0").first_passage(5, (0, 2)), 1e-9, stats.poisson(6).isf(1e-9) + 1),
    ],
)
def test_size(event, target, level):
    assert ld.size(event, target).level == pytest.approx(level, rel=1e-8)


def test_size_refuses_what_has_no_answer():
    with pytest.raises(ld.InputError, match="between 0 and 1"):
        ld.size(MM1.wait(1), 0)
    with pytest.raises(ld.NoMethodError, match="no capital is enough"):
        ld.size(ld.RiskModel(ld.PoissonProcess(1), ld.Exponential(1), 1).ruin(1), 0.01)
