"""The departures from servers that never fall idle.

Each server is a renewal process in its steady state, and N(t) counts its departures. The law of N(t) is tabulated, with
the service time rounded to a grid so as to keep its mean. Nothing is subtracted in its lower tail, which is where a
queue builds up. For longer times, with M the service time's generating function, m its mean and η = log M(θ),

    E exp(−η N(t)) ~ b exp(−θt),    b = (M − 1)² / (θ² m M').
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from ldtools.core.description import derived
from ldtools.errors import NoMethodError
from ldtools.laws import Law, measure
from ldtools.models.servers.exact import poisson
from ldtools.models.servers.model import Queue
from ldtools.numerics.arrays import Array, exp, floats, log, log_sum
from ldtools.numerics.minimum import minimise

STEPS = (1 / 128, 1 / 32, 1 / 8, 1 / 2)  # over the mean service time; the coarsest adds at most 1/16 to the SCV
_DEEPEST = -300.0  # the log of the least chance that a table resolves
_CELLS = 1024
_FLUSHED = 1e-150  # less is dropped, since products below the least normal double are very slow
_MOST_COUNTS = 1024
_EXHAUSTED = 1e-9  # the chance of more departures than a table has
_WINDOW = 12  # standard deviations to each side of a mean, beyond which a sum has no mass that matters
_FLATNESS = 1e-9  # of an exponent near its best tilt
_STEEPEST = 1e12  # a bound that still falls at this tilt rests on counts that the table has dropped
_MOMENT_POINTS = 200
_DIFFERENCE_STEP = 1e-2  # relative


class Table(NamedTuple):
    step: float
    masses: Array  # P(N(k · step) = n), by k and n

    @property
    def horizon(self) -> float:
        return self.step * _CELLS

    def _cells(self, times: Array) -> Array:
        return np.minimum(times / self.step, _CELLS - 1).astype(int)

    def at(self, times: Array) -> Array:
        """P(N(t) = n), by t and n."""
        cells = self._cells(times)
        shares = np.minimum(times / self.step - cells, 1.0)[:, None]  # the horizon itself may round up
        return (1 - shares) * self.masses[cells] + shares * self.masses[cells + 1]

    def flows(self, times: Array) -> Array:
        """The rate at which N passes from n to n + 1, by t and n."""
        cells = self._cells(times)
        return np.maximum(np.cumsum(self.masses[cells] - self.masses[cells + 1], axis=1), 0.0) / self.step


def _flushed(values: Array) -> Array:
    return np.where(values > _FLUSHED, values, 0.0)


def _tabulate(service: Law, step: float) -> Table:
    from scipy.linalg import toeplitz  # slow to import, and seldom needed

    size = _CELLS + 1
    residual = _flushed(exp(service.log_excess(step * np.arange(size + 1))) / service.mean)
    survival = np.maximum(-np.diff(residual), 0.0) * service.mean / step
    jump = np.maximum(-np.diff(survival, prepend=1.0), 0.0)
    just_one = np.append(0.0, np.convolve(survival, survival)[:_CELLS]) * step / service.mean
    rows = _flushed(just_one)[None, :]
    while len(rows) < _MOST_COUNTS and residual[_CELLS] + rows[:, -1].sum() < 1 - _EXHAUSTED:
        rows = np.vstack([rows, _flushed(rows @ toeplitz(np.eye(1, size)[0] * jump[0], jump))])
        jump = _flushed(np.convolve(jump, jump)[:size])
    return Table(step, np.vstack([residual[:size], rows]).T.copy())


@derived
def _known_tables(service: Law) -> dict[float, Table]:
    return {}


def table(service: Law, relative_step: float) -> Table:
    known = _known_tables(service)
    if relative_step not in known:
        known[relative_step] = _tabulate(service, relative_step * service.mean)
    return known[relative_step]


def steps_reaching(service: Law, time: float) -> list[float]:
    """Those whose tables go as far, finest first."""
    return [step for step in STEPS if step * service.mean * _CELLS >= time]


def second_moment_up_to(service: Law, stop: float) -> float:
    """E S², less the part that is only felt after the time `stop`; finite for any tail."""
    times = np.append(0.0, np.geomspace(service.mean / _MOMENT_POINTS, stop, _MOMENT_POINTS))
    excess = exp(service.log_excess(times))
    return float((excess[1:] + excess[:-1]) @ np.diff(times))


def log_constant(service: Law, theta: float) -> float:
    """log b."""
    kappa, tilted_mean = float(service.kappa(theta)), float(service.kappa(theta, 1))
    return kappa + 2 * math.log(-math.expm1(-kappa) / theta) - math.log(service.mean * tilted_mean)


def _log_blocked(service: Law, time: float) -> float:
    """log P(N(time) = 0)."""
    return float(service.log_excess(time)) - math.log(service.mean)


def _far_cumulant(service: Law, time: float, tilt: float) -> float:
    """Slow services all along, or one that lasts throughout."""
    log_blocked = _log_blocked(service, time)
    theta = float(service.kappa_inverse(tilt))
    if 0 < theta < service.domain.high:
        return float(np.logaddexp(log_constant(service, theta) - theta * time, log_blocked))
    mean = service.mean
    variance = max(second_moment_up_to(service, time) - mean**2, 0.0)
    theta = 2 * tilt / (mean + math.sqrt(mean**2 + 2 * variance * tilt))
    return float(np.logaddexp(-theta * time, log_blocked))


def _tabulated(service: Law, time: float) -> Array | None:
    steps = steps_reaching(service, time)
    return table(service, steps[0]).at(floats([time]))[0] if steps else None


def _cumulant(service: Law, time: float, tilt: float) -> float:
    """log E exp(−tilt · N(time)), for a positive tilt."""
    if rate := measure.exponential_rate(service):
        return rate * time * math.expm1(-tilt)
    if (masses := _tabulated(service, time)) is not None and resolves(masses, tilt):
        # The table may have dropped the chance of no departure, which a strong tilt brings out.
        return max(float(log_sum(log(masses) - tilt * np.arange(masses.size))), _log_blocked(service, time))
    return _far_cumulant(service, time, tilt)


def resolves(masses: Array, tilt: float) -> bool:
    """Whether the counts that matter under this tilt are likely enough to be in the table."""
    logs = log(masses)
    return bool(logs[np.argmax(logs - tilt * np.arange(logs.size))] > _DEEPEST)


class Slowdown(NamedTuple):
    tilt: float  # against each departure
    exponent: float


def slowdown(queue: Queue, time: float, most: float) -> Slowdown:
    """Chernoff's bound on the chance that the servers finish at most so many services in this time."""
    if most * queue.service.mean >= queue.servers * time:
        return Slowdown(0.0, 0.0)

    def log_bound(tilt: float) -> float:
        if tilt > _STEEPEST:
            raise NoMethodError("so few departures are too unlikely for an exponent to be found; use an estimate")
        return tilt * most + queue.servers * _cumulant(queue.service, time, tilt)

    tilt = minimise(log_bound, 1.0, _FLATNESS)
    return Slowdown(tilt, max(-log_bound(tilt), 0.0))


class Total(NamedTuple):
    """Over all servers, around the counts that matter under a tilt."""

    counts: Array
    logs: Array


def total(masses: Array, servers: int, tilt: float, flows: Array | None = None) -> Total:
    """The law of all servers' departures; or with one server's `flows`, the rate at which they pass each count."""
    own = np.arange(masses.size)
    log_weights = log(masses) - tilt * own
    log_scale = float(log_sum(log_weights))
    weights = exp(log_weights - log_scale)
    mean = float(weights @ own)
    deviation = math.sqrt(servers * (weights @ (own - mean) ** 2))
    size = fft.next_fast_len(math.ceil(2 * (_WINDOW * deviation + masses.size)), real=True)
    transform = fft.rfft(weights, size)
    last = transform if flows is None else servers * fft.rfft(exp(log(flows) - tilt * own - log_scale), size)
    counts = max(round(servers * mean) - size // 2, 0) + np.arange(size)
    tilted = fft.irfft(transform ** (servers - 1) * last, size)[counts % size]
    return Total(counts, log(np.maximum(tilted, 0.0)) + servers * log_scale + tilt * counts)


def total_by(queue: Queue, time: float, tilt: float) -> Total:
    """The law of all servers' departures by this time."""
    service, servers = queue.service, queue.servers
    if rate := measure.exponential_rate(service):
        mean = servers * rate * time
        counts = _around(mean * math.exp(-tilt), mean * math.exp(-tilt))
        return Total(counts, poisson.log_mass(counts, mean))
    if (masses := _tabulated(service, time)) is not None and resolves(masses, tilt):
        return total(masses, servers, tilt)
    tilt = max(tilt, math.sqrt(service.mean / time / servers) * _DIFFERENCE_STEP)
    step = _DIFFERENCE_STEP * tilt
    before, here, after = (servers * _far_cumulant(service, time, tilt + shift) for shift in (-step, 0.0, step))
    mean, variance = (before - after) / (2 * step), max((before + after - 2 * here) / step**2, 1 / 4)
    counts = _around(mean, variance)
    log_weights = -((counts - mean) ** 2) / (2 * variance)
    return Total(counts, log_weights - log_sum(log_weights) + here + tilt * counts)


def _around(mean: float, variance: float) -> Array:
    reach = _WINDOW * (math.sqrt(variance) + 1)
    return np.arange(max(math.floor(mean - reach), 0), math.ceil(max(mean, 0) + reach), dtype=float)
