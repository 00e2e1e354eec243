"""The occupancy's renewal equation for gaps with atoms, as a recursion on a grid.

If every gap is a multiple of one step the recursion is exact. Otherwise gaps are spread over their
four nearest grid points so that cubics keep their means.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from numpy.polynomial import legendre

from ldtools.errors import NoMethodError
from ldtools.laws import measure
from ldtools.laws.law import Law
from ldtools.models.infinite_server.exposure import Accuracy, Exposure, Stretch
from ldtools.numerics import panels
from ldtools.numerics.arrays import Array, exp, floats

_MAX_STEPS = 2_000_000
_MAX_WORK = 1e11
_BLOCK = 64
_LONG = 2000
# Times written in decimals land on the grid only up to rounding. An arrival at the very end counts,
# and a customer whose service ends then has left; moving every age up by this much gives both.
TIE_BREAK = 1e-10


def _binned(law: Law, step: float, count: int, tilt: float, exact: bool) -> Array:
    """Masses at 0, step, … (count - 1) step, and then all the rest."""
    if measure.is_discrete(law):
        values, log_masses = measure.atoms(law, [tilt])
    else:
        mesh = measure.density_panels(law, cuts=step * np.arange(1, min(count + 2, 20_000)))
        values, log_masses = mesh.nodes.ravel(), mesh.log_terms[-1].ravel()
    position, masses = np.minimum(values / step, count + 2), exp(log_masses)
    if exact:
        return np.bincount(np.minimum(np.rint(position), count).astype(int), masses)
    first = np.maximum(np.floor(position).astype(int) - 1, 0)
    shares = [math.prod((position - first - other) / (k - other) for other in range(4) if other != k) for k in range(4)]
    return np.bincount(np.minimum(first + np.arange(4)[:, None], count).ravel(), (masses * shares).ravel())


def _step(exposure: Exposure, horizon: float, tilt: float, accuracy: Accuracy) -> tuple[float, bool]:
    laws = exposure.dynamics.laws
    gap = min(float(law.kappa(tilt, 1)) for law in laws if law.mean)
    step = min(max(gap, 1e-3 / exposure.epoch_rate), horizon / 40, exposure.speed * exposure.service.mean / 20)
    span = measure.common_span(laws)
    if span is not None and (span >= step / 20 or horizon / span < 4000):
        return span, True
    return step / accuracy.fineness, False


def _offsets(exposure: Exposure, step: float, degree: int, count: int) -> tuple[Array, Array]:
    """A Gauss rule over one step, split where the marks of any later step are not smooth."""
    service, speed = exposure.service, exposure.speed
    edges = floats([0.0, step])
    singular = np.ptp(exposure.log_stay(floats([0.0, 1e-9 * speed * service.spread]))) > 1e-8
    if measure.is_discrete(service) or (step < speed * service.spread / 20 and not singular):
        degree = degree // 3
    else:
        first = panels.ladder(0.0, step / speed, service.spread, service.spread, service.breakpoints)
        starts = panels.resolve(service.log_survival, first).left * speed
        edges = np.append(
            edges, starts[starts > (1e-9 * step if singular else 1e-2 * min(step, speed * service.spread))]
        )
    # However many atoms a lattice law has, they may fall on few places within a step.
    jumps = np.unique(np.round(speed * floats(service.breakpoints[:2000]) / step % 1, 10))
    jumps = jumps if jumps.size <= 200 else exposure.breakpoints[:40] / step % 1
    edges = np.unique(np.round(np.append(edges / step, jumps), 12)) * step
    points, shares = [], []
    for left, right in itertools.pairwise(edges):
        # Every node is carried over all `count` steps, so a long horizon gives up digits next to the singularity.
        kept = 0.6 * (1 + math.log10(right / step) / 9) ** 2 if singular and count > _LONG else 1.0
        nodes, weights = legendre.leggauss(max(2, round(degree * kept)))
        points.append(left + (right - left) * (nodes + 1) / 2)
        shares.append((right - left) / 2 * weights)
    return np.concatenate(points), np.concatenate(shares)


def stretches(exposure: Exposure, thetas: Array, horizon: float, accuracy: Accuracy) -> Iterator[Stretch]:
    log_mark = math.log1p(float(exposure.marks(np.zeros(1), thetas[:1])[0, 0].real))
    tilt = max(-float(exposure.dynamics.psi(floats([log_mark]))[0][0]), -1e3 * exposure.epoch_rate)
    step, exact = _step(exposure, horizon, tilt, accuracy)
    if exposure.steady:
        count = math.ceil(horizon / step)
        middle = floats([step / 2]), floats([step])
        offsets, shares = _offsets(exposure, step, accuracy.degree, count) if exact else middle
    elif exact:
        whole, part = divmod(horizon * (1 + TIE_BREAK), step)
        if not measure.is_discrete(exposure.service):
            part = max(horizon - whole * step, 0.0)
        count, offsets, shares = int(whole) + 1, floats([part]), floats([step])
    else:
        count = math.ceil(horizon / step)
        step = horizon / (count - 0.5)
        offsets, shares = floats([step / 2]), floats([step])
    if count > _MAX_STEPS:
        raise NoMethodError(f"the horizon spans more than {_MAX_STEPS:,} steps of the gaps' grid, which is the limit")
    binned = [_binned(law, step, count, tilt, exact) for law in exposure.dynamics.laws]
    masses = np.array([np.pad(row, (0, max(map(len, binned)) - len(row))) for row in binned])
    marking = 600 if exposure.batch else 150  # what a point costs besides its convolution, in terms of that
    if count * (masses.shape[1] + marking) * offsets.size * thetas.size > _MAX_WORK:
        raise NoMethodError("the gaps' grid is too fine for this horizon and level")
    yield from _march(exposure, thetas, masses, step * np.arange(count)[:, None] + offsets, shares, log_mark)


def _march(
    exposure: Exposure, thetas: Array, masses: Array, grid: Array, shares: Array, log_mark: float
) -> Iterator[Stretch]:
    weights = np.einsum("lk,lic->ikc", masses, exposure.routing)
    states, memory, channels = weights.shape[0], weights.shape[1] - 1, weights.shape[2]
    beyond = np.cumsum(weights.sum(axis=2)[:, :0:-1], axis=1)[:, ::-1]
    backwards = np.ascontiguousarray(weights[:, :0:-1]).reshape(states, -1)
    silent, arriving = (weights[:, 0] @ selector for selector in exposure.selectors)
    block = max(1, min(_BLOCK, int(300 / max(log_mark, 1)) // 2, 2**20 // (shares.size * thetas.size)))
    history = np.zeros((memory + block, channels, shares.size * thetas.size), complex)
    log_scale = 0.0
    for first in range(0, len(grid), block):
        times = grid[first : first + block]
        marks = exposure.marks(times, thetas).reshape(len(times), -1)
        h = np.empty((len(times), states, marks.shape[1]), complex)
        for k, mark in enumerate(marks):
            recent = history[k : k + memory].reshape(memory * channels, -1)
            known = (backwards @ recent.view(float)).view(complex)
            if first + k < memory:
                known += beyond[:, first + k, None] * math.exp(-log_scale)
            if states == 1:
                h[k] = known / (1 - silent - arriving * (1 + mark))
            else:
                system = np.eye(states) - silent - arriving * (1 + mark[:, None, None])
                h[k] = np.linalg.solve(system, known.T[..., None])[..., 0].T
            history[memory + k] = exposure.marked(h[k], mark)
        by_time = h.reshape(len(times), states, shares.size, -1).swapaxes(1, 2).reshape(times.size, states, -1)
        columns, integrate = np.arange(thetas.size), np.tile(shares, len(times))
        yield Stretch(times.ravel(), by_time, marks.reshape(times.size, -1), columns, log_scale, integrate)
        peak = abs(h[-1]).max()
        history[:memory] = history[len(times) : len(times) + memory] * (1 / peak)
        log_scale += math.log(peak)
