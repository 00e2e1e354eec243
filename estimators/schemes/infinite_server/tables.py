"""Turning a twist and a guide for the gaps into the tables of the occupancy kernel."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from estimators.plan import Job, require_affordable
from estimators.samplers import alias
from estimators.samplers.cells import Cells, good_cuts, pool, tabulate
from estimators.schemes.infinite_server.kernel import BIN, MOVE, SIZE, occupancy, renewal_occupancy
from ldtools.laws import Deterministic, Poisson, measure
from ldtools.laws.law import Law
from ldtools.models.infinite_server import cumulant as finite_time
from ldtools.models.infinite_server.exposure import Exposure, exposure_of
from ldtools.models.infinite_server.lattice import TIE_BREAK
from ldtools.models.infinite_server.model import Occupancy
from ldtools.numerics.arrays import (
    Array,
    exp,
    floats,
    log,
    log_difference,
    log_mixture,
    log_sum,
    log_sum_by_group,
)
from ldtools.numerics.panels import halves

_MAX_ENTRIES = 3e6
_BIAS_GOAL = 2e-5
_LOSS_GOAL = 0.05
_SHORTCUTS = 4096


class Outcomes(NamedTuple):
    """Each pair of a move and a cell of its gap."""

    source: Array
    target: Array
    arrival: Array
    log_mass: Array
    gaps: Array  # two typical values each, and the least
    table: Array
    cell: Array


@dataclass(frozen=True)
class Design:
    """A change of measure. Times are on the arrivals' clock."""

    theta: float  # the twist of who stays
    log_guide: Callable[[Array, Outcomes], Array]  # by time left, then outcome
    exponent: float  # rarer events need finer tables
    stops_early: bool
    beyond_horizon: bool = False  # whether gaps that overshoot the end are told apart


def horizon_and_bias(event: Occupancy) -> tuple[float, float]:
    """How far back to simulate, and the relative bias of taking older customers as Poisson."""
    exposure = exposure_of(event)
    if not exposure.steady:
        on_grid = any(map(measure.is_discrete, exposure.dynamics.laws))
        return max(exposure.horizon * (1 + TIE_BREAK * on_grid), 1e-300), 0.0
    tilt = finite_time.saddle(event)
    if tilt.theta < (least := min(1 / math.sqrt(tilt.variance), exposure.theta_limit / 4, 1.0)):
        tilt = finite_time.tilt(event, least)
    times, cumulants = tilt.solution.times, tilt.solution.by_horizon
    drift = np.maximum.accumulate(abs(cumulants - cumulants[-1])[::-1])[::-1]
    enough = (drift < _BIAS_GOAL) & (exposure.log_stay(times) < math.log(0.01))
    chosen = enough.argmax() if enough.any() else -1
    if times[chosen] >= (longest := exposure.speed * exposure.service.support[1]) * (1 - 1e-9):
        return longest, 0.0
    return float(times[chosen]), 2 * max(float(drift[chosen]), _BIAS_GOAL)


def log_mark(exposure: Exposure, ages: Array, theta: float) -> Array:
    single = log_mixture(exposure.log_stay(ages), theta)
    return single if exposure.batch is None else exposure.batch.kappa(single)


def _outcomes(moves: list[tuple[int, int, bool, float, int]], tables: list[Cells], ceiling: float) -> Outcomes:
    """From (source, target, arrival, probability, table) moves."""
    typical = {table: tables[table].typical(ceiling) for *_, table in moves}
    columns = []
    for source, target, arrival, probability, table in moves:
        cell = np.flatnonzero(tables[table].count)
        labels = (np.full(cell.size, label) for label in (source, target, arrival))
        log_mass = math.log(probability) + tables[table].log_mass[cell]
        columns.append((*labels, log_mass, typical[table][:, cell], np.full(cell.size, table), cell))
    return Outcomes(*(np.concatenate(column, axis=-1) for column in zip(*columns, strict=True)))


def _even_steps(exposure: Exposure, horizon: float, theta: float, count: int) -> Array:
    """Times between which the twist, or the chance of staying, changes by a step; and its breakpoints."""
    grid = np.union1d(np.linspace(0, horizon, 2000), horizon * np.geomspace(1e-12, 1, 2000))
    edges = [floats([0.0]), exposure.breakpoints]
    for falling in (np.cbrt(log_mark(exposure, grid, theta)), exp(exposure.log_stay(grid))):
        edges.append(np.interp(-np.linspace(falling[0], falling[-1], count // 2 + 2)[1:-1], -falling, grid))
    merged = np.unique(np.concatenate(edges))
    merged = merged[merged < horizon * (1 - 1e-9)]
    return np.append(merged[np.append(True, np.diff(merged) > 1e-9 * merged[1:])], horizon)


def _bins(exposure: Exposure, edges: Array, service: Cells, theta: float) -> Array:
    inside, widths = service.log_mass[1:-1], np.diff(edges)
    leaves = np.logaddexp.accumulate(service.log_mass)[:-2]
    stays = np.logaddexp.accumulate(service.log_mass[::-1])[::-1][2:]
    # Of service times inside the bin, the share that outlasts its very end: those at an atom there.
    at_end = log_difference(exposure.log_stay(edges[1:] - np.maximum(1e-9 * widths, 1e-15 * edges[1:])), stays)
    last_share = exp(np.minimum(at_end - np.where(inside > -np.inf, inside, np.inf), 0.0))
    bins = np.zeros(inside.size, BIN)
    bins["lower"], bins["first"], bins["count"] = edges[:-1], service.first[1:-1], service.count[1:-1]
    bins["stays"], bins["inside"] = exp(stays + theta), exp(inside)
    bins["settled"] = bins["stays"] + exp(leaves)
    # Shares stay inside (0, 1), so that every service time can be drawn.
    bins["share"], bins["share_slope"] = 1 - 1e-9, (last_share - 1) * (1 - 2e-9) / widths
    pull = bins["inside"] * math.expm1(theta)
    bins["mark"] = bins["settled"] + bins["inside"] + pull * bins["share"]
    bins["mark_slope"] = pull * bins["share_slope"]
    return bins


def _gap_tables(
    exposure: Exposure, design: Design, horizon: float, cells: int
) -> tuple[list[Cells], Outcomes, Outcomes]:
    """Tables of the gaps, and the outcomes of every state and of the very first move."""
    dynamics = exposure.dynamics
    decay = float(dynamics.psi(log_mark(exposure, np.zeros(1), design.theta))[0][0])
    decay = min(decay, 1e30 * exposure.epoch_rate)
    rungs = np.arange(3 + math.log2(1 + decay / exposure.epoch_rate))
    tilts = -decay / 2.0 ** rungs[:: math.ceil(rungs.size / 12)]
    reach = max(horizon, 40 / decay if decay else 0.0) if design.beyond_horizon else horizon

    def cuts_of(law: Law) -> Array:
        return np.union1d(good_cuts(law, tilts, cells, reach) if design.theta else [], [min(horizon, reach)])

    laws, table = list(dynamics.laws), dynamics.law_index
    regular = list(zip(dynamics.source, dynamics.target, dynamics.arrival, dynamics.probability, table, strict=True))
    chances = dynamics.initial[dynamics.source] * dynamics.probability
    if exposure.steady:
        chances, table = dynamics.time_spent / dynamics.time_spent.sum(), table + len(laws)
        laws += [measure.integrated_tail(law) if law.mean else law for law in laws]
    opening = [(0, *move[1:3], chance, k) for move, chance, k in zip(regular, chances, table, strict=True) if chance]
    made = {law: tabulate(law, cuts_of(law), tilts, split_short_cells=True) for law in set(laws)}
    tables = [made[law] for law in laws]
    return tables, _outcomes(regular, tables, 2 * reach), _outcomes(opening, tables, 2 * reach)


def _rows(design: Design, edges: Array, outcomes: Outcomes, exposure: Exposure) -> tuple[Array, Array]:
    """Halve stretches of time until holding the guide fixed on each costs little variance.

    Returns their edges, and on each the guide's root mean square.
    """
    left, right = edges[:-1], edges[1:]
    starts = np.flatnonzero(np.diff(outcomes.source, prepend=-1))

    def guides(left: Array, right: Array) -> Array:
        return np.array([design.log_guide(left + part * (right - left), outcomes) for part in (1e-6, 0.5, 1 - 1e-6)])

    def losses(guide: Array, left: Array, right: Array) -> Array:
        logs = guide + outcomes.log_mass
        chances = exp(logs - log_sum_by_group(logs, outcomes.source, starts.size)[..., outcomes.source])
        distance = np.add.reduceat((np.diff(np.sqrt(chances), axis=0) ** 2).sum(axis=0), starts, axis=1)
        gaps = np.minimum(outcomes.gaps[:2].mean(axis=0), right[:, None])
        step = np.add.reduceat(chances.mean(axis=0) * gaps, starts, axis=1)
        visits = (right - left)[:, None] / np.maximum(step, 1e-12 * right[:, None])
        return exposure.sources * (visits * distance).mean(axis=1)

    guide = guides(left, right)
    loss, most = losses(guide, left, right), min(_MAX_ENTRIES / outcomes.cell.size, 2000)
    for _ in range(20):
        split = (loss > loss.mean() / 2) & (right - left > 1e-9 * right)
        if loss.sum() < _LOSS_GOAL or left.size + split.sum() > most or not split.any():
            break
        new_left, new_right = halves(left[split], right[split])
        new = guides(new_left, new_right)
        left, right = np.append(left[~split], new_left), np.append(right[~split], new_right)
        guide, loss = (
            np.hstack([guide[:, ~split], new]),
            np.append(loss[~split], losses(new, new_left, new_right)),
        )
    order = left.argsort()
    return np.append(left[order], edges[-1]), log_sum(2 * guide[:, order] + log([1, 4, 1])[:, None, None], axis=0) / 2


def _choices(design: Design, horizon: float, guide: Array, regular: Outcomes, opening: Outcomes) -> Array:
    log_masses = np.append(np.tile(regular.log_mass, len(guide)), opening.log_mass)
    widths = np.append(np.tile(np.bincount(regular.source), len(guide)), opening.log_mass.size)
    guide = np.append(guide, design.log_guide(floats([horizon]), opening))
    return alias.guided_choices(log_masses, guide if design.theta else np.zeros_like(guide), widths)


def _batch_tables(batch: Law | None, single: Array) -> tuple[Cells, Array, Array]:
    """The batch sizes' table, its cells in use, and their choices by bin."""
    if batch is None:
        return tabulate(Deterministic(1)), np.zeros(0, int), np.zeros(0, alias.CHOICE)
    tilts = np.minimum(single.max() * floats([0.5, 1]), batch.domain.high * (1 - 1e-9))
    table = tabulate(batch, good_cuts(batch, tilts, 512), tilts)
    used = np.flatnonzero(table.count)
    guide = np.outer(single, table.typical()[:2].mean(axis=0)[used]).ravel()
    return (
        table,
        used,
        alias.guided_choices(np.tile(table.log_mass[used], single.size), guide, np.full(single.size, used.size)),
    )


def job(event: Occupancy, design: Design, horizon: float) -> Job:
    exposure, theta = exposure_of(event), design.theta
    dynamics, level = exposure.dynamics, math.floor(event.above)
    steps = exposure.sources * (1 + horizon * (1 / dynamics.time_spent.sum() + exposure.customer_rate)) / 2 + level
    require_affordable(steps)
    # Cells lose variance as exponent / cells², but as exponent / cells at each source's last gap.
    cells = np.clip(12 * design.exponent if exposure.sources > 1 else 12 * math.sqrt(design.exponent), 64, 1024)
    cells = int(max(min(cells, math.sqrt(_MAX_ENTRIES / 2 / len(dynamics.moves))), 8))
    tables, regular, opening = _gap_tables(exposure, design, horizon, cells)
    row_edges, guide = _rows(design, _even_steps(exposure, horizon, theta, 8), regular, exposure)
    edges = np.union1d(row_edges, _even_steps(exposure, horizon, theta, min(cells, 256)))
    if measure.is_discrete(exposure.service):  # who stays is twisted best where no atom lies inside a bin
        values, log_masses = measure.atoms(exposure.service)
        heavy = exposure.speed * values[log_masses > -10]  # at most e^10 of them, so bins can be numbered in 16 bits
        edges = np.union1d(edges, heavy[heavy < horizon])
    service = tabulate(exposure.service, edges / exposure.speed).scaled(exposure.speed)
    old_mean = exposure.sources * float(exposure.old_customers(floats(horizon))) if exposure.steady else 0.0
    old = tabulate(Poisson(old_mean * math.exp(theta)) if old_mean else Deterministic(0))
    bins = _bins(exposure, edges, service, theta)
    single = log_mixture(exposure.log_stay((edges[:-1] + edges[1:]) / 2), theta)
    batch, used, size_choices = _batch_tables(exposure.batch, single)
    pieces, (_, batch_first, old_first, *gap_first) = pool([service, batch, old, *tables])

    widths = np.bincount(regular.source)
    both = Outcomes(*(np.concatenate(pair, axis=-1) for pair in zip(regular, opening, strict=True)))
    moves, sizes = np.zeros(both.cell.size, MOVE), np.zeros(used.size, SIZE)
    for k, table in enumerate(tables):
        own = both.table == k
        moves["first"][own], moves["count"][own] = gap_first[k][both.cell[own]], table.count[both.cell[own]]
    moves["next_first"], moves["next_width"] = (np.cumsum(widths) - widths)[both.target], widths[both.target]
    moves["arrival"], sizes["first"], sizes["count"] = both.arrival, batch_first[used], batch.count[used]
    upper_ends = np.arange(1, _SHORTCUTS + 2) * horizon / _SHORTCUTS * (1 + 1e-12)
    shortcuts = (edges[:-1].searchsorted(upper_ends, "right") - 1).astype(np.uint16)
    bins["row"] = row_edges.searchsorted(edges[:-1], "right") - 1
    bins["row_lower"] = row_edges[bins["row"]]
    choices = _choices(design, horizon, guide, regular, opening)
    arrays = (pieces, service.cumulative, moves, choices, bins, shortcuts, sizes, size_choices)
    numbers = (
        *(int(widths.sum()), int(old_first[0]), int(old.count[0]), old_mean * math.expm1(theta)),
        *(float(theta), float(horizon), exposure.sources, level, level if design.stops_early else 2**62),
    )
    simple = dynamics.is_renewal and exposure.batch is None
    return Job(renewal_occupancy if simple else occupancy, (arrays, numbers), steps)


def bias_notes(bias: float) -> tuple[str, ...]:
    text = f"the oldest customers are drawn as a Poisson number, for a relative bias of about {bias:.0e} at most"
    return (text,) * bool(bias)
