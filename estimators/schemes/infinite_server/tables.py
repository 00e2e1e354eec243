"""Turning a twist and a guide for the gaps into a job for the occupancy kernel."""

import math

import numpy as np

from estimators.plan import Job, require_affordable
from estimators.samplers.cells import Cells, pool, tabulate
from estimators.schemes.infinite_server import customers
from estimators.schemes.infinite_server.design import Design
from estimators.schemes.infinite_server.gaps import MAX_ENTRIES, move_choices, move_records, refine_rows, tabulate_gaps
from estimators.schemes.infinite_server.kernel import (
    Settings,
    Tables,
    occupancy,
    renewal_occupancy,
    stratified_occupancy,
)
from estimators.schemes.infinite_server.strata import Ranks, Stratum, one_rank, ranks_in
from ldtools.laws import Deterministic, Poisson
from ldtools.models.infinite_server.exposure import Exposure, exposure_of
from ldtools.models.infinite_server.model import Occupancy, whole_level
from ldtools.models.infinite_server.window import Window
from ldtools.numerics.arrays import TINY, floats

# Cells of a gap's law. More of them lose less variance, but are slower to build and to draw from.
_CELLS_PER_EXPONENT = 12
_USUAL_CELLS = (64, 1024)
_FEWEST_CELLS = 8  # however many moves compete for the room

_FIRST_ROWS = 8  # few, since they are halved where that pays
_MAX_EVEN_BINS = 256  # the twist is interpolated within a bin, so more would gain little
_NEVER = 2**62  # a count that is not reached, and fits the kernel's integers


def _steps(exposure: Exposure, horizon: float, level: int) -> float:
    """A rough count of the draws in one replication."""
    per_source = 1 + horizon * (exposure.move_rate + exposure.customer_rate)
    return exposure.sources * per_source / 2 + level


def _cell_count(exposure: Exposure, exponent: float) -> int:
    # Cells lose variance as exponent / cells², but as exponent / cells at each source's last gap.
    need = exponent if exposure.sources > 1 else math.sqrt(exponent)
    wanted = np.clip(_CELLS_PER_EXPONENT * need, *_USUAL_CELLS)
    room = math.sqrt(MAX_ENTRIES / 2 / len(exposure.dynamics.moves))  # leaves about as many rows as cells
    return int(max(min(wanted, room), _FEWEST_CELLS))


def _old_mean(event: Occupancy, window: Window) -> float:
    """The mean number present who arrived before the window. They are drawn as one twisted Poisson number."""
    exposure = exposure_of(event)
    horizon = max(window.horizon, TINY)
    if horizon >= exposure.horizon:
        return 0.0
    return exposure.sources * float(exposure.old_customers(floats(horizon)))


def _in_slots(gaps: Cells, span: float) -> Cells:
    """A table of gaps as whole numbers of slots, which the kernel subtracts without rounding."""
    table = gaps.scaled(1 / span)
    table.pieces["c0"] = np.rint(table.pieces["c0"])
    return table


def _job(event: Occupancy, design: Design, window: Window, ranks: Ranks, old_mean: float) -> Job:
    exposure = exposure_of(event)
    theta = design.theta
    level = whole_level(event)
    slots = window.slots
    unit = slots.span if slots else 1.0  # of the kernel's clock
    horizon = max(window.horizon, TINY)
    steps = _steps(exposure, horizon, level)
    require_affordable(steps)

    cells = _cell_count(exposure, design.exponent)
    gaps = tabulate_gaps(exposure, design, window._replace(horizon=horizon), cells)
    first_edges = customers.even_steps(exposure, horizon, theta, _FIRST_ROWS)
    rows = refine_rows(design, first_edges, gaps.regular, exposure.sources)

    edges = customers.bin_edges(exposure, horizon, theta, rows.edges, min(cells, _MAX_EVEN_BINS))
    service = tabulate(exposure.service, edges / exposure.speed).scaled(exposure.speed / unit)
    old = tabulate(Poisson(old_mean * math.exp(theta)) if old_mean else Deterministic(0))
    batches = customers.tabulate_batches(exposure, edges, design, level, ranks)

    # The service time comes first, so that its own numbering of pieces holds in the pool too.
    gap_tables = [_in_slots(table, unit) for table in gaps.tables] if slots else gaps.tables
    pieces, cell_starts = pool([service, batches.table, old, *gap_tables])
    _, batch_starts, old_starts, *gap_starts = cell_starts
    tables = Tables(
        pieces=pieces,
        service_cumulative=service.cumulative,
        moves=move_records(gaps, gap_starts, ranks.states),
        move_choices=move_choices(design, horizon, gaps, rows, ranks),
        bins=customers.bin_records(exposure, edges, rows.edges, service, theta, unit),
        shortcuts=customers.shortcuts(edges, horizon),
        sizes=customers.size_records(batches, batch_starts),
        size_choices=batches.choices,
    )
    settings = Settings(
        row_width=gaps.regular.cell.size,
        old_first=int(old_starts[0]),
        old_count=int(old.count[0]),
        old_log_norm=old_mean * math.expm1(theta),
        theta=float(theta),
        horizon=max(slots.whole + slots.offset / unit, TINY) if slots else float(horizon),
        sources=exposure.sources,
        level=level,
        stop_above=level if design.stops_early else _NEVER,
        rank=ranks.own,
        lowest_rank=ranks.lowest,
    )
    simple = exposure.dynamics.is_renewal and exposure.batch is None
    return Job(renewal_occupancy if simple else occupancy, (tables, settings), steps)


def job(event: Occupancy, design: Design, window: Window) -> Job:
    """Simulate the window before the observation, under `design`."""
    return _job(event, design, window, one_rank(event), _old_mean(event, window))


def stratified_job(strata: list[Stratum], designs: list[Design], window: Window) -> Job:
    """With a design for each stratum that is drawn.

    All share the window and the old customers, so that every path belongs to just one.
    """
    old_mean = _old_mean(strata[-1].event, window)
    drawn = [rank for rank, stratum in enumerate(strata) if stratum.drawn]
    jobs = [
        _job(strata[rank].event, design, window, ranks_in(strata, rank), old_mean)
        for rank, design in zip(drawn, designs, strict=True)
    ]
    if len(jobs) == 1:
        return jobs[0]
    return Job(stratified_occupancy, tuple(part.arguments for part in jobs), sum(part.steps for part in jobs))
