"""Independent paths from time 0, for arrivals whose long run never looks like their start again."""

from types import CodeType
from typing import NamedTuple

import numba
import numpy as np

import ldtools as ld
from benchmarks.study.draws import MOST_AT_ONCE, CannotJudge, Random, cluster_arrivals, draw, lineage_of

RATE_PROBES = 100_001  # at which a formula's largest value is looked for
HEADROOM = 1.05  # for a peak between them
FUNCTIONS = {"min": np.minimum, "max": np.maximum, "pi": np.pi} | {
    name: getattr(np, name) for name in ("sin", "cos", "exp", "floor", "mod")
}
TRIAL_PATHS = 50  # which measure the cost of one
FEWEST_PATHS = 400  # two for each batch mean
FIRST_HORIZON = 20  # in gaps and delays, to stand in for an endless one
WORST_PATHS = 300  # about the fewest hits that are ever judged, and so the latest
LATE_SHARE = 0.03  # of those may peak in the second half of that horizon; fewer still would peak after it


class Paths(NamedTuple):
    """Their customers, path after path and each in order of arrival."""

    count: int
    owners: np.ndarray
    times: np.ndarray


def has_origin(process: ld.ArrivalProcess) -> bool:
    return isinstance(process, ld.HawkesProcess | ld.ClusterProcess | ld.TimeVaryingProcess)


def _poisson_points(rng: Random, rate: float, horizon: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    owners = np.repeat(np.arange(count), rng.poisson(rate * horizon, count))
    return owners, horizon * rng.random(owners.size)


def evaluated(formula: str | CodeType, **names: np.ndarray | float) -> np.ndarray:
    return eval(formula, {"__builtins__": {}}, FUNCTIONS | names)  # the study's own text


def _rate_at(process: ld.TimeVaryingProcess, times: np.ndarray) -> np.ndarray:
    if process.rate is not None:
        return evaluated(str(process.rate), t=times, **process.parameters) + np.zeros_like(times)
    within = times % process.period if process.period else times
    return np.array(process.rates)[np.searchsorted(process.times, within, side="right") - 1]


def _thinned(process: ld.TimeVaryingProcess, rng: Random, horizon: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Of Poisson points at a higher rate, each is kept with the ratio of the rates."""
    ceiling = HEADROOM * _rate_at(process, np.linspace(0, horizon, RATE_PROBES)).max()
    if ceiling * horizon * count > MOST_AT_ONCE:
        raise CannotJudge("the rate's peak is too narrow")
    owners, times = _poisson_points(rng, ceiling, horizon, count)
    rates = _rate_at(process, times)
    if (rates > ceiling).any():
        raise CannotJudge("the rate's peak is too narrow")
    kept = ceiling * rng.random(times.size) < rates
    return owners[kept], times[kept]


def _epochs(process: ld.ArrivalProcess, rng: Random, horizon: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    if isinstance(process, ld.TimeVaryingProcess):
        return _thinned(process, rng, horizon, count)
    owners, centres = _poisson_points(rng, process.rate, horizon, count)
    roots, times = cluster_arrivals(lineage_of(process), rng, centres, horizon)
    return owners[roots], times


def draw_paths(process: ld.ArrivalProcess, rng: Random, horizon: float, count: int) -> Paths:
    owners, times = _epochs(process, rng, horizon, count)
    order = np.argsort(owners + times / (2 * horizon))
    if process.batch is not None:
        order = np.repeat(order, draw(process.batch, rng, order.size).astype(np.int64))
    return Paths(count, owners[order], times[order])


def affordable(process: ld.ArrivalProcess, rng: Random, horizon: float, work: int) -> int:
    """The number of paths that bring about `work` customers."""
    each = draw_paths(process, rng, horizon, TRIAL_PATHS).times.size / TRIAL_PATHS
    if (count := int(work / (each + 2))) < FEWEST_PATHS:
        raise CannotJudge("the time is too long")
    return count


class Peaks(NamedTuple):
    losses: np.ndarray  # the largest excess of claims over income on each path
    times: np.ndarray


@numba.njit(cache=True)
def _peaks(paths: Paths, claims: np.ndarray, premium: float) -> Peaks:
    totals, peaks = np.zeros(paths.count), Peaks(np.zeros(paths.count), np.zeros(paths.count))
    for customer, path in enumerate(paths.owners):
        totals[path] += claims[customer]
        loss = totals[path] - premium * paths.times[customer]
        if loss > peaks.losses[path]:
            peaks.losses[path], peaks.times[path] = loss, paths.times[customer]
    return peaks


def peaks_within(model: ld.RiskModel, rng: Random, horizon: float, work: int) -> Peaks:
    paths = draw_paths(model.arrivals, rng, horizon, affordable(model.arrivals, rng, horizon, work))
    return _peaks(paths, draw(model.claims, rng, paths.times.size), model.premium)


def peaks_ever(model: ld.RiskModel, rng: Random, work: int) -> Peaks:
    """The horizon doubles until even the worst paths have peaked long before it."""
    lineage = lineage_of(model.arrivals)
    horizon = FIRST_HORIZON * (1 / model.arrivals.rate + draw(lineage.delay, rng, 1000).mean())
    while True:
        peaks = peaks_within(model, rng, horizon, work)
        worst = np.argsort(peaks.losses)[-WORST_PATHS:]
        if np.mean(peaks.times[worst] > horizon / 2) <= LATE_SHARE:
            return peaks
        horizon *= 2
