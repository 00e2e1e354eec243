"""A Poisson process whose rate is a periodic step function. Time 0 is the start of the trace's first gap.

A step that holds n arrivals in a total time e has the rate n/e, and adds n log(n/e) − n to the log likelihood. The
steps are the partition of the period with the best criterion, by the recursion in Scargle and others, "Studies in
astronomical time series analysis VI: Bayesian block representations". The period is a peak of the periodogram, or a
multiple of one, since a harmonic may be stronger than the cycle itself.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import xlogy

from ldtools.arrivals.time_varying import TimeVaryingProcess
from ldtools.data.fitting.arrivals.fitted import Fitted
from ldtools.data.fitting.arrivals.trace import Trace
from ldtools.errors import InputError
from ldtools.numerics.arrays import Array

_SLOTS = 336  # at which steps may start: the half hours of a week, and whole hours of a day
_FEWEST_CYCLES = 2.5  # for a period to be found; fewer are told from chance by nothing
_FEWEST_RESAMPLED = 10  # cycles; resamples of fewer would give far too narrow a range
_BINS_PER_GAP = 2  # of the periodogram, which then sees periods down to one mean gap
_PADDING = 2
_MULTIPLES = range(1, 8)  # up to the week of a day
_SEARCH_COST = 3  # in parameters: the period, and its choice among about as many as there are arrivals
_ROUGH_SLOTS = 48  # for the first tuning of a period, which more would make noisy
_ROUGH_REACH, _FINE_REACH = 0.4, 0.04  # of each tuning, in cycles over the whole trace
_NARROWING = (1, 5, 25)
_TUNING_POINTS = 11


class _Steps(NamedTuple):
    """`score` is the log likelihood less half the criterion's penalty for the steps."""

    score: float
    period: float
    starts: Array
    rates: Array


def _folded(times: Array, period: float, slots: int) -> tuple[Array, Array]:
    """The arrivals in each slot of the period, and the time that the trace spends there."""
    counts = np.bincount((times * (slots / period)).astype(np.int64) % slots, minlength=slots)
    cycles, rest = divmod(times[-1] / period, 1)
    return counts, (cycles + np.clip(rest * slots - np.arange(slots), 0, 1)) * period / slots


def _gain(counts: Array, exposures: Array) -> Array:
    return xlogy(counts, counts / exposures) - counts


def _steps(times: Array, period: float) -> _Steps:
    counts, exposures = (np.append(0, np.cumsum(each)) for each in _folded(times, period, _SLOTS))
    penalty = math.log(times.size)  # for a step's start and its rate
    best, previous = np.zeros(_SLOTS + 1), np.zeros(_SLOTS + 1, int)
    for end in range(1, _SLOTS + 1):
        scores = best[:end] + _gain(counts[end] - counts[:end], exposures[end] - exposures[:end]) - penalty
        previous[end], best[end] = scores.argmax(), scores.max()
    edges = [_SLOTS]
    while edges[0]:
        edges.insert(0, previous[edges[0]])
    rates = np.diff(counts[edges]) / np.diff(exposures[edges])
    return _Steps(float(best[-1]), period, np.array(edges[:-1]) * period / _SLOTS, rates)


def _strongest_cycles(times: Array) -> float:
    """How many times the strongest wave goes round in the trace."""
    bins = fft.next_fast_len(_BINS_PER_GAP * times.size, real=True)
    counts = np.bincount((times[:-1] * (bins / times[-1])).astype(np.int64), minlength=bins)[:bins]
    power = abs(fft.rfft(counts - counts.mean(), _PADDING * bins))
    first = math.ceil(_FEWEST_CYCLES * _PADDING)
    return (first + int(power[first:].argmax())) / _PADDING


def _tuned(times: Array, cycles: float, slots: int, reach: float) -> float:
    """The number of cycles nearby at which the folded trace is likeliest."""

    def gain(cycles: float) -> float:
        return _gain(*_folded(times, times[-1] / cycles, slots)).sum()

    for narrowing in _NARROWING:
        cycles = max(cycles + np.linspace(-reach, reach, _TUNING_POINTS) / narrowing, key=gain)
    return cycles


def _found_steps(times: Array) -> _Steps:
    cycles = _tuned(times, _strongest_cycles(times), _ROUGH_SLOTS, _ROUGH_REACH)
    multiples = [multiple for multiple in _MULTIPLES if multiple == 1 or cycles / multiple >= _FEWEST_CYCLES]
    tried = {multiple: _steps(times, times[-1] / cycles * multiple) for multiple in multiples}
    multiple = max(tried, key=lambda multiple: tried[multiple].score)
    retuned = _steps(times, times[-1] / _tuned(times, cycles / multiple, _SLOTS, _FINE_REACH))
    return max(tried[multiple], retuned, key=lambda steps: steps.score)


def fit_periodic(trace: Trace, period: float | None = None) -> Fitted | None:
    """None if no period is given, and the best one has a constant rate. `period` is in the data's units."""
    times = np.cumsum(trace.gaps)
    if period is None:
        steps, searched = _found_steps(times), _SEARCH_COST
        if steps.rates.size == 1:
            return None
        period = steps.period * trace.unit
    elif period / trace.unit > times[-1] * (1 + 0.5 / _SLOTS):
        raise InputError(f"is longer than the trace, which lasts {times[-1] * trace.unit:.6g}", "period")
    else:
        steps, searched = _steps(times, period / trace.unit), 0
    starts, rates = (steps.starts * trace.unit).tolist(), (steps.rates / trace.unit).tolist()
    process = TimeVaryingProcess(times=starts, rates=rates, period=period, batch=trace.batch)
    log_likelihood = steps.score + len(rates) * math.log(times.size)
    note = f"the rate repeats every {period:.6g}, and time 0 is the first of the fitted arrivals"
    parameters = 2 * len(rates) - 1 + searched
    refit = refit_periodic if times[-1] >= _FEWEST_RESAMPLED * steps.period else None
    return Fitted(process, log_likelihood, parameters, refit, notes=(note,))


def refit_periodic(process: TimeVaryingProcess, trace: Trace) -> TimeVaryingProcess:
    """New rates for the same steps."""
    assert process.times is not None and process.period is not None
    counts, exposures = _folded(np.cumsum(trace.gaps) * trace.unit, process.period, _SLOTS)
    firsts = np.rint(np.array(process.times) / process.period * _SLOTS).astype(int)
    rates = np.add.reduceat(counts, firsts) / np.add.reduceat(exposures, firsts)
    return replace(process, rates=rates.tolist(), batch=trace.batch)
