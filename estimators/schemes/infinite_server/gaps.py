"""The occupancy kernel's tables of the arrival process: its moves, and the chances of drawing each.

Each gap's law is cut into cells, and an outcome is a move with one such cell. With time s left, an outcome is drawn
in proportion to its mass times exp(guide(s)). The guide is held fixed over stretches of time, the rows.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from estimators.samplers import alias
from estimators.samplers.cells import Cells, good_cuts, tabulate
from estimators.schemes.infinite_server.design import Design, Outcomes, log_mark
from estimators.schemes.infinite_server.kernel import MOVE
from estimators.schemes.infinite_server.strata import Ranks
from ldtools.laws import measure
from ldtools.laws.law import Law
from ldtools.models.infinite_server.exposure import Exposure
from ldtools.models.infinite_server.window import Window
from ldtools.numerics.arrays import Array, exp, floats, log, log_sum, log_sum_by_group
from ldtools.numerics.panels import halves

MAX_ENTRIES = 3e6  # rows times outcomes; bounds the memory and the time to build the alias tables

_MAX_DECAY = 1e30  # in arrival rates; keeps the tilts finite where ψ overflows
_MAX_TILTS = 12  # for which cuts are placed; more would spread the cells too thinly
_DECAY_LENGTHS = 40  # beyond these, a tilted gap's mass of e^-40 is lost in rounding

_LOSS_GOAL = 0.05  # roughly the relative variance that fixed rows may add
_MAX_ROWS = 2000  # each also becomes a bin, and bins are numbered in 16 bits
_MAX_HALVINGS = 20  # of a row, which is then a millionth of what it was
_NARROWEST_ROW = 1e-9  # relative to its time; the middle of a narrower one is blurred by rounding
_SHORTEST_STEP = 1e-12  # relative to the time left; a state with gaps of 0 would get endless visits
# A row is sampled by Simpson's rule, just inside its ends since the guide may jump there.
_ROW_POINTS = (1e-6, 0.5, 1 - 1e-6)
_ROW_WEIGHTS = (1, 4, 1)


class _Move(NamedTuple):
    source: int
    target: int
    arrival: bool
    probability: float
    table: int  # of its gap


class Gaps(NamedTuple):
    tables: list[Cells]
    regular: Outcomes  # of every state
    opening: Outcomes  # of the very first move, as if from one state


class Rows(NamedTuple):
    edges: Array
    log_guide: Array  # of its root mean square, up to a constant; by row and outcome


def _joined(parts: Sequence[Outcomes]) -> Outcomes:
    return Outcomes(*(np.concatenate(field, axis=-1) for field in zip(*parts, strict=True)))


def _outcomes(moves: list[_Move], tables: list[Cells], ceiling: float) -> Outcomes:
    typical = {move.table: tables[move.table].typical(ceiling) for move in moves}

    def outcomes_of(move: _Move) -> Outcomes:
        table = tables[move.table]
        cell = np.flatnonzero(table.count)
        return Outcomes(
            source=np.full(cell.size, move.source),
            target=np.full(cell.size, move.target),
            arrival=np.full(cell.size, move.arrival),
            log_mass=math.log(move.probability) + table.log_mass[cell],
            gaps=typical[move.table][:, cell],
            table=np.full(cell.size, move.table),
            cell=cell,
        )

    return _joined([outcomes_of(move) for move in moves])


def _strongest_decay(exposure: Exposure, theta: float) -> float:
    """ψ(log ζ(0)): the gaps just before the observation are tilted by about minus this."""
    values, _ = exposure.dynamics.psi(log_mark(exposure, np.zeros(1), theta))
    return min(float(values[0]), _MAX_DECAY * exposure.epoch_rate)


def _tilts(decay: float, epoch_rate: float) -> Array:
    """The tilts that gaps meet on the way: the strongest, halved until it hardly moves a typical gap."""
    halvings = np.arange(3 + math.log2(1 + decay / epoch_rate))
    stride = math.ceil(halvings.size / _MAX_TILTS)
    return -decay / 2.0 ** halvings[::stride]


def _opening_moves(exposure: Exposure, regular: list[_Move], stationary: bool) -> list[_Move]:
    """With stationary arrivals the first move is already under way, so its gap comes from a second set of tables."""
    dynamics = exposure.dynamics
    if stationary:
        chances = dynamics.time_spent / dynamics.time_spent.sum()
        first_table = len(dynamics.laws)
    else:
        chances = dynamics.initial[dynamics.source] * dynamics.probability
        first_table = 0
    return [
        move._replace(source=0, probability=chance, table=first_table + move.table)
        for move, chance in zip(regular, chances, strict=True)
        if chance
    ]


def tabulate_gaps(exposure: Exposure, design: Design, window: Window, cells: int) -> Gaps:
    """Cut each gap's law into about `cells` cells."""
    dynamics = exposure.dynamics
    decay = _strongest_decay(exposure, design.theta)
    tilts = _tilts(decay, exposure.epoch_rate)
    reach = horizon = window.horizon
    if design.beyond_horizon and decay:
        reach = max(horizon, _DECAY_LENGTHS / decay)

    def table_of(law: Law) -> Cells:
        cuts = good_cuts(law, tilts, cells, reach) if design.theta else np.zeros(0)
        return tabulate(law, np.union1d(cuts, [horizon]), tilts, split_short_cells=True)

    laws = list(dynamics.laws)
    if window.stationary:
        laws += [measure.integrated_tail(law) if law.mean else law for law in dynamics.laws]
    by_law = {law: table_of(law) for law in set(laws)}
    tables = [by_law[law] for law in laws]

    regular = [
        _Move(move.source, move.target, bool(move.arrival), move.probability, table)
        for move, table in zip(dynamics.moves, dynamics.law_index, strict=True)
    ]
    opening = _opening_moves(exposure, regular, window.stationary)
    return Gaps(tables, _outcomes(regular, tables, 2 * reach), _outcomes(opening, tables, 2 * reach))


def _sampled_guide(design: Design, outcomes: Outcomes, left: Array, right: Array) -> Array:
    """The log guide by point in the row, row and outcome."""
    return np.array([design.log_guide(left + part * (right - left), outcomes) for part in _ROW_POINTS])


def _losses(guide: Array, outcomes: Outcomes, left: Array, right: Array) -> Array:
    """The variance that one source adds in each row: its draws there, times how far their law moves over the row."""
    state_starts = np.flatnonzero(np.diff(outcomes.source, prepend=-1))
    log_weights = guide + outcomes.log_mass
    log_norms = log_sum_by_group(log_weights, outcomes.source, state_starts.size)
    chances = exp(log_weights - log_norms[..., outcomes.source])
    hellinger_terms = (np.diff(np.sqrt(chances), axis=0) ** 2).sum(axis=0)
    distance = np.add.reduceat(hellinger_terms, state_starts, axis=1)

    gaps = np.minimum(outcomes.mean_gaps, right[:, None])
    mean_step = np.add.reduceat(chances.mean(axis=0) * gaps, state_starts, axis=1)
    visits = (right - left)[:, None] / np.maximum(mean_step, _SHORTEST_STEP * right[:, None])
    return (visits * distance).mean(axis=1)


def refine_rows(design: Design, edges: Array, outcomes: Outcomes, sources: int) -> Rows:
    """Halve the stretches between `edges` until holding the guide fixed on each costs little variance."""
    left, right = edges[:-1], edges[1:]
    guide = _sampled_guide(design, outcomes, left, right)
    loss = sources * _losses(guide, outcomes, left, right)
    most_rows = min(MAX_ENTRIES / outcomes.cell.size, _MAX_ROWS)
    for _ in range(_MAX_HALVINGS):
        split = (loss > loss.mean() / 2) & (right - left > _NARROWEST_ROW * right)
        if loss.sum() < _LOSS_GOAL or left.size + split.sum() > most_rows or not split.any():
            break
        new_left, new_right = halves(left[split], right[split])
        new_guide = _sampled_guide(design, outcomes, new_left, new_right)
        new_loss = sources * _losses(new_guide, outcomes, new_left, new_right)
        left = np.append(left[~split], new_left)
        right = np.append(right[~split], new_right)
        guide = np.hstack([guide[:, ~split], new_guide])
        loss = np.append(loss[~split], new_loss)
    order = left.argsort()
    log_mean_square = log_sum(2 * guide[:, order] + log(_ROW_WEIGHTS)[:, None, None], axis=0)
    return Rows(np.append(left[order], edges[-1]), log_mean_square / 2)


def move_records(gaps: Gaps, cell_starts: list[Array], state_ranks: Array) -> Array:
    """The kernel's MOVE for each outcome. `cell_starts` says where each table's cells start in the pool."""
    outcomes = _joined([gaps.regular, gaps.opening])
    moves = np.zeros(outcomes.cell.size, MOVE)
    for k, table in enumerate(gaps.tables):
        own = outcomes.table == k
        moves["first"][own] = cell_starts[k][outcomes.cell[own]]
        moves["count"][own] = table.count[outcomes.cell[own]]
    state_widths = np.bincount(gaps.regular.source)
    state_starts = np.cumsum(state_widths) - state_widths
    moves["next_first"] = state_starts[outcomes.target]
    moves["next_width"] = state_widths[outcomes.target]
    moves["arrival"] = outcomes.arrival
    moves["rank"] = state_ranks[outcomes.target]
    return moves


def _into_burst(outcomes: Outcomes, horizon: float, ranks: Ranks) -> Array:
    """Whether each outcome can lead to a state of the stratum's own rank before the window ends."""
    return (ranks.states[outcomes.target] == ranks.own) & (outcomes.mean_gaps < horizon)


def move_choices(design: Design, horizon: float, gaps: Gaps, rows: Rows, ranks: Ranks) -> Array:
    """An alias table for each row and state, and a last one for the opening move."""
    count = len(rows.log_guide)
    log_masses = np.append(np.tile(gaps.regular.log_mass, count), gaps.opening.log_mass)
    widths = np.append(np.tile(np.bincount(gaps.regular.source), count), gaps.opening.log_mass.size)
    log_guide = np.append(rows.log_guide, design.log_guide(floats([horizon]), gaps.opening))
    if not design.theta:
        log_guide = np.zeros_like(log_guide)
    starts = _into_burst(gaps.regular, horizon, ranks) & (ranks.states[gaps.regular.source] < ranks.own)
    under_way = _into_burst(gaps.opening, horizon, ranks)
    log_guide += design.log_boost * np.append(np.tile(starts, count), under_way)
    return alias.guided_choices(log_masses, log_guide, widths)
