"""The time from one arrival epoch to the next, by phases, for any process with `transitions`.

From the state i that an arrival leads to, the next arrival comes after x and leads to j with the density

    α_i exp(T x) t_j.

For phase-type gaps this is exact. Any other gap is counted down through panels, on each of which a function of the time
that is left is a polynomial: the upwind method of Hesthaven and Warburton, "Nodal discontinuous Galerkin methods". Its
"phases" have rates of either sign, and give the gap's mean exactly.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg

from estimators.samplers.cells import tabulate
from ldtools.arrivals.dynamics import Dynamics
from ldtools.errors import NoMethodError
from ldtools.laws import Law, measure
from ldtools.models.queue.workload import Workload
from ldtools.numerics.arrays import Array, exp

_MOST_PHASES = 400  # the work grows as their cube
_MOST_OWN_PHASES = 60  # a law with more is quicker by panels

_PANEL_RATIO = 3.0  # of neighbouring edges within the first even panel; its root beyond the median, as far as may be
_INNER_PANELS, _OUTER_PANELS = 3, 9  # at most
_INNER_SHARE = 0.05  # an inner edge is of use if this share of the gaps is shorter
_LAST_SHARE = 1e-7  # of the mean, in the gaps beyond the last edge, which share one exponential phase
_INSTANT = 1e-6  # in mean gaps: the shortest panel


class Panels(NamedTuple):
    """How finely a gap is counted down."""

    even: int  # up to the median, since a regular gap is blurred by its widest panel
    order: int  # the phases in each; the last edge is within 10 to this power of the median


class GapPhases(NamedTuple):
    """Time is counted in work drained. The rows of `entry` are the states, and then the walk's start."""

    entry: Array  # α
    rates: Array  # T
    exits: Array  # t, with a column for each state
    left: Array  # the null vectors of T + tα, whose product is 1
    right: Array


class _Phases(NamedTuple):
    initial: Array
    generator: Array


def _own_phases(law: Law) -> _Phases | None:
    found = law.phase_type()
    return _Phases(*found) if found and len(found[0]) <= _MOST_OWN_PHASES else None


def is_exact(dynamics: Dynamics) -> bool:
    return all(_own_phases(law) for law in dynamics.laws)


def _panel_edges(law: Law, panels: Panels, instant: float) -> Array:
    if law.support[1] <= instant:
        return np.array([0.0, instant])
    median = max(measure.quantile_beyond(law, math.log(1 / 2)), instant) if law.variance else law.mean
    even = np.linspace(0, median, panels.even + 1)
    inner = even[1] / _PANEL_RATIO ** np.arange(1, _INNER_PANELS + 1)
    inner = inner[-np.expm1(law.log_survival(inner)) > _INNER_SHARE]
    last = median
    farthest = min(law.support[1], median * 10.0**panels.order)
    while last < farthest and law.log_excess(last) > math.log(_LAST_SHARE * law.mean):
        last = min(last * math.sqrt(_PANEL_RATIO), farthest)
    outer_panels = min(math.ceil(2 * math.log(last / median, _PANEL_RATIO)), _OUTER_PANELS)
    return np.unique([*even, *inner, *np.geomspace(median, last, outer_panels + 1)[1:-1], last])


def _by_panels(law: Law, panels: Panels, instant: float) -> _Phases:
    """A phase is a Gauss node of a panel, and stands for the polynomial that is 1 there and 0 at the others."""
    order = panels.order
    nodes, weights = legendre.leggauss(order)
    series = np.linalg.inv(legendre.legvander(nodes, order - 1))
    at_start, at_end = legendre.legvander(np.array([-1.0, 1.0]), order - 1) @ series
    slopes = legendre.legvander(nodes, order - 2) @ legendre.legder(series)
    inflow = at_start / weights
    edges = _panel_edges(law, panels, instant)
    speeds = 2 / np.diff(edges)
    generator = np.kron(np.diag(speeds), -slopes - np.outer(inflow, at_start))
    generator += np.kron(np.diag(speeds[1:], -1), np.outer(inflow, at_end))

    cells = tabulate(law, edges[1:])
    inside = cells.piece_cell < speeds.size
    panel = cells.piece_cell[inside]
    gaps = np.array([cells.at((1 + node) / 2)[inside] for node in nodes])
    masses = np.outer(weights / 2, exp(cells.log_mass[panel] + cells.piece_log_chance[inside]))
    shares = legendre.legvander((gaps - edges[panel]) * speeds[panel] - 1, order - 1) @ series
    initial = np.zeros((speeds.size, order))
    np.add.at(initial, panel, np.einsum("np,npk->pk", masses, shares))
    if inside.all():
        return _Phases(initial.ravel(), generator)
    longest = edges[-1] + math.exp(law.log_excess(edges[-1]) - cells.log_mass[-1])  # the mean of those beyond
    return _Phases(np.append(initial, exp(cells.log_mass[-1])), linalg.block_diag(generator, -1 / longest))


def _forwards(work: Workload, panels: Panels) -> GapPhases:
    """With a block of phases for each gap law that each state uses."""
    moves = work.dynamics
    assert moves is not None
    instant = _INSTANT * work.mean_gap / work.drain
    by_law = [_own_phases(law) or _by_panels(law, panels, instant) for law in moves.laws]
    blocks = sorted(set(zip(moves.source, moves.law_index, strict=True)))
    ends = np.cumsum([0, *(len(by_law[law].initial) for _, law in blocks)])
    size = ends[-1]
    if size > _MOST_PHASES:
        raise NoMethodError(f"the gaps between arrivals need {size} phases, more than the limit of {_MOST_PHASES}")

    entry = np.zeros((moves.states, size))
    rates = np.zeros((size, size))
    silent_exits, exits = np.zeros((2, size, moves.states))
    time_spent = np.zeros(size)
    for number, (state, law) in enumerate(blocks):
        initial, generator = by_law[law]
        block = slice(ends[number], ends[number + 1])
        own = np.flatnonzero((moves.source == state) & (moves.law_index == law))
        chance = moves.probability[own].sum()
        entry[state, block] = chance * initial
        rates[block, block] = generator
        time_spent[block] = moves.flow[own].sum() * np.linalg.solve(-generator.T, initial)
        for move in own:
            leaving = exits if moves.arrival[move] else silent_exits
            leaving[block, moves.target[move]] -= generator.sum(axis=1) * moves.probability[move] / chance

    reached = moves.arrival_rates > 0
    return GapPhases(
        entry=np.vstack([entry[reached], moves.initial @ entry]),
        rates=(rates + silent_exits @ entry) / work.drain,
        exits=exits[:, reached] / work.drain,
        left=time_spent / time_spent.sum(),
        right=np.ones(size),
    )


def _backwards(forwards: GapPhases) -> GapPhases:
    """From an arrival of the steady state into the past, which transposes everything."""
    arrival_rates = forwards.left @ forwards.exits
    entry = (forwards.exits / arrival_rates).T
    return GapPhases(
        entry=np.vstack([entry, arrival_rates @ entry / arrival_rates.sum()]),
        rates=forwards.rates.T,
        exits=forwards.entry[:-1].T * arrival_rates,
        left=forwards.right,
        right=forwards.left,
    )


def gap_phases(work: Workload, panels: Panels) -> GapPhases:
    """In the direction of time that the work's walk takes."""
    forwards = _forwards(work, panels)
    return _backwards(forwards) if work.looks_back else forwards
