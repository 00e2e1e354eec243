"""The kernel's tables for a list of ways to ruin."""

import math
from typing import NamedTuple

import numpy as np

from estimators.samplers import alias, cells
from estimators.samplers.cells import Cells
from estimators.schemes.risk import kernel
from estimators.schemes.risk.ways import ClaimCells, Way
from ldtools.laws import Law, measure
from ldtools.models.risk import extremes
from ldtools.models.risk.horizon import chernoff, claims, clock
from ldtools.models.risk.horizon.chernoff import Problem
from ldtools.numerics import ties
from ldtools.numerics.arrays import Array, exp, floats, log, log_sum, log_sum_by_group

_CELLS = 192  # for the bulk of a law; tilting whole cells then adds a few percent to the variance
_LARGE_RATIO = 1.03  # of neighbouring cuts in the claims' tail
_WIDEST = 0.3  # a cell of claims, over the twist,
_MOST_EVEN_CELLS = 2000  # if that takes no more
_FARTHEST = 1e15  # in spreads: where the points of a heavy tail are cut off
_TAIL_DEPTH = 40.0  # claims this many factors of e rarer than ruin share one cell
_SUMMED_TIES = 10 * ties.TIE  # a path adds up the roundings of many terms
_PLAIN_STARTS = 0.2  # the share of paths that start in a phase chosen by its true chance


class Table(NamedTuple):
    """A law's cells that have mass."""

    pieces: Array
    first: Array
    piece_count: Array
    points: Array
    log_masses: Array


def _table(law: Law, cuts: Array, tilts: Array, ceiling: float) -> Table:
    found: Cells = cells.tabulate(law, cuts, tilts)
    points = found.typical(ceiling)[:2].mean(axis=0)
    kept = found.log_mass > -np.inf
    return Table(found.pieces, found.first[kept], found.count[kept], points[kept], found.log_mass[kept])


def claims_table(problem: Problem) -> Table:
    """Fine in the bulk and wherever a twist can bring claims. All claims that surely ruin are alike."""
    law, most = problem.claims, problem.most_reserve
    rule = claims.capped(law, most)
    best = chernoff.best_twist(problem, rule.kappa)
    edges = claims.edges_of(measure.coarse(law), most)
    rarest = best.log_bound - _TAIL_DEPTH - math.log1p(problem.work.arrivals.mean_rate * problem.horizon)
    top = float(edges[min(int((law.log_survival(edges) > rarest).sum()), edges.size - 1)])
    bulk = cells.good_cuts(law, (), _CELLS, up_to=top)
    smallest = min(measure.bulk(law)[1], top) / 4
    tail = np.geomspace(smallest, top, math.ceil(math.log(top / smallest, _LARGE_RATIO)))
    even = np.linspace(0, top, int(np.clip(top * best.theta / _WIDEST, _CELLS, _MOST_EVEN_CELLS)))
    return _table(law, np.unique(np.concatenate([bulk, tail, even])), floats([]), ceiling=_LARGE_RATIO * top)


def _tilted_table(law: Law, tilts: Array) -> Table:
    tilts = np.unique([tilts.min(), np.median(tilts), tilts.max()])
    tilts = tilts[law.domain.contains(tilts)]
    return _table(law, cells.good_cuts(law, tilts, _CELLS), tilts, _FARTHEST * law.spread)


def _normalised(log_masses: Array, gains: Array) -> tuple[Array, Array]:
    """The log chances of cells with these gains, a row for each way; and the log of each row's total."""
    totals = log_sum(log_masses + gains)
    return log_masses + gains - totals[:, None], totals


def claim_ratios(table: Table, way: Way) -> Array:
    """The log of each cell's chance over its mass."""
    gains = way.twist * table.points
    if way.large is None:
        return gains - log_sum(table.log_masses + gains)
    small, large = slice(way.large.start), slice(way.large.start, None)
    gains[large] = np.minimum(gains[large], gains[way.large[-1]])
    gains[small] += math.log1p(-way.large_chance) - log_sum((table.log_masses + gains)[small])
    gains[large] += log(way.large_chance) - log_sum((table.log_masses + gains)[large])
    return gains


class _Phases(NamedTuple):
    log_move_chances: Array
    log_start_chances: Array


def _phases(problem: Problem, way: Way, gap_kappas: Array, epoch_kappa: float) -> _Phases:
    """`gap_kappas` are by move."""
    moves = problem.moves
    log_initial = log(moves.initial)
    if moves.is_renewal:
        return _Phases(np.zeros(1), log_initial)
    if way.steers_phases:
        reward = clock.epoch_reward(moves, gap_kappas)
        log_worth, gains = clock.move_shares(moves, gap_kappas + reward * moves.arrival)
    else:
        log_worth = np.zeros(moves.states)
        if way.phase is not None:  # worth enough to be the usual one
            log_worth[way.phase] = 1 - log_initial[way.phase]
        gains = gap_kappas + epoch_kappa * moves.arrival + log_worth[moves.target]
    logs = log(moves.probability) + gains
    steered = log_initial + log_worth - log_sum(log_initial + log_worth)
    starts = np.logaddexp(math.log1p(-_PLAIN_STARTS) + steered, math.log(_PLAIN_STARTS) + log_initial)
    return _Phases(logs - log_sum_by_group(logs, moves.source, moves.states)[moves.source], starts)


def _slots(log_chances: Array, widths: Array) -> Array:
    """Alias tables with a row for each way, in which groups of these widths follow one another."""
    return alias.slots(log_chances.ravel(), np.tile(widths, len(log_chances))).reshape(log_chances.shape)


def _pooled(tables: list[Table]) -> tuple[Array, Array]:
    offsets = np.cumsum([0] + [len(table.pieces) for table in tables])
    pooled = np.zeros(sum(len(table.points) for table in tables), kernel.CELL)
    pooled["first"] = np.concatenate([table.first + offset for table, offset in zip(tables, offsets, strict=False)])
    pooled["count"] = np.concatenate([table.piece_count for table in tables])
    pooled["point"] = np.concatenate([table.points for table in tables])
    return np.concatenate([table.pieces for table in tables], dtype=cells.PIECE), pooled


def with_chances(tables: kernel.Tables, chances: Array) -> kernel.Tables:
    measures = tables.measures.copy()
    measures["log_chance"] = log(chances)
    return tables._replace(measures=measures, measure_slots=alias.slots(log(chances)))


def past_ties(level: float, span: float | None, size: float) -> float:
    return ties.threshold(level, span) if span else level + _SUMMED_TIES * size


def build(problem: Problem, claim_table: Table, ways: list[Way]) -> tuple[kernel.Tables, kernel.Walk]:
    """With an equal chance for each way."""
    moves, batch = problem.moves, problem.work.batch
    measures = np.zeros(len(ways), kernel.MEASURE)
    claim_cells = ClaimCells(claim_table.points, claim_table.log_masses)
    ratios = np.array([claim_ratios(claim_table, way) for way in ways])
    measures["twist"] = [way.twist for way in ways]
    measures["log_norm"] = measures["twist"] * claim_table.points[0] - ratios[:, 0]
    measures["decay"] = decays = floats([way.decay for way in ways])
    kappas = floats([claim_cells.kappa(floats([way.twist]), way.small_cells)[0] for way in ways])
    tables, log_chances = [claim_table], [claim_table.log_masses + ratios]

    if batch is not None:
        measures["batch_tilt"] = kappas
        tables.append(table := _tilted_table(batch, kappas))
        chances, kappas = _normalised(table.log_masses, np.outer(kappas, table.points))
        measures["batch_kappa"] = kappas
        log_chances.append(chances)
    first_gap_table = len(tables)
    gap_kappas = []
    for law in moves.laws:
        tables.append(table := _tilted_table(law, -decays))
        chances, totals = _normalised(table.log_masses, np.outer(-decays, table.points))
        log_chances.append(chances)
        gap_kappas.append(totals)
    by_move = np.array(gap_kappas).T[:, moves.law_index]
    phases = [_phases(problem, *parts) for parts in zip(ways, by_move, kappas, strict=True)]
    move_chances, start_chances = (np.array(part) for part in zip(*phases, strict=True))

    widths = np.array([len(table.points) for table in tables])
    move_table = np.zeros(len(moves.moves), kernel.MOVE)
    move_table["first_cell"] = (np.cumsum(widths) - widths)[first_gap_table + moves.law_index]
    move_table["cells"] = widths[first_gap_table + moves.law_index]
    move_table["target"], move_table["arrival"] = moves.target, moves.arrival
    pieces, pooled = _pooled(tables)
    with np.errstate(invalid="ignore"):  # a state that takes no time is never a start
        start_ratios = np.nan_to_num(start_chances - log(moves.initial))
    built = kernel.Tables(
        pieces=pieces,
        cells=pooled,
        moves=move_table,
        rows=moves.source.searchsorted(np.arange(moves.states + 1)).astype(np.uint64),
        measures=measures,
        measure_slots=floats([]),
        cell_slots=_slots(np.hstack(log_chances), widths),
        move_slots=_slots(move_chances, np.bincount(moves.source)),
        start_slots=_slots(start_chances, np.array([moves.states])),
        claim_ratios=ratios,
        move_ratios=np.ascontiguousarray(move_chances - log(moves.probability) - by_move),
        start_ratios=start_ratios,
    )
    walk = kernel.Walk(
        barrier=past_ties(problem.capital, extremes.loss_span(problem.work), problem.most_reserve),
        premium=float(problem.premium),
        horizon=past_ties(problem.horizon, extremes.time_span(problem.work), problem.horizon),
        common_cells=int(min(way.large.start if way.large else widths[0] for way in ways)),
        claim_cells=int(widths[0]),
        batch_cells=int(widths[1]) if batch else 0,
    )
    return with_chances(built, np.full(len(ways), 1 / len(ways))), walk


def expected_steps(problem: Problem, claim_table: Table, way: Way) -> float:
    """Roughly the draws of one path."""
    mean_claim = exp(claim_table.log_masses + claim_ratios(claim_table, way)) @ claim_table.points
    decays = max(way.decay, 1e-9 * problem.clock.epoch_rate) * floats([1.0, 1.001])
    rewards = problem.clock.reward(decays)
    epoch_rate = float(np.diff(decays)[0] / max(np.diff(rewards)[0], 1e-12 * rewards[0]))
    batch = problem.work.batch
    kappa = ClaimCells(claim_table.points, claim_table.log_masses).kappa(floats([way.twist]), way.small_cells)
    size = float(batch.kappa(kappa, 1)[0]) if batch else 1.0
    speed = epoch_rate * size * mean_claim - problem.premium
    time = min(problem.horizon, (problem.capital + mean_claim) / speed) if speed > 0 else problem.horizon
    silent_rate = float((problem.moves.flow * ~problem.moves.arrival).sum() / problem.moves.time_spent.sum())
    return 1 + size + time * (epoch_rate * (1 + size) + silent_rate)
