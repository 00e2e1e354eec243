"""Fits of arrival processes to traces whose truth is known: python -m benchmarks.traces [buffers | alarms | ranges]

The simulators here share no code with those that judge a fit.
"""

import json
import math
import os
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np

import ldtools as ld
from benchmarks.support import report
from ldtools.data.tables import toml_of
from ldtools.numerics.arrays import Array

ARRIVALS = 200_000
MMPPS = {
    "slow switching": ld.MMPP([[-0.01, 0.01], [0.03, -0.03]], [0.6, 2.2]),
    "fast switching": ld.MMPP([[-1, 1], [3, -3]], [2, 10]),
    "on and off": ld.MMPP([[-0.1, 0.1], [0.2, -0.2]], [0, 3]),
    "mild contrast": ld.MMPP([[-0.02, 0.02], [0.02, -0.02]], [0.8, 1.2]),
    "rare bursts": ld.MMPP([[-0.005, 0.005], [0.5, -0.5]], [1, 10]),
}
PROBLEM = """
model = {{ kind = "arrivals", arrivals = {} }}
event = {{ kind = "count", above = 1, time = 1 }}
"""


def mmpp_times(process: ld.MMPP, count: int, rng: np.random.Generator) -> Array:
    """Of two phases: the stays alternate, and each holds a Poisson number of uniform arrivals."""
    leaving = -np.diag(process.generator)
    pairs = math.ceil(2 * count / process.mean_rate / (1 / leaving).sum()) + 20
    stays = (rng.standard_exponential((pairs, 2)) / leaving).ravel()
    counts = rng.poisson(stays * np.tile(process.rates, pairs))
    return np.sort(np.cumsum(stays).repeat(counts) - stays.repeat(counts) * rng.random(counts.sum()))[:count]


def hawkes_times(process: ld.HawkesProcess, count: int, rng: np.random.Generator) -> Array:
    """Generation by generation."""
    generations = [np.cumsum(rng.exponential(1 / process.rate, count))]
    while generations[-1].size:
        parents = generations[-1].repeat(rng.poisson(process.branching, generations[-1].size))
        generations.append(parents + rng.exponential(process.delay.mean, parents.size))
    return np.sort(np.concatenate(generations))[:count]


def thinned_times(rate: Callable[[Array], Array], most: float, until: float, rng: np.random.Generator) -> Array:
    times = np.sort(rng.uniform(0, until, rng.poisson(most * until)))
    return times[rng.uniform(0, most, times.size) < rate(times)]


def buffer(arrivals: ld.ArrivalProcess, service_rate: float) -> float:
    return ld.size(ld.SingleServerQueue(arrivals, ld.Exponential(service_rate)).backlog(0), 1e-9).value


def children_seconds() -> float:
    return os.times().children_user + os.times().children_system


def cold_fit(times: Array) -> tuple[ld.ArrivalProcess, float]:
    """The command's best fit with nothing compiled, by way of a problem file, and the processor time that it took."""
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(log := Path(folder, "times.csv"), times)
        command = [sys.executable, "-c", "from estimators.cli import main; main()", "fit", str(log)]
        before = children_seconds()
        printed = subprocess.check_output(
            [*command, "--arrivals", "--timestamps", "--json"], env=os.environ | {"NUMBA_CACHE_DIR": folder}
        )
        seconds = children_seconds() - before
        (problem := Path(folder, "problem.toml")).write_text(PROBLEM.format(toml_of(json.loads(printed)["best"])))
        return ld.load(problem).model.arrivals, seconds


def buffers() -> None:
    for seed, (name, truth) in enumerate(MMPPS.items()):
        fitted, seconds = cold_fit(mmpp_times(truth, ARRIVALS, np.random.default_rng(seed)))
        found, true = (buffer(arrivals, truth.mean_rate / 0.8) for arrivals in (fitted, truth))
        report(f"{name}: {fitted.key}'s buffer of {found:g} against {true:g}", 100 * abs(found / true - 1), "≤ 20", "%")
        report(f"{name}: the command, compiling included", seconds, "≤ 30", " s")


def alarms(count: int = 2000, traces: int = 25) -> None:
    """How often the true family's fit is said not to reproduce its trace."""
    hawkes = ld.HawkesProcess(1, 0.7, ld.Exponential(1))
    sources = [
        ("poisson", lambda rng: np.cumsum(rng.exponential(size=count))),
        ("renewal", lambda rng: np.cumsum(rng.lognormal(0, 1.2, count))),
        ("mmpp", lambda rng: mmpp_times(MMPPS["slow switching"], count, rng)),
        ("mmpp", lambda rng: mmpp_times(MMPPS["rare bursts"], count, rng)),
        ("hawkes", lambda rng: hawkes_times(hawkes, count, rng)),
        ("periodic", lambda rng: thinned_times(lambda t: 1 + 0.8 * np.sin(t / 30), 2, count, rng)),
    ]
    raised: Counter[str] = Counter()
    for family, source in sources:
        for seed in range(traces):
            result = ld.fit(source(np.random.default_rng(seed)), arrivals=True, timestamps=True, family=family)
            raised[family] += not result.candidates[0].figures["reproduces"]
    print(f"rejected, in {len(sources) * traces} traces of {count:,} arrivals: {dict(raised)}")


def ranges(count: int = 4000, traces: int = 60) -> None:
    """How often the range from 39 resamples holds the chance of the true buffer, with about 60 bursts in a trace."""
    truth, service = ld.MMPP([[-0.02, 0.02], [0.06, -0.06]], [0.5, 2.5]), ld.Exponential(1 / 0.7)
    level = buffer(truth, service.rate)
    verdicts: Counter[str] = Counter()
    for seed in range(traces):
        gaps = np.diff(mmpp_times(truth, count, np.random.default_rng(seed)))
        queue = ld.SingleServerQueue(ld.fit(gaps, arrivals=True, family="mmpp").best, service)
        low, high = ld.exact(queue.backlog(level), uncertainty=39, rng=seed).uncertainty.interval
        verdicts["too low" if high < 1e-9 else "too high" if low > 1e-9 else "holds"] += 1
    print(f"ranges, in {traces} traces of {count:,} arrivals: {dict(verdicts)}")


if __name__ == "__main__":
    for study in sys.argv[1:] or ["buffers", "alarms", "ranges"]:
        {"buffers": buffers, "alarms": alarms, "ranges": ranges}[study]()
