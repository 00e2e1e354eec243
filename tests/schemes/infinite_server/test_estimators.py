import math

import pytest
from scipy import stats

import estimators as est
import ldtools as ld
from tests.models.infinite_server.cases import (
    H2M,
    MM,
    Exponential,
    Queue,
    Renewal,
    every_case,
)
from tests.support import H2, assert_covers, assert_estimates, assert_exact


@every_case
def test_default_estimator(event, truth):
    assert_estimates(event, truth, max_scv=25, rtol=0.025)


def test_slow_modulation_keeps_the_variance_small():
    event = Queue(ld.MMPP([[-0.002, 0.002], [0.02, -0.02]], [1, 4]), Exponential(0.1)).occupancy(90, 60)
    assert_estimates(event, ld.exact(event).probability, max_scv=15)


@pytest.mark.parametrize("level, alpha", [(120, 0.0192), (130, 0.0014), (140, 4.77e-5)])
def test_table_1_of_szechtman_and_glynn(level, alpha):
    exact = ld.exact(MM.occupancy(level, 500), "generating-function").probability
    assert float(exact) == pytest.approx(alpha, abs=5e-5 if alpha > 1e-3 else 5e-8)
    assert_estimates(MM.occupancy(level, 500), exact, "paper")


def test_printed_algorithm_has_the_variance_of_a_faithful_implementation():
    result = assert_estimates(H2M.occupancy(140, 500), "0.0034472850726", "szechtman-glynn", rtol=0.01)
    assert 3 < result.scv < 4


def test_printed_algorithm_warns_of_its_infinite_variance():
    result = est.generate(H2M.occupancy(300, 500), "paper").run(samples=2000, rng=1)
    assert result.status == "unreliable" and "infinite variance" in result.warnings[0]


def test_crude():
    assert_estimates(H2M.occupancy(120, 500), "0.17258158684", "crude")


@pytest.mark.parametrize("level", [0, 60, 95])
def test_events_that_are_not_rare(level):
    event = Queue(Renewal(Exponential(1)), Exponential(0.01)).occupancy(level, 500)
    truth, result = stats.poisson(100 * -math.expm1(-5)).sf(level), est.validate(event, rng=3)
    assert_exact(event, truth)
    assert_covers(result.estimate, truth)
    assert result.estimate.relative_error > 0 and ld.rate(event).twist == 0


@pytest.mark.parametrize(
    "event, truth",
    [
        (MM.occupancy(-1, 5), 1),
        (MM.occupancy(0, 0), 0),
        (Queue(Renewal(ld.Uniform(1, 2)), Exponential(1)).occupancy(9, 10), 0),
        (Queue(Renewal(ld.Deterministic(0.1)), ld.Deterministic(0.3)).occupancy(3, 1), 0),
        (Queue(Renewal(ld.Deterministic(0.1)), ld.Deterministic(0.3)).occupancy(2, 1), 1),
        (Queue(Renewal(ld.Uniform(1, 2)), ld.Deterministic(10)).occupancy(4), 1),
    ],
)
def test_certain_and_impossible(event, truth):
    assert ld.exact(event).probability == est.generate(event).run().probability == truth


@pytest.mark.parametrize("answer", [ld.approximate, ld.exact, est.generate])
@pytest.mark.parametrize("speed, level", [(1, 1e6), (1e9, 2e11)])
def test_a_level_past_the_limit_is_refused(answer, speed, level):
    queue = ld.InfiniteServerQueue(ld.RenewalProcess(H2), ld.Exponential(0.01), speed=speed)
    with pytest.raises(ld.NoMethodError, match="50 s of work"):
        answer(queue.occupancy(level, 500))
