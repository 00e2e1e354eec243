"""Laws without a short formula are tabulated, so the budget's prices hold for them too."""

import math

import numpy as np
import pytest
from scipy import stats

import ldtools as ld
from ldtools.models.infinite_server import budget, cumulant
from ldtools.models.infinite_server.lookup import log_density_of, log_survival_of
from tests.models.infinite_server.cases import Exponential, Queue, Renewal
from tests.support import off_by

FIVE_PHASES = ld.MMPP(np.ones((5, 5)) - 5 * np.eye(5), range(1, 6))
ERLANG = ([1, 0], [[-2, 2], [0, -2]])


def points_asked(law, monkeypatch):
    """A list that grows by the size of each question to this law."""
    sizes = []
    for name in ("log_density", "log_survival"):
        answer = getattr(law, name)
        monkeypatch.setitem(vars(law), name, lambda x, answer=answer: sizes.append(np.size(x)) or answer(x))
    return sizes


@pytest.mark.parametrize(
    "law, queue",
    [
        (ld.PhaseType(*ERLANG), lambda law: Queue(Renewal(law), Exponential(0.1))),
        (ld.PhaseType(*ERLANG), lambda law: Queue(FIVE_PHASES, law)),
        (ld.Custom(stats.fisk(4)), lambda law: Queue(Renewal(ld.Deterministic(1)), law)),
        (ld.Custom(stats.nbinom(2, 0.5)), lambda law: Queue(FIVE_PHASES, law)),
    ],
    ids=["collocation", "phases", "lattice", "steps"],
)
def test_no_step_of_a_solve_asks_a_law_once_its_table_is_filled(law, queue, monkeypatch):
    event = queue(law).occupancy(30)
    sizes = points_asked(law, monkeypatch)
    cumulant.tilt(event, 0.5, budget.Budget())
    while_marching = []
    charge = budget.Budget.charge
    monkeypatch.setattr(budget.Budget, "charge", lambda *a, **k: while_marching.append(sum(sizes)) or charge(*a, **k))
    cumulant.tilt(event, 0.5, budget.Budget())
    assert len(while_marching) > 2
    assert while_marching[1] == while_marching[-1] > 0


@pytest.mark.parametrize("given", [stats.gamma(0.4), stats.triang(0.3, 1, 2), stats.zipf(3), stats.nbinom(2, 0.5, 0.1)])
def test_tables_keep_all_digits(given):
    law = ld.Custom(given)
    points = np.append(np.geomspace(1e-6, 1e6, 40), [0, 1.1, 1.6, 2.1, 2.9, 3])
    assert log_survival_of(law)(points) == pytest.approx(law.log_survival(points), rel=1e-13, abs=1e-14)
    if law.span is None:
        rows = points[:, None] * [1, 1.0001]
        assert log_density_of(law)(rows) == pytest.approx(law.log_density(rows), rel=1e-13, abs=1e-14)


def test_a_service_time_with_hundreds_of_light_atoms(monkeypatch):
    """The marks are constant over each unit of age, so the generating function is a product of 2 × 2 exponentials."""
    chance, level, twist, points = 0.06, 50, 1.2, 128
    z = np.exp(twist + 2j * np.pi * np.arange(points) / points)
    h = np.ones((2, points))
    for age in range(600):
        root = np.sqrt(1 + (z - 1) * (1 - chance) ** age)  # of the mark
        even, odd = np.cosh(2 * root), np.sinh(2 * root)
        h = math.exp(-2) * np.array([even * h[0] + odd / root * h[1], odd * root * h[0] + even * h[1]])
    masses = np.fft.fft(h.mean(axis=0)).real / points * np.exp(-twist * np.arange(points))

    monkeypatch.setattr(budget, "LIMIT", 5 * budget.SECOND)
    found = ld.exact(Queue(Renewal(ld.PhaseType(*ERLANG)), ld.Geometric(chance)).occupancy(level))
    assert off_by(found.probability, math.fsum(masses[level + 1 :])) <= found.relative_error < 1e-6


def test_a_law_with_atoms_and_a_density_is_tabulated_part_by_part():
    law = ld.Mixture([0.5, 0.3, 0.2], [ld.PhaseType(*ERLANG), ld.Geometric(0.1), ld.Deterministic(2)])
    x = np.array([0, 0.5, 1.999, 2, 7.5, 400])
    truth = 0.5 * stats.gamma(2).sf(2 * x) + 0.3 * 0.9 ** np.floor(x) + 0.2 * (x < 2)
    assert log_survival_of(law)(x) == pytest.approx(np.log(truth), abs=1e-13)
