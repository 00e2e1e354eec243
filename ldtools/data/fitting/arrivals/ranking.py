"""One candidate from each family of processes, in order of merit.

Fits that reproduce the trace come first, and Schwarz's criterion orders them. All likelihoods are densities of the same
gaps; the batches' law is common to them, and is left out.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ldtools.arrivals.process import ArrivalProcess
from ldtools.data.fitting.arrivals.fitted import Fitted
from ldtools.data.fitting.arrivals.hawkes import fit_hawkes
from ldtools.data.fitting.arrivals.judge import Verdict, verdict_on
from ldtools.data.fitting.arrivals.markovian import MarkovianSearch
from ldtools.data.fitting.arrivals.periodic import fit_periodic
from ldtools.data.fitting.arrivals.renewal import fit_poisson, fit_renewals, fit_slotted
from ldtools.data.fitting.arrivals.trace import MOST_GAPS, Trace, look_like_times, trace_of
from ldtools.data.fitting.criterion import STRONG_LEAD
from ldtools.data.fitting.result import Candidate, Ranking
from ldtools.errors import InputError, NoMethodError, unknown
from ldtools.numerics.arrays import Array

FAMILIES = ("poisson", "mmpp", "renewal", "map", "hawkes", "periodic")  # the earlier is preferred among equals
_LIMITS = {
    "hawkes": "Hawkes arrivals have estimates but no exact values in a queue with a waiting line",
    "periodic": "a periodic rate has no steady state, so it serves for counts, occupancy and ruin within a horizon",
}
_JUDGED = 3  # fits of one family, from the best criterion on
_EQUAL_GAPS = 1e-6  # their standard deviation over their mean, up to which it is rounding error
_SHORT_BACKLOG = 2 / 3  # of the trace's, below which even a fit that passes is in doubt
_FEW_GAPS = 10_000  # below which the trace itself tells no chance under 1e-3
_FEW_HITS = 10  # the arrivals that must meet an event for the trace itself to tell its chance
_FEW_SWINGS = 40  # from which their mean length is known to 16%


class _Entry(NamedTuple):
    family: str
    fitted: Fitted
    criterion: float
    verdict: Verdict


def _fits(trace: Trace, wanted: tuple[str, ...], period: float | None) -> dict[str, list[Fitted]]:
    if "renewal" in wanted and trace.gaps.std() < _EQUAL_GAPS and (slotted := fit_slotted(trace)):
        return {"renewal": slotted}
    tried = FAMILIES if "map" in wanted else wanted  # the search for a MAP depends on all the others
    fits = {"poisson": [fit_poisson(trace)]}
    if "periodic" in tried and (periodic := fit_periodic(trace, period)):
        fits["periodic"] = [periodic]
    if "renewal" in tried:
        fits["renewal"] = fit_renewals(trace)
    if "hawkes" in tried:
        fits["hawkes"] = [fit_hawkes(trace)]
    if "mmpp" in tried:
        search = MarkovianSearch(trace)
        fits["mmpp"] = search.mmpps()
        if "map" in tried:
            fits["map"] = search.maps(min(fitted.schwarz(trace.gaps.size) for each in fits.values() for fitted in each))
    return {family: fits[family] for family in wanted if fits.get(family)}


def _entry(family: str, fits: list[Fitted], trace: Trace) -> _Entry:
    """The family's best fit that reproduces the trace, or else its best."""
    count, failed = trace.gaps.size, []
    for fitted in sorted(fits, key=lambda fitted: fitted.schwarz(count))[:_JUDGED]:
        entry = _Entry(family, fitted, fitted.schwarz(count), verdict_on(fitted.process, trace))
        if entry.verdict.fault is None:
            return entry
        failed.append(entry)
    return failed[0]


def _in_order(entries: list[_Entry]) -> list[_Entry]:
    ordered = sorted(entries, key=lambda entry: (entry.verdict.fault is not None, entry.criterion))
    rivals = [entry for entry in ordered if (entry.verdict.fault is None) == (ordered[0].verdict.fault is None)]
    # A family that fewer methods take leads only if it both reproduces the trace and is the likeliest, or has no rival.
    lowest = min(entry.criterion for entry in entries)
    if rivals[0].verdict.fault or rivals[0].criterion > lowest:
        rivals = [entry for entry in rivals if entry.family not in _LIMITS] or rivals
    equals = [entry for entry in rivals if entry.criterion <= rivals[0].criterion + STRONG_LEAD]
    best = min(equals, key=lambda entry: FAMILIES.index(entry.family))
    return [best, *(entry for entry in ordered if entry is not best)]


def _refit(refit: Callable[[Any, Trace], ArrivalProcess], process: ArrivalProcess, gaps: Array) -> ArrivalProcess:
    return refit(process, trace_of(np.asarray(gaps, float), batches=process.batch is not None))


def _without_refit(entry: _Entry) -> _Entry:
    """Resamples count their cycles from the start of the log, and this fit from somewhere within it."""
    return entry._replace(fitted=entry.fitted._replace(refit=None))


def _doubts(entry: _Entry, trace: Trace) -> Iterator[str]:
    if entry.verdict.fault:
        yield f"does not reproduce the trace: {entry.verdict.fault}"
    elif (ratio := entry.verdict.backlog_ratio) < _SHORT_BACKLOG:
        yield (
            f"its mean backlog at load 0.8 is usually only {ratio:.2f} times the trace's; chance may explain that, but "
            "its buffers may be too small, so compare with `replay`"
        )
    if trace.gaps.size < _FEW_SWINGS * entry.fitted.swing:
        yield (
            "the trace holds only a few of the fit's slowest or rarest swings, so their length is uncertain, and long "
            "backlogs depend on it; if the rate has changed for good, fit the part after the change"
        )


def _candidate(entry: _Entry, trace: Trace) -> Candidate:
    fitted, fault = entry.fitted, entry.verdict.fault
    in_units = trace.gaps.size * math.log(trace.unit)
    figures = {"reproduces": float(fault is None), "backlog_ratio": entry.verdict.backlog_ratio}
    return Candidate(
        name=entry.family,
        model=fitted.process,
        log_likelihood=fitted.log_likelihood - in_units,
        parameters=fitted.parameters,
        criterion=entry.criterion + 2 * in_units,
        figures=figures | ({"phases": fitted.phases} if fitted.phases else {}),
        notes=fitted.notes,
        warnings=tuple(_doubts(entry, trace)),
        refit=partial(_refit, fitted.refit, fitted.process) if fitted.refit else None,
    )


def _notes(entries: list[_Entry], trace: Trace) -> tuple[str, ...]:
    notes = [trace.note] if trace.note else []
    if limit := _LIMITS.get(entries[0].family):
        others = [entry.family for entry in entries if entry.family not in _LIMITS and entry.verdict.fault is None]
        remedy = f"take the family {others[0]}, which reproduces the trace too" if others else "try `replay`"
        notes.append(f"{limit}; for waits, backlogs and losses, {remedy}")
    return tuple(notes)


def _warnings(entries: list[_Entry], count: int) -> tuple[str, ...]:
    warnings = []
    if entries[0].verdict.fault:
        warnings.append(
            "no fit reproduces the trace, so answers from any of them may be far off; `replay` runs the recorded "
            "arrivals themselves through a queue"
        )
    if count < _FEW_GAPS:
        warnings.append(
            f"{count:,} gaps say little about a probability such as 1e-9: below about {_FEW_HITS / count:.0e} an "
            "answer rests on the model's form, and on there being no bursts longer or rarer than the trace could show"
        )
    if count > MOST_GAPS:
        warnings.append(f"only the last {MOST_GAPS:,} of the {count:,} gaps were fitted")
    return tuple(warnings)


def rank_processes(gaps: Array, family: str = "auto", period: float | None = None) -> Ranking:
    if family not in ("auto", *FAMILIES):
        raise unknown("family of arrival processes", family, ("auto", *FAMILIES), "family")
    wanted = FAMILIES if family == "auto" else (family,)
    if period is not None and "periodic" not in wanted:
        raise InputError(f"is for the family periodic, not {family}", "period")
    trace = trace_of(gaps)
    if look_like_times(gaps):
        raise InputError(
            "the values are in order of size, so they cannot be gaps as they came. If they are arrival times, give "
            "--timestamps, or timestamps = true; if they are sorted gaps, only a law can be fitted"
        )
    entries = [_entry(name, fits, trace) for name, fits in _fits(trace, wanted, period).items()]
    if not entries:
        remedy = "the trace shows no cycle; give its period" if family == "periodic" else "try the family auto"
        raise NoMethodError(f"no {family} process fits these gaps: {remedy}")
    entries = _in_order(entries)
    if gaps.size > MOST_GAPS:
        entries = [_without_refit(entry) if entry.family == "periodic" else entry for entry in entries]
    candidates = tuple(_candidate(entry, trace) for entry in entries)
    return Ranking(candidates, _notes(entries, trace), _warnings(entries, gaps.size))
