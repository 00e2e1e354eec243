"""Delays in M/G/1/K. One who finds j customers waits for the rest R of a service, and for j − 1 whole ones.

A service that starts with i present has the weight uᵢ. With N(y) arrivals up to a time y before its end,

    P(j found, R > y) = Σ uᵢ P(N(y) > j − i),   E[(R − y)⁺; j found] = Σ uᵢ E (N(y) − (j − i) − 1)⁺ / λ.

These are summed against the law of the whole services, by direct convolution, so all terms are positive. That is exact
on a lattice. Any other law is rounded to grids, up or down so as to keep its mean, and the results are extrapolated.
"""

import math
from typing import NamedTuple

import numpy as np

from ldtools.errors import NoMethodError
from ldtools.laws import measure
from ldtools.laws.deterministic import Deterministic
from ldtools.laws.law import Law
from ldtools.models.servers.exact import counts, poisson, positive
from ldtools.models.servers.exact.no_wait import past_ties
from ldtools.models.servers.exact.question import OUT_OF_RANGE, RESPONSE, ROUNDING, Question
from ldtools.numerics import ties
from ldtools.numerics.arrays import EPSILON, TINY, Array, exp, log, log_sum

_FIRST_CELLS = 128  # of a grid up to the level, at least,
_CELLS_PER_SPREAD = 1.5  # and with at least this many in a spread of the service,
_HEAVY_CELLS = 1024  # or this many for a wide, heavy law, where the level is reached by a few long services
_GRIDS = 4  # each twice as fine as the last, that the extrapolation and its error need
_GOAL = 1e-9  # the relative error at which grids stop,
_PATIENCE = 0.7  # or the seconds of work in the next one
_LATTICE_PATIENCE = 4.0  # seconds that a lattice may take, as it is exact
_SMALLEST = 1e-250  # of answers in doubles, beyond which terms that underflowed could matter
_MOST_NUMBERS = 1e8  # held at one time
_CELL_COST, _TERM_COST = 3e-5, 2e-10  # seconds for a cell, and for a term of a convolution
_POISSON_TERMS = 170  # more, beyond which the Poisson chances of a short cell underflow


class Services(NamedTuple):
    rate: float  # of arrivals
    log_starts: Array  # u, for 1, 2, … present; they sum to 1
    log_found: Array  # for 0, 1, … ahead of an admitted customer
    log_excesses: Array  # E (N − k)⁺ for the arrivals in a whole service, as far as they matter


class Result(NamedTuple):
    log_value: float
    error: float


def _log_at_once(question: Question, services: Services) -> float:
    """What those who find the server free add."""
    if question.kind != RESPONSE:
        return -math.inf
    service = question.queue.service
    own = service.log_excess(question.level) if question.excess else service.log_survival(past_ties(question))
    return float(services.log_found[0] + own)


def _log_whole_rests(question: Question, services: Services, first: int) -> float:
    """log E[R; at least `first` found]."""
    places = services.log_starts.size
    log_rests = services.log_excesses[1:] - math.log(services.rate)
    # The (k + 1)-th arrival of a service finds k more than it started with.
    earlier = np.arange(log_rests.size)
    lows, highs = np.maximum(first - 1 - earlier, 0), places - earlier
    return float(log_sum(log_rests + _log_range_sums(services.log_starts, lows, highs)))


def _log_range_sums(logs: Array, lows: Array, highs: Array) -> Array:
    """Of logs[low:high], as the difference of the two running sums that cancel less."""
    before = np.append(-np.inf, np.logaddexp.accumulate(logs))
    after = np.append(np.logaddexp.accumulate(logs[::-1])[::-1], -np.inf)
    from_start = before[highs] < after[lows]
    larger, smaller = np.where(from_start, before[highs], after[lows]), np.where(from_start, before[lows], after[highs])
    with np.errstate(invalid="ignore"):
        return np.where(larger > smaller, larger + log(-np.expm1(np.minimum(smaller - larger, 0.0))), -np.inf)


def _log_beyond(question: Question, services: Services, first: int) -> float:
    """What those who find at least `first` add, if their whole services alone surely pass the level."""
    log_found = services.log_found[first:]
    if not log_found.size:
        return -math.inf
    if not question.excess:
        return float(log_sum(log_found))
    whole = np.arange(first, services.log_found.size) - (question.kind != RESPONSE)
    log_over = log_sum(log_found + log(whole * question.queue.service.mean - question.level))
    return float(np.logaddexp(log_over, _log_whole_rests(question, services, first)))


def _with_fixed_service(question: Question, services: Services) -> Result:
    """Only one number found can end on either side of the level."""
    time = question.queue.service.mean
    whole, part = divmod(ties.steps_in(question.level, time), 1)
    found = int(whole) + (question.kind != RESPONSE)
    last = counts.poisson_counts(Deterministic((1 - part) * time), services.rate, found)
    logs = last.log_excesses[1:] - math.log(services.rate) if question.excess else last.log_tails[:-1]
    log_close = services.log_starts[:found][::-1] + logs
    log_value = float(log_sum(np.append(log_close, _log_beyond(question, services, found + 1))))
    # Each term is a power of the time that is left, which carries the rounding of the whole level.
    power = float(exp(log_close - log_value) @ (np.arange(found) + 2))
    return Result(log_value, ROUNDING * found * (1 + power / (1 - part)))


def _rounded(service: Law, level: float, step: float, cells: int) -> Array:
    """The chances of 0, step, … for services up to the level."""
    times, log_weights = measure.point_masses(service, cuts=step * np.arange(1, cells + 1), up_to=level)
    inside = times <= level
    positions, weights = times[inside] / step, exp(log_weights[inside])
    below, share = np.divmod(np.rint(positions) if step == service.span else np.minimum(positions, cells), 1.0)
    chances = np.bincount(below.astype(int), weights * (1 - share), cells + 2)
    return (chances + np.bincount(below.astype(int) + 1, weights * share, cells + 2))[: cells + 1]


def _sums(chances: Array, most: int) -> Array:
    """Rows for 0, 1, … whole services, of their sum's chances up to the level, while any are left."""
    kernel = np.trim_zeros(positive.flushed(chances.copy(), TINY), "b")
    rows = [np.eye(1, chances.size)[0]]
    while len(rows) <= most and kernel.size and rows[-1].sum() > EPSILON**2:
        rows.append(positive.flushed(np.convolve(rows[-1], kernel)[: chances.size], TINY))
    return np.array(rows)


def _within_a_cell(mean: float, starts: Array) -> tuple[Array, Array, Array]:
    """For a Poisson count: its chances, and its tails and excesses convolved with u."""
    last = min(starts.size, poisson.reach(mean) + _POISSON_TERMS)
    log_masses, log_tails, log_excesses, _ = counts.poisson_counts(Deterministic(mean), 1.0, last)
    tails, excesses = (np.convolve(starts, exp(logs))[: starts.size] for logs in (log_tails, log_excesses[1:]))
    masses = positive.flushed(exp(log_masses), TINY)
    return masses[: np.flatnonzero(masses).max(initial=0) + 1], tails, excesses


def _on_grid(question: Question, services: Services, step: float) -> float:
    service, rate, level = question.queue.service, services.rate, past_ties(question)
    whole, part = divmod(ties.steps_in(question.level, step), 1)
    cells, own = int(whole), int(question.kind == RESPONSE)
    chances = _rounded(service, level, step, cells)
    sums = _sums(chances, services.log_starts.size - 1 + own)
    if len(sums) <= own:
        sums = np.vstack([sums, np.zeros_like(sums)])
    places = len(sums) - own
    starts = exp(services.log_starts[:places])

    # From the level down to 0, the time y that is left for the rest of the service under way.
    far = counts.poisson_counts(service, rate, places, level)
    logs = far.log_excesses[1:] - math.log(rate) if question.excess else far.log_tails
    rests = np.convolve(starts, exp(logs))[:places]
    longer, mean_longer = float(exp(service.log_survival(level))), float(exp(service.log_excess(level)))
    masses, tails, excesses = _within_a_cell(rate * step, starts)
    _, entering_tails, entering_excesses = _within_a_cell(rate * step * (1 - part), starts)
    total, (survivals, overshoots) = 0.0, np.empty((2, cells + 1))
    for used in range(cells + 1):
        total += rests @ sums[own:, used]
        survivals[used], overshoots[used] = longer, mean_longer
        entering = chances[cells - used]
        if question.excess:
            more = mean_longer * tails + (longer * excesses + entering * entering_excesses) / rate
        else:
            more = longer * tails + entering * entering_tails
        rests = positive.flushed(np.convolve(rests, masses)[:places] + more, TINY)
        mean_longer += step * (longer + entering * (1 - part))
        longer += entering

    # Those whose whole services pass the level by themselves.
    passed = np.append(0.0, np.cumsum(sums @ survivals))[:-1]
    found = exp(services.log_found[1 : places + 1])
    if question.excess:
        over = np.append(0.0, np.cumsum(sums @ overshoots + passed * service.mean))[:-1]
        whole_rests = exp(counts.poisson_counts(service, rate, places).log_excesses[1:]) / rate
        total += found @ over[own:] + np.convolve(starts, whole_rests)[:places] @ passed[own:]
    else:
        total += found @ passed[own:]
    log_rest = [_log_beyond(question, services, places + 1), _log_at_once(question, services)]
    log_value = float(log_sum([float(log(total)), *log_rest]))
    if question.log_size(log_value) < math.log(_SMALLEST):
        raise NoMethodError(OUT_OF_RANGE)
    return log_value


def _grid_work(question: Question, cells: float) -> float:
    service = question.queue.service
    typical = measure.mean_up_to(service, question.level) or service.mean
    places = min(question.queue.waiting_room, 2 * poisson.reach(question.level / typical))
    if cells * places > _MOST_NUMBERS:
        return math.inf
    reach = cells * min(service.support[1] / question.level, 1.0)
    return cells * (_CELL_COST + _TERM_COST * places * (reach + 2 * _POISSON_TERMS)) + counts.work(service, places)


def _first_cells(question: Question) -> int:
    service = question.queue.service
    cells = max(_FIRST_CELLS, math.ceil(_CELLS_PER_SPREAD * question.level / service.spread))
    return min(cells, _HEAVY_CELLS) if service.heavy_tailed and 2 * service.spread > service.mean else cells


def _lattice_work(question: Question) -> float:
    span = question.queue.service.span
    return _grid_work(question, question.level / span) if span else math.inf


def _extrapolated(logs: list[float], is_smooth: bool) -> Result:
    """Errors fall as the square of the step. Between atoms they do so only on average."""
    changes = np.diff(logs[-_GRIDS:])
    improved = logs[1 - _GRIDS :] + changes / 3
    earlier, later = abs(np.diff(improved))
    return Result(float(improved[-1]), max(2 * later, earlier / 8, 0.0 if is_smooth else abs(changes[-1]) / 3))


def _grids_work(question: Question) -> float:
    return 1.5 * _grid_work(question, _first_cells(question) << _GRIDS - 1)


def log_delay(question: Question, services: Services) -> Result:
    service = question.queue.service
    if not service.variance:
        return _with_fixed_service(question, services)
    if service.span and _lattice_work(question) <= max(_grids_work(question), _LATTICE_PATIENCE):
        log_value = _on_grid(question, services, service.span)
        return Result(log_value, ROUNDING * (1 + question.level / service.span + question.level / service.mean))
    cells, logs = _first_cells(question), []
    while True:
        logs.append(_on_grid(question, services, question.level / cells))
        cells *= 2
        if len(logs) >= _GRIDS:
            log_value, error = _extrapolated(logs, is_smooth=not measure.has_atoms(service))
            if error < _GOAL or _grid_work(question, cells) > _PATIENCE:
                return Result(log_value, error + ROUNDING * cells)


def work(question: Question) -> float:
    service = question.queue.service
    if not service.variance:
        return counts.work(service, question.level / service.mean)
    return min(_lattice_work(question), _grids_work(question) + _PATIENCE)
