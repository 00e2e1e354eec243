"""Hold the answers to one problem against each other, against plain simulation, and against a restatement.

A problem has at most four statistical comparisons, each allowed SIGMAS standard errors. With errors from 200 batches
chance exceeds that once in 800,000, so 1,000 problems raise a false alarm in 0.5% of runs. That leaves a factor of 4
for skewed weights before it reaches 2%.
"""

import math
import time
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import ldtools as ld
from benchmarks.study import answers, plain, restate, steps
from benchmarks.study.answers import FAULTS, Answer, Outcome, Verdict, guarded
from benchmarks.study.draws import Random
from benchmarks.study.kinds import KINDS, Problem

SIGMAS = 5
ERROR_FACTOR = 3  # a numerical error is an estimate, not a bound
ROUNDING = 1e-9  # restating moves parameters by an ulp, which a deep tail magnifies
RATE_TOLERANCE = 1e-5  # a rate claims no error, and is printed with about six digits
TABULATED_TOLERANCE = 1e-3  # unless a note says that it has "about three digits", or it is a Markov model's
BAD_FACTOR = 3  # an approximation that is further off must warn
GOOD_FACTOR = 1.5  # and one that is nearer should not
SAMPLING_SECONDS = 2
SLOW_SECONDS = 10  # an answer that took longer is not asked for again in other words, to leave time for more problems
OTHER_UNITS = (3, 60, 1e-3, 86_400, 1e-7)


class Finding(NamedTuple):
    check: str
    verdict: Verdict


class Report(NamedTuple):
    findings: list[Finding]
    problem: str = ""

    @property
    def faults(self) -> list[Finding]:
        return [finding for finding in self.findings if finding.verdict.outcome in FAULTS]


def _distance(first: Answer, second: Answer) -> float:
    return 0 if first.log == second.log else abs(first.log - second.log)  # both may be −∞


def _allowance(*both: Answer) -> float:
    """How far apart the logarithms may be."""
    statistical = SIGMAS * math.hypot(*(answer.standard_error for answer in both))
    return statistical + ERROR_FACTOR * sum(answer.error for answer in both) + ROUNDING


def same_probability(first: Answer, second: Answer) -> Verdict:
    """Whoever claims an error is held to it, with or without a warning."""
    figures = f"{first} against {second}"
    if second.at_most and first.log <= second.log:
        return Verdict(Outcome.SKIPPED, figures)  # too weak to count as agreement
    if not _distance(first, second) <= _allowance(first, second):
        return Verdict(Outcome.MISS, figures)
    return Verdict(Outcome.WARNED if first.warning or second.warning else Outcome.AGREE, figures)


def near_enough(approximation: Answer, truth: Answer) -> Verdict:
    distance, doubt = _distance(approximation, truth), _allowance(truth)
    if approximation.warning:
        outcome = Outcome.NEEDLESS if distance + doubt < math.log(GOOD_FACTOR) else Outcome.WARNED
    else:
        outcome = Outcome.AGREE if distance - doubt <= math.log(BAD_FACTOR) else Outcome.MISS
    return Verdict(outcome, f"{approximation} against {truth}")


def _is_rough(rate: ld.Rate) -> bool:
    """Read off sample paths, and not solved for."""
    return getattr(rate, "source", "") == "particles"


def same_rate(first: ld.Rate, second: ld.Rate) -> Verdict:
    figures = f"exponent {first.exponent:.10g} against {second.exponent:.10g}"
    if _is_rough(first) or _is_rough(second):
        return Verdict(Outcome.SKIPPED, figures)
    is_tabulated = any("about three digits" in note for note in first.notes + second.notes)
    tolerance = TABULATED_TOLERANCE if is_tabulated or hasattr(first, "source") else RATE_TOLERANCE
    if math.isclose(first.exponent, second.exponent, rel_tol=tolerance, abs_tol=tolerance):
        return Verdict(Outcome.AGREE, figures)
    return Verdict(Outcome.WARNED if answers.doubts(first) or answers.doubts(second) else Outcome.MISS, figures)


def _compared(judge: Callable[[Any, Any], Verdict], answer: Any, reference: Any) -> Verdict:
    """An answer's own failure is its verdict; a missing reference is counted where it failed."""
    if isinstance(answer, Verdict):
        return answer
    if isinstance(reference, Verdict):
        return Verdict(Outcome.SKIPPED, f"nothing to compare with ({reference.outcome}: {reference.figures})")
    return judge(answer, reference)


def _answered(answer: Any) -> Verdict:
    return answer if isinstance(answer, Verdict) else Verdict(Outcome.AGREE)


def _simulated(event: ld.Event, rng: Random) -> Answer:
    probability, error, at_most = plain.frequency(event, rng)
    return Answer(math.log(probability), error, source="plain simulation", at_most=at_most)


def _twin(problem: Problem, given: ld.Event, rng: Random) -> tuple[str, ld.Event | Verdict]:
    """One of the restatements that apply, by name."""
    for name in rng.permutation(["units", *restate.RESTATEMENTS]).tolist():
        if name != "units":
            twin = guarded(lambda name=name: restate.restated(given, name))
        elif given is problem.event:
            twin = guarded(lambda: restate.in_units(given, float(rng.choice(OTHER_UNITS))))
        else:
            twin = problem.event
        if twin is not given:
            return name, twin
    return "units", Verdict(Outcome.SKIPPED, "no restatement applies")


def examine(problem: Problem, rng: Random, seconds: float = SAMPLING_SECONDS) -> Report:
    event = guarded(lambda: restate.in_units(problem.event, problem.per))
    if isinstance(event, Verdict):
        return Report([Finding("set-up", event)], f"{restate.written(problem.event)} in units of {problem.per}")
    seeds = rng.integers(2**32, size=2).tolist()
    simulation, restating = rng.spawn(2)
    verbs = {
        "rate": answers.rate,
        "exact": answers.exact,
        "estimate": lambda event: answers.estimate(event, seeds.pop(), seconds),
    }
    got, slow = {}, {}
    for verb, ask in verbs.items():
        started = time.process_time()
        got[verb] = guarded(lambda ask=ask: ask(event))
        slow[verb] = time.process_time() - started > SLOW_SECONDS
    findings = [Finding(f"{verb} answers", _answered(answer)) for verb, answer in got.items()]

    def hold(check: str, judge: Callable[[Any, Any], Verdict], verb: str, reference: Any) -> None:
        if not isinstance(got[verb], Verdict):
            findings.append(Finding(check, _compared(judge, got[verb], reference)))

    hold("estimate = exact", same_probability, "estimate", got["exact"])
    references = [got["exact"], got["estimate"]]
    if problem.plain:
        seen = guarded(lambda: _simulated(problem.event, simulation))
        findings.append(Finding("plain simulation answers", _answered(seen)))
        hold("exact = plain", same_probability, "exact", seen)
        hold("estimate = plain", same_probability, "estimate", seen)
        references.insert(1, seen)
    truth = next((answer for answer in references if isinstance(answer, Answer) and not answer.at_most), references[0])
    approximation = guarded(lambda: answers.approximation(event))
    findings.append(Finding("approximation", _compared(near_enough, approximation, truth)))

    if problem.stepwise:
        stepped = guarded(lambda: verbs["estimate"](restate.restated(event, steps.AS_STEP_FUNCTION)))
        findings.append(Finding("estimate restated: step function", _compared(same_probability, stepped, truth)))
        return Report(findings, restate.written(event))

    name, twin = _twin(problem, event, restating)
    for verb, ask in verbs.items():
        if isinstance(got[verb], Verdict) or (verb != "rate" and "cumulant" in name):  # which gives rates alone
            continue
        if slow[verb]:
            again = Verdict(Outcome.SKIPPED, "too slow to ask twice")
        elif verb == "rate" and (_is_rough(got[verb]) or name == "markov model"):  # whose exponent counts attempts
            again = Verdict(Outcome.SKIPPED, "the exponents need not be equal")
        else:
            again = twin if isinstance(twin, Verdict) else guarded(lambda ask=ask: ask(twin))
        judge = same_rate if verb == "rate" else same_probability
        findings.append(Finding(f"{verb} restated: {name}", _compared(judge, again, got[verb])))
    return Report(findings, restate.written(event))


def attempt(seed: int, kind: str, seconds: float = SAMPLING_SECONDS) -> Report:
    rng = np.random.default_rng([seed, zlib.crc32(kind.encode())])
    problem = guarded(lambda: KINDS[kind](rng))
    return Report([Finding("set-up", problem)]) if isinstance(problem, Verdict) else examine(problem, rng, seconds)
