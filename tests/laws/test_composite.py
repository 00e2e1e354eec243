"""Mixtures and layers: what they know of themselves, and their atoms in each model, against closed forms."""

import functools
import math

import numpy as np
import pytest
from scipy import optimize

import estimators as est
import ldtools as ld
from estimators.samplers.cells import tabulate
from ldtools.laws import measure
from ldtools.models.queue import lattices

UNIT = ld.Exponential(1)
CLAIMS = ld.Empirical([1] * 60 + [2] * 30 + [30, 40, 50])
PROBLEM = """
[model]
kind = "risk"
arrivals = { process = "poisson", rate = 1 }
premium = 4
[model.claims]
law = "layer"
limit = 5
[model.claims.of]
law = "mixture"
probs = [0.5, 0.5]
laws = [{ law = "exponential", rate = 1 }, { law = "empirical", file = "x" }]
[event]
kind = "ruin"
capital = 0
"""


def assert_exact(event, truth, at_most=1e-9):
    found = ld.exact(event)
    assert abs(float(found.probability) / truth - 1) <= found.relative_error + 1e-14
    assert found.relative_error < at_most


def test_a_mixture_of_phases_has_phases():
    initial, generator = ld.Mixture([0.25, 0.75, 0], [UNIT, ld.Gamma(2, 3), ld.Lomax(1, 1)]).phase_type()
    assert initial == pytest.approx([0.25, 0.75, 0])
    assert generator.tolist() == [[-1, 0, 0], [0, -3, 3], [0, 0, -3]]


@pytest.mark.parametrize(
    "law, span",
    [
        (ld.Layer(ld.Empirical([1000.3, 1000.7, 1002]), 1000.1, 1), 0.2),
        (ld.Layer(ld.Poisson(3), 0.5), 0.5),
        (ld.Layer(ld.Deterministic(1.2), 1), 0.2),
        (ld.Mixture([0.5, 0.5], [ld.Deterministic(0), ld.Discrete([4, 6], [0.5, 0.5])]), 2),
        (ld.Layer(UNIT, limit=2), None),
    ],
)
def test_the_span(law, span):
    assert law.span == span


def test_a_limit_makes_any_tail_light_and_a_deductible_does_not():
    law = ld.GeneralizedPareto(2, 1)
    assert ld.Layer(law, limit=4).mean == pytest.approx(2, rel=1e-13)  # the integral of 1 / √(1 + 2x)
    assert not ld.Layer(law, limit=4).heavy_tailed
    assert (ld.Layer(law, 4).mean, measure.power_index(ld.Layer(law, 4))) == (math.inf, 0.5)


@pytest.mark.parametrize("deductible, limit", [(600, 2), (1, 1e-9)])
def test_a_far_or_thin_layer_keeps_its_digits(deductible, limit):
    mean = math.exp(-deductible) * -math.expm1(-limit)
    assert ld.Layer(UNIT, deductible, limit).mean == pytest.approx(mean, rel=1e-12, abs=0)


@pytest.mark.parametrize("limit, mean", [(math.inf, 1 / 1001), (1000, 1 / 1001 - 1 / 2001)])
def test_a_light_body_far_below_the_deductible_pays_nothing(limit, mean):
    law = ld.Layer(ld.Mixture([0.9, 0.1], [ld.Weibull(4, 1), ld.Lomax(2, 1)]), 1000, limit)
    assert (law.mean, len(measure.parts(law))) == (pytest.approx(mean / 10, rel=1e-12), 2)


def test_a_table_holds_atoms_in_order_among_the_pieces_of_the_density():
    table = tabulate(ld.Mixture([0.5, 0.5], [ld.Layer(UNIT, 1, 2), ld.Deterministic(0.5)]), cuts=[0, 1])
    e = math.exp(-1)
    assert np.exp(table.log_mass) == pytest.approx(np.array([1 - e, 1 + e - e**2, e**2]) / 2, rel=1e-12)
    assert (table.at(0)[1:] >= table.at(1)[:-1] - 1e-12).all()


def test_ruin_below_the_limit():
    """There the chance of survival is that without a limit, but for the factor 1 − load."""
    load = 0.5 * -math.expm1(-3)
    survival = (1 - load) * (2 - math.exp(-0.5))
    assert_exact(ld.RiskModel(ld.PoissonProcess(1), ld.Layer(UNIT, limit=3), 2).ruin(1), 1 - survival)


def test_ruin_far_below_the_limit():
    """Likewise, against claims without a limit."""
    claims = ld.Lomax(1.5, 1)
    whole, capped = (ld.RiskModel(ld.PoissonProcess(1), law, 4) for law in (claims, ld.Layer(claims, limit=9999)))
    survival = (1 - float(ld.exact(whole.ruin(4)).probability)) * (1 - 1.98 / 4) / (1 - 2 / 4)
    assert_exact(capped.ruin(4), 1 - survival)


def test_a_wait_where_a_service_and_a_gap_can_both_be_0():
    """The walk's ladder heights are exponential, so P(W > 0) = 1 − w."""
    p, q = math.exp(-0.5), math.exp(-0.25)
    w = optimize.brentq(lambda w: (1 - p + p / (1 - w)) * (1 - q + q / (1 + 2 * w)) - 1, 0.1, 0.9, xtol=1e-15)
    queue = ld.SingleServerQueue(ld.RenewalProcess(ld.Layer(ld.Exponential(0.5), 0.5)), ld.Layer(UNIT, 0.5))
    assert_exact(queue.wait(0), 1 - w, at_most=1e-5)


def test_piling_up_a_heavy_tail_keeps_the_chance_of_a_wait():
    event = ld.SingleServerQueue(ld.PoissonProcess(0.5), ld.Layer(ld.Lomax(3, 4), 1)).wait(30)
    piled = lattices.with_tail_piled(event)
    assert not piled.model.service.heavy_tailed
    assert_exact(piled, float(ld.exact(event).probability))


def test_a_response_at_0_counts_those_with_no_service_and_no_wait():
    p = math.exp(-1)
    assert_exact(ld.SingleServerQueue(ld.PoissonProcess(1), ld.Layer(UNIT, 1)).response(0), 1 - (1 - p) ** 2)


def test_the_loss_with_one_waiting_place():
    none_arrive = 1 - math.exp(-1) + math.exp(-1) * (1 + math.exp(-4)) / 2
    load = math.exp(-1) * -math.expm1(-2)
    assert_exact(ld.Queue(ld.PoissonProcess(1), ld.Layer(UNIT, 1, 2), 1, 1).loss(), 1 - 1 / (none_arrive + load))


def test_a_customer_whose_limit_ends_at_a_slot_has_left():
    queue = ld.InfiniteServerQueue(ld.RenewalProcess(ld.Deterministic(0.7)), ld.Layer(UNIT, limit=2.1))
    chances = functools.reduce(np.convolve, [[1 - stay, stay] for stay in np.exp([0, -0.7, -1.4])])
    assert_exact(queue.occupancy(1, 4.9), chances[2:].sum())


def test_gaps_of_0_make_geometric_batches():
    """Each run of them ends with the chance 1 / e."""
    runs = ld.RenewalProcess(ld.Layer(UNIT, 1))
    batches = ld.PoissonProcess(1, batch=ld.Geometric(math.exp(-1)))
    assert runs.psi([0.1, 0.45]) == pytest.approx(batches.psi([0.1, 0.45]), rel=1e-11)
    truth = ld.exact(ld.InfiniteServerQueue(batches, ld.Deterministic(1)).occupancy(9)).probability
    assert_exact(ld.InfiniteServerQueue(runs, ld.Deterministic(1)).occupancy(9), float(truth))


@pytest.mark.parametrize(
    "law, level, warns",
    [
        (ld.Layer(CLAIMS, limit=20), 70, False),
        (ld.Layer(CLAIMS, limit=20), 81, False),
        (ld.Layer(ld.Layer(CLAIMS, 10), 5, 35), 100, False),
        (ld.Layer(CLAIMS, limit=60), 250, False),
        (ld.Layer(CLAIMS, limit=60), 210, True),
        (ld.Layer(CLAIMS, 1), 100, True),
        (ld.Mixture([0.5, 0.5], [CLAIMS, ld.Bernoulli(0.5)]), 100, True),
    ],
)
def test_data_warns_of_its_tail_unless_it_reaches_a_cap(law, level, warns):
    warnings = ld.rate(ld.Sum(law, 4).tail(level)).warnings
    assert any("no tail" in warning for warning in warnings) == warns


@pytest.fixture
def problem(tmp_path):
    (tmp_path / "x").write_text("1\n9\n")
    (tmp_path / "problem.toml").write_text(PROBLEM)
    return tmp_path / "problem.toml"


def test_a_nested_file_is_found_and_a_limit_can_be_sized(problem):
    """With no capital the chance of ruin is the load."""
    mean = -math.expm1(-3) / 2 + (1 + 3) / 4
    assert ld.size(ld.load(problem), mean / 4, over="model.claims.limit").value == pytest.approx(3, rel=1e-7)


@pytest.mark.parametrize(
    "key, value, message",
    [
        ("limit", -1, "limit: must not be negative"),
        ("deductible", -1, "deductible: must not be negative"),
        ("of.probs", [0.5, 0.4], "of.probs: probabilities must sum to 1"),
        ("of.probs", [1], "of.laws: has 2 entries, but probs has 1"),
        ("of.laws[0].rate", 0, "of.laws[0].rate: must be positive"),
        ("of.laws[1].file", "y", "of.laws[1].file: cannot read"),
        ("of", {"law": "discrete", "values": [1, 2], "probs": [1]}, "of.probs: has 1 entries, but values has 2"),
    ],
)
def test_bad_input_names_the_nested_key(problem, key, value, message):
    with pytest.raises(ld.InputError) as caught:
        ld.load(problem, {f"model.claims.{key}": value})
    assert str(caught.value).startswith(f"model.claims.{message}")


def test_a_far_limit_leaves_the_estimator_for_heavy_tails():
    """One twist would aim at a claim of the full limit, and take millions of steps to find it."""
    event = ld.RiskModel(ld.PoissonProcess(1), ld.Layer(ld.Lomax(2.5, 1), limit=1e6), 1).ruin(1000)
    assert est.generate(event).method == "guided-ladder"


@pytest.mark.parametrize("method", ["tilted-conditional", "asmussen-kroese", "hazard-twist"])
def test_estimators_that_know_no_ties_refuse_atoms_beside_a_density(method):
    term = ld.Mixture([0.1, 0.9], [ld.Deterministic(9), ld.Lomax(3, 2)])
    with pytest.raises(ld.NoMethodError, match="no atoms"):
        est.generate(ld.Sum(term, 4).tail(18), method)
