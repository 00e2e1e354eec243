"""Ruin for Poisson epochs at any rate, with the claims on a lattice.

The reserve before claims passes the lattice's points at even times. In the k-th stretch between two of them the claims
Y_k are compound Poisson, and a reserve of x points bears them unless they exceed x. So backwards in time,

    ψ_k(x) = P(Y_k > x) + Σ_(y ≤ x) P(Y_k = y) ψ_(k+1)(x − y + 1),

which is one convolution. It is tilted by exp(θx), so that a small ψ keeps its digits. Ruin in different stretches may
need different tilts, and then each tilt has a pass of its own, with the first term only for its stretches.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from ldtools.errors import NoMethodError
from ldtools.models.risk.horizon import claims
from ldtools.models.risk.surges.insurer import Insurer
from ldtools.numerics.arrays import EPSILON, Array, exp, log, log_difference, log_sum

_TILTS_A_DECADE = 40
_LEAST_TILT = 0.1  # over the number of points
_MOST_TILT = 200.0  # for each point
_MOST_BOUNDS = 2000  # stretches, or runs of them, that each get a bound
_NEGLIGIBLE = 45.0  # a stretch whose bound is this many factors of e below the largest is left out
_SPARE = 6.0  # and the factors of e that a tilt may lose on that largest bound
_ALIAS_DEPTH = 32.0
_MOST_CELLS = 2**18  # each is summed over for every tilt that is tried
_CELL_POINTS = 400  # the price of that, in points of a transform
_CALL_POINTS = 1500  # the overhead of a stretch, in points of its transform
TOO_FINE = "it needs too many steps, as the claims are small beside the capital or the premium; use an estimate"


class Lattice(NamedTuple):
    step: float  # in money
    epochs: Array  # their mean number in each stretch
    points: int  # the reserves 0, 1, … below this are solved for


class Solved(NamedTuple):
    """By the reserve in the first stretch."""

    log_ruin: Array
    log_error: float  # of the absolute error at the last reserve; at the others it is no larger, relative to the tilt
    work: float


class _Pass(NamedTuple):
    tilt: float
    stretches: Array  # whether it answers for each
    room: int  # beyond the reserves, for the claims of one stretch


class _Plan(NamedTuple):
    passes: list[_Pass]
    log_left_out: float


def _plan(insurer: Insurer, lattice: Lattice, log_tails: Array) -> _Plan:
    """By Chernoff's bound on ruin in each stretch, for claims that are capped where they ruin anyhow."""
    count, cells = lattice.epochs.size, np.arange(log_tails.size)
    least = _LEAST_TILT / cells.size
    tilts = np.geomspace(least, _MOST_TILT, math.ceil(_TILTS_A_DECADE * math.log10(_MOST_TILT / least)))

    def log_gains(at: Array) -> Array:
        """Of exp r − 1."""
        logs = np.array([log_sum(log_tails + tilt * cells) for tilt in at]) + log_difference(at, 0.0)
        return log_difference(insurer.per_epoch(np.logaddexp(0.0, logs)), 0.0)

    firsts = np.arange(0, count, math.ceil(count / _MOST_BOUNDS))
    lengths = np.diff(firsts, append=count)
    log_epochs = log(np.cumsum(np.add.reduceat(lattice.epochs, firsts)))

    def log_bounds(at: Array, gains: Array) -> Array:
        with np.errstate(invalid="ignore"):
            found = log_difference(exp(log_epochs[:, None] + gains), 0.0) - np.outer(lattice.points + firsts, at)
        return np.where(np.isnan(found), np.inf, found)

    gains = log_gains(tilts)
    # A large exponent needs closer tilts, so each of the best is searched again between its neighbours.
    rough = log_bounds(tilts, gains)
    best = np.unique(rough.argmin(axis=1)[rough.min(axis=1) > rough.min(axis=1).max() - _NEGLIGIBLE])
    closer = np.outer(tilts[best[[0, -1]]], (tilts[1] / tilts[0]) ** np.linspace(-1, 1, 40)).ravel()
    tilts, gains = np.append(tilts, closer), np.append(gains, log_gains(closer))
    bounds = log_bounds(tilts, gains)
    own = bounds.min(axis=1)
    if not np.isfinite(largest := own.max()):
        raise NoMethodError("the claims have no exponential bound")

    def room_for(column: int, until: int) -> int:
        higher = tilts > tilts[column]
        with np.errstate(invalid="ignore", over="ignore"):
            rises = exp(log(lattice.epochs[:until].max()) + log_difference(gains[higher], gains[column]))
            room = np.nanmin((rises + _ALIAS_DEPTH) / (tilts[higher] - tilts[column]), initial=np.inf)
        if not math.isfinite(room):
            raise NoMethodError("the claims have no exponential bound")
        return math.ceil(room)

    passes, waiting = [], own > largest - _NEGLIGIBLE
    log_left_out = float(log_sum(np.where(waiting, -np.inf, own)))
    while waiting.any():
        serves = (bounds <= largest + _SPARE) & waiting[:, None]
        column = int(np.lexsort((np.where(serves, bounds, -np.inf).max(axis=0), -serves.sum(axis=0)))[0])
        stretches = serves[:, column].repeat(lengths)
        passes.append(_Pass(float(tilts[column]), stretches, room_for(column, np.flatnonzero(stretches)[-1] + 1)))
        waiting &= ~serves[:, column]
    return _Plan(passes, log_left_out)


def _last(chosen: _Pass) -> int:
    return int(np.flatnonzero(chosen.stretches)[-1])


def _size(lattice: Lattice, chosen: _Pass) -> int:
    return lattice.points + _last(chosen) + 1 + chosen.room


def _run(insurer: Insurer, lattice: Lattice, log_tails: Array, chosen: _Pass) -> tuple[Array, float]:
    """log ψ, and the log of its error at the last reserve."""
    size, tilt = fft.next_fast_len(_size(lattice, chosen), real=True), chosen.tilt
    log_tails = log_tails[: lattice.points + _last(chosen) + 1]
    rise = special.expm1(tilt - 2j * np.pi * fft.rfftfreq(size))
    gains = rise * fft.rfft(exp(log_tails + tilt * np.arange(log_tails.size)), size)
    if insurer.batch:
        with np.errstate(divide="ignore"):
            gains = special.expm1(insurer.batch.kappa(special.log1p(gains)))
    gain = gains[0].real

    ruin, log_scale, noise = np.zeros(log_tails.size), -math.inf, 0.0
    for k in range(_last(chosen), -1, -1):
        ruin, log_scale, mean = ruin[1:], log_scale - tilt, lattice.epochs[k]
        if not mean:
            continue
        # Both terms are divided by the stretch's own growth, and then put on the scale of the larger.
        if mean * gain < 1:
            change = special.expm1(mean * gains) * math.exp(-mean * gain)
            moves = change + math.exp(-mean * gain)
        else:
            moves = np.exp(mean * (gains - gain))
            change = moves - math.exp(-mean * gain)
        log_source = float(log(abs(change[0] / rise[0]))) if chosen.stretches[k] else -math.inf
        if (log_unit := max(log_scale, log_source)) == -math.inf:
            continue
        kept = math.exp(log_scale - log_unit)
        spectrum = fft.rfft(kept * ruin, size) * moves
        if log_source > -math.inf:
            spectrum += change / rise * math.exp(-log_unit)
        whole = fft.irfft(spectrum, size)
        largest = float(abs(whole).max())
        noise = noise * kept + (4 * EPSILON * (2 + mean * gain) + math.exp(-_ALIAS_DEPTH)) * largest
        ruin, noise = whole[: ruin.size] / largest, noise / largest
        log_scale = log_unit + mean * gain + math.log(largest)
    log_units = log_scale - tilt * np.arange(lattice.points)
    return log(np.maximum(ruin, 0.0)) + log_units, float(log(noise) + log_units[-1])


def solve(insurer: Insurer, lattice: Lattice, most_work: float) -> Solved:
    """Claims off the lattice are rounded up or down at random, so as to keep their mean. Work is counted in points."""
    cells = lattice.points + lattice.epochs.size
    if max(cells, _CALL_POINTS * lattice.epochs.size) > most_work or cells > _MOST_CELLS:
        raise NoMethodError(TOO_FINE)
    log_tails = claims.log_rounded_tails(insurer.claims, lattice.step, cells)
    plan = _plan(insurer, lattice, log_tails)
    work = float(_CELL_POINTS * cells)
    for chosen in plan.passes:
        stretches = np.count_nonzero(lattice.epochs[: _last(chosen) + 1])
        work += (stretches + 2) * (_size(lattice, chosen) + _CALL_POINTS)
    if work > most_work:
        raise NoMethodError(TOO_FINE)
    logs, log_errors = zip(*(_run(insurer, lattice, log_tails, chosen) for chosen in plan.passes), strict=True)
    return Solved(log_sum(np.array(logs), axis=0), float(log_sum([*log_errors, plan.log_left_out])), work)
