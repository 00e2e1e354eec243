import numpy as np
import pytest

import ldtools as ld
from ldtools.models.infinite_server import budget, cumulant, lattice
from tests.models.infinite_server.cases import Exponential, Queue, Renewal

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
    with pytest.raises(ld.NoMethodError, match="120 s of work"):
        ld.exact(Queue(Renewal(ld.Deterministic(1)), Exponential(1e-6)).occupancy(1.01e6, 5e6))
