"""Occupancy by splitting. A step is one arrival, and the level counts those so far who will be there at the end.

Sources are run one after another. For the steady state each is run in, and then watched for a time A so long that the
λ E(S − A)⁺ older customers who are still there do not matter. One more customer multiplies the probability by about
the level over the mean, which gives the bias.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from estimators.samplers.bits import Stream, uniform
from estimators.schemes.splitting import plans, sources, trees
from estimators.schemes.splitting.draws import PLAIN, Tiltable, draw_tilted
from estimators.schemes.splitting.problem import Problem
from estimators.schemes.splitting.rows import BATCH_SUM, CLOCK, EXTRA, LEVEL, SIZE_SUM
from estimators.schemes.splitting.trees import Diary, Kit, Rules
from ldtools.arrivals.stepping.long_run import LongRun
from ldtools.models.infinite_server.model import Occupancy, whole_level
from ldtools.numerics import ties
from ldtools.numerics.arrays import Array, exp
from ldtools.numerics.compiler import Kernel, inlined

_SLACK = 10 * ties.TIE  # of the time, as the clock adds up many roundings
_BIAS = 1e-4  # relative, to aim at
_WORST_BIAS = 2e-3  # that is still small beside the usual interval
_MOST_EPOCHS = 1e5  # in the time that is watched, unless the mean service time is too long for that
_CHEAP_EPOCHS = 500  # a longer watch is not worth its time once the bias is small
_LONGER = 1.25
# The run-in grows by a sum of uniform times, so that it ends at no fixed phase of a cycle in the arrivals. It spans 8
# or more of any cycle, and so each time spans 4, which leaves (1 / 4π)³ or 5e-4 of the cycle's swing.
_BLURS, _BLUR_SHARE, _LEAST_BLUR = 3, 0.5, 16
_MOST_WINDOWS = 256
_AGE_POINTS = 400
_SHARES = (0.02, 0.08, 0.2, 0.35, 0.5, 0.65, 0.8, 0.92, 0.98)  # of the customers present, at the guide's knots
_OLDER_KNOTS = 4  # before those, where bursts may build up


class Watch(NamedTuple):
    """Times are on the arrivals' clock."""

    level: float
    end: float
    speed: float
    sources: int
    run_in: float = 0.0
    blur: float = 0.0
    spacing: float = 0.0  # the mean, between the starts of two windows


@inlined
def _begin(stream: Stream, context: Array, kit: Kit, watch: Watch, row: Array, window: int) -> int:
    """Up to the first arrival that is watched."""
    if window:
        row[CLOCK] -= 2 * watch.spacing * uniform(stream)
    elif watch.blur:
        row[CLOCK] = -watch.run_in
        for _ in range(_BLURS):
            row[CLOCK] -= watch.blur * uniform(stream)
    steps = 0
    if not window:
        sources.to_next_arrival(stream, context, kit.source, row)
    while row[CLOCK] < 0:
        sources.to_next_arrival(stream, context, kit.source, row)
        steps += 1
    return steps


@inlined
def _move(stream: Stream, context: Array, kit: Kit, watch: Watch, row: Array, tilt: int) -> tuple[float, float, bool]:
    """Admit the arrival that is due, and go on to the next."""
    if row[CLOCK] <= watch.end * (1 + _SLACK):
        age = (watch.end * (1 + _SLACK) - row[CLOCK]) / watch.speed
        for _ in range(int(draw_tilted(stream, kit.batches, tilt, row, BATCH_SUM) + 0.5)):
            row[LEVEL] += draw_tilted(stream, kit.sizes, PLAIN, row, SIZE_SUM) > age
            if row[LEVEL] > watch.level:
                return 1.0, 0.0, True
        sources.to_next_arrival(stream, context, kit.source, row)
    while row[CLOCK] > watch.end * (1 + _SLACK):
        row[EXTRA] += 1
        if row[EXTRA] == watch.sources:
            return 0.0, 0.0, True
        sources.restart(stream, kit.source, row)
        _begin(stream, context, kit, watch, row, 0)
    return 0.0, 0.0, False


_replications = trees.replications(_begin, _move)


@Kernel
def paths(state: Array, logs: Array, context: Array, rows: Array, diary: Diary, kit: Kit, rules: Rules, m: Any) -> None:
    _replications(state, logs, context, rows, diary, kit, rules, m)


def _steady_window(event: Occupancy) -> tuple[float, float]:
    """How long to watch, and the bias."""
    model, service = event.model, event.model.service
    epoch_rate = model.speed * model.sources / sources.long_run(model.arrivals).mean_gap
    mean = model.arrivals.mean_rate * model.speed * model.sources * service.mean
    worth = max(mean, whole_level(event) + 1) / service.mean

    def bias(age: float) -> float:
        return worth * float(exp(service.log_excess(age)))

    age = service.mean
    for aim, most_epochs in ((_WORST_BIAS, _MOST_EPOCHS), (_BIAS, _CHEAP_EPOCHS)):
        while bias(age) > aim and age * _LONGER * epoch_rate < most_epochs:
            age *= _LONGER
    return age, max(bias(age), _BIAS)


def _clock_knots(event: Occupancy, time: float) -> Array | None:
    """Dense where those who will be present arrive."""
    service = event.model.service
    if not time:
        return None
    nearest = min(service.mean, time) / _AGE_POINTS
    ages = np.union1d(np.linspace(0, time, _AGE_POINTS), np.geomspace(nearest, time, _AGE_POINTS))
    present = np.append(0.0, np.cumsum(exp(service.log_survival(ages[:-1])) * np.diff(ages)))
    recent = np.interp(np.multiply(_SHARES, present[-1]), present, ages)
    older = np.geomspace(recent[-1], time, _OLDER_KNOTS + 1 if time > _LONGER * recent[-1] else 2)[1:-1]
    return np.unique(time - np.concatenate([[0.0, time], recent, older])) * event.model.speed


def _with_run_in(watch: Watch, long_run: LongRun) -> tuple[Watch, int]:
    """And the number of windows, which together take as long as the run-in. Each further source needs a new one."""
    run_in = long_run.run_in * long_run.mean_gap
    blur = max(_BLUR_SHARE * run_in, _LEAST_BLUR * long_run.mean_gap)
    spacing = max(watch.end, _LEAST_BLUR * long_run.mean_gap, run_in / _MOST_WINDOWS)
    windows = max(int(run_in / spacing), 1) if watch.sources == 1 else 1
    return watch._replace(run_in=run_in, blur=blur, spacing=spacing), windows


def _problem(event: Occupancy) -> Problem:
    model, level = event.model, float(whole_level(event))
    time, bias = _steady_window(event) if math.isinf(event.time) else (event.time, 0.0)
    watch, windows = Watch(level, time * model.speed, model.speed, model.sources), 1
    if math.isinf(event.time):
        watch, windows = _with_run_in(watch, sources.long_run(model.arrivals))
    truncated = f"customers who stay longer than {time:.3g} are left out, which may lower the estimate by {bias:.1%}"
    return Problem(
        paths,
        watch,
        model.arrivals,
        Tiltable(model.service),
        Tiltable.of_batch(model.arrivals.batch),
        goal=level,
        is_count=True,
        deadline=time * model.speed,
        clock_knots=_clock_knots(event, time),
        windows=windows,
        bias=bias,
        warnings=(truncated,) if bias > _WORST_BIAS else (),
        splitting_warnings=plans.heavy_tail_warnings(batches=model.arrivals.batch),
    )


STEPPED = plans.methods(Occupancy, _problem)
