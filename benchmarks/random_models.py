"""Hold the product's answers to seeded random problems against each other, plain simulation and identities.

Each fault is printed with the command that runs it again. The status is 1 if there is an unwarned miss, a crash or a
hang. A correct product gets that by chance in under 2% of runs.
"""

import argparse
import collections
import multiprocessing
import os
import signal
import sys
import time
from collections.abc import Callable, Iterator
from multiprocessing.connection import Connection, wait
from typing import NamedTuple

from benchmarks.study.answers import FAULTS, Outcome, Verdict
from benchmarks.study.checks import Finding, Report, attempt
from benchmarks.study.kinds import KINDS, TURNS

COUNT = 600
PROGRESS_EVERY = 50

Attempt = Callable[[int, str], Report]  # of a seed and a kind


class Task(NamedTuple):
    seed: int
    kind: str


class Done(NamedTuple):
    task: Task
    report: Report
    seconds: float  # of processor time


def _serve(pipe: Connection, attempt: Attempt) -> None:
    while task := pipe.recv():
        started = time.process_time()
        report = attempt(*task)
        pipe.send(Done(task, report, time.process_time() - started))


class Worker:
    """A process of its own, so that a problem that kills it costs the study that problem alone."""

    def __init__(self, attempt: Attempt) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(theirs, attempt))
        self.process.start()
        theirs.close()

    def give(self, task: Task) -> None:
        self.task = task
        self.pipe.send(task)

    def take(self) -> Done:
        try:
            return self.pipe.recv()
        except (EOFError, ConnectionError):
            self.process.join()
        outcome = Outcome.HANG if self.process.exitcode == -signal.SIGVTALRM else Outcome.CRASH
        verdict = Verdict(outcome, f"it ended with status {self.process.exitcode}")
        return Done(self.task, Report([Finding("the process", verdict)]), 0)


def run(tasks: list[Task], workers: int, attempt: Attempt = attempt) -> Iterator[Done]:
    waiting = collections.deque(tasks)
    busy: dict[Connection, Worker] = {}
    try:
        while waiting or busy:
            while waiting and len(busy) < workers:
                worker = Worker(attempt)
                worker.give(waiting.popleft())
                busy[worker.pipe] = worker
            for pipe in wait(list(busy)):
                worker = busy[pipe]
                yield worker.take()
                if waiting and worker.process.is_alive():
                    worker.give(waiting.popleft())
                else:
                    busy.pop(pipe).process.kill()
    finally:
        for worker in busy.values():
            worker.process.kill()


def table(tally: collections.Counter[tuple[str, Outcome]]) -> str:
    checks = sorted(
        {check for check, _ in tally}, key=lambda check: ("restated" in check, "answers" not in check, check)
    )
    rows = [["Check", *Outcome], ["---"] * (len(Outcome) + 1)]
    rows += [[check, *(str(tally[check, outcome]) for outcome in Outcome)] for check in checks]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in rows)


def _show(done: Done, findings: list[Finding]) -> None:
    seed, kind = done.task
    print(f"--first {seed} --count 1 --kind {kind}  ({done.seconds:.1f} s)\n    {done.report.problem}")
    for check, (outcome, figures) in findings:
        print(f"    {outcome.upper() if outcome in FAULTS else outcome}, {check}: {figures}")


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=COUNT)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--kind", default="", help=f"only kinds whose name holds this: {', '.join(KINDS)}")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--slow", type=float, default=20, help="also list problems that take more seconds than this")
    parser.add_argument("--verbose", action="store_true", help="also list refusals, warnings and what was not judged")
    options = parser.parse_args()
    options.kinds = [options.kind] if options.kind in KINDS else [kind for kind in TURNS if options.kind in kind]
    if not options.kinds or options.workers < 1:
        parser.error("there must be a kind with that name, and a worker")
    return options


def main() -> int:
    options = _options()
    seeds = range(options.first, options.first + options.count)
    tasks = [Task(seed, options.kinds[seed % len(options.kinds)]) for seed in seeds]
    tally, faulty, seconds = collections.Counter(), 0, 0.0
    for count, done in enumerate(run(tasks, options.workers), 1):
        findings = done.report.findings
        tally.update((check.partition(":")[0], verdict.outcome) for check, verdict in findings)
        faulty, seconds = faulty + bool(done.report.faults), seconds + done.seconds
        remarkable = [finding for finding in findings if finding.verdict.outcome != Outcome.AGREE]
        listed = findings if options.count == 1 else remarkable if options.verbose else done.report.faults
        if listed or done.seconds > options.slow:
            _show(done, listed)
        if count % PROGRESS_EVERY == 0 or count == len(tasks):
            print(f"{count} of {len(tasks)} problems, {faulty} with a fault, in {seconds:.0f} s of processor time")
        sys.stdout.flush()
    print(f"\nSeeds {seeds.start} to {seeds.stop - 1}\n\n{table(tally)}")
    return int(faulty > 0)


if __name__ == "__main__":
    sys.exit(main())
