import pytest

import estimators as est
import ldtools as ld
from tests.models.sums.random_cases import CASES
from tests.support import assert_estimates


@pytest.mark.parametrize("name", [name for name in CASES if "below doubles" not in name])  # which takes a second
def test_the_default(name):
    case = CASES[name]
    assert assert_estimates(case.event(), case.truth(), max_scv=case.max_scv).bias < 1e-3


@pytest.mark.parametrize("name, method", [("light", "paper"), ("fixed, lower", "paper"), ("layer, lower", "crude")])
def test_one_twist_or_none(name, method):
    assert_estimates(CASES[name].event(), CASES[name].truth(), method)


def test_a_twist_past_the_counts_pole_is_refused():
    with pytest.raises(ld.InputError, match="cumulant is finite"):
        est.generate(CASES["light"].event(), twist=0.5)


def test_tuning_a_lower_tail():
    found = est.tune(ld.Sum(ld.Exponential(1), ld.Poisson(20)).tail(at_most=5), samples=4000, rng=1)
    assert found.twist == pytest.approx(-1, rel=0.2)
