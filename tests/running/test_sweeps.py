import csv
import io
import itertools
import math

import pytest
from scipy import stats

import estimators as est
import ldtools as ld
from tests.running.cases import MM1
from tests.support import EXAMPLES, assert_covers


def test_a_sweep_over_a_parameter():
    result = est.sweep(MM1.backlog(10), "model.arrivals.rate", [0.3, 0.5, 1.2], rng=1, rtol=0.02)
    for point in result.points[:2]:
        assert float(point.exact.probability) == pytest.approx(point.value**11)
        assert_covers(point.estimate, point.value**11)
    assert "the load is 1.2" in result.points[2].notes[0] and not result.trustworthy
    rows = list(csv.DictReader(io.StringIO(result.to_csv())))
    assert float(rows[1]["exact"]) == pytest.approx(0.5**11) and rows[2]["exact"] == ""


def test_the_ending_of_a_key_will_do():
    table = est.sweep(ld.PoissonProcess(1).count(0, 1), "rate", [2], answers="exact")
    assert table.key == "model.arrivals.rate"
    assert float(table.points[0].exact.probability) == pytest.approx(1 - math.exp(-2))


def test_sweep_keys():
    event = ld.load(EXAMPLES / "h2m-infinity.toml")
    (point,) = est.sweep(event, "model.arrivals.gaps.rates[1]", [1], "exact").points
    assert float(point.exact.probability) == pytest.approx(stats.poisson(100 * -math.expm1(-5)).sf(200))
    with pytest.raises(ld.InputError, match="did you mean 'above'"):
        est.sweep(event, "event.abov", [1])


def test_a_sweep_may_end_at_an_endless_horizon():
    ruin = ld.RiskModel(ld.PoissonProcess(1), ld.Exponential(1), 2).ruin(5, 10)
    result = est.sweep(ruin, "event.horizon", [10, math.inf], "exact")
    within, ever = (float(point.exact.probability) for point in result.points)
    assert within < ever == pytest.approx(0.5 * math.exp(-2.5))
    assert [point["value"] for point in result.to_dict()["points"]] == [10, None]
    assert "must be finite" in est.sweep(ruin, "model.premium", [2, math.inf], "exact").points[1].notes[0]


def test_sweeps_share_no_seeds():
    sweeps = [est.sweep(MM1.wait(40), "event.above", [40] * 3, "estimate", rng=seed, samples=100) for seed in (1, 2)]
    estimates = [point.estimate for sweep in sweeps for point in sweep.points]
    assert len({estimate.probability for estimate in estimates}) == 6
    again = est.generate(MM1.wait(40)).run(samples=100, rng=estimates[-1].seed)
    assert again.probability == estimates[-1].probability


@pytest.mark.parametrize("values", [range(10**30), itertools.count()])
def test_endless_values_are_refused(values):
    with pytest.raises(ld.InputError, match="limit of 10,000"):
        est.sweep(MM1.wait(1), "event.above", values)
