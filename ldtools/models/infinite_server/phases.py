"""The occupancy's generating function for arrivals with many phases: h' = (D0 + ζ(s) D1) h."""

import math
from collections.abc import Iterator

import numpy as np

from ldtools.errors import NoMethodError
from ldtools.models.infinite_server.exposure import Accuracy, Exposure, Stretch
from ldtools.numerics.arrays import EPSILON, Array, floats

_MANY = 4
_MAX_EVENTS = 3e4


def _matrices(exposure: Exposure) -> tuple[Array, Array] | None:
    markovian = exposure.dynamics.markovian
    return markovian[:2] if markovian and len(markovian[0]) == exposure.dynamics.states else None


def suits(exposure: Exposure, horizon: float) -> bool:
    """Collocation costs the cube of the phases a step, this their square; but its steps are short."""
    matrices = _matrices(exposure)
    if matrices is None or exposure.dynamics.states < _MANY or exposure.is_rough:
        return False
    return bool(-matrices[0].min() * horizon < _MAX_EVENTS * exposure.dynamics.states / _MANY)


def stretches(exposure: Exposure, thetas: Array, horizon: float, accuracy: Accuracy) -> Iterator[Stretch]:
    from scipy.integrate import DOP853  # slow to import, and seldom needed

    matrices = _matrices(exposure)
    assert matrices is not None
    generator, arriving = matrices[0] + matrices[1], matrices[1]
    columns, shape = np.arange(thetas.size), (len(generator), thetas.size)
    stops = np.unique(np.clip(np.append(exposure.breakpoints, [0.0, horizon]), 0.0, horizon))
    state = np.append(np.ones(shape, complex), 0.0)  # h over its real column's growth, and the log of that
    for left, right in zip(stops[:-1], stops[1:], strict=True):
        inside = (left * (1 + 8 * EPSILON), right * (1 - 8 * EPSILON))

        def slope(time: float, state: Array, inside: tuple[float, float] = inside) -> Array:
            h = state[:-1].reshape(shape)
            change = generator @ h + arriving @ h * exposure.marks(np.clip([time], *inside), thetas)
            growth = change[:, 0].sum().real / h[:, 0].sum().real
            return np.append(change - growth * h, growth)

        tolerance = max(accuracy.tolerance / 10, 200 * EPSILON)
        first_step = min(right - left, -1e-3 / matrices[0].min())
        solver = DOP853(slope, left, state, right, rtol=tolerance, atol=tolerance * 1e-2, first_step=first_step)
        while solver.status == "running":
            if (complaint := solver.step()) is not None:
                raise NoMethodError(f"the generating function's equation could not be solved: {complaint}")
            state = solver.y
            times = floats([solver.t])
            marks = exposure.marks(times, thetas)
            yield Stretch(times, state[:-1].reshape(1, *shape), marks, columns, state[-1].real)
    assert math.isfinite(state[-1].real)
