"""What an exact occupancy will cost, so that one that would pass the budget is refused before the work is done.

On a grid the steps are known beforehand. Panels grow in number with the cumulant, at a rate that a weak twist shows.
A long circle is priced by a rehearsal on a few of its points, since how soon each one fades is not known otherwise.
"""

import contextlib
import math
from typing import NamedTuple

import numpy as np

from ldtools.errors import NoMethodError
from ldtools.models.infinite_server import collocation, lattice
from ldtools.models.infinite_server import cumulant as occupancy
from ldtools.models.infinite_server.budget import SECOND, Budget
from ldtools.models.infinite_server.cumulant import TILT_COLUMNS, Tilt
from ldtools.models.infinite_server.exposure import FINE, FINEST, ROUGH, exposure_of
from ldtools.models.infinite_server.model import Occupancy
from ldtools.models.infinite_server.window import window_at
from ldtools.numerics.arrays import Array


class _Worth(NamedTuple):
    circle: float  # the least work
    centre: float  # the most

    def holds(self, tilt: Tilt, columns: int) -> bool:
        solution = tilt.solution
        return solution.work < self.centre and solution.work_on_columns * columns / TILT_COLUMNS > self.circle


# Ratios of work. The finest solve has more columns than the fine one, and more nodes in each.
_FINE_OVER_ROUGH = 1.5
_FINEST_OVER_FINE = 1.9
_LASTING_COLUMNS = 20  # the lowest frequencies of a window, which never fade

# A look at the window and a rehearsal each pay if the circle is dear and a solve at its centre is cheap. The circle is
# priced here by its columns alone, as in a rough solve; the real ones cost up to ten times that.
_WORTH_A_LOOK = _Worth(circle=0.5 * SECOND, centre=0.2 * SECOND)
_WORTH_REHEARSING = _Worth(circle=3 * SECOND, centre=1.2 * SECOND)
_REHEARSED_COLUMNS = 48

_WINDOW_DEPTH = 16  # beyond Chernoff's bound of e^-16 there is still more mass than a window may leave out
_HALVINGS = 5  # of the twist that is best for that bound if the law is normal
_MOST_WIDENING = 4  # at one look, as the bound is loose where a huge value is very rare


class _Rehearsal(Budget):
    """Charges for the real solves on a circle, while one with fewer columns is done."""

    def __init__(self, spent: float, thinning: float) -> None:
        super().__init__(spent)
        self.thinning = thinning

    def charge(self, work: float, on_columns: float = 0.0) -> None:
        both = 1 + _FINEST_OVER_FINE
        super().charge(both * work, both * on_columns * self.thinning)


def before_the_search(event: Occupancy) -> None:
    """Refuse if the search for the saddle point and the least that a circle can cost would pass the limit."""
    exposure = exposure_of(event)
    window = window_at(exposure, 0.0, ROUGH)
    if collocation.suits(exposure, window.horizon):
        solves = occupancy.SEARCH_SOLVES + _FINE_OVER_ROUGH * (1 + _FINEST_OVER_FINE)
        Budget().expect(solves * occupancy.work_at_saddle(event, occupancy.threshold(event), ROUGH))
        return
    work = (1 + occupancy.SEARCH_SOLVES) * lattice.least_work(exposure, window, ROUGH, TILT_COLUMNS)
    for accuracy in (FINE, FINEST):
        work += lattice.least_work(exposure, window_at(exposure, 0.0, accuracy), accuracy, _LASTING_COLUMNS)
    Budget().expect(work)


def _needed_points(event: Occupancy, centre: Tilt, points: int) -> float:
    """For a window beyond which Chernoff's bound leaves little mass; `points` if those do, or if it cannot be told."""
    room = exposure_of(event).theta_limit - centre.theta
    best_if_normal = min(math.sqrt(2 * _WINDOW_DEPTH / centre.variance), room / 2)
    needed = math.inf
    for step in best_if_normal / 2.0 ** np.arange(_HALVINGS + 1):
        # A cumulant above this gives a poor bound, and may be slow to reach.
        ceiling = centre.cumulant + step * centre.mean + 2 * _WINDOW_DEPTH
        further = None
        with contextlib.suppress(NoMethodError):
            further = occupancy.tilt_below(event, centre.theta + step, Budget(), ceiling)
        if further is None:
            continue
        reach = (further.cumulant - centre.cumulant + _WINDOW_DEPTH) / step
        width = min(reach, 2 * (reach - centre.mean))  # a window lies around the mean, but not below 0
        if width <= points:
            return points
        if width >= needed:
            break
        needed = width
    return needed if math.isfinite(needed) else points


def widened(event: Occupancy, centre: Tilt, points: int) -> int:
    """The points of a window, doubled for as long as it is dear to try and bound to be too narrow."""
    if _WORTH_A_LOOK.holds(centre, points // 2):
        needed = min(_needed_points(event, centre, points), _MOST_WIDENING * points)
        while points < needed:
            points *= 2
    return points


def before_the_circle(event: Occupancy, centre: Tilt, thetas: Array, budget: Budget) -> None:
    """Refuse if the fine and the finest solve at these points would pass the limit."""
    if _WORTH_REHEARSING.holds(centre, thetas.size):
        few = thetas[:: math.ceil(thetas.size / _REHEARSED_COLUMNS)]
        if 2 * few.size < thetas.size:
            occupancy.solve(exposure_of(event), few, FINE, _Rehearsal(budget.spent, thetas.size / few.size))
