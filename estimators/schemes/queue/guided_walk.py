"""Heavy-tailed wait, ruin and backlog, by a walk that is guided towards the level.

Each draw's cell is chosen in proportion to its mass times a rough probability of success from where it
lands. Weights come from the chances really used, so a poor guide costs variance and never bias.
"""

import math
from functools import partial

import numpy as np

from estimators.plan import Job, Plan
from estimators.samplers import alias
from estimators.samplers.cells import Cells, assemble, good_cuts, pool, tabulate
from estimators.schemes.queue import heavy_guide
from estimators.schemes.queue.guided_kernel import LANES, locator, walks
from estimators.schemes.queue.heavy_guide import Guide
from ldtools.laws import measure
from ldtools.models.queue import ladder, lundberg
from ldtools.models.queue.model import Backlog
from ldtools.models.queue.subexponential import work_level
from ldtools.models.queue.workload import WorkEvent, Workload, level_of, workload_of
from ldtools.numerics.arrays import Array, floats, log_difference, log_sum

_LONG_WALK = 3e4
_LIGHTEST_POWER = 2.2  # at 2 and below a walk's mean length is infinite


def _table(guide: Guide, cells: Cells, first: Array, sign: int) -> tuple[Array, Array]:
    """The cells in use, and their choices by row; a last row serves every distance beyond the points."""
    used, points = np.flatnonzero(cells.count), guide.points
    here, there = (guide.before_gap, guide.before_jump)[::sign]
    low, high, least = cells.typical()[:, used]
    widths = np.append(np.diff(points), 0.0)

    def log_square(share: float, moves: Array) -> Array:
        y = points + share * widths
        return 2 * (guide.log_value(there, y[:, None] + sign * moves) - guide.log_value(here, y)[:, None])

    # The root mean square over the row and the cell, with a little weight on their most hopeful corner.
    hopeful = least if sign > 0 else np.append(least[1:], high[-1])
    parts = [log_square(share, moves) + math.log(0.24) for share in (0.2, 0.8) for moves in (low, high)]
    weights = log_sum([*parts, log_square(0.0, hopeful) + math.log(0.04)], axis=0) / 2
    choices = alias.guided_choices(
        np.tile(cells.log_mass[used], points.size), weights.ravel(), np.full(points.size, used.size)
    )
    return np.column_stack([first[used], cells.count[used]]), choices


def _job(
    guide: Guide,
    jumps: Cells,
    gaps: Cells | None,
    level: float,
    lead: tuple[int, float],
    log_go_on: float,
    steps: float,
) -> Job:
    pieces, starts = pool([jumps, gaps or jumps])
    jump_table = _table(guide, jumps, starts[0], -1)
    gap_table = tuple(part[:0] for part in jump_table) if gaps is None else _table(guide, gaps, starts[1], 1)
    numbers = (float(level), *lead, log_go_on)
    return Job(walks, (pieces, locator(guide.points), gap_table, jump_table, numbers), steps, scratch=2 * LANES)


def _from_survival(law: ladder.Ladder, cuts: Array) -> Cells:
    edges = np.union1d(law.points, cuts)
    logs = np.append(np.interp(edges, law.points, law.log_survival), -np.inf)
    masses, series = log_difference(logs[:-1], logs[1:]), np.column_stack([edges, np.append(np.diff(edges), edges[-1])])
    kept = masses > -np.inf
    return assemble(cuts.searchsorted(edges, "right")[kept], masses[kept], series[kept], cuts.size + 1)


def ladder_guide(work: Workload, level: float) -> tuple[Guide, Cells, float, float]:
    """The guide, the ladder heights' cells, the log chance of one, and the bias of their law."""
    if work.is_poisson:
        jumps_for, log_go_on, bias = partial(tabulate, measure.integrated_tail(work.service)), math.log(work.load), 0.0
    else:
        law = ladder.ascending(work, level)
        jumps_for, log_go_on, bias = partial(_from_survival, law), float(law.log_survival[0]), law.error
    return *heavy_guide.solve(work, level, jumps_for, log_go_on, None), log_go_on, bias


def ladder_plan(event: WorkEvent, guide: Guide, jumps: Cells, log_go_on: float, bias: float) -> Plan:
    note = f"the ladder heights' law is computed on a grid, for a relative bias of about {bias:.0e} at most"
    return Plan(
        _job(guide, jumps, None, level_of(event), (0, 0.0), log_go_on, 8 / -math.expm1(log_go_on)),
        "the walk's ladder heights are drawn in proportion to their density times a rough probability of "
        "success from where they land",
        ("unbiased up to the ladder heights' law" if bias else "unbiased")
        + "; the expected time is finite for any tail",
        bias=bias,
        notes=(note,) * bool(bias),
    )


def by_ladder(event: WorkEvent) -> Plan:
    return ladder_plan(event, *ladder_guide(workload_of(event.model), level_of(event)))


def _walk_length(event: WorkEvent) -> float:
    """The mean number of steps until the large jump."""
    work = workload_of(event.model)
    power = measure.power_index(work.service)
    scale = measure.auxiliary(work.service, max(work_level(event), work.service.mean))
    return scale / (work.mean_gap - work.mean_work) * (1 + 1 / (power - 2)) if power > _LIGHTEST_POWER else math.inf


def by_steps(event: WorkEvent) -> Plan:
    work = workload_of(event.model)
    assert work.gaps is not None
    tilts = -np.array([0.3, 1, 3]) / (work.service.mean / work.drain + work.gaps.mean / 30)
    gaps = tabulate(work.gaps, good_cuts(work.gaps, tilts, 64), tilts, split_short_cells=True).scaled(work.drain)
    guide, jumps = heavy_guide.solve(work, work_level(event), partial(tabulate, work.service), 0.0, gaps)
    # A walk that gets to the grid's end is given up, which loses what the guide expects from there.
    lost = math.exp(guide.before_gap[-1] - guide.log_value(guide.before_gap, floats(work_level(event))))
    level, lead = (0.0, int(level_of(event))) if isinstance(event, Backlog) else (level_of(event), 0)
    return Plan(
        _job(
            guide, jumps, gaps, level, (lead, work.mean_gap), 0.0, 2 * _walk_length(event) + lead + 8 / (1 - work.load)
        ),
        "each gap and service time is drawn in proportion to its density times a rough probability of success "
        "from where it lands",
        "unbiased; the expected time is finite, and grows with the scale a(u) of the tail",
        bias=lost if lost > 1e-12 else 0.0,
    )


def refusal(event: WorkEvent) -> str | None:
    work = workload_of(event.model)
    if lundberg.root(work) is not None and not lundberg.is_degenerate(event):
        return "it is for heavy tails"
    return "needs single arrivals with independent gaps" if work.gaps is None or work.batch else None


def refuses_steps(event: WorkEvent) -> str | None:
    if (reason := refusal(event)) is None and math.isinf(_walk_length(event)):
        return f"with a power tail of shape {_LIGHTEST_POWER} or less, a walk takes too many steps"
    return reason


def ladder_is_better(event: WorkEvent) -> bool:
    """Ladder heights are exact only for Poisson arrivals; otherwise they are kept for walks that would be slow."""
    work = workload_of(event.model)
    return work.is_poisson or _walk_length(event) > _LONG_WALK
