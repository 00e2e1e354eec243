"""Where the solution h of the renewal equation is not smooth, so that the panels of `collocation` must end.

The marks jump or bend at 0 and at the service time's breakpoints. An atom of a gap repeats each such place as it is,
and a breakpoint of a density repeats it smoother.
"""

import numpy as np

from ldtools.laws import measure
from ldtools.models.infinite_server.convolution import SAME_TIME
from ldtools.models.infinite_server.exposure import Exposure
from ldtools.numerics.arrays import Array, floats

_MAX_JUMPS = 1000  # each takes a few panels, and with more a grid is faster
# Panels end at the first few smoother echoes, while those are few.
_ECHOES = 6
_MAX_KINKS = 200


def _distinct(times: Array) -> Array:
    times = np.sort(times, axis=None)
    return times[np.append(np.diff(times) > SAME_TIME * times[1:], True)]


def _origins(exposure: Exposure, horizon: float) -> Array:
    return np.append(0.0, exposure.breakpoints[exposure.breakpoints < horizon])


def jumps(exposure: Exposure, horizon: float) -> Array | None:
    """The origins, plus any sum of atoms; None if those are too many."""
    laws = [pure for law in exposure.dynamics.laws for _, pure in measure.parts(law) if measure.is_discrete(pure)]
    atoms = floats([atom for law in laws for atom in law.breakpoints if 0 < atom < horizon])
    found = _origins(exposure, horizon)
    for atom in np.unique(atoms):
        if horizon / atom > _MAX_JUMPS:
            return None
        found = _distinct(np.add.outer(found, np.arange(0.0, horizon, atom)))
        found = found[found < horizon]
        if found.size > _MAX_JUMPS:
            return None
    return found


def stops(exposure: Exposure, horizon: float) -> Array:
    """The jumps, their first echoes, and the horizon."""
    echoes = floats([point for law in exposure.dynamics.laws for point in law.breakpoints if point > 0])
    kinks = jumps(exposure, horizon)
    assert kinks is not None
    for _ in range(_ECHOES):
        if kinks.size * (echoes.size + 1) < _MAX_KINKS:
            kinks = np.union1d(kinks, np.add.outer(kinks, echoes))
    kinks = _distinct(np.append(kinks[kinks < horizon], horizon))
    # Of times that differ by rounding the service time's own is kept, since the marks jump exactly there.
    origins = _origins(exposure, horizon)
    kinks[kinks.searchsorted(origins)] = origins
    kinks[-1] = horizon
    return kinks
