import numpy as np
import pytest
from scipy import stats

import ldtools as ld
from ldtools.models.infinite_server import budget, cumulant, exact, lattice
from tests.models.infinite_server.cases import Exponential, Queue, Renewal
from tests.support import assert_exact

# Functions, since results are kept with an event and each test needs to start without them.
ROUTES = {
    "collocation": lambda: Queue(Renewal(ld.Gamma(2.5, 2.5)), Exponential(0.5)).occupancy(12, 6),
    "lattice": lambda: Queue(Renewal(ld.Deterministic(1)), Exponential(0.2)).occupancy(11, 20),
    "phases": lambda: Queue(ld.MMPP(np.ones((5, 5)) - 5 * np.eye(5), range(1, 6)), Exponential(1)).occupancy(15, 2),
}
every_route = pytest.mark.parametrize("fresh", ROUTES.values(), ids=ROUTES)


def work_of_one_solve(event, theta):
    counted = budget.Budget()
    cumulant.tilt(event, theta, counted)
    return counted.spent


@every_route
def test_work_is_the_same_every_time(fresh):
    assert work_of_one_solve(fresh(), 0.5) == work_of_one_solve(fresh(), 0.5) > 0


@every_route
def test_every_route_stops_at_the_limit(fresh, monkeypatch):
    monkeypatch.setattr(budget, "LIMIT", work_of_one_solve(fresh(), 0.0) / 2)
    with pytest.raises(ld.NoMethodError, match="s of work"):
        ld.approximate(fresh(), "gaussian")


@pytest.mark.parametrize("route", ["collocation", "phases"])
def test_one_budget_spans_a_search(route, monkeypatch):
    event = ROUTES[route]()
    twist = cumulant.saddle(event).theta
    monkeypatch.setattr(budget, "LIMIT", 1.5 * work_of_one_solve(event, twist))
    with pytest.raises(ld.NoMethodError, match="s of work"):
        cumulant.saddle(ROUTES[route]())


def test_a_grid_that_is_too_long_is_refused_before_its_first_step(monkeypatch):
    monkeypatch.delattr(lattice, "_march")
    with pytest.raises(ld.NoMethodError, match="50 s of work"):
        ld.exact(Queue(Renewal(ld.Deterministic(1)), Exponential(1e-7)).occupancy(1.01e7, 5e7))


def with_one_large(large):
    return ld.Custom(stats.rv_discrete(values=([1, 2, large], [0.6, 0.399, 0.001])))


HOPELESS = {
    "slots": lambda: Queue(Renewal(ld.Poisson(2)), Exponential(4e-5)).occupancy(13_000),
    "large batches": lambda: Queue(ld.PoissonProcess(1, batch=with_one_large(3000)), Exponential(0.1)).occupancy(9000),
    "large batches in slots": lambda: Queue(
        Renewal(ld.Deterministic(1), batch=with_one_large(2000)), Exponential(0.02)
    ).occupancy(7000),
    "large level": lambda: Queue(ld.MMPP([[-1, 1], [1, -1]], [1, 5]), Exponential(1), speed=1e4).occupancy(5e4, 3),
}


@pytest.mark.parametrize("fresh", HOPELESS.values(), ids=HOPELESS)
def test_an_exact_value_is_refused_by_a_forecast(fresh, monkeypatch):
    """Panels and blocks of steps are counted, since a rehearsal charges for more than it does."""
    charges = []
    charge = budget.Budget.charge
    monkeypatch.setattr(budget.Budget, "charge", lambda *a, **k: charges.append(1) or charge(*a, **k))
    monkeypatch.delattr(exact, "_invert")
    with pytest.raises(ld.NoMethodError, match="50 s of work"):
        ld.exact(fresh())
    assert len(charges) < 1000


@pytest.mark.parametrize("speed", [1e4, 1e6, 1e7, 1e9, 1e11])
@pytest.mark.parametrize("excess", [1.02, 2])
def test_a_hopeless_saddle_point_is_refused_by_a_forecast(speed, excess, monkeypatch):
    """At the higher speeds the variance, which says how far off the level is, is only rounding."""
    charges = []
    charge = budget.Budget.charge
    monkeypatch.setattr(budget.Budget, "charge", lambda *a, **k: charges.append(1) or charge(*a, **k))
    event = Queue(Renewal(ld.Gamma(2.5, 2.5)), Exponential(0.01), speed=speed).occupancy(excess * 100 * speed, 500)
    with pytest.raises(ld.NoMethodError, match="50 s of work"):
        cumulant.saddle(event)
    assert len(charges) < 2000


def test_one_long_gap_among_short_ones():
    """With a service time of 3, more than 2 are present if the last two gaps were 1 and the next is yet to end."""
    event = Queue(Renewal(with_one_large(20_000)), ld.Deterministic(3)).occupancy(2)
    assert_exact(event, 0.6**2 / (0.6 + 2 * 0.399 + 20), rtol=1e-8)


def test_rounding_at_a_large_level_is_not_taken_for_a_narrow_window():
    """A customer comes in every slot, so the occupancy is a sum of independent indicators."""
    event = Queue(Renewal(ld.Deterministic(1)), ld.Uniform(99_000, 101_000)).occupancy(100_090, 101_000.5)
    masses = np.ones(1)
    for stays in (np.arange(2000) + 0.5) / 2000:
        masses = np.convolve(masses, [1 - stays, stays])
    assert_exact(event, masses[1091:].sum(), rtol=1e-8)
