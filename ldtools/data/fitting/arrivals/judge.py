"""Whether a fit reproduces the trace, in what matters to a queue.

The trace and simulations of the fit, of the same length, are measured alike: by the index of dispersion Var N / E N of
the counts N in windows of each length, and by the work that arrivals find at one server with a fixed service time. A
measure tells against the fit if the trace's value is outside the simulations' prediction interval, on a log scale and
with Bonferroni's correction, and is also far enough from theirs to matter. Compare Sriram and Whitt, "Characterizing
superposition arrival processes in packet multiplexers for voice and data".
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ldtools.arrivals.process import ArrivalProcess
from ldtools.data.fitting.arrivals.paths import sampler_of
from ldtools.data.fitting.arrivals.trace import Trace, trace_of
from ldtools.numerics.arrays import Array

LOADS = (0.5, 0.8, 0.9)
_USUAL = LOADS.index(0.8)
_FEWEST_WINDOWS = 16  # from which a variance is taken
_OFFSET = 0.618034  # of the windows, in mean gaps, so that regular arrivals do not fall on their edges
_PEAK = 0.99  # the quantile of the work that stands for its peaks
_PEAK_SAMPLE = 20_000  # arrivals, evenly spaced, from which it is taken
_SIMULATED_GAPS = 3 * 10**6  # for one fit, as far as the next line allows
_FEWEST_RUNS, _MOST_RUNS = 15, 100
_FALSE_ALARMS = 0.005  # the chance that some measure of a true model is outside its interval
_MATTERS = 1.2  # a buffer is about in proportion to each measure, and is wanted to this factor
_RATE_MATTERS = 1.02  # which at a load of 0.9 changes a buffer as much
_SMOOTH = 0.1  # added to an index of dispersion, since a queue does not feel differences among tiny ones
_FAR = 2.5  # a fit whose usual backlog is off by this factor fails, however widely its simulations vary


class Profile(NamedTuple):
    """One path's measures, or a row of them for each of many. Backlogs are in services, with the arrival's own."""

    dispersion: Array
    backlog: Array
    peak: Array
    mean_gap: Array


class Verdict(NamedTuple):
    """`fault` is None if the fit reproduces the trace. `backlog_ratio` is its mean backlog over the trace's."""

    fault: str | None
    backlog_ratio: float


def windows_of(count: int) -> Array:
    """In mean gaps."""
    return 2.0 ** np.arange(max(int(math.log2(count / _FEWEST_WINDOWS)), 0) + 1)


def profile_of(gaps: Array, sizes: Array | None) -> Profile:
    """Time is counted in the path's own mean gaps, so that all paths bring the same load."""
    mean_gap = gaps.mean()
    times = np.cumsum(gaps) / mean_gap
    counts = np.bincount((times + _OFFSET).astype(np.int64), sizes, gaps.size)[1 : gaps.size]
    dispersion = []
    for _ in windows_of(gaps.size):
        dispersion.append(counts.var(ddof=1) / counts.mean() if counts.any() else 0.0)
        counts = counts[:-1:2] + counts[1::2]
    earlier = np.arange(gaps.size) if sizes is None else np.cumsum(sizes) - sizes
    per_gap = 1 if sizes is None else sizes.mean()
    backlog, peak = [], []
    for load in LOADS:
        walk = earlier - times * (per_gap / load)
        work = walk - np.minimum.accumulate(walk)  # Lindley's recursion
        backlog.append(1 + work.mean())
        peak.append(1 + np.quantile(work[:: max(work.size // _PEAK_SAMPLE, 1)], _PEAK))
    return Profile(np.array(dispersion), np.array(backlog), np.array(peak), np.array([mean_gap]))


def simulated(process: ArrivalProcess, trace: Trace) -> Profile:
    """The seed is fixed, so that a fit is a function of its data."""
    rng, sample, count = np.random.default_rng(1), sampler_of(process), trace.gaps.size
    profiles = []
    for _ in range(min(max(_SIMULATED_GAPS // count, _FEWEST_RUNS), _MOST_RUNS)):
        sizes = None if trace.sizes is None else rng.choice(trace.sizes, count)
        profiles.append(profile_of(sample(rng, count) / trace.unit, sizes))
    return Profile(*map(np.array, zip(*profiles, strict=True)))


def _worst(seen: Array, runs: Array, sigmas: float, matters: float = _MATTERS) -> int | None:
    """The measure that is furthest off, of those that tell against the fit."""
    logs = np.log(runs)
    off = abs(np.log(seen) - logs.mean(axis=0))
    telling = off > np.maximum(sigmas * logs.std(axis=0, ddof=1), math.log(matters))
    return int((off * telling).argmax()) if telling.any() else None


def _fault(seen: Profile, runs: Profile, trace: Trace) -> str | None:
    count, measures = len(runs.backlog), sum(map(len, seen))
    sigmas = -stdtrit(count - 1, _FALSE_ALARMS / (2 * measures)) * math.sqrt(1 + 1 / count)
    usual = Profile(*(np.median(each, axis=0) for each in runs))
    far = abs(math.log(usual.backlog[_USUAL] / seen.backlog[_USUAL])) > math.log(_FAR)
    if (k := _USUAL if far else _worst(seen.backlog, runs.backlog, sigmas)) is not None:
        return f"at load {LOADS[k]} its mean backlog is {usual.backlog[k]:.3g}, and the trace's {seen.backlog[k]:.3g}"
    if (k := _worst(seen.peak, runs.peak, sigmas)) is not None:
        point = f"its backlog's {_PEAK:.0%} point is {usual.peak[k]:.3g}, and the trace's {seen.peak[k]:.3g}"
        return f"at load {LOADS[k]} {point}"
    if (k := _worst(seen.dispersion + _SMOOTH, runs.dispersion + _SMOOTH, sigmas)) is not None:
        window = windows_of(trace.gaps.size)[k] * trace.unit
        index = f"its index of dispersion is {usual.dispersion[k]:.3g}, and the trace's {seen.dispersion[k]:.3g}"
        return f"over a time of {window:.3g} {index}"
    if _worst(seen.mean_gap, runs.mean_gap, sigmas, _RATE_MATTERS) is not None:
        return f"its mean gap is {usual.mean_gap[0]:.3g} times the trace's"
    return None


def verdict_on(process: ArrivalProcess, trace: Trace) -> Verdict:
    seen, runs = profile_of(trace.gaps, trace.sizes), simulated(process, trace)
    return Verdict(_fault(seen, runs, trace), float(np.median(runs.backlog[:, _USUAL]) / seen.backlog[_USUAL]))


class Dispersions(NamedTuple):
    """The index of dispersion in `windows` of each length: the trace's, and a row for each simulation of each fit."""

    windows: Array
    seen: Array
    runs: list[Array]


def dispersions(gaps: Array, processes: Iterable[ArrivalProcess]) -> Dispersions:
    trace = trace_of(gaps)
    runs = [simulated(process, trace).dispersion for process in processes]
    return Dispersions(windows_of(trace.gaps.size) * trace.unit, profile_of(trace.gaps, trace.sizes).dispersion, runs)
