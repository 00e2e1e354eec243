"""The occupancy's renewal equation, by Radau collocation on adaptive panels.

With s the time left, h_i(s) = E[product of the marks ζ of later arrivals | a move starts in state i] solves

    h_i(s) = Σ p [P(gap > s) + ∫ f(x) (ζ h_j)(s − x) dx],

summed over the moves from i, with chance p, gap density f and target j; ζ is 1 for a move without an arrival.
On each panel ζh is a polynomial, and the equation holds at its nodes. Panels may be far longer than a gap, so the
work grows with how much h changes, not with the number of arrivals. Each θ is one column of h; the first is real.

A gap with atoms makes h jump at their sums. Panels end there, and the equation then holds at their left ends too.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ldtools.errors import NoMethodError
from ldtools.laws import measure
from ldtools.models.infinite_server import kinks
from ldtools.models.infinite_server.budget import Budget
from ldtools.models.infinite_server.convolution import Basis, GapIntegral, clear_of_ends
from ldtools.models.infinite_server.exposure import FADED, WORTH_COPYING, Accuracy, Exposure, Stretch, just_inside
from ldtools.models.infinite_server.lookup import log_survival_of
from ldtools.numerics.arrays import EPSILON, Array, exp, floats
from ldtools.numerics.panels import points_in

# A boundary layer's first panel is a share of the gaps' spread, and shorter by the mark, which shortens the gaps.
_LAYER_SHARE = 0.2
_LAYER_LOG_MARK = 3  # at most; the error control does the rest

# The choice of the next width, from the error of the last panel.
_SAFETY = 0.85  # aim below the tolerance, since a rejected panel is wasted
_MAX_GROWTH = 2.5  # the error says little about a much longer panel
_SHRINKAGE = (0.25, 0.7)  # the strongest and the mildest after a rejection
_SHRINKAGE_AT_ZERO = 1 / 16  # h may be singular there, and then its error falls slowly
_STRETCH_TO_STOP = 1.05  # rather than leave a sliver before it
_LEAST_ERROR = 1e-30  # keeps the growth finite
_FAILED = 1e30  # the error of a panel on which h is not positive and finite

# Smoothing a service time's many atoms leaves ripples. Full accuracy would take a panel for each atom, so the tolerance
# is this share of its own square root.
_SMOOTHED_TOLERANCE = 1e-3
# A rejected panel with this few atoms is cut at the first. Shrinking would close in on it over some twenty attempts.
_FEW_ATOMS = 4

# Rounding, which no narrower panel cures.
_MOVE_ROUNDING = 4 * EPSILON  # of h, in each move
_TWISTED_MOVES = 2  # a rare occupancy takes more moves than the mean, and each of them loses a gap's missing mass
_TIME_ROUNDING = 4 * EPSILON  # relative, of a node, which matters where h is steep

# Widths relative to the time, at which rounding blurs the nodes.
_ALWAYS_ACCEPTED = 1e-11  # unless h is lost altogether; its error is reported
_LOST = 0.1  # such an error, relative to h
_NARROWEST = 4e-12
_NARROWEST_LAYER = 1e-10
_ALWAYS_ACCEPTED_AT_ZERO = 1e-290  # absolute, short of underflow

# What is dropped lies far below the tolerance, since such errors add up over all later panels.
_LOG_FORGET_PANEL = -18

# The prices of one panel, in the budget's units.
_PANEL_WORK = 400.0
_PAST_WORK = 8.0  # for each earlier panel that is still remembered
_PRODUCT_WORK = 2e-4  # for each of its weights and each column
_ENTRY_WORK = 0.04  # for each entry of each column's system
_ELIMINATION_WORK = 5e-5  # for the cube of that system's size


@dataclass
class _Past:
    """An accepted panel that later ones still depend on."""

    left: float
    right: float
    log_scale: float
    marked: Array  # (ζ h) by node and channel, then column
    strength: Array  # of each column, against the real one


class _Attempt(NamedTuple):
    stretch: Stretch
    marked: Array  # (ζ h) by node, channel and column
    error: float  # over the tolerance


class _March:
    """The solution so far, which grows by one panel at a time."""

    def __init__(self, exposure: Exposure, thetas: Array, accuracy: Accuracy) -> None:
        self.exposure = exposure
        self.dynamics = exposure.dynamics
        self.thetas = thetas
        self.tolerance = accuracy.tolerance
        if exposure.is_rough:
            self.tolerance = max(self.tolerance, _SMOOTHED_TOLERANCE * math.sqrt(self.tolerance))
        self.basis = Basis(accuracy.degree)
        self.log_mark = exposure.largest_log_mark(thetas)
        self.mark_work = exposure.mark_work(thetas)
        self.convolutions = [GapIntegral(law, self.log_mark, self.basis) for law in self.dynamics.laws]
        self.given = 0 if exposure.has_discrete_gaps else 1  # nodes at which h is known from the panel before
        self.alive = np.arange(thetas.size)  # the columns that have not faded
        self.start = np.ones((self.dynamics.states, thetas.size), complex)  # h at the next panel's left end
        self.log_scale = 0.0  # of `start`
        self.past: list[_Past] = []

    def _borders(self, left: float, right: float) -> Array:
        return floats([panel.left for panel in self.past] + [left, right])

    def charge(self, budget: Budget, left: float, right: float) -> None:
        """Pay for an attempt at this panel."""
        unknowns = (self.basis.size - 1) * self.dynamics.states
        weights = unknowns * self.basis.size * len(self.exposure.channel_state)
        history = len(self.past) * _PRODUCT_WORK * weights
        system = unknowns**2 * (_ENTRY_WORK + _ELIMINATION_WORK * unknowns)
        column = history + system + self.basis.size * self.mark_work.each
        borders = self._borders(left, right)
        laws = sum(convolution.work(self.basis.size, borders) for convolution in self.convolutions)
        panel = _PANEL_WORK + self.mark_work.call + laws + _PAST_WORK * len(self.past)
        budget.charge(panel, on_columns=column * self.alive.size)

    def attempt(self, left: float, right: float) -> _Attempt:
        """Solve on one panel."""
        times = points_in(floats(left), floats(right), self.basis.nodes)
        times[-1] = right
        marks = self.exposure.marks_on_panel(np.clip(times, *just_inside(left, right)), self.thetas[self.alive])
        weights = self._weights(times[self.given :], left, right)
        known = self._known(times[1:] if self.given else clear_of_ends(times, left, right), weights[:-1])
        own = weights[-1].reshape(-1, self.basis.size, len(self.exposure.channel_state))
        h = self._solve(own, marks, known)
        marked = self.exposure.marked(h, marks)
        integrate = (right - left) / 2 * self.basis.integrate
        stretch = Stretch(times, h, marks, self.alive, self.log_scale, integrate)
        return _Attempt(stretch, marked, self._error(marked, own, left, right))

    def _weights(self, times: Array, left: float, right: float) -> Array:
        """By panel, with the new one last; then by equation (time and state); then by node and channel."""
        borders = self._borders(left, right)
        by_law = np.stack([convolution.weights(times, borders) for convolution in self.convolutions])
        # Law, state i, channel; law, time, panel, node.
        weights = np.einsum("lic,ltpn->ptinc", self.exposure.routing, by_law, optimize=len(by_law) > 1)
        return weights.reshape(len(borders) - 1, len(times) * self.dynamics.states, -1)

    def _known(self, times: Array, past_weights: Array) -> Array:
        """By equation and column: the terms of moves that land in earlier panels, or past the end."""
        known = np.zeros((past_weights.shape[1], self.alive.size), complex)
        known += self.exposure.idle(times, self.log_scale).reshape(-1, 1)
        for panel, weights in zip(self.past, past_weights, strict=True):
            rescaled = weights * math.exp(panel.log_scale - self.log_scale)
            known += (rescaled @ panel.marked.view(float)).view(complex)  # real weights need only a real product
        return known

    def _solve(self, own: Array, marks: Array, known: Array) -> Array:
        """h by node, state and column. `own` weighs the panel itself, by equation, node and channel."""
        silent, arriving = self.exposure.by_target(own)
        coupling = silent + arriving + arriving * marks.T[:, None, :, None]  # column, equation, node, state
        if not self.given:
            system = np.eye(len(own)) - coupling.reshape(self.alive.size, len(own), -1)
            solved = np.linalg.solve(system, known.T[..., None])[..., 0]
            return solved.T.reshape(self.basis.size, self.dynamics.states, -1)
        # The first node is the last of the panel before, so h is known there.
        known = known.T + np.einsum("zrj,jz->zr", coupling[:, :, 0], self.start)
        system = np.eye(len(own)) - coupling[:, :, 1:].reshape(self.alive.size, len(own), -1)
        solved = np.linalg.solve(system, known[..., None])[..., 0]
        later_nodes = solved.T.reshape(self.basis.size - 1, self.dynamics.states, -1)
        return np.concatenate([self.start[None], later_nodes])

    def _error(self, marked: Array, own: Array, left: float, right: float) -> float:
        """The last two Chebyshev coefficients of ζh, against its least real value and the tolerance."""
        floor = marked[..., 0].real.min(axis=0)
        if not (floor > 0).all() or not np.isfinite(marked).all():
            return _FAILED
        tail = abs(np.tensordot(self.basis.to_chebyshev[-2:], marked, 1)).max(axis=(0, 2))
        width = right - left
        noise = _TIME_ROUNDING * right / width * abs(marked - marked[0]).max(axis=(0, 2))
        noise += _MOVE_ROUNDING * width * self.exposure.move_rate * abs(marked[..., 0]).max(axis=0)
        tail = np.maximum(tail - noise, 0.0)
        # A panel that few arrivals fall in may be rough.
        share = max(abs(own).sum(axis=(1, 2)).max(), width * self.exposure.epoch_rate)
        error = float((tail / floor).max() * min(1.0, share * math.exp(self.log_mark)) / self.tolerance)
        return error if error < _FAILED else _FAILED  # also if it is NaN

    def accept(self, attempt: _Attempt) -> None:
        stretch, marked = attempt.stretch, attempt.marked
        left, right = stretch.times[[0, -1]]
        strength = (abs(marked) / abs(marked[..., :1])).max(axis=(0, 1))
        self.past.append(_Past(left, right, self.log_scale, marked.reshape(-1, self.alive.size), strength))
        peak = abs(stretch.h[-1, :, 0]).max()
        self.start = stretch.h[-1] / peak
        self.log_scale += math.log(peak)

        log_influence = self._log_influence(right)
        matters = log_influence > math.log(self.tolerance) + _LOG_FORGET_PANEL
        matters[-1] = True
        first = int(np.argmax(matters))
        self.past = self.past[first:]
        self._drop_faded_columns(exp(np.minimum(log_influence[first:], 0.0)))

    def _log_influence(self, time: float) -> Array:
        """A bound on each past panel's share of h at `time`: the chance of a gap that long, times ζh there."""
        ages = time - floats([panel.right for panel in self.past])
        log_reach = np.max([log_survival_of(law)(ages) for law in self.dynamics.laws], axis=0)
        log_sizes = floats([panel.log_scale for panel in self.past[1:]] + [self.log_scale])  # at their right ends
        log_floor = self.log_scale + math.log(abs(self.start[:, 0]).min())
        return log_reach + log_sizes + self.log_mark - log_floor

    def _drop_faded_columns(self, influence: Array) -> None:
        strengths = np.array([panel.strength for panel in self.past])
        from_arrivals = (influence[:, None] * strengths).max(axis=0)
        # A batch's mark can wipe out ζh, while the chance of no arrival at all keeps h alive.
        of_h = (abs(self.start) / abs(self.start[:, :1])).max(axis=0)
        keep = np.maximum(from_arrivals, of_h) > self.tolerance * FADED
        if keep.mean() < WORTH_COPYING:
            self.alive = self.alive[keep]
            self.start = self.start[:, keep]
            for panel in self.past:
                panel.marked = np.ascontiguousarray(panel.marked[:, keep])
                panel.strength = panel.strength[keep]


def suits(exposure: Exposure, horizon: float) -> bool:
    """Gaps on a lattice have a recursion of their own, and too many jumps of h need a grid."""
    if not exposure.has_discrete_gaps:
        return True
    return exposure.span is None and not exposure.is_rough and kinks.jumps(exposure, horizon) is not None


def _right_end(left: float, width: float, stop: float) -> float:
    """The stop if it is within reach, or else no more than halfway there."""
    if left + _STRETCH_TO_STOP * width > stop:
        return stop
    return min(left + width, left / 2 + stop / 2)


def stretches(
    exposure: Exposure, thetas: Array, horizon: float, accuracy: Accuracy, budget: Budget
) -> Iterator[Stretch]:
    """h on each panel, from 0 to `horizon`."""
    march = _March(exposure, thetas, accuracy)
    layers = exposure.breakpoints[exposure.breakpoints < horizon]  # a boundary layer follows each, as it does 0
    stops = kinks.stops(exposure, horizon)
    spread = min(law.mean if measure.is_discrete(law) else law.spread for law in exposure.dynamics.laws if law.mean)
    layer_width = _LAYER_SHARE * spread * math.exp(-min(march.log_mark, _LAYER_LOG_MARK))
    move_error = max(_MOVE_ROUNDING, *(_TWISTED_MOVES * each.lost_mass for each in march.convolutions))
    left = 0.0
    width = layer_width
    atom = math.inf  # where the next panel is to end, after one that smoothed this atom was rejected
    while True:
        stop = min(stops[stops.searchsorted(left, "right")], atom if atom > left else math.inf)
        right = _right_end(left, width, stop)
        tried = right - left
        march.charge(budget, left, right)
        attempt = march.attempt(left, right)
        change = _SAFETY * max(attempt.error, _LEAST_ERROR) ** (-1 / accuracy.degree)
        if attempt.error > 1 and tried > max(_ALWAYS_ACCEPTED * right, _ALWAYS_ACCEPTED_AT_ZERO):
            smoothed = exposure.smoothed_atoms(*just_inside(left, right))
            if 0 < smoothed.size <= _FEW_ATOMS:
                atom = smoothed[0]
            else:
                width = tried * (float(np.clip(change, *_SHRINKAGE)) if left else _SHRINKAGE_AT_ZERO)
            continue

        unmet = attempt.error * march.tolerance if attempt.error > 1 else 0.0
        if unmet > _LOST:
            raise NoMethodError("at this level the generating function changes faster than doubles can follow")
        march.accept(attempt)
        yield replace(attempt.stretch, error=unmet + move_error * tried * exposure.move_rate)
        if right == horizon:
            return
        planned = width if right == stop else 0.0  # being cut short by a stop is no reason to shrink
        width = max(min(change, _MAX_GROWTH) * tried, planned, _NARROWEST * right)
        if left in layers:  # a service time with many atoms has many layers, and they are alike
            layer_width = max(layer_width, min(change, _MAX_GROWTH) * tried)
        if right in layers:
            width = min(width, max(layer_width, _NARROWEST_LAYER * right))
        left = right
