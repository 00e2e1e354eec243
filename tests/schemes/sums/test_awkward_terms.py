import pytest
from scipy import stats

import ldtools as ld
from tests.models.sums.awkward_cases import ATOMS, SLOW_BRANCHES, STUDENTS
from tests.support import assert_estimates


@pytest.mark.parametrize("name", ATOMS)
def test_atoms(name):
    assert_estimates(*ATOMS[name], max_scv=20)


@pytest.mark.parametrize("event, truth", SLOW_BRANCHES + STUDENTS)
def test_rare_large_terms(event, truth):
    assert_estimates(event, truth, max_scv=20)


@pytest.mark.parametrize("count, level", [(10, 100), (1000, 250)])
def test_many_terms_with_two_heavy_tails(count, level):
    event = ld.Sum(ld.Custom(stats.t(4)), count).tail(level)
    assert_estimates(event, ld.exact(event).probability, max_scv=5)


def test_heavy_terms_and_a_level_below_0():
    truth = ld.exact(ld.Sum(ld.Pareto(2.5, 1), 10).tail(45)).probability
    assert_estimates(ld.Sum(ld.Custom(stats.pareto(2.5, -5)), 10).tail(-5), truth, max_scv=5)


def test_terms_crowded_against_zero():
    assert_estimates(ld.Sum(ld.Gamma(1e-4, 1), 50).tail(10), stats.gamma(50e-4).sf(10), rtol=0.05)
