import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

import ldtools as ld
from ldtools.arrivals.process import dynamics_of
from tests.support import BURSTY, H2

PROCESSES = [
    ld.PoissonProcess(2),
    ld.PoissonProcess(2, batch=ld.Geometric(0.6)),
    ld.RenewalProcess(H2),
    ld.RenewalProcess(ld.Gamma(2.5, 2.5), batch=ld.Poisson(2)),
    ld.RenewalProcess(ld.Deterministic(2)),
    BURSTY,
]


@given(theta=st.floats(-5, 5))
def test_poisson(theta):
    assert ld.PoissonProcess(3).psi(theta) == pytest.approx(3 * math.expm1(theta), rel=1e-11, abs=1e-290)
    compound = 3 * math.expm1(2 * math.expm1(theta))
    assert ld.PoissonProcess(3, batch=ld.Poisson(2)).psi(theta) == pytest.approx(compound, rel=1e-10, abs=1e-290)


@given(theta=st.floats(-3, 3))
def test_renewal_equals_the_same_process_as_a_map(theta):
    as_map = ld.MAP([[-1, 0], [0, -2]], [[0.8, 0.2], [1.6, 0.4]])
    for derivative in (0, 1):
        expected = pytest.approx(as_map.psi(theta, derivative), rel=1e-10, abs=1e-290)
        assert ld.RenewalProcess(H2).psi(theta, derivative) == expected


def test_mmpp_against_the_growth_of_its_generating_function():
    tilted = np.array([[-1, 1], [3, -3]]) + math.expm1(0.4) * np.diag([2, 10])
    growth = math.log(linalg.expm(21 * tilted).sum() / linalg.expm(20 * tilted).sum())
    assert BURSTY.psi(0.4) == pytest.approx(growth, rel=1e-10)
    assert BURSTY.mean_rate == pytest.approx(0.75 * 2 + 0.25 * 10)
    assert BURSTY.psi(1e-14) == pytest.approx(4e-14, rel=1e-9, abs=0)


@pytest.mark.parametrize("process", PROCESSES, ids=repr)
def test_formula_and_transitions_give_the_same_psi(process):
    formula = process.formulas["psi"]
    assert formula.closed_form
    value = formula.expression.subs(process.symbol_values | {formula.left.args[0]: 0.3})
    assert float(value) == pytest.approx(process.psi(0.3), rel=1e-10)
    reward = process.batch.kappa(0.3) if process.batch else 0.3
    assert dynamics_of(process).psi(np.array([reward]))[0][0] == pytest.approx(process.psi(0.3), rel=1e-10)
    assert process.kappa(-process.psi(0.3)) == pytest.approx(-reward, rel=1e-10)


def test_a_formula_says_when_it_is_implicit():
    assert not ld.RenewalProcess(ld.Uniform(0, 2)).formulas["psi"].closed_form
