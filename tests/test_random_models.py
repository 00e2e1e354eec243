"""A quick slice of the study in benchmarks/random_models.py, and proof that each of its checks can fail.

`validate` allows 4 standard errors, so a correct product fails one of these about once in 2,000 choices of seeds.
"""

import contextlib
import dataclasses
import json
import math

import numpy as np
import pytest

import estimators as est
import ldtools as ld
from benchmarks import problems, random_chains, random_models
from benchmarks.networks import move
from benchmarks.study import answers, checks, plain, restate, steps
from benchmarks.study.answers import Answer, Outcome, Verdict
from benchmarks.study.kinds import Problem
from tests.support import SIGMAS

WORK = 300_000  # customers in a plain simulation
# Each family and each style.
SLICE = [
    "smooth-passage",
    "smooth-occupancy",
    "heavy-tail",
    "lattice-tail",
    "lattice-backlog",
    "outlier-ruin",
    "slotted-steady",
    "slotted-wait",
    "slotted-response",
    "modes-tail",
    "scales-backlog",
    "smooth-servers-loss",
    "lattice-servers-delay",
    "slotted-servers-backlog",
    "echo-count",
    "shifts-occupancy",
    "markov-before",
]
# In ticks, and with no other restatement than its units.
THIRDS = Problem(ld.Sum(ld.Uniform(0, 3), 6).tail(15), per=3, plain=True)


@pytest.fixture(autouse=True)
def endless_patience(monkeypatch):
    """The study's limits on processor time would fail a slow machine. A timer of 0 is never set."""
    monkeypatch.setattr(answers, "HANG_SECONDS", 0)
    monkeypatch.setattr(answers, "KILL_SECONDS", 0)
    monkeypatch.setattr(checks, "SLOW_SECONDS", math.inf)


@pytest.mark.parametrize("kind", problems.KINDS)
def test_a_deep_problem_agrees_or_is_refused(kind):
    event = problems.problem(kind, np.random.default_rng(0))
    with contextlib.suppress(ld.NoMethodError):
        json.dumps(ld.rate(event).to_dict(), allow_nan=False)
    result = est.validate(event, rtol=0.02, rng=0, workers=1)
    json.dumps(result.to_dict(), allow_nan=False)
    if result.estimate is None or result.exact is None:
        assert "no method applies" in "; ".join(result.notes)
    else:
        assert result.agree and result.estimate.trustworthy, result


@pytest.mark.parametrize("kind", SLICE)
def test_a_random_problem_shows_no_fault(kind):
    report = checks.attempt(0, kind, seconds=60)
    assert not report.faults, report.problem


@pytest.fixture(scope="module")
def simulated():
    return checks._simulated(THIRDS.event, np.random.default_rng(0))


@pytest.fixture
def outcomes(monkeypatch, simulated):
    """Of THIRDS, restated in ticks."""
    monkeypatch.setattr(restate, "RESTATEMENTS", {})
    monkeypatch.setattr(checks, "_simulated", lambda *_: simulated)

    def examine():
        report = checks.examine(THIRDS, np.random.default_rng(0), seconds=60)
        return {check: verdict.outcome for check, verdict in report.findings if verdict.outcome != Outcome.AGREE}

    return examine


def spoil(monkeypatch, verb, factor, only=lambda event: True, **changes):
    honest = getattr(answers, verb)

    def spoilt(event, *options):
        answer = honest(event, *options)
        if not only(event):
            return answer
        if verb == "rate":
            return dataclasses.replace(answer, exponent=answer.exponent * factor)
        return answer._replace(log=answer.log + math.log(factor), **changes)

    monkeypatch.setattr(answers, verb, spoilt)


def test_honest_answers_pass_every_check(outcomes):
    assert outcomes() == {}


def test_plain_simulation_sees_an_error_that_both_answers_share(outcomes, monkeypatch):
    spoil(monkeypatch, "exact", 1.5)
    spoil(monkeypatch, "estimate", 1.5)
    assert outcomes() == {"exact = plain": Outcome.MISS, "estimate = plain": Outcome.MISS}


def test_plain_simulation_sees_a_likely_answer_for_an_impossible_event(monkeypatch):
    always_three = ld.InfiniteServerQueue(ld.RenewalProcess(ld.Deterministic(1)), ld.Deterministic(3)).occupancy(3)
    monkeypatch.setattr(answers, "exact", lambda event: Answer(math.log(0.5)))
    report = checks.examine(Problem(always_three, per=3, plain=True), np.random.default_rng(0))
    assert dict(report.findings)["exact = plain"].outcome == Outcome.MISS


@pytest.mark.parametrize(("verb", "factor"), [("exact", 1 + 1e-6), ("rate", 1.001), ("estimate", 1.3)])
def test_an_identity_sees_an_answer_that_depends_on_the_units(outcomes, monkeypatch, verb, factor):
    spoil(monkeypatch, verb, factor, only=lambda event: event is THIRDS.event)
    assert outcomes() == {f"{verb} restated: units": Outcome.MISS}


@pytest.mark.parametrize(
    ("factor", "warning", "outcome"),
    [(4, "", Outcome.MISS), (0.25, "", Outcome.MISS), (4, "beware", Outcome.WARNED), (1, "beware", Outcome.NEEDLESS)],
)
def test_an_approximation_must_warn_just_when_it_is_far_off(outcomes, monkeypatch, factor, warning, outcome):
    spoil(monkeypatch, "approximation", factor, warning=warning)
    assert outcomes() == {"approximation": outcome}


@pytest.mark.parametrize("log", [-math.inf, math.nan])
def test_zero_and_nan_are_misses(log):
    assert checks.same_probability(Answer(log), Answer(-5, 0.01)).outcome == Outcome.MISS
    assert checks.near_enough(Answer(log), Answer(-5, 0.01)).outcome == Outcome.MISS


_TANDEM = ld.MarkovModel(
    {"a": 1, "b": 0}, [move(1, a=1), move(2, "a > 0", a=-1, b=1), move("2*b", b=-1)], parameters={"K": 3}
)
NOT_OF_A_STEADY_QUEUE = {
    "cluster": ld.InfiniteServerQueue(ld.HawkesProcess(1, 0.5, ld.Gamma(2, 1)), ld.Exponential(1)).occupancy(4),
    "no delay": ld.RiskModel(ld.PoissonProcess(1, batch=ld.Poisson(2)), ld.Exponential(1), 3).ruin(6, 4),
    "constant rate": ld.InfiniteServerQueue(ld.PoissonProcess(2), ld.Exponential(1)).occupancy(3, 2),
    "steps": ld.InfiniteServerQueue(
        ld.TimeVaryingProcess(times=[0, 1, 3], rates=[2, 0, 5], period=4), ld.Exponential(1)
    ).occupancy(4, 7.5),
    "occupancy": ld.RenewalProcess(ld.Gamma(2, 2)).count(7, 5),
    "scale 1": ld.BirthDeath("0.5", "x", 6).first_passage(4, (0, 1)),
    "markov model": ld.BirthDeath("a", "x", 6, {"a": 0.5}).first_passage(1, (0.5, 1), start=4),
    "renamed": _TANDEM.reach("a >= K or b >= K", before="a + b == 0", within=(1, 4)),
    "split": _TANDEM.state("a + b >= K", time=2),
}


@pytest.mark.parametrize("name", NOT_OF_A_STEADY_QUEUE)
def test_a_restated_event_has_other_words_and_the_same_frequency(name):
    event = NOT_OF_A_STEADY_QUEUE[name]
    rng = np.random.default_rng(0)
    first = plain.frequency(event, rng, WORK)
    for twin in (restate.restated(event, name), restate.in_units(event, 60)):
        assert restate.written(twin) != restate.written(event)
        second = plain.frequency(twin, rng, WORK)
        error = math.hypot(first.relative_error, second.relative_error)
        assert abs(math.log(second.probability / first.probability)) <= SIGMAS * error


@pytest.mark.parametrize("name", [name for name in restate.RESTATEMENTS if name not in NOT_OF_A_STEADY_QUEUE])
def test_each_restatement_changes_the_words_and_not_the_problem(name):
    queue = ld.InfiniteServerQueue(ld.PoissonProcess(2, batch=ld.Deterministic(2)), ld.Exponential(3))
    event = queue.occupancy(9)
    twin = restate.restated(event, name)
    assert restate.written(twin) != restate.written(event)
    assert twin.model.arrivals.psi(0.1) == pytest.approx(2 * math.expm1(0.2))
    assert twin.model.service.kappa(1) == pytest.approx(math.log(1.5))


@pytest.mark.parametrize(
    "process",
    [
        ld.RenewalProcess(ld.Gamma(0.5, 1)),
        ld.HawkesProcess(1, 0.6, ld.Exponential(3)),
        ld.MMPP([[-0.2, 0.2], [1, -1]], [0.5, 6]),
    ],
    ids=lambda process: process.key,
)
def test_a_step_function_brings_as_many_arrivals_as_its_process(process):
    rng, twin = np.random.default_rng(0), steps.AS_STEP_FUNCTION[type(process)](process)

    def fifth_arrival():
        time, state = 0, twin.start
        for _ in range(5):
            gap, state = twin.step(state, rng)
            time += gap
        return time

    hits, seen = (
        np.array([fifth_arrival() <= 2 for _ in range(10_000)]),
        plain.frequency(process.count(4, 2), rng, WORK),
    )
    error = math.hypot(hits.std() / math.sqrt(hits.size), seen.probability * seen.relative_error)
    assert abs(hits.mean() - seen.probability) <= SIGMAS * error


def test_a_printed_problem_can_be_rebuilt():
    event = ld.SingleServerQueue(ld.PoissonProcess(0.1), ld.Empirical([1 / 3, 1 / 3, 2])).wait(4)
    rebuilt = eval(restate.written(event), vars(ld) | vars(ld.models))
    assert (rebuilt.above, list(rebuilt.model.service.values)) == (4, [1 / 3, 1 / 3, 2])


@pytest.mark.parametrize(
    ("factor", "status", "outcome"),
    [(1.04, "converged", Outcome.AGREE), (1.06, "converged", Outcome.MISS), (2, "unreliable", Outcome.WARNED)],
)
def test_a_chains_estimate_misses_if_it_converged_far_from_the_truth(factor, status, outcome):
    found = est.Estimate(factor * 1e-20, 0.01, (0, 1), 1, 10_000, 5000, 5000, 1, 0, "a method", status)
    assert random_chains.judged(found, Answer(math.log(1e-20))).outcome == outcome


def test_failures_are_told_apart():
    def for_ever():
        while True:
            with contextlib.suppress(Exception):
                sum(range(1000))

    assert answers.guarded(for_ever, seconds=0.05).outcome == Outcome.HANG
    assert answers.guarded(lambda: np.log(np.zeros(1))).outcome == Outcome.CRASH
    assert answers.guarded(lambda: ld.Exponential(-1)).outcome == Outcome.REFUSED


@pytest.mark.parametrize("outcome", Outcome)
def test_only_a_fault_fails_the_run_and_says_how_to_repeat_it(monkeypatch, capsys, outcome):
    report = checks.Report([checks.Finding("a check", Verdict(outcome))], "the problem")
    monkeypatch.setattr(random_models, "run", lambda tasks, _: (random_models.Done(task, report, 0) for task in tasks))
    monkeypatch.setattr("sys.argv", ["study", "--first", "7", "--count", "2", "--kind", "slotted-wait"])
    fault = outcome in (Outcome.MISS, Outcome.CRASH, Outcome.HANG)
    assert random_models.main() == fault
    assert ("--first 8 --count 1 --kind slotted-wait" in capsys.readouterr().out) == fault
