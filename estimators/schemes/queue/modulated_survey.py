"""What is computed before a walk by records is simulated: the records' law, a guide, and the bias.

The records' law is computed, not sampled. The bias is how far the guide moves when that law is moved by its error.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from estimators.schemes.queue import modulated_grid
from estimators.schemes.queue.gap_phases import GapPhases, Panels, gap_phases, is_exact
from estimators.schemes.queue.ladder_law import LadderLaw, ladder_law
from estimators.schemes.queue.modulated_guide import Axis, Guide, Stages, climbs, floored_log, stages, with_rest
from ldtools.errors import NoMethodError
from ldtools.laws import measure
from ldtools.models.queue.workload import Workload
from ldtools.numerics.arrays import TINY, Array, exp

_RANGES = 1000  # of batch sizes, for the guide
_NUDGE = 1e-7  # in the chance of a record; the probability's response to it counts the records
_STEEPEST = 4.0  # a density's change over an interval, in e-foldings, at which half its mass is misplaced

# Gaps without phases are counted down ever more finely, until a fine and a rough way agree.
_REFINEMENTS = (
    (Panels(3, 4), Panels(3, 3)),
    (Panels(3, 6), Panels(3, 4)),
    (Panels(8, 6), Panels(8, 4)),
    (Panels(24, 6), Panels(24, 4)),
)
_AGREED = 5e-4  # in the log probability
_TIE_BLUR = 0.3  # of a gap: about the widest panel
_WORTH_REFINING = 120  # phases; more would take many seconds


class Grids(NamedTuple):
    axis: Axis
    stages: Stages
    heights: Array
    sizes: Array  # the chances of batches of 0, 1, 2, …


class Solved(NamedTuple):
    law: LadderLaw
    tails: Array  # P(Y_ij > y)
    logs: Array  # log V


class Survey(NamedTuple):
    law: LadderLaw
    guide: Guide
    log_guess: float
    records: float  # in a walk, on average
    bias: float  # relative


def states_of(work: Workload) -> int:
    """Those that an arrival can lead to."""
    assert work.dynamics is not None
    return int(np.count_nonzero(work.dynamics.arrival_rates))


def grids_for(work: Workload, level: float, is_backlog: bool) -> Grids:
    """A backlog's walk starts with up to a whole batch to come, and at a distance of which `level` is only typical."""
    sizes = modulated_grid.batch_sizes(work, level)
    reach = 2 * level / work.service.mean + 1  # the mean work of more customers is far beyond the level
    most = min(sizes.size - 2 + is_backlog, reach)
    tables = 1 + states_of(work) * (1 + 2 * math.log2(most + 1))  # there are two stages to an octave
    points = modulated_grid.distances(work, level, round(tables))
    if is_backlog:
        points = np.append(points, points[-1] * modulated_grid.FURTHER)
    axis = Axis(points, lowest=-most * work.service.mean)
    return Grids(axis, stages(axis, work.service, most), modulated_grid.heights(work, points), sizes)


def _misplaced(masses: Array, heights: Array) -> Array:
    """At each height, the most that taking the density as flat on an interval adds to the tail."""
    change = np.gradient(floored_log(masses[..., :-1] / np.diff(heights)), axis=-1)
    misplaced = masses[..., :-1] * np.minimum(abs(change), _STEEPEST) / 8
    return np.concatenate([0 * misplaced[..., :1], misplaced[..., 1:], misplaced[..., -1:]], axis=-1)


def _beyond(masses: Array) -> Array:
    return np.cumsum(masses[..., ::-1], axis=-1)[..., ::-1]


def _as_drawn(law: LadderLaw) -> Array:
    """The tails of the heights. Where signed phases make a mass negative, it is drawn as 0."""
    return _beyond(np.maximum(law.masses, 0.0))


def _as_meant(law: LadderLaw, heights: Array) -> Array:
    """The same without that, and without the most that flat densities add."""
    tails = _beyond(law.masses) - _misplaced(law.masses, heights)
    return np.maximum(np.minimum.accumulate(tails, axis=-1), 0.0)


def _tails(grids: Grids, law: LadderLaw, height_tails: Array) -> Array:
    """P(Y_ij > y) at the points, as if a record's height and the rest of its batch were independent."""
    axis = grids.axis
    tails = height_tails[..., grids.heights.searchsorted(axis.above)]
    if len(law.rests) == 1:
        return tails

    ranges = modulated_grid.ranges(grids.sizes, modulated_grid.DEEPEST, _RANGES)
    rest_tails = with_rest(axis, grids.stages, grids.stages.fluctuations, ranges.means)
    by_range = np.maximum(np.einsum("ip,rjp->ijr", law.rises.sum(axis=1), ranges.sum(law.rests)), TINY)
    for pair in np.ndindex(tails.shape[:2]):
        chance = max(tails[pair][0], TINY)
        height = axis.of_positive(floored_log(tails[pair] / chance))
        rest = axis.of_positive(floored_log(by_range[pair] / by_range[pair].sum() @ rest_tails))
        tails[pair][1:] = chance * exp(axis.add(height, rest)[axis.zero + 1 :])
    return tails


def _solved(work: Workload, grids: Grids, phases: GapPhases) -> Solved:
    law = ladder_law(work, phases, grids.sizes, grids.heights)
    tails = _tails(grids, law, _as_drawn(law))
    return Solved(law, tails, climbs(grids.axis.above, tails))


def _refined(work: Workload, grids: Grids, log_guess: Callable[[Array], float]) -> tuple[Solved, float]:
    """And the error in the log probability from describing the gaps by phases."""
    assert work.dynamics is not None
    for fine_panels, rough_panels in _REFINEMENTS:
        phases = gap_phases(work, fine_panels)
        fine = _solved(work, grids, phases)
        if is_exact(work.dynamics):
            return fine, 0.0
        rough = _solved(work, grids, gap_phases(work, rough_panels))
        has_vanished = log_guess(fine.logs) < -modulated_grid.DEEPEST  # as a tail can that is smaller than its error
        error = math.inf if has_vanished else abs(log_guess(fine.logs) - log_guess(rough.logs))
        if error < _AGREED or len(phases.rates) > _WORTH_REFINING:
            break
    if error > 1:
        raise NoMethodError("the probability is too small, or the gaps too regular, for the records' law to be found")
    return fine, error


def _tie_width(work: Workload) -> float:
    """Atoms in both gaps and service can bring a walk exactly to the level. Phases blur such a tie by about this."""
    assert work.dynamics is not None
    if not (any(map(measure.has_atoms, work.dynamics.laws)) and measure.atoms(work.service).values.any()):
        return 0.0
    return _TIE_BLUR * work.drain * max(law.mean for law in work.dynamics.laws)


def _guide(grids: Grids, logs: Array) -> Guide:
    axis = grids.axis
    by_state = []
    for row in map(axis.of_positive, logs):
        by_state.append([row, *(axis.add(row, fluctuation) for fluctuation in grids.stages.fluctuations[1:])])
    return Guide(axis, grids.stages, by_state)


def survey(work: Workload, grids: Grids, level: float) -> Survey:
    points = grids.axis.above

    def log_guess(logs: Array) -> float:
        return float(np.interp(level, points, logs[-1]))

    (law, tails, logs), bias = _refined(work, grids, log_guess)
    guess = log_guess(logs)
    if guess < -modulated_grid.RAREST:
        raise NoMethodError(
            f"the probability is below exp(−{modulated_grid.RAREST:.0f}), which is too small to guide a walk to"
        )

    def change(other_tails: Array) -> float:
        return abs(log_guess(climbs(points, other_tails)) - guess)

    records = change(tails * (1 - _NUDGE)) / _NUDGE
    bias += records * law.error + change(_tails(grids, law, _as_meant(law, grids.heights)))
    if width := _tie_width(work):
        bias += log_guess(np.array([np.interp(points - width, points, row, left=0.0) for row in logs])) - guess
    if work.batch:  # the batches that were left out, as if each were sure to succeed
        largest = len(law.rests)
        log_share = float(work.batch.log_excess(largest)) + math.log(largest / work.batch.mean)
        bias += records * math.exp(log_share - guess)
    return Survey(law, _guide(grids, logs), guess, records, bias)
