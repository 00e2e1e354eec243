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

from ldtools.laws import measure
from ldtools.laws.law import Law
from ldtools.models.infinite_server.budget import Budget
from ldtools.models.infinite_server.exposure import MAX_LOG_MARK, Accuracy, Exposure, Stretch
from ldtools.numerics import panels
from ldtools.numerics.arrays import Array, exp, floats

# Times written in decimals land on the grid only up to rounding. An arrival at the very end counts,
# and a customer whose service ends then has left; moving every age up by this much gives both.
TIE_BREAK = 1e-10

# The step resolves a twisted gap, the horizon and the service time.
_MAX_SHORTENING = 1e3  # of a gap by the twist; following it further would take too many steps
_STEPS_IN_HORIZON = 40
_STEPS_IN_SERVICE = 20
# The gaps' own lattice is exact, which is worth a grid this much finer, or any grid of this few steps.
_EXACT_REFINEMENT = 20
_FEW_STEPS = 4000
_MAX_CUTS = 20_000  # of a density at grid points; each costs a panel of quadrature

# The rule over the offsets within one step.
_NEAR_ZERO = 1e-9  # of the service time's spread, or of a step: how closely a singularity at 0 is followed
_SINGULAR_DROP = 1e-8  # of the log survival function over that distance; a bounded density gives less
_DECADES = 9  # from there to a whole step
_FIRST_PIECE = 1e-2  # of a step or the spread, without a singularity
_SMOOTH_THINNING = 3  # marks that are nearly constant on each piece need this many times fewer nodes
_MANY_STEPS = 2000  # from which on the nodes next to a singularity are thinned,
_THINNED_SHARE = 0.6  # to at most this share
# Each place where the marks jump adds a piece, so of very many only the first are kept.
_BREAKPOINTS_SCANNED = 2000
_MAX_JUMPS = 200
_FIRST_JUMPS = 40
_JUMP_DECIMALS = 10  # places that agree to these differ only by rounding; the remainder of a division loses some
_EDGE_DECIMALS = 12

_BLOCK_STEPS = 64  # that share one call for their marks, and one rescaling
_BLOCK_POINTS = 2**20  # bounds a block's memory

# Prices, in the budget's units. A point is one step, offset and θ.
_STEP_WORK = 20.0
_MARK_WORK = 0.06  # for each point
_BATCH_MARK_WORK = 0.24  # instead, where the mark goes through a batch's cumulant
_TERM_WORK = 4e-4  # for each point, channel and term of its convolution
_SYSTEM_WORK = 0.03  # for each point and pair of states, if there are several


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


def _binned(law: Law, grid: _Grid, tilt: float) -> Array:
    """Masses at 0, step, … (steps - 1) step, and then all the rest."""
    beyond = grid.steps + 2  # from here on, all four nearest points are past the grid
    if measure.is_discrete(law):
        values, log_masses = measure.atoms(law, [tilt])
    else:
        mesh = measure.density_panels(law, cuts=grid.step * np.arange(1, min(beyond, _MAX_CUTS)))
        values = mesh.nodes.ravel()
        log_masses = mesh.log_terms[-1].ravel()
    position = np.minimum(values / grid.step, beyond)
    masses = exp(log_masses)
    if grid.exact:
        return np.bincount(np.minimum(np.rint(position), grid.steps).astype(int), masses)
    first = np.maximum(np.floor(position).astype(int) - 1, 0)
    points = np.minimum(first + np.arange(4)[:, None], grid.steps)
    shares = np.array([_cubic_share(position - first, k) for k in range(4)])
    return np.bincount(points.ravel(), (masses * shares).ravel())


def _jumps(exposure: Exposure, step: float) -> Array:
    """Where in a step, as shares of it, the marks of any later step are not smooth."""
    breakpoints = exposure.speed * floats(exposure.service.breakpoints[:_BREAKPOINTS_SCANNED])
    # However many atoms a lattice law has, they may fall on few places within a step.
    jumps = np.unique(np.round(breakpoints / step % 1, _JUMP_DECIMALS))
    return jumps if jumps.size <= _MAX_JUMPS else exposure.breakpoints[:_FIRST_JUMPS] / step % 1


def _first_step_cuts(exposure: Exposure, step: float, singular: bool) -> Array:
    """Times that cut the first step into pieces on which the chance of staying is smooth."""
    service, speed = exposure.service, exposure.speed
    ladder = panels.ladder(0.0, step / speed, service.spread, service.spread, service.breakpoints)
    starts = panels.resolve(service.log_survival, ladder).left * speed
    earliest = _NEAR_ZERO * step if singular else _FIRST_PIECE * min(step, speed * service.spread)
    return starts[starts > earliest]


def _gauss_rule(exposure: Exposure, step: float, degree: int, steps: int) -> _Rule:
    """A Gauss rule over one step, split where the marks of any later step are not smooth."""
    service, speed = exposure.service, exposure.speed
    singular = bool(np.ptp(exposure.log_stay(floats([0.0, _NEAR_ZERO * speed * service.spread]))) > _SINGULAR_DROP)
    short_step = step < speed * service.spread / _STEPS_IN_SERVICE
    edges = floats([0.0, step])
    if measure.is_discrete(service) or (short_step and not singular):
        degree = degree // _SMOOTH_THINNING
    else:
        edges = np.append(edges, _first_step_cuts(exposure, step, singular))
    edges = np.unique(np.round(np.append(edges / step, _jumps(exposure, step)), _EDGE_DECIMALS)) * step

    offsets, shares = [], []
    for left, right in itertools.pairwise(edges):
        kept = 1.0
        # Every node is carried over all the steps, so a long horizon gives up digits next to the singularity.
        if singular and steps > _MANY_STEPS:
            kept = _THINNED_SHARE * (1 + math.log10(right / step) / _DECADES) ** 2
        nodes, weights = legendre.leggauss(max(2, round(degree * kept)))
        offsets.append(left + (right - left) * (nodes + 1) / 2)
        shares.append((right - left) / 2 * weights)
    return _Rule(np.concatenate(offsets), np.concatenate(shares))


def _exact_grid(exposure: Exposure, horizon: float, span: float, accuracy: Accuracy) -> _Grid:
    """On the gaps' own lattice. The steady state integrates over all offsets; a finite time needs only its own."""
    if exposure.steady:
        steps = math.ceil(horizon / span)
        return _Grid(span, steps, _gauss_rule(exposure, span, accuracy.degree, steps), exact=True)
    whole, offset = divmod(horizon * (1 + TIE_BREAK), span)
    if not measure.is_discrete(exposure.service):  # no service ends in a tie, so ages need not move
        offset = max(horizon - whole * span, 0.0)
    return _Grid(span, int(whole) + 1, _one_point(offset, span), exact=True)


def _grid(exposure: Exposure, horizon: float, tilt: float, accuracy: Accuracy) -> _Grid:
    laws = exposure.dynamics.laws
    twisted_gap = min(float(law.kappa(tilt, 1)) for law in laws if law.mean)
    coarse_step = min(
        max(twisted_gap, 1 / _MAX_SHORTENING / exposure.epoch_rate),
        horizon / _STEPS_IN_HORIZON,
        exposure.speed * exposure.service.mean / _STEPS_IN_SERVICE,
    )
    span = measure.common_span(laws)
    if span is not None and (span >= coarse_step / _EXACT_REFINEMENT or horizon / span < _FEW_STEPS):
        return _exact_grid(exposure, horizon, span, accuracy)
    step = coarse_step / accuracy.fineness
    steps = math.ceil(horizon / step)
    if not exposure.steady:
        step = horizon / (steps - 0.5)  # so that the last midpoint is the horizon
    return _Grid(step, steps, _one_point(step / 2, step), exact=False)


def _work(exposure: Exposure, grid: _Grid, columns: int, terms: int) -> float:
    """The price of the whole recursion, with this many terms in each convolution."""
    point = _BATCH_MARK_WORK if exposure.batch else _MARK_WORK
    point += _TERM_WORK * terms * len(exposure.channel_state)
    if exposure.dynamics.states > 1:
        point += _SYSTEM_WORK * exposure.dynamics.states**2
    return grid.steps * (_STEP_WORK + point * grid.rule.offsets.size * columns)


def stretches(
    exposure: Exposure, thetas: Array, horizon: float, accuracy: Accuracy, budget: Budget
) -> Iterator[Stretch]:
    """h on each block of steps, from 0 to `horizon`."""
    log_mark = exposure.largest_log_mark(thetas)
    decays, _ = exposure.dynamics.psi(floats([log_mark]))
    tilt = max(-float(decays[0]), -_MAX_SHORTENING * exposure.epoch_rate)
    grid = _grid(exposure, horizon, tilt, accuracy)
    budget.foresee(_work(exposure, grid, thetas.size, terms=1))  # before the masses fill arrays as long as the grid
    binned = [_binned(law, grid, tilt) for law in exposure.dynamics.laws]
    terms = max(map(len, binned))
    budget.charge_solve(_work(exposure, grid, thetas.size, terms))
    masses = np.array([np.pad(row, (0, terms - len(row))) for row in binned])
    yield from _march(exposure, thetas, masses, grid, log_mark)


def _with_instant_moves(known: Array, silent: Array, arriving: Array, mark: Array) -> Array:
    """Solve h = known + (silent + ζ arriving) h, for the moves whose gap is 0. `mark` is ζ − 1."""
    states = len(known)
    if states == 1:
        return known / (1 - silent - arriving * (1 + mark))
    system = np.eye(states) - silent - arriving * (1 + mark[:, None, None])
    return np.linalg.solve(system, known.T[..., None])[..., 0].T


def _march(exposure: Exposure, thetas: Array, masses: Array, grid: _Grid, log_mark: float) -> Iterator[Stretch]:
    """Run the recursion for every pair of an offset and a θ at once. `masses` is by law and gap."""
    weights = np.einsum("lk,lic->ikc", masses, exposure.routing)  # by state, gap and channel
    states, terms, channels = weights.shape
    memory = terms - 1
    longest_first = weights[:, :0:-1]  # the order of the history; without gaps of 0
    backwards = np.ascontiguousarray(longest_first).reshape(states, -1)
    beyond = np.cumsum(weights.sum(axis=2)[:, :0:-1], axis=1)[:, ::-1]  # P(gap > k steps), by state and k
    silent, arriving = exposure.by_target(weights[:, 0])

    offsets, shares = grid.rule
    pairs = offsets.size * thetas.size
    steps_in_range = int(MAX_LOG_MARK / max(log_mark, 1)) // 2  # h may grow by a mark a step, and must not overflow
    block = max(1, min(_BLOCK_STEPS, steps_in_range, _BLOCK_POINTS // pairs))
    history = np.zeros((memory + block, channels, pairs), complex)  # of ζh
    columns = np.arange(thetas.size)
    log_scale = 0.0
    for first in range(0, grid.steps, block):
        count = min(block, grid.steps - first)
        times = grid.step * np.arange(first, first + count)[:, None] + offsets
        marks = exposure.marks(times, thetas).reshape(count, pairs)
        h = np.empty((count, states, pairs), complex)
        for k, mark in enumerate(marks):
            recent = history[k : k + memory].reshape(memory * channels, -1)
            known = (backwards @ recent.view(float)).view(complex)  # real weights need only a real product
            if first + k < memory:
                known += beyond[:, first + k, None] * math.exp(-log_scale)
            h[k] = _with_instant_moves(known, silent, arriving, mark)
            history[memory + k] = exposure.marked(h[k], mark)

        by_time = h.reshape(count, states, offsets.size, -1).swapaxes(1, 2).reshape(times.size, states, -1)
        yield Stretch(times.ravel(), by_time, marks.reshape(times.size, -1), columns, log_scale, np.tile(shares, count))
        peak = abs(h[-1]).max()
        history[:memory] = history[count : count + memory] * (1 / peak)
        log_scale += math.log(peak)
