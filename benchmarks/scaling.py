"""Start-up, memory, and growth with the problem's size. Usage: python -m benchmarks.scaling"""

import os
import subprocess
import sys
import tempfile
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np

import estimators as est
import ldtools as ld
from benchmarks import support
from benchmarks.support import report, seconds, side_by_side

EXAMPLES = Path(__file__).parent.parent / "examples"


def _mmpp_wait(phases: int) -> ld.Event:
    generator = np.roll(np.eye(phases), 1, axis=1) - np.eye(phases)
    return ld.SingleServerQueue(ld.MMPP(generator, np.linspace(0.2, 1, phases)), ld.Gamma(2, 2)).wait(60)


GROWING: dict[str, tuple[Callable[[int], ld.Event], int]] = {
    "sum, terms": (support.exponential_sum, 100),
    "occupancy, speed": (support.fast_source, 300),
    "first passage, states": (support.ridder, 500),
    "backlog, level": (lambda level: support.mm1().backlog(level), 400),
    "heavy wait, level": (lambda level: support.weibull_wait(0.5, level), 800),
    "MMPP wait, phases": (_mmpp_wait, 3),
}


def command(*words: object, **environment: str) -> int:
    """Run the command line in a new process; its peak memory."""
    call = [sys.executable, "-c", "from estimators.cli import main; main()", *map(str, words)]
    process = subprocess.Popen(call, env=os.environ | environment, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"ldtools {' '.join(call[3:])} failed")
    return usage.ru_maxrss


def start_up() -> None:
    report("ldtools --help", *side_by_side(lambda: command("--help")), "≤ 0.3", " s")
    with tempfile.TemporaryDirectory() as cache:

        def readme() -> None:
            words = ("validate", EXAMPLES / "h2m-infinity.toml", "--seed", 1)
            command(*words, LDTOOLS_CACHE=cache, NUMBA_CACHE_DIR=cache)

        report("the README's run, with empty caches", seconds(readme), "≤ 30", " s")
        report("the README's run, again", *side_by_side(readme, rounds=2), "≤ 4", " s")


def memory() -> None:
    _, few, many = (command("estimate", EXAMPLES / "sum.toml", "--samples", count) for count in (1e5, 1e5, 1e8))
    report("peak memory, 1e8 replications over 1e5", many / few, "≤ 1.1")


def _peak(work: Callable[[], object]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def growth(name: str, make: Callable[[int], ld.Event], size: int) -> None:
    for task, answer in (("exact", ld.exact), ("estimate", lambda e: est.generate(e).run(rng=1, workers=1))):
        works = [lambda n=n, answer=answer: answer(make(n)) for n in (size, 10 * size)]
        (small, large), (light, heavy) = side_by_side(*works, rounds=1), map(_peak, works)
        print(
            f"{name} {size} to {10 * size}, {task}: time {large / small:.2g}× (to {large:.2g} s), "
            f"memory {heavy / light:.2g}× (to {heavy / 1e6:.0f} MB)",
            flush=True,
        )


def data() -> None:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "service.csv"
        np.savetxt(file, np.random.default_rng(1).gamma(2, 0.5, 10**6), "%.9f", header="seconds", comments="")
        term = f"model.service={{law = 'empirical', file = '{file}'}}"
        took = seconds(lambda: command("validate", EXAMPLES / "buffer.toml", "--set", term, "--seed", 1))
        report("validate on a file of a million service times", took, unit=" s")


def main() -> None:
    start_up()
    memory()
    data()
    for name, (make, size) in GROWING.items():
        growth(name, make, size)


if __name__ == "__main__":
    main()
