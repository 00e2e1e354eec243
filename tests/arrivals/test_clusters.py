"""Cluster processes: ψ_N against the laws of cluster sizes, its formulas, and bad input."""

import math
import pickle

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import ldtools as ld

DELAY = ld.Exponential(2)
SIZES = np.arange(1, 4000)


def borel(branching):
    """The log chances of the sizes of a Poisson cascade."""
    return (SIZES - 1) * np.log(branching * SIZES) - branching * SIZES - special.gammaln(SIZES + 1)


def value_of(formula, process, theta=0.0):
    symbols = {symbol: theta for symbol in formula.expression.free_symbols if symbol.name == "theta"}
    return float(sp.N(formula.expression.subs(process.symbol_values | symbols)))


@pytest.mark.parametrize("theta", [-4, -1e-9, 0.1, 0.3])
def test_hawkes_psi_is_that_of_borel_clusters(theta):
    hawkes = ld.HawkesProcess(3, 0.4, DELAY)
    chances = np.exp(borel(0.4))
    tilted = np.exp(borel(0.4) + theta * SIZES)
    change = chances[:1000] @ np.expm1(theta * SIZES[:1000]) + (tilted - chances)[1000:].sum()
    assert hawkes.psi(theta) == pytest.approx(3 * change, rel=1e-10)
    assert hawkes.psi(theta, 1) == pytest.approx(3 * tilted @ SIZES, rel=1e-10)
    assert value_of(hawkes.formulas["psi"], hawkes, theta) == pytest.approx(3 * change, rel=1e-5)


def test_hawkes_domain_ends_where_the_twisted_branching_is_1():
    hawkes = ld.HawkesProcess(3, 0.4, DELAY)
    end = 0.4 - 1 - math.log(0.4)
    assert value_of(hawkes.formulas["domain_end"], hawkes) == pytest.approx(end, rel=1e-13)
    assert hawkes.psi(end - 1e-14) == pytest.approx(3 * (1 / 0.4 - 1), rel=1e-6)
    assert hawkes.psi(end + 1e-9) == math.inf
    assert hawkes.kappa(-100.0) == pytest.approx(-end, rel=1e-12)


def test_geometric_offspring_give_a_square_root():
    process = ld.ClusterProcess(2, ld.NegativeBinomial(0.5, 1), DELAY, cascade=True, count_centres=True)
    expected = 2 * (1.5 - math.sqrt(2.25 - 2 * math.exp(0.1)) - 1)  # the lesser root of F (3 − F) = 2 exp θ
    assert process.psi(0.1) == pytest.approx(expected, rel=1e-12)
    assert value_of(process.formulas["psi"], process, 0.1) == pytest.approx(expected, rel=1e-12)
    assert value_of(process.formulas["domain_end"], process) == pytest.approx(math.log(9 / 8), rel=1e-12)


def test_without_a_closed_form_the_equation_is_given():
    process = ld.ClusterProcess(2, ld.NegativeBinomial(0.5, 1.7), DELAY, cascade=True)
    assert not process.formulas["psi"].closed_form
    assert "F(theta)" in str(process.formulas["branching_equation"])
    assert process.mean_rate == pytest.approx(2)


def test_neyman_scott_counts_children_only():
    process = pickle.loads(pickle.dumps(ld.ClusterProcess(2, ld.Poisson(3), DELAY)))
    assert process.psi(0.7) == pytest.approx(2 * math.expm1(3 * math.expm1(0.7)), rel=1e-13)


@given(
    offspring=st.sampled_from([ld.Poisson(0.5), ld.Bernoulli(0.5), ld.Discrete([0, 1, 5], [0.7, 0.2, 0.1])]),
    cascade=st.booleans(),
    count_centres=st.booleans(),
    theta=st.floats(-5, 0.015),
)
def test_the_gaps_cumulant_undoes_psi(offspring, cascade, count_centres, theta):
    process = ld.ClusterProcess(1e4, offspring, DELAY, cascade, count_centres)
    assert process.kappa(-process.psi(theta)) == pytest.approx(-theta, rel=1e-9, abs=1e-300)


def test_no_branching_is_poisson():
    queue = ld.SingleServerQueue(ld.HawkesProcess(0.5, 0, DELAY), ld.Exponential(1))
    assert float(ld.exact(queue.backlog(9)).probability) == pytest.approx(0.5**10)


@pytest.mark.parametrize(
    "ask",
    [
        lambda process: process.mean_rate,
        lambda process: ld.InfiniteServerQueue(process, DELAY).occupancy(5),
        lambda process: ld.SingleServerQueue(process, DELAY),
        lambda process: ld.Queue(process, DELAY, 3, 3),
        lambda process: ld.RiskModel(process, DELAY, 100).ruin(5),
    ],
)
def test_a_steady_state_needs_branching_below_1(ask):
    with pytest.raises(ld.InputError, match="no steady state, as each arrival sets off 1 others"):
        ask(ld.HawkesProcess(1, 1, DELAY))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: ld.HawkesProcess(1, 2, ld.Bernoulli(0.5)), "with no delay"),
        (lambda: ld.HawkesProcess(1, -0.1, DELAY), "branching: must not be negative"),
        (lambda: ld.ClusterProcess(1, DELAY, DELAY), "offspring: must be a law on 0, 1, 2"),
        (lambda: ld.ClusterProcess(1, ld.Deterministic(0), DELAY), "nobody ever arrives"),
    ],
)
def test_bad_clusters_are_refused(make, cause):
    with pytest.raises(ld.InputError, match=cause):
        make()
