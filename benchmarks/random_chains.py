"""Hold the default estimator against enumeration, on seeded small Markov models with chances from 1e-4 to 1e-30.

A miss is a run that converged more than 4.5 standard errors from the exact value. A line is printed for each model
that did not simply agree, and `--count 1` prints the model too. The status is 1 if there is a miss, a crash or a hang.
"""

import argparse
import collections
import math
import os
import sys

import numpy as np

import estimators as est
import ldtools as ld
from benchmarks.random_models import Task, run, table
from benchmarks.study import answers, chains, restate
from benchmarks.study.answers import Answer, Outcome, Verdict, guarded
from benchmarks.study.checks import ERROR_FACTOR, ROUNDING, Finding, Report
from benchmarks.study.draws import Random

COUNT = 200
RTOL = 0.05
MAX_SECONDS = 20
SIGMAS = 4.5
LOG_COMMONEST, LOG_RAREST = math.log(1e-4), math.log(1e-30)
LEVEL_GROWTH = 1.4  # from one level that is tried to the next


def kind_of(seed: int) -> str:
    """The numbers of systems and of questions have no common factor, so the seeds go through every pair."""
    systems, questions = list(chains.SYSTEMS), list(chains.QUESTIONS)
    return f"{systems[seed % len(systems)]} {questions[seed % len(questions)]}"


def _rare_event(rng: Random, system_name: str, question: str) -> tuple[ld.Event, Answer]:
    """The level rises until the exact value passes a random goal. A system that is never in the range is redrawn."""
    while True:
        system = chains.SYSTEMS[system_name](rng, True)
        event, goal = chains.event_of(rng, system, question), rng.uniform(LOG_RAREST, LOG_COMMONEST)
        found, level = None, system.levels[0]
        while level in system.levels:
            event = chains.at_level(event, level)
            truth = answers.exact(event)
            if LOG_RAREST <= truth.log <= LOG_COMMONEST:
                found = event, truth
            if truth.log <= goal:
                break
            level = math.ceil(LEVEL_GROWTH * level)
        if found:
            return found


def judged(found: est.Estimate, truth: Answer) -> Verdict:
    figures = "; ".join([f"{found.status} after {found.samples:,} samples", str(truth), *found.warnings])
    if not found.probability:
        return Verdict(Outcome.MISS if found.status == "converged" else Outcome.WARNED, f"no hit, {figures}")
    ratio = math.exp(found.log10_probability * math.log(10) - truth.log)
    allowance = SIGMAS * found.relative_error * ratio + found.bias + ERROR_FACTOR * truth.error + ROUNDING
    figures = f"{ratio:.4g} times the truth ± {found.relative_error:.1%}, {figures}"
    if found.status != "converged":
        return Verdict(Outcome.WARNED, figures)
    return Verdict(Outcome.AGREE if abs(ratio - 1) <= allowance else Outcome.MISS, figures)


def attempt(seed: int, kind: str) -> Report:
    problem = guarded(lambda: _rare_event(np.random.default_rng(seed), *kind.split()))
    if isinstance(problem, Verdict):
        return Report([Finding("exact", problem)])
    event, truth = problem
    found = guarded(lambda: est.generate(event).run(rtol=RTOL, max_seconds=MAX_SECONDS, rng=seed, workers=1))
    verdict = found if isinstance(found, Verdict) else judged(found, truth)
    return Report([Finding("estimate", verdict)], restate.written(event))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=COUNT)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--kind", default="", help="only the seeds whose kind holds this, such as tandem or steady")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.count)
    tasks = [Task(seed, kind_of(seed)) for seed in seeds if options.kind in kind_of(seed)]
    tally, faulty, seconds = collections.Counter(), 0, 0.0
    for (seed, kind), report, spent in run(tasks, options.workers, attempt):
        ((check, (outcome, figures)),) = report.findings
        tally.update([(kind.split()[1], outcome), ("total", outcome)])
        faulty, seconds = faulty + bool(report.faults), seconds + spent
        if outcome != Outcome.AGREE or options.count == 1:
            print(f"seed {seed}, {kind} ({spent:.0f} s): {outcome}, {check}: {figures}", flush=True)
        if options.count == 1:
            print(report.problem)
    print(f"\nSeeds {seeds.start} to {seeds.stop - 1}, in {seconds:.0f} s of processor time\n\n{table(tally)}")
    return int(faulty > 0)


if __name__ == "__main__":
    sys.exit(main())
