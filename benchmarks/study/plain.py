"""Plain simulation of every event, written from the manual and sharing no computation with the product.

No comparison has a tolerance. A lattice problem is stated in whole ticks, so its ties are decided exactly.

A simulator returns many observations in order, either independent or from one long run. The standard error is that
of the means of BATCHES consecutive batches (Asmussen and Glynn, "Stochastic simulation", IV.5), and is given only if
those look independent and none stands out.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numba
import numpy as np

import ldtools as ld
from benchmarks.study import chains, jumps, paths
from benchmarks.study.draws import CannotJudge, Random, draw, stream
from benchmarks.study.service import Traffic, serve, traffic
from ldtools.models import (
    Backlog,
    Count,
    FirstPassage,
    InState,
    Loss,
    Occupancy,
    QueueBacklog,
    QueueResponse,
    QueueWait,
    Reach,
    Response,
    Ruin,
    Tail,
    Wait,
)

WORK = 3_000_000  # customers in a run, which then takes about a third of a second
PILOT_SHARE = 8  # a pilot run is this many times shorter
BATCHES = 200
RUN_IN = 0.05  # the share of a long run that is dropped: ten batches, where one must already outlast the memory
MAX_ERROR = 0.06  # beyond this relative error, the batch means are too skewed for a normal tail
MAX_PILOT_ERROR = 0.11  # which promises 4% in the full run
MAX_CORRELATION = 0.2  # of neighbouring batches; independent ones exceed it once in 400 runs
MAX_SHARE = 0.2  # of the variance, in one batch
MIN_POWER = 2.5  # below 2 a long run's mean has infinite variance, and just above it too much goes unseen
CEILING = 0.07  # were the probability higher, every batch would miss it in under one run in a million
CHANCES = (1e-3, 2e-3, 4e-3, 1e-2, 2e-2, 5e-2, 0.15, 0.5)  # to aim at, the first that the work allows
ROOMS = np.unique(np.round(1.3 ** np.arange(29)).astype(int))  # to aim a loss through, up to 1,550
LEVEL_GROWTH = 1.25  # of a Markov model's K, from one pilot run to the next
SERVER_STEPS = 60  # half a deviation of a Poisson load each, which is far enough for bursts too


class Sample(NamedTuple):
    levels: Callable[[], np.ndarray]  # worth asking about, from rare to common
    hits: Callable[[float], np.ndarray]  # whether each observation is in the event with that level


class Frequency(NamedTuple):
    probability: float
    relative_error: float
    at_most: bool = False  # nothing hit, so the probability is only a ceiling


def _exceeding(values: np.ndarray) -> Sample:
    def levels() -> np.ndarray:
        # Whole values stay as they are, so that on a lattice the level is a tie.
        found = np.quantile(values, 1 - np.array(CHANCES), method="lower")
        return np.array([level if level.is_integer() else float(f"{level:.4g}") for level in found.astype(float)])

    return Sample(levels, lambda level: values > level)


def _after_run_in(values: np.ndarray) -> np.ndarray:
    return values[int(RUN_IN * len(values)) :]


def _need_short_memory(*laws: ld.Law | None) -> None:
    if any(isinstance(law, ld.Lomax | ld.Pareto) and law.shape < MIN_POWER for law in laws):
        raise CannotJudge("a tail is too heavy for a long run to settle")


def _delay_of(process: ld.ArrivalProcess) -> ld.Law | None:
    return getattr(process, "delay", None)


def tail(event: Tail, rng: Random, work: int) -> Sample:
    count, term = event.model.count, event.model.term
    if isinstance(count, int):
        sums = 2 * work // count  # a term costs less than a customer
        totals = draw(term, rng, sums * count).reshape(count, sums).sum(axis=0)
    else:
        numbers = draw(count, rng, int(2 * work / (1 + count.mean))).astype(int)
        owners = np.repeat(np.arange(numbers.size), numbers)
        totals = np.bincount(owners, draw(term, rng, owners.size), numbers.size)
    if event.at_most is None:
        return _exceeding(totals)
    return Sample(lambda: 0.0 - _exceeding(-totals).levels(), lambda level: totals <= level)


@numba.njit(cache=True)
def _present(arrivals: np.ndarray, departures: np.ndarray, firsts: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """How many of the customers from each of `firsts` on have come, and not left, at the matching moment."""
    counts = np.zeros(len(firsts), np.int64)
    for index, customer in enumerate(firsts):
        while customer < len(arrivals) and arrivals[customer] <= moments[index]:
            counts[index] += departures[customer] > moments[index]
            customer += 1
    return counts


def _one_source(event: Occupancy, rng: Random, work: int, looks: int | None) -> np.ndarray:
    model = event.model
    gaps, customers, _ = run = stream(model.arrivals, rng, work)
    clock = np.cumsum(gaps)
    arrivals = np.repeat(clock, customers)
    # Longer stays in place of shorter gaps keep whole ticks whole.
    stays, time = draw(model.service, rng, len(arrivals)) * model.speed, event.time * model.speed
    looks = looks or int(min(work / 2, 2 * clock[-1] / (stays.mean() if math.isinf(time) else time)))
    if math.isinf(time):
        _need_short_memory(model.service, getattr(model.arrivals, "gaps", None), _delay_of(model.arrivals))
        # Not evenly spaced, or sources with fixed gaps would be seen in step.
        moments = clock[-1] * (RUN_IN + (1 - RUN_IN) * np.sort(rng.random(looks)))
        left = np.searchsorted(np.sort(arrivals + stays), moments, side="right")
        return np.searchsorted(arrivals, moments, side="right") - left
    starts = run.starts(rng, looks, int(len(gaps) * (1 - RUN_IN)))
    moments = np.append(0, clock)[starts] + time
    if not looks or moments[-1] >= clock[-1]:
        raise CannotJudge("the time is too long")
    return _present(arrivals, arrivals + stays, (np.cumsum(customers) - customers)[starts], moments)


def _one_source_from_origin(event: Occupancy, rng: Random, work: int, looks: int | None) -> np.ndarray:
    model, time = event.model, event.time * event.model.speed
    run = paths.draw_paths(model.arrivals, rng, time, looks or paths.affordable(model.arrivals, rng, time, work))
    departures = run.times + draw(model.service, rng, run.times.size) * model.speed
    return np.bincount(run.owners[departures > time], minlength=run.count)


def occupancy(event: Occupancy, rng: Random, work: int) -> Sample:
    sources = event.model.sources
    from_origin = paths.has_origin(event.model.arrivals) and math.isfinite(event.time)
    one_source = _one_source_from_origin if from_origin else _one_source
    counts = one_source(event, rng, work // sources, None)
    for _ in range(sources - 1):
        counts += one_source(event, rng, work // sources, len(counts))
    return _exceeding(counts)


def count(event: Count, rng: Random, work: int) -> Sample:
    process = event.model.arrivals
    if paths.has_origin(process):
        run = paths.draw_paths(process, rng, event.time, paths.affordable(process, rng, event.time, work))
        return _exceeding(np.bincount(run.owners, minlength=run.count))
    gaps, customers, _ = run = stream(process, rng, work)
    clock, so_far = np.append(0, np.cumsum(gaps)), np.append(0, np.cumsum(customers))
    starts = run.starts(rng, int(min(work / 2, 2 * clock[-1] / event.time)), int(len(gaps) * (1 - RUN_IN)))
    if not starts.size or clock[starts[-1]] + event.time >= clock[-1]:
        raise CannotJudge("the time is too long")
    return _exceeding(so_far[np.searchsorted(clock, clock[starts] + event.time, side="right") - 1] - so_far[starts])


def _long_traffic(model: ld.Queue | ld.SingleServerQueue, rng: Random, work: int) -> Traffic:
    _need_short_memory(model.service, _delay_of(model.arrivals))
    offered = traffic(model, rng, work)
    if not len(offered.moments) or offered.services.max() > RUN_IN * offered.moments[-1]:
        raise CannotJudge("the run is too short for its longest service")
    return offered


def _size(model: ld.Queue | ld.SingleServerQueue) -> tuple[int, float]:
    """The servers and the waiting room."""
    return (model.servers, float(model.waiting_room)) if isinstance(model, ld.Queue) else (1, math.inf)


def backlog(event: Backlog | QueueBacklog, rng: Random, work: int) -> Sample:
    return _exceeding(_after_run_in(serve(_long_traffic(event.model, rng, work), *_size(event.model)).found))


def delay(event: ld.Event, rng: Random, work: int, with_service: bool = False) -> Sample:
    offered, size = _long_traffic(event.model, rng, work), _size(event.model)
    delays = serve(offered, *size).waits + with_service * offered.services
    if size == (1, math.inf):  # a batch counts as its first customer
        delays = delays[np.cumsum(offered.customers) - offered.customers]
    delays = _after_run_in(delays)
    return _exceeding(delays[~np.isnan(delays)])


def _loss_level(event: Loss) -> str:
    """An endless room is there to be sized."""
    return "waiting_room" if math.isinf(event.model.waiting_room) else "servers"


def loss(event: Loss, rng: Random, work: int) -> Sample:
    offered, (servers, room) = _long_traffic(event.model, rng, work), _size(event.model)
    by_room, load = _loss_level(event) == "waiting_room", offered.offered_load

    @functools.cache
    def hits(level: float) -> np.ndarray:
        size = (servers, float(level)) if by_room else (int(level), room)
        return _after_run_in(np.isnan(serve(offered, *size).waits))

    def levels() -> np.ndarray:
        if not by_room:
            rising = np.unique(np.ceil(load + math.sqrt(load) * np.arange(-1, SERVER_STEPS) / 2).clip(1))
        else:
            rising = ROOMS if load < servers else [rng.choice(ROOMS)]  # no room makes an overload's loss rare
        last = next((index for index, level in enumerate(rising) if hits(level).mean() < CHANCES[0]), len(rising) - 1)
        return np.array(rising[last::-1], float)

    return Sample(levels, hits)


@numba.njit(cache=True)
def _worst_losses(incomes: np.ndarray, customers: np.ndarray, claims: np.ndarray) -> np.ndarray:
    """The largest excess of claims over income that lies ahead of each move."""
    losses, loss, claim = np.empty(len(incomes)), 0.0, 0
    for move in range(len(incomes) - 1, -1, -1):
        for _ in range(customers[move]):
            loss += claims[claim]
            claim += 1
        loss = max(loss - incomes[move], 0.0)
        losses[move] = loss
    return losses


@numba.njit(cache=True)
def _worst_losses_in_time(
    gaps: np.ndarray, amounts: np.ndarray, starts: np.ndarray, premium: float, horizon: float
) -> np.ndarray:
    """The largest excess of claims over income within the horizon, from each of the starting moves."""
    losses = np.zeros(len(starts))
    for index, move in enumerate(starts):
        time, total = gaps[move], 0.0
        while time <= horizon and move + 1 < len(gaps):
            total += amounts[move]
            losses[index] = max(losses[index], total - premium * time)
            move += 1
            time += gaps[move]
    return losses


def ruin(event: Ruin, rng: Random, work: int) -> Sample:
    model = event.model
    if math.isinf(event.horizon):
        _need_short_memory(model.claims, _delay_of(model.arrivals))
    if paths.has_origin(model.arrivals):
        if math.isinf(event.horizon):
            return _exceeding(paths.peaks_ever(model, rng, work).losses)
        return _exceeding(paths.peaks_within(model, rng, event.horizon, work).losses)
    gaps, customers, _ = run = stream(model.arrivals, rng, work)
    claims = draw(model.claims, rng, customers.sum())
    moves = int(len(gaps) * (1 - RUN_IN))  # the last ones have too little future
    if math.isfinite(event.horizon):
        amounts = np.bincount(np.repeat(np.arange(len(gaps)), customers), claims, len(gaps))
        starts = run.starts(rng, min(int(4 * gaps[:moves].sum() / event.horizon), moves // 2), moves)
        return _exceeding(_worst_losses_in_time(gaps, amounts, starts, model.premium, event.horizon))
    losses = _worst_losses(model.premium * gaps, customers, claims)
    return _exceeding(losses[run.starts(rng, moves // 2, moves)])


@numba.njit(cache=True)
def _extremes(
    rng: Random, up: np.ndarray, down: np.ndarray, start: int, sign: int, window: tuple[float, float], jumps: int
) -> np.ndarray:
    """For each path, the largest sign · state by the window's opening and by its close."""
    extremes, paths = np.empty((2, jumps // 10), np.int32), 0
    while jumps > 0 and paths < extremes.shape[1]:
        state, now, before, by_close = start, 0.0, sign * start, sign * start
        while up[state] + down[state] > 0:
            total = up[state] + down[state]
            now += rng.standard_exponential() / total
            if now > window[1]:
                break
            state += 1 if rng.random() * total < up[state] else -1
            by_close = max(by_close, sign * state)
            if now <= window[0]:
                before = by_close
            jumps -= 1
        extremes[0, paths], extremes[1, paths] = before, by_close
        paths += 1
    return extremes[:, :paths]


def _rates(model: ld.BirthDeath, formula: str, states: int) -> np.ndarray:
    rates = paths.evaluated(formula, x=np.arange(states) / model.scale, **model.parameters)
    return np.maximum(model.scale * rates, np.zeros(states))


def first_passage(event: FirstPassage, rng: Random, work: int) -> Sample:
    model, sign = event.model, 1 if event.level > event.start else -1
    if math.isinf(event.within[1]):
        raise CannotJudge("the window never closes")
    states = 10_000 + 2 * max(event.start, event.level)  # far more than a path with few enough jumps can climb
    up, down = _rates(model, model.birth, states), _rates(model, model.death, states)
    up[-1] = down[0] = 0
    window = float(event.within[0]), float(event.within[1])
    before, by_close = _extremes(rng, up, down, event.start, sign, window, 5 * work)  # a jump costs less
    return Sample(
        lambda: sign * np.maximum(_exceeding(by_close).levels(), sign * event.start + 1),
        lambda level: (before < sign * level) & (sign * level <= by_close),
    )


def markov(event: Reach | InState, rng: Random, work: int) -> Sample:
    """Each level needs paths of its own, so the levels rise from the event's until one is rare."""

    def levels() -> np.ndarray:
        tried = [_level_of(event)]
        # A late window is missed at low levels too, by coming early.
        opened = dataclasses.replace(event, within=(0, event.within[1])) if isinstance(event, Reach) else event
        while jumps.hits(chains.at_level(opened, tried[-1]), rng, work).mean() > CHANCES[1]:
            tried.append(math.ceil(LEVEL_GROWTH * tried[-1]))
        return np.array(tried[::-1], float)

    return Sample(levels, lambda level: jumps.hits(chains.at_level(event, level), rng, work))


SIMULATORS: dict[type, Callable[[ld.Event, Random, int], Sample]] = {
    Tail: tail,
    Occupancy: occupancy,
    Count: count,
    FirstPassage: first_passage,
    Backlog: backlog,
    Wait: delay,
    Response: functools.partial(delay, with_service=True),
    Loss: loss,
    QueueBacklog: backlog,
    QueueWait: delay,
    QueueResponse: functools.partial(delay, with_service=True),
    Ruin: ruin,
    Reach: markov,
    InState: markov,
}
LEVELS = {FirstPassage: "level", Ruin: "capital"}  # the name of the event's field, where it is not `above`


def _level_name(event: ld.Event) -> str:
    return "at_most" if getattr(event, "at_most", None) is not None else LEVELS.get(type(event), "above")


def _level_of(event: ld.Event) -> float:
    if isinstance(event, Loss):
        return getattr(event.model, _loss_level(event))
    if isinstance(event, Reach | InState):
        return event.model.parameters["K"]
    return getattr(event, _level_name(event))


def _at_level(event: ld.Event, level: float) -> ld.Event:
    if isinstance(event, Loss):
        return Loss(dataclasses.replace(event.model, **{_loss_level(event): level}))
    if isinstance(event, Reach | InState):
        return chains.at_level(event, level)
    return dataclasses.replace(event, **{_level_name(event): level})


def _batch_means(hits: np.ndarray) -> np.ndarray:
    size = len(hits) // BATCHES
    if size == 0:
        raise CannotJudge("too few observations")
    return hits[: size * BATCHES].reshape(BATCHES, size).mean(axis=1)


def _relative_error(means: np.ndarray) -> float:
    return float(means.std(ddof=1) / math.sqrt(BATCHES) / means.mean()) if means.std() > 0 else math.inf


def frequency(event: ld.Event, rng: Random, work: int = WORK) -> Frequency:
    means = _batch_means(SIMULATORS[type(event)](event, rng, work).hits(_level_of(event)))
    if not means.any():
        return Frequency(CEILING, 0, at_most=True)
    error, deviations = _relative_error(means), means - means.mean()
    if error > MAX_ERROR:
        raise CannotJudge("too few hits, or nothing else")
    squares = deviations @ deviations
    correlation = deviations[1:] @ deviations[:-1] / squares
    if correlation > MAX_CORRELATION:
        raise CannotJudge("the run mixes too slowly")
    if np.max(deviations**2) > MAX_SHARE * squares:
        raise CannotJudge("one batch outweighs the rest")
    return Frequency(float(means.mean()), error * math.sqrt(1 + 2 * max(correlation, 0)))


def aim(event: ld.Event, rng: Random, stretch: float = 1) -> ld.Event:
    """The event at the rarest level that a full run can judge, or `stretch` times as far from the median."""
    pilot = SIMULATORS[type(event)](event, rng, WORK // PILOT_SHARE)
    levels = pilot.levels()
    seen = (level for level in levels if _relative_error(_batch_means(pilot.hits(level))) <= MAX_PILOT_ERROR)
    level = float(next(seen, levels[-1]) if stretch == 1 else levels[0])
    further = (stretch - 1) * (level - levels[-1])
    if _level_name(event) == "at_most" and level > 0:  # by factors, which stay short of 0
        further = level * ((level / levels[-1]) ** (stretch - 1) - 1)
    level = int(level) + round(further) if level.is_integer() else float(f"{level + further:.4g}")
    return _at_level(event, level if isinstance(event, Tail) else max(level, 0))
