"""Ruin within a horizon where claims and gaps each take a few values, by listing the paths claim by claim.

The probability is then a staircase, and any grid blurs a step near the capital or the horizon. Paths with the same time
and total are merged. With Poisson arrivals and no premium only the totals need listing, since the n-th claim comes in
time with a known chance.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ldtools.errors import NoMethodError
from ldtools.laws import Law, measure
from ldtools.laws.discrete import Table
from ldtools.models.queue.workload import workload_of
from ldtools.models.risk.model import Ruin
from ldtools.numerics import precision, ties
from ldtools.numerics.arrays import EPSILON, Array, floats, log, log_sum, log_sum_by_group
from ldtools.numerics.contour import Value

_BUDGET = 2e6  # paths in all, about half a second
_OVERHEAD = 1000  # of a claim, however few the paths
_SUMMED_TIES = 10 * ties.TIE  # a path adds up the roundings of many terms
_LOG_NEGLIGIBLE = -40.0  # the chance of going on, over that of ruin so far


class _Paths(NamedTuple):
    times: Array
    totals: Array
    log_masses: Array

    def only(self, chosen: Array) -> "_Paths":
        return _Paths(*(column[chosen] for column in self))


def _has_few_values(law: Law) -> bool:
    return measure.is_discrete(law) and math.isfinite(law.support[1])


def refusal(event: Ruin) -> str | None:
    work = workload_of(event.model)
    has_few_gaps = work.gaps is not None and (_has_few_values(work.gaps) or (work.is_poisson and not work.drain))
    if has_few_gaps and work.batch is None and _has_few_values(work.service):
        return None
    return "it needs single claims and independent gaps that each take a few values"


def _extended(paths: _Paths, gaps: Table, claims: Table) -> _Paths:
    columns = np.broadcast_arrays(
        paths.times[:, None, None] + gaps.values[:, None],
        paths.totals[:, None, None] + claims.values,
        paths.log_masses[:, None, None] + gaps.log_masses[:, None] + claims.log_masses,
    )
    return _Paths(*(column.ravel() for column in columns))


def _merged(paths: _Paths) -> _Paths:
    """Sums that differ only by rounding count as one. A few are missed, which costs only time."""
    times, totals = (np.rint(column / (ties.TIE * (column.max() or 1.0))) for column in paths[:2])
    order = np.lexsort((totals, times))
    is_new = np.append(True, (np.diff(times[order]) != 0) | (np.diff(totals[order]) != 0))
    group = np.cumsum(is_new) - 1
    log_masses = log_sum_by_group(paths.log_masses[order], group, group[-1] + 1)
    return paths.only(order[is_new])._replace(log_masses=log_masses)


def probability(event: Ruin, digits: int) -> Value:
    work = workload_of(event.model)
    assert work.gaps is not None
    claims = measure.atoms(work.service)
    gaps = Table(floats([0.0]), floats([0.0])) if work.is_poisson else measure.atoms(work.gaps)
    paths = _Paths(*np.zeros((3, 1)))
    log_ruin, spent, count = -math.inf, 0, 0
    while paths.times.size:
        count += 1
        log_in_time = 0.0
        if work.is_poisson:
            log_in_time = float(log(special.gammainc(count, work.arrivals.mean_rate * event.horizon)))
        if log_in_time + log_sum(paths.log_masses) < log_ruin + _LOG_NEGLIGIBLE:
            break
        spent += paths.times.size * gaps.values.size * claims.values.size + _OVERHEAD
        if spent > _BUDGET or log_in_time == -math.inf:
            raise NoMethodError("there are too many paths to list")
        paths = _extended(paths, gaps, claims)
        paths = paths.only(paths.times <= event.horizon * (1 + _SUMMED_TIES))
        is_ruined = paths.totals > (event.capital + work.drain * paths.times) * (1 + _SUMMED_TIES)
        log_ruin = float(log_sum(np.append(paths.log_masses[is_ruined] + log_in_time, log_ruin)))
        paths = paths.only(~is_ruined)
        paths = _merged(paths) if paths.times.size else paths
    return Value(precision.from_log(log_ruin), 10 * EPSILON * count * (1 + abs(log_ruin)))
