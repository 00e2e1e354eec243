"""Levels that the Lundberg root's twist alone reaches in the wrong way, or cannot reach; and ties."""

import pytest

import estimators as est
import ldtools as ld
from tests.models.queue.cases import Deterministic, Exponential, Queue, Renewal
from tests.models.queue.references import ModulatedQueue, phase_type_wait, two_phases
from tests.support import SIGMAS, assert_covers, assert_estimates

RARE_BURST = two_phases(1e-10, 0.01), [0.5, 2]
BURSTS = Queue(ld.MMPP(*RARE_BURST), Exponential(1))
BURST_TRUTH = ModulatedQueue(*RARE_BURST)


def process(*moves, **options):
    class Process(ld.ArrivalProcess):
        def transitions(self):
            return [ld.Transition(*move) for move in moves]

    return Process(**options)


ALTERNATING = process((0, 1, 1, ld.Uniform(0.2, 0.6)), (1, 0, 1, ld.Uniform(3, 4)))


def test_a_rare_burst():
    assert_estimates(BURSTS.backlog(20), BURST_TRUTH.backlog(20), max_scv=10)


@pytest.mark.parametrize("kind", ["backlog", "wait"])
def test_levels_on_both_sides_of_where_a_burst_takes_over(kind):
    result = est.generate(getattr(BURSTS, kind)(20), levels=[5, 60]).run(rng=1, workers=1)
    assert result.status == "converged"
    for level, found in [*result.levels.items(), (20, result)]:
        assert_covers(found, getattr(BURST_TRUTH, kind)(int(level)))


def test_sensitivities_to_both_phases():
    found = est.generate(BURSTS.backlog(20), sensitivity=True).run(samples=50_000, rng=1, workers=1).sensitivity
    generator, rates = RARE_BURST
    moved = {
        "arrivals.rates[0]": (ModulatedQueue(generator, [0.5 + 1e-7, 2]), 1e-7),
        "arrivals.generator[0][1]": (ModulatedQueue(two_phases(1.001e-10, 0.01), rates), 1e-13),
    }
    for name, (queue, step) in moved.items():
        truth = (queue.backlog(20) - BURST_TRUTH.backlog(20)) / step
        assert abs(found[name].value - truth) <= SIGMAS * found[name].standard_error < 0.25 * truth


def test_a_burst_on_top_of_a_busy_spell():
    """A tenth of the probability is from bursts that start on a queue which the busy spell has built."""
    generator, rates = [[-1e-8, 1e-8, 0], [0.01, -0.010001, 1e-6], [0, 0.1, -0.1]], [0.3, 0.8, 5]
    event = Queue(ld.MMPP(generator, rates), Exponential(1)).backlog(150)
    assert_estimates(event, ModulatedQueue(generator, rates).backlog(150), rtol=0.01)


@pytest.mark.parametrize("capital", [10, 28, 300])
def test_a_rare_slow_branch(capital):
    probs, rates = [1 - 1e-6, 1e-6], [1, 0.1]
    arrivals = ld.MMPP(two_phases(1, 1), [0.5, 0.5])  # Poisson, which the heavy-tailed walks do not see
    event = ld.RiskModel(arrivals, ld.HyperExponential(probs, rates), 1).ruin(capital)
    assert_estimates(event, phase_type_wait(0.5, probs, rates, capital), rtol=0.01, max_scv=40)


def test_one_twist_warns_of_a_rare_burst():
    result = est.generate(BURSTS.wait(20), twist=ld.rate(BURSTS.wait(20)).twist).run(samples=100, rng=1, workers=1)
    assert not result.trustworthy and any("one twist" in warning for warning in result.warnings)


def test_a_bounded_wait():
    queue = Queue(ALTERNATING, Deterministic(1))  # every other customer waits for 1 less a short gap
    assert_estimates(queue.wait(0.5), 0.375, max_scv=3)
    assert_estimates(queue.wait(0.8 - 1e-6), 0.5 * 1e-6 / 0.4, max_scv=5)
    assert_estimates(queue.backlog(0), 0.5)
    assert_estimates(Queue(ALTERNATING, ld.Uniform(0, 1)).wait(0.79), 0.5 * 0.01**2 / 2 / 0.4, max_scv=10)


def test_levels_at_a_bound_are_impossible():
    queue = Queue(ALTERNATING, Deterministic(1))
    for event in (
        queue.wait(0.8),
        queue.wait(5),
        queue.backlog(1),
        ld.RiskModel(ALTERNATING, queue.service, 1).ruin(0.8),
    ):
        assert ld.exact(event).probability == 0 and est.generate(event).run().status == "foregone"


def test_a_bounded_backlog_of_batches():
    """Of a batch of 3, a short gap of under 0.25 leaves all present, and a long one nobody."""
    pairs = process((0, 1, 1, ld.Uniform(0.2, 0.6)), (1, 0, 1, ld.Uniform(3, 4)), batch=Deterministic(3))
    queue = Queue(pairs, Deterministic(0.25))
    assert_estimates(queue.backlog(2), 0.5 * 0.05 / 0.4)
    assert ld.exact(queue.backlog(3)).probability == 0


def test_three_services_a_slot():
    slots = Renewal(Deterministic(1), batch=ld.Empirical([0] * 7 + [6] * 5))
    assert_estimates(Queue(slots, Deterministic(1 / 3)).backlog(60), (5 / 7) ** 21)


@pytest.mark.parametrize("method", ["auto", "crude"])
def test_ties_among_some_fixed_gaps(method):
    """In doubles 0.4 − 0.1 is above 0.3. Customers wait for 0, then 0.3 or under 0.3, then 0.5 or under 0.5."""
    arrivals = process(
        (0, 1, 0.5, Deterministic(0.1)),
        (0, 1, 0.5, ld.Uniform(0.2, 0.4)),
        (1, 2, 1, Deterministic(0.2)),
        (2, 0, 1, ld.Uniform(3, 4)),
    )
    assert_estimates(Queue(arrivals, Deterministic(0.4)).wait(0.3), (0.5 + 0.5 * 0.5) / 3, method)


def test_a_level_too_rare_to_guide_to_is_refused():
    with pytest.raises(ld.NoMethodError, match="too small"):
        est.generate(ld.RiskModel(ld.PoissonProcess(1), ld.Weibull(0.5, 1), 3).ruin(1e13))


def test_the_papers_heavy_twists_at_their_edges():
    queue = Queue(ld.PoissonProcess(0.25), ld.Weibull(0.5, 1))
    result = est.generate(queue.wait(0), "boots-shahabuddin").run(samples=20_000, rng=1, workers=1)
    assert_covers(result, queue.load, slack=result.bias + 0.01)
    result = est.generate(queue.wait(400), "hazard-twist", w=3).run(samples=100, rng=1, workers=1)
    assert "no error bar" in result.warnings[0]
