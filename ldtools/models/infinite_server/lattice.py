"""The occupancy's renewal equation for gaps with atoms, as a recursion on a grid.

At the times s_k = offset + k · step, the equation of `cumulant` becomes

    h_i(s_k) = Σ p [P(gap > s_k) + Σ_(m ≤ k) P(gap = m · step) (ζ h_j)(s_(k − m))],

summed over the moves from state i, with chance p and target j. Each offset has a recursion of its own.
If every gap is a multiple of one step the recursion is exact. Otherwise gaps are spread over their
four nearest grid points so that cubics keep their means.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ldtools.errors import NoMethodError
from ldtools.laws import measure
from ldtools.laws.law import Law
from ldtools.models.infinite_server.budget import SECOND, Budget
from ldtools.models.infinite_server.exposure import FADED, MAX_LOG_MARK, WORTH_COPYING, Accuracy, Exposure, Stretch
from ldtools.models.infinite_server.window import Window
from ldtools.numerics import panels, ties
from ldtools.numerics.arrays import Array, exp, floats

# The step resolves a twisted gap and the growth of h, the horizon and the service time.
_MAX_SHORTENING = 1e3  # of a gap by the twist; following it further would take too many steps
_STEPS_IN_HORIZON = 40
_STEPS_IN_SERVICE = 20
# The gaps' own lattice is exact, which is worth a grid this much finer, or any grid of this few steps.
_EXACT_REFINEMENT = 20
_FEW_STEPS = 4000

# The rule over the offsets within one step.
_NEAR_ZERO = 1e-9  # of the service time's spread, or of a step: how closely a singularity at 0 is followed
_SINGULAR_DROP = 1e-8  # of the log survival function over that distance; a bounded density gives less
_DECADES = 9  # from there to a whole step
_FIRST_PIECE = 1e-2  # of a step or the spread, without a singularity
_SMOOTH_THINNING = 3  # marks that are nearly constant on each piece need this many times fewer nodes
_MANY_STEPS = 2000  # from which on the nodes next to a singularity are thinned,
_THINNED_SHARE = 0.6  # to at most this share
# Each place where the marks jump adds a piece. Of very many, a finer solve keeps more, so the rest shows as an error.
_JUMPS_PER_FINENESS = 60
_FEW_JUMPS = 10  # with more, one node stands for each piece on which the marks are constant
_JUMP_DECIMALS = 10  # places that agree to these differ only by rounding; the remainder of a division loses some
_EDGE_DECIMALS = 14

_WORTH_COMPILING = 0.6 * SECOND  # less work takes less time than importing numba
_FEW_TERMS = 200  # with more, the time goes into the matrix product, which is compiled already,
_SPARSE = 10  # unless it has this many times more, as when a few gaps are long
_BLOCK_STEPS = 64  # that share one call for their marks, and one rescaling
_COMPILED_BLOCK_STEPS = 1024
_LEAST_LOG_MARK = 0.1  # a smaller mark leaves room for the longest block
_BLOCK_POINTS = 2**20  # bounds a block's memory
_HISTORY_BLOCKS = 16
_MAX_HISTORY = 2**27  # complex numbers, which is 2 GiB

# Prices, in the budget's units. A point is one step, offset and θ.
_STEP_WORK = 20.0
_COMPILED_STEP_WORK = 0.7
_BLOCK_WORK = 200.0
_CUT_WORK = 30.0  # for each cut of a density at a grid point
_TERM_WORK = 1e-3  # for each point and term of its convolution
_RESCALING_WORK = 1e-2  # for each point that is remembered, once a block
_SYSTEM_WORK = 0.03  # for each point and pair of states, if there are several
_USUAL_SOLVES = 3  # few answers take fewer: one without a twist, one at a first guess, and one at the saddle
_NEVER_FADING = 4  # columns


class _Rule(NamedTuple):
    """Offsets within one step, and their weights in an integral over time."""

    offsets: Array
    shares: Array


class _Grid(NamedTuple):
    step: float
    steps: int
    rule: _Rule
    exact: bool  # whether every gap is a multiple of the step


def _one_point(offset: float, step: float) -> _Rule:
    return _Rule(floats([offset]), floats([step]))


def _cubic_share(position: Array, k: int) -> Array:
    """Lagrange's polynomial through 0, 1, 2 and 3 that is 1 at k."""
    return floats(math.prod((position - other) / (k - other) for other in range(4) if other != k))


def _reach(law: Law, grid: _Grid) -> int:
    """The number of grid points over which a density is spread."""
    if measure.is_discrete(law):
        return 0
    return math.ceil(min(measure.density_panels(law).right.max() / grid.step, grid.steps + 2))


def _binned(law: Law, grid: _Grid, tilt: float) -> Array:
    """Masses at 0, step, … (steps - 1) step, and then all the rest."""
    beyond = grid.steps + 2  # from here on, all four nearest points are past the grid
    tilts = [tilt] if measure.has_atoms(law) else []  # the cuts resolve a density under any tilt that matters
    values, log_masses = measure.point_masses(law, tilts, cuts=grid.step * np.arange(1, _reach(law, grid)))
    position = np.minimum(values / grid.step, beyond)
    masses = exp(log_masses)
    if grid.exact:
        return np.bincount(np.minimum(np.rint(position), grid.steps).astype(int), masses)
    first = np.maximum(np.floor(position).astype(int) - 1, 0)
    points = np.minimum(first + np.arange(4)[:, None], grid.steps)
    shares = np.array([_cubic_share(position - first, k) for k in range(4)])
    return np.bincount(points.ravel(), (masses * shares).ravel())


def _jumps(exposure: Exposure, step: float, accuracy: Accuracy) -> Array:
    """Where in a step, as shares of it, the marks of any later step are not smooth."""
    service = exposure.service
    breakpoints = floats(service.breakpoints)
    # However many atoms a lattice law has, they may fall on few places within a step.
    places = exposure.speed * breakpoints / step % 1
    _, distinct = np.unique(np.round(places, _JUMP_DECIMALS) % 1, return_index=True)
    jumps = places[distinct]
    most = _JUMPS_PER_FINENESS * accuracy.fineness
    if jumps.size <= most:
        return jumps
    heaviest = np.argsort(-measure.log_prominence(service), kind="stable")[: most // 2]
    return np.union1d(places[heaviest], np.linspace(0, 1, most // 2))


def _first_step_cuts(exposure: Exposure, step: float, singular: bool) -> Array:
    """Times that cut the first step into pieces on which the chance of staying is smooth."""
    service, speed = exposure.service, exposure.speed
    ladder = panels.ladder(0.0, step / speed, service.spread, service.spread, service.breakpoints)
    starts = panels.resolve(service.log_survival, ladder).left * speed
    earliest = _NEAR_ZERO * step if singular else _FIRST_PIECE * min(step, speed * service.spread)
    return starts[starts > earliest]


def _gauss_rule(exposure: Exposure, step: float, accuracy: Accuracy, steps: int) -> _Rule:
    """A Gauss rule over one step, split where the marks of any later step are not smooth."""
    service, speed = exposure.service, exposure.speed
    singular = bool(np.ptp(exposure.log_stay(floats([0.0, _NEAR_ZERO * speed * service.spread]))) > _SINGULAR_DROP)
    short_step = step < speed * service.spread / _STEPS_IN_SERVICE
    edges = floats([0.0, step])
    jumps = _jumps(exposure, step, accuracy)
    degree, fewest_nodes = accuracy.degree, 2
    if measure.is_discrete(service) and jumps.size > _FEW_JUMPS:
        degree = fewest_nodes = 1
    elif measure.is_discrete(service) or (short_step and not singular):
        degree = degree // _SMOOTH_THINNING
    else:
        edges = np.append(edges, _first_step_cuts(exposure, step, singular))
    edges = np.unique(np.round(np.append(edges / step, jumps), _EDGE_DECIMALS)) * step

    offsets, shares = [], []
    for left, right in itertools.pairwise(edges):
        kept = 1.0
        # Every node is carried over all the steps, so a long horizon gives up digits next to the singularity.
        if singular and steps > _MANY_STEPS:
            kept = _THINNED_SHARE * (1 + math.log10(right / step) / _DECADES) ** 2
        nodes, weights = legendre.leggauss(max(fewest_nodes, round(degree * kept)))
        offsets.append(left + (right - left) * (nodes + 1) / 2)
        shares.append((right - left) / 2 * weights)
    return _Rule(np.concatenate(offsets), np.concatenate(shares))


def _exact_grid(exposure: Exposure, window: Window, span: float, accuracy: Accuracy) -> _Grid:
    """On the gaps' own lattice. Stationary arrivals need all offsets; those from a start need only their own."""
    if window.slots:
        return _Grid(span, window.slots.whole + 1, _one_point(window.slots.offset, span), exact=True)
    steps = math.ceil(ties.steps_in(window.horizon, span))
    return _Grid(span, steps, _gauss_rule(exposure, span, accuracy, steps), exact=True)


def _grid(exposure: Exposure, window: Window, tilt: float, accuracy: Accuracy) -> _Grid:
    horizon = window.horizon
    laws = exposure.dynamics.laws
    twisted_gap = min(float(law.kappa(tilt, 1)) for law in laws if law.mean)
    decay_length = -1 / tilt if tilt < 0 else math.inf  # shorter than that gap if gaps have a positive minimum
    coarse_step = min(
        max(min(twisted_gap, decay_length), 1 / _MAX_SHORTENING / exposure.epoch_rate),
        horizon / _STEPS_IN_HORIZON,
        exposure.speed * exposure.service.mean / _STEPS_IN_SERVICE,
    )
    span = exposure.span
    if span is not None and (span >= coarse_step / _EXACT_REFINEMENT or horizon / span < _FEW_STEPS):
        return _exact_grid(exposure, window, span, accuracy)
    step = coarse_step / accuracy.fineness
    steps = math.ceil(horizon / step)
    # Each point stands for the ages within half a step, as each slot does for those within half a slot.
    youngest = window.slots.offset - window.slots.span / 2 if window.slots else 0.0
    if not window.stationary:
        step = (horizon - youngest) / (steps - 0.5)  # so that the last point is the horizon
    return _Grid(step, steps, _one_point(youngest + step / 2, step), exact=False)


def _grid_under(exposure: Exposure, log_mark: float, window: Window, accuracy: Accuracy) -> tuple[_Grid, float]:
    """The grid for marks up to this one, and the tilt that they give the gaps."""
    decays, _ = exposure.dynamics.psi(floats([log_mark]))
    tilt = max(-float(decays[0]), -_MAX_SHORTENING * exposure.epoch_rate)
    return _grid(exposure, window, tilt, accuracy), tilt


def _recursion(exposure: Exposure, grid: _Grid, tilt: float, thetas: Array, budget: Budget) -> "_Recursion":
    cuts = [_reach(law, grid) for law in exposure.dynamics.laws]
    # Before the masses fill arrays as long as the grid.
    budget.foresee(grid.steps * (_COMPILED_STEP_WORK + _TERM_WORK * max(cuts)))
    budget.charge(_CUT_WORK * sum(cuts))
    binned = [_binned(law, grid, tilt) for law in exposure.dynamics.laws]
    terms = max(map(len, binned))
    masses = np.array([np.pad(row, (0, terms - len(row))) for row in binned])
    return _Recursion(exposure, masses, grid, thetas)


def least_work(exposure: Exposure, window: Window, accuracy: Accuracy, columns: int) -> float:
    """The price of a solve without a twist, in which this many columns last. A short grid's is not worth finding."""
    grid, tilt = _grid_under(exposure, 0.0, window, accuracy)
    if grid.steps < _FEW_STEPS:
        return 0.0
    return _recursion(exposure, grid, tilt, np.zeros(columns), Budget()).whole_work(columns)


def stretches(
    exposure: Exposure, thetas: Array, window: Window, accuracy: Accuracy, budget: Budget
) -> Iterator[Stretch]:
    """h on each block of steps, over the window."""
    grid, tilt = _grid_under(exposure, exposure.largest_log_mark(thetas), window, accuracy)
    recursion = _recursion(exposure, grid, tilt, thetas, budget)
    least = recursion.whole_work(min(thetas.size, _NEVER_FADING))
    Budget().expect(_USUAL_SOLVES * least)
    budget.foresee(least)
    yield from _march(recursion, thetas, accuracy, budget)


def _with_instant_moves(known: Array, silent: Array, arriving: Array, mark: Array) -> Array:
    """Solve h = known + (silent + ζ arriving) h, for the moves whose gap is 0. `mark` is ζ − 1."""
    states = len(known)
    if states == 1:
        return known / (1 - silent - arriving * (1 + mark))
    system = np.eye(states) - silent - arriving * (1 + mark[:, None, None])
    return np.linalg.solve(system, known.T[..., None])[..., 0].T


def _marks(recursion: "_Recursion", times: Array, thetas: Array, budget: Budget) -> Array:
    """ζ − 1 at grid points. One that stands for a whole step takes the mean, so that a jump keeps its place."""
    exposure, grid = recursion.exposure, recursion.grid
    if grid.exact or not measure.has_atoms(exposure.service):
        return exposure.marks(times, thetas)
    edges = np.append(times, times[-1] + grid.step) - grid.step / 2
    jumps = exposure.jumps_between(edges[0], edges[-1]).size  # each needs one more mark
    budget.charge(0.0, on_columns=jumps * recursion.mark_work.each * thetas.size)
    return exposure.mean_marks(edges, thetas)


class _Recursion:
    """The steps of the recursion, with weights by state, gap and channel."""

    def __init__(self, exposure: Exposure, masses: Array, grid: _Grid, thetas: Array) -> None:
        weights = np.einsum("lk,lic->ikc", masses, exposure.routing)
        self.exposure = exposure
        self.grid = grid
        self.mark_work = exposure.mark_work(thetas)
        self.earlier = np.ascontiguousarray(weights[:, :0:-1])  # longest first, as in the history; without gaps of 0
        self.beyond = np.cumsum(self.earlier.sum(axis=2), axis=1)[:, ::-1]  # P(gap > k steps), by state and k
        self.silent, self.arriving = exposure.by_target(weights[:, 0])
        terms = np.count_nonzero(self.earlier)
        is_sparse = terms <= max(_FEW_TERMS, self.earlier.size / _SPARSE)
        plain_step = _STEP_WORK + _TERM_WORK * self.earlier.size * grid.rule.offsets.size * thetas.size
        self.is_compiled = grid.steps * plain_step > _WORTH_COMPILING and is_sparse and not weights[:, 0].any()
        # A matrix product serves all the states for about the price of one.
        self.terms = terms if self.is_compiled else self.earlier[0].size

    @property
    def longest_block(self) -> int:
        return _COMPILED_BLOCK_STEPS if self.is_compiled else _BLOCK_STEPS

    def block_work(self, steps: int, columns: int) -> tuple[float, float]:
        """The price of a block, in the two parts that a budget takes."""
        states, memory, channels = self.earlier.shape
        point = self.mark_work.each + _TERM_WORK * self.terms
        if states > 1 and not self.is_compiled:
            point += _SYSTEM_WORK * states**2
        pair = steps * point + _RESCALING_WORK * memory * channels
        step = _COMPILED_STEP_WORK if self.is_compiled else _STEP_WORK
        return _BLOCK_WORK + self.mark_work.call + steps * step, pair * self.grid.rule.offsets.size * columns

    def whole_work(self, columns: int) -> float:
        steps = min(self.longest_block, self.grid.steps)
        return sum(self.block_work(steps, columns)) * self.grid.steps / steps

    def advance(self, history: Array, marks: Array, first: int, log_scale: float) -> Array:
        """h for the steps from `first` on, one for each row of marks. Their ζh is appended to the history."""
        states, memory, _ = self.earlier.shape
        h = np.zeros((len(marks), states, marks.shape[1]), complex)
        if first < memory:  # no move may have ended yet
            unmoved = self.beyond[:, first : first + len(marks)].T
            h[: len(unmoved)] = unmoved[..., None] * math.exp(-log_scale)
        if self.is_compiled:
            self._advance_compiled(h, history, marks)
            return h
        backwards = self.earlier.reshape(states, -1)
        for k, mark in enumerate(marks):
            recent = history[k : k + memory].reshape(backwards.shape[1], -1)
            known = (backwards @ recent.view(float)).view(complex) + h[k]  # real weights need only a real product
            h[k] = _with_instant_moves(known, self.silent, self.arriving, mark)
            history[memory + k] = self.exposure.marked(h[k], mark)
        return h

    def _advance_compiled(self, h: Array, history: Array, marks: Array) -> None:
        from ldtools.models.infinite_server.lattice_steps import (  # imports numba, which is slow
            Channels,
            Terms,
            advance,
        )

        state, row, channel = map(np.ascontiguousarray, np.nonzero(self.earlier))
        terms = Terms(state, row, channel, weight=self.earlier[state, row, channel])
        channels = Channels(self.exposure.channel_state, self.exposure.channel_arrives)
        advance(h, history, np.ascontiguousarray(marks, complex), terms, channels, self.earlier.shape[1])


def _march(recursion: _Recursion, thetas: Array, accuracy: Accuracy, budget: Budget) -> Iterator[Stretch]:
    """Run the recursion for every pair of an offset and a θ at once."""
    exposure, grid = recursion.exposure, recursion.grid
    states, memory, channels = recursion.earlier.shape
    offsets, shares = grid.rule
    log_mark = exposure.largest_log_mark(thetas)
    pairs = offsets.size * thetas.size
    steps_in_range = int(MAX_LOG_MARK / max(log_mark, _LEAST_LOG_MARK)) // 2  # h may grow by a mark a step
    # A block is no shorter than a share of the history, which is larger anyway and is rescaled after each one.
    steps_in_memory = max(_BLOCK_POINTS // pairs, memory // _HISTORY_BLOCKS)
    block = max(1, min(recursion.longest_block, steps_in_range, steps_in_memory))
    if (memory + block) * channels * pairs > _MAX_HISTORY:
        raise NoMethodError(f"the longest gap spans {memory:,} steps, and remembering them would take too much memory")
    history = np.zeros((memory + block, channels, pairs), complex)  # of ζh
    columns = np.arange(thetas.size)
    log_scale = 0.0
    for first in range(0, grid.steps, block):
        count = min(block, grid.steps - first)
        budget.charge(*recursion.block_work(count, columns.size))
        times = grid.step * np.arange(first, first + count)[:, None] + offsets
        marks = _marks(recursion, times, thetas[columns], budget).reshape(count, -1)
        h = recursion.advance(history, marks, first, log_scale)

        by_time = h.reshape(count, states, offsets.size, -1).swapaxes(1, 2).reshape(times.size, states, -1)
        marks_by_time, weights = marks.reshape(times.size, -1), np.tile(shares, count)
        yield Stretch(times.ravel(), by_time, marks_by_time, columns, log_scale, weights, gridded=not grid.exact)
        peak = abs(h[-1]).max()
        history[:memory] = history[count : count + memory] * (1 / peak)
        log_scale += math.log(peak)

        if first >= memory and first // block % math.ceil(memory / block) == 0:  # a look costs `memory` steps
            by_column = history.reshape(len(history), channels, offsets.size, -1)
            sizes = abs(by_column[:memory])
            keep = (sizes >= FADED * accuracy.tolerance * sizes[..., :1]).any(axis=(0, 1, 2))
            if keep.mean() < WORTH_COPYING:
                columns = columns[keep]
                history = np.ascontiguousarray(by_column[..., keep]).reshape(len(history), channels, -1)
