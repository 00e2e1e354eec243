"""Ruin by splitting. A step is one arrival with its claims, and the level is the claims less the premium so far."""

import math
from typing import Any, NamedTuple

from estimators.samplers.bits import Stream
from estimators.schemes.queue.stepped import twist_of
from estimators.schemes.risk.tables import past_ties
from estimators.schemes.splitting import plans, sources, trees
from estimators.schemes.splitting.draws import Tiltable, draw_tilted
from estimators.schemes.splitting.problem import Problem
from estimators.schemes.splitting.rows import BATCH_SUM, CLOCK, LEVEL, SIZE_SUM
from estimators.schemes.splitting.trees import Diary, Kit, Rules
from ldtools.models.queue.workload import Workload, workload_of
from ldtools.models.risk.model import Ruin
from ldtools.numerics.arrays import Array
from ldtools.numerics.compiler import Kernel, inlined

_FADE_LENGTHS = 4.0  # in units of the depth from which a diffusion would come back once in e² times


class Insurer(NamedTuple):
    barrier: float  # the capital, moved past ties
    premium: float
    horizon: float  # likewise


@inlined
def _begin(stream: Stream, context: Array, kit: Kit, insurer: Insurer, row: Array, window: int) -> int:
    return 0


@inlined
def _move(
    stream: Stream, context: Array, kit: Kit, insurer: Insurer, row: Array, tilt: int
) -> tuple[float, float, bool]:
    before = row[CLOCK]
    sources.to_next_arrival(stream, context, kit.source, row)
    if row[CLOCK] > insurer.horizon or row[CLOCK] == math.inf:
        return 0.0, 0.0, True
    row[LEVEL] -= insurer.premium * (row[CLOCK] - before)
    for _ in range(int(draw_tilted(stream, kit.batches, tilt, row, BATCH_SUM) + 0.5)):
        row[LEVEL] += draw_tilted(stream, kit.sizes, tilt, row, SIZE_SUM)
        if row[LEVEL] > insurer.barrier:
            return 1.0, 0.0, True
    return 0.0, 0.0, False


_replications = trees.replications(_begin, _move)


@Kernel
def paths(state: Array, logs: Array, context: Array, rows: Array, diary: Diary, kit: Kit, rules: Rules, m: Any) -> None:
    _replications(state, logs, context, rows, diary, kit, rules, m)


def _fade(work: Workload, claims: Tiltable, batches: Tiltable, capital: float) -> float:
    """Well below the adjustment coefficient, unless ruin is so likely that paths from far down do not count."""
    long_run = sources.long_run(work.arrivals)
    drift = work.mean_gap - work.mean_work
    variance = batches.mean * claims.spread**2 + (batches.spread * claims.mean) ** 2
    if math.isfinite(long_run.variance):
        variance += work.drain**2 * long_run.variance
    return 1 / (_FADE_LENGTHS * max(variance / drift, work.mean_work) + capital / _FADE_LENGTHS)


def _problem(event: Ruin) -> Problem:
    model, work, is_endless = event.model, workload_of(event.model), math.isinf(event.horizon)
    income = 0.0 if is_endless else model.premium_rate * event.horizon
    claims = Tiltable(model.claims, enough=math.inf if is_endless else event.capital + income)
    batches = Tiltable.of_batch(work.batch)
    barrier = past_ties(event.capital, None, event.capital + max(income, claims.mean))
    heavy = plans.heavy_tail_warnings(claims=model.claims, batches=work.batch)
    return Problem(
        paths,
        Insurer(barrier, float(model.premium_rate), past_ties(event.horizon, None, event.horizon)),
        model.arrivals,
        claims,
        batches,
        goal=barrier,
        deadline=event.horizon,
        fade=_fade(work, claims, batches, event.capital) if is_endless else 0.0,
        twist=twist_of(work) if is_endless else None,
        warnings=heavy if is_endless else (),
        splitting_warnings=() if is_endless else heavy,
    )


STEPPED = plans.methods(Ruin, _problem)
