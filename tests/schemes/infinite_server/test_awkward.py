import math

import pytest

import estimators as est
import ldtools as ld
from tests.models.infinite_server.awkward_cases import LONG, STEADY, TIES, Fixed, poisson_tail, slotted
from tests.models.infinite_server.cases import Exponential, Queue
from tests.support import assert_covers, assert_estimates

AWKWARD = STEADY | TIES | LONG
RARE_CLUSTERS = ("rare-batches", "rare-crowds")  # a twist helps them little, so they take many samples


@pytest.mark.parametrize("name", [name for name in AWKWARD if name not in RARE_CLUSTERS])
def test_default_estimator(name):
    assert_estimates(*AWKWARD[name], max_scv=30, rtol=0.03)


def test_rare_batches_whose_saddle_is_next_to_a_pole():
    assert_estimates(*STEADY["rare-batches"], rtol=0.1)


def test_an_old_crowd_is_not_taken_as_poisson():
    event, truth = STEADY["rare-crowds"]
    assert_estimates(event, truth, rtol=0.01)


@pytest.mark.parametrize("method", ["auto", "crude", "paper"])
@pytest.mark.parametrize("time", [float("inf"), 9, 1e9])
def test_every_method_counts_four_slots(method, time):
    event = Queue(slotted(1 / 3, 3), Fixed(4 / 3)).occupancy(18, time)
    assert assert_estimates(event, poisson_tail(12, 18), method).bias == 0


def test_the_reported_bias_holds():
    queue = Queue(ld.PoissonProcess(1, batch=ld.Geometric(0.5)), Exponential(1))
    result = est.generate(queue.occupancy(0)).run(rtol=4e-4, rng=2026, workers=1)
    assert_covers(result, 0.75, result.bias)  # the occupancy is negative binomial


def test_the_guide_of_a_users_density_is_interpolated(monkeypatch):
    """Each age would cost a quadrature. The arrivals are Poisson, so the occupancy is too."""
    sizes = []
    log_survival = ld.Custom._log_survival
    monkeypatch.setattr(ld.Custom, "_log_survival", lambda law, x: sizes.append(x.size) or log_survival(law, x))
    event = Queue(ld.PoissonProcess(1), ld.Custom("exp(-x)", (0, math.inf)), sources=40).occupancy(90, time=2)
    assert_estimates(event, poisson_tail(-40 * math.expm1(-2), 90), "generating-function-twist", max_scv=15)
    assert 0 < max(sizes) < 10_000
