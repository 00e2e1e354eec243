"""Heavy-tailed wait, response, ruin and backlog, by a walk that is guided towards the level.

Let V(y) be the probability of success from a distance y below the level. Drawing a jump x from the density

    f(x) V(y − x) / E V(y − X)

in place of f(x), and a gap likewise, would leave no variance. As in Blanchet and Glynn, "Efficient rare-event
simulation for the maximum of heavy-tailed random walks", a rough V takes its place; here `heavy_guide` computes it.
Each draw's cell is chosen in proportion to its mass times V where it lands. Weights come from the chances really
used, so a poor guide costs variance and never bias.

The walk goes either by steps, a gap and then a service time, or from record to record by ladder heights. A response
takes the chance that the customer's own service is enough as it is, and draws that service given that it is not.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from estimators.plan import Job, Plan, require_affordable
from estimators.samplers.cells import Cells, assemble, good_cuts, pool, tabulate
from estimators.schemes.queue import heavy_guide
from estimators.schemes.queue.guided_kernel import SCRATCH, GuidedLaw, GuidedWalk, locator_for, walks
from estimators.schemes.queue.guided_rows import (
    NO_LAW,
    choices_by_row,
    gap_moves,
    jump_moves,
    own_cells,
    own_law,
    places,
    row_guides,
)
from estimators.schemes.queue.heavy_guide import Guide
from ldtools.laws import measure
from ldtools.models.queue import ladder, lundberg
from ldtools.models.queue.model import Backlog, Response
from ldtools.models.queue.subexponential import work_level
from ldtools.models.queue.workload import WorkEvent, Workload, level_of, workload_of
from ldtools.numerics.arrays import Array, floats, log_difference

_LONG_WALK = 3e4  # steps; beyond this, speed is worth the small bias of ladder heights from a grid
_LEAST_POWER = 2.2  # at 2 and below a walk's mean length is infinite
_DRAWS_A_RECORD = 8  # a generous allowance, which only sets the size of a batch and the refusal of slow walks
_NEGLIGIBLE_BIAS = 1e-12  # far below any error bar that a run can reach, so not reported

# Gaps are cut finely wherever the guide may tilt them to. That tilt is not known yet, so a range is covered.
_GAP_CELLS = 64  # each is an entry in every row of the table
_GAP_TILTS = (0.3, 1, 3)  # over the mean service time
_GAP_SHARE = 30  # a mean gap over this is added to that time, which bounds the tilts in light traffic


class LadderGuide(NamedTuple):
    guide: Guide
    heights: Cells
    log_go_on: float  # the log chance of another record
    bias: float  # relative, from the heights' law


def _guided_law(guide: Guide, cells: Cells, first: Array, is_gap: bool) -> GuidedLaw:
    """The cells in use, and their choices by row; a last row serves every distance beyond the points."""
    used = np.flatnonzero(cells.count)
    before, after = (guide.before_gap, guide.before_jump) if is_gap else (guide.before_jump, guide.before_gap)
    moves = gap_moves(cells) if is_gap else jump_moves(cells)
    log_guide = row_guides(guide.points, moves, partial(guide.log_value, before), partial(guide.log_value, after))
    return GuidedLaw(places(cells, first, used), choices_by_row(cells.log_mass[used], log_guide))


def _job(event: WorkEvent, guide: Guide, jumps: Cells, gaps: Cells | None, walk: GuidedWalk, steps: float) -> Job:
    work = workload_of(event.model)
    own = own_cells(work.service, guide.points, walk.distance) if isinstance(event, Response) else None
    pieces, (jump_starts, gap_starts, *own_starts) = pool([jumps, gaps or jumps, *([own] if own else [])])
    jump_law = _guided_law(guide, jumps, jump_starts, is_gap=False)
    gap_law = NO_LAW if gaps is None else _guided_law(guide, gaps, gap_starts, is_gap=True)
    own_row = NO_LAW
    if own is not None:
        own_row = own_law(partial(guide.log_value, guide.before_gap), own, own_starts[0], walk.distance)
        walk = walk._replace(log_sure=float(work.service.log_survival(walk.distance)))
    return Job(walks, (pieces, locator_for(guide.points), gap_law, jump_law, own_row, walk), steps, scratch=SCRATCH)


def _from_survival(law: ladder.Ladder, cuts: Array) -> Cells:
    """A law that is known on a grid, as uniform pieces; the last holds all the mass beyond the grid."""
    edges = np.union1d(law.points, cuts)
    log_survival = np.append(np.interp(edges, law.points, law.log_survival), -np.inf)
    log_masses = log_difference(log_survival[:-1], log_survival[1:])
    widths = np.append(np.diff(edges), edges[-1])
    series = np.column_stack([edges, widths])
    cell = cuts.searchsorted(edges, "right")
    kept = log_masses > -np.inf
    return assemble(cell[kept], log_masses[kept], series[kept], cuts.size + 1)


def ladder_guide(work: Workload, level: float) -> LadderGuide:
    """With Poisson arrivals the ladder heights' law is Pollaczek and Khinchine's; otherwise it is computed."""
    if work.is_poisson:
        heights_for = partial(tabulate, measure.integrated_tail(work.service))
        log_go_on = math.log(work.load)
        bias = 0.0
    else:
        law = ladder.ascending(work, level)
        heights_for = partial(_from_survival, law)
        log_go_on = float(law.log_survival[0])
        bias = law.error
    guide, heights = heavy_guide.solve(work, level, heights_for, log_go_on, gaps=None)
    return LadderGuide(guide, heights, log_go_on, bias)


def ladder_plan(event: WorkEvent, guided: LadderGuide) -> Plan:
    level = float(level_of(event))
    # Ladder heights have no atoms, so only a response's own service can tie with the level.
    distance = measure.past_ties(event.model.service, level) if isinstance(event, Response) else level
    walk = GuidedWalk(distance, guided.log_go_on)
    steps = _DRAWS_A_RECORD / -math.expm1(guided.log_go_on)
    unbiased = "unbiased up to the ladder heights' law" if guided.bias else "unbiased"
    note = f"the ladder heights' law is computed on a grid, for a relative bias of about {guided.bias:.0e} at most"
    return Plan(
        _job(event, guided.guide, guided.heights, None, walk, steps),
        "the walk's ladder heights are drawn in proportion to their density times a rough probability of "
        "success from where they land",
        f"{unbiased}; the expected time is finite for any tail",
        bias=guided.bias,
        notes=(note,) if guided.bias else (),
    )


def by_ladder(event: WorkEvent) -> Plan:
    return ladder_plan(event, ladder_guide(workload_of(event.model), level_of(event)))


def _walk_length(event: WorkEvent) -> float:
    """The mean number of steps until the large jump."""
    work = workload_of(event.model)
    power = measure.power_index(work.service)
    scale = measure.auxiliary(work.service, max(work_level(event), work.service.mean))
    if power > _LEAST_POWER:
        drift = work.mean_gap - work.mean_work
        return scale / drift * (1 + 1 / (power - 2))
    return math.inf


def _gap_cells(work: Workload) -> Cells:
    """As the work that drains during a gap."""
    assert work.gaps is not None
    time_scale = work.service.mean / work.drain + work.gaps.mean / _GAP_SHARE
    tilts = -np.array(_GAP_TILTS) / time_scale
    cuts = good_cuts(work.gaps, tilts, _GAP_CELLS)
    return tabulate(work.gaps, cuts, tilts, split_short_cells=True).scaled(work.drain)


def by_steps(event: WorkEvent) -> Plan:
    work = workload_of(event.model)
    leading_gaps = int(level_of(event)) if isinstance(event, Backlog) else 0
    steps = 2 * _walk_length(event) + leading_gaps + _DRAWS_A_RECORD / (1 - work.load)
    require_affordable(steps)  # before the guide is built
    gaps = _gap_cells(work)
    guide, jumps = heavy_guide.solve(work, work_level(event), partial(tabulate, work.service), 0.0, gaps)
    # A walk that gets to the grid's end is given up, which loses what the guide expects from there.
    lost = math.exp(guide.before_gap[-1] - guide.log_value(guide.before_gap, floats(work_level(event))))
    if isinstance(event, Backlog):
        walk = GuidedWalk(work.barrier(0.0, level_of(event)), 0.0, leading_gaps, float(work.mean_gap))
    else:
        walk = GuidedWalk(work.barrier(level_of(event)), log_go_on=0.0)
    return Plan(
        _job(event, guide, jumps, gaps, walk, steps),
        "each gap and service time is drawn in proportion to its density times a rough probability of success "
        "from where it lands",
        "unbiased; the expected time is finite, and grows with the scale a(u) of the tail",
        bias=lost if lost > _NEGLIGIBLE_BIAS else 0.0,
    )


def refusal(event: WorkEvent) -> str | None:
    work = workload_of(event.model)
    if lundberg.root(work) is not None and not lundberg.is_degenerate(event):
        return "it is for heavy tails"
    return "needs single arrivals with independent gaps" if work.gaps is None or work.batch else None


def refuses_ladder(event: WorkEvent) -> str | None:
    if workload_of(event.model).is_atomic:
        return "the ladder heights' grid cannot tell ties between gaps and service times that both have atoms"
    return refusal(event)


def refuses_steps(event: WorkEvent) -> str | None:
    if reason := refusal(event):
        return reason
    if lundberg.has_far_limit(event):
        return "a walk can stray beyond the limit of the tail, where its guide knows of no way back"
    if math.isinf(_walk_length(event)):
        return f"with a power tail of shape {_LEAST_POWER} or less, a walk takes too many steps"
    return None


def is_quick(event: WorkEvent) -> bool:
    """Whether a walk by steps can take the event, and is short."""
    return refusal(event) is None and _walk_length(event) <= _LONG_WALK


def ladder_is_better(event: WorkEvent) -> bool:
    """Ladder heights are exact only for Poisson arrivals; otherwise they are kept for walks that would be slow."""
    return workload_of(event.model).is_poisson or not is_quick(event)
