"""A backlog, wait or ruin event as the tail of a variable with a known cumulant."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ldtools.core.description import derived
from ldtools.errors import NoMethodError
from ldtools.laws import measure
from ldtools.laws.capped import folded_kappa
from ldtools.models.queue import idle_autoregressive, idle_markovian, idle_renewal, lundberg
from ldtools.models.queue.customers import log_outlasting
from ldtools.models.queue.model import Backlog
from ldtools.models.queue.workload import WorkEvent, Workload, level_of, workload_of
from ldtools.numerics.arrays import EPSILON, Array, floats
from ldtools.numerics.contour import Transform

Cumulant = Callable[[Array], Array]
# (points, service time's cumulant there, epoch's work's cumulant there, whether to add one more step)
Formula = Callable[[Array, Array, Array, bool], Array]


class Question(NamedTuple):
    """The event is that the variable exceeds the level."""

    transform: Transform
    level: float
    rare: bool
    error: float  # of the transform itself
    pole: float
    empty: float | None = None  # the chance of no work at all, where it is known


def _log(values: Array) -> Array:
    return np.log(values + 1e-300)


def _horizon(event: WorkEvent, work: Workload) -> float:
    """The typical amount of work that the event is about."""
    if isinstance(event, Backlog):
        return (level_of(event) + 1) * work.mean_gap / (work.batch.mean if work.batch else 1)
    return level_of(event)


def _longest_drain(event: Backlog, work: Workload) -> float:
    """The gaps since the (x + 1)-th latest customer exceed this with negligible probability (Chernoff)."""
    depth = 32 - float(work.service.log_survival(_horizon(event, work)))
    rewards = -(2.0 ** np.arange(-12, 5, 0.5))
    decays = -work.arrivals.psi(rewards)
    if not (decays > 0).any():
        raise NoMethodError("both the gaps and the service times are heavy-tailed")
    return float(((depth - rewards * (level_of(event) + 1))[decays > 0] / decays[decays > 0]).min())


def _service(event: WorkEvent, work: Workload, mixing: float) -> tuple[Cumulant, float]:
    """The service time's cumulant and the workload's pole; a heavy tail is folded in beyond where it matters."""
    if (w := lundberg.root(work)) is not None:
        return work.service.kappa, w
    service = work.service
    level = max(_longest_drain(event, work) if isinstance(event, Backlog) else level_of(event), service.mean)
    margins = 2 * level / max(-float(service.log_survival(level)), 8.0) * 1.2 ** np.arange(120)
    # Folding is felt until the arrivals' phase has mixed.
    felt = service.log_excess(level + margins) - service.log_excess(level) - mixing * margins
    margin = float(margins[np.argmax(felt < -30)])
    kappa = folded_kappa(service, level + margin, margin / 4)

    def growth(theta: float) -> Array:
        return work.arrivals.kappa(-work.drain * theta) + work.per_epoch(kappa(floats([theta])))[0]

    return kappa, lundberg.positive_root(growth, work.load, max(work.mean_work, level))


def _question(event: WorkEvent, formula: Formula, mixing: float, error: float, max_terms: int) -> Question:
    work = workload_of(event.model)
    service, pole = _service(event, work, mixing)
    horizon, light = _horizon(event, work), lundberg.root(work) is not None
    gap_laws = work.dynamics.laws if work.dynamics else []
    lowest = -min([0.02 / work.mean_gap, *(law.domain.high / work.drain / 4 for law in gap_laws)])
    # In heavy traffic a low level is far nearer than the tail's scale, and is approached from below.
    rare = not (light and gap_laws and 20 * pole < -lowest and pole * horizon < 0.2)

    def kappa(s: Array) -> Array:
        inside = (lowest < s.real) & (s.real < pole) | (s.imag != 0)
        result = np.full(s.shape, np.inf, s.dtype)
        result[s == 0] = 0.0
        if (inside := inside & (s != 0)).any():
            each = service(s[inside])
            # With light tails, one more step of Lindley's recursion removes the atom at 0, which in
            # light traffic would drown the rest.
            with np.errstate(all="ignore"):  # within rounding of the pole the answer is NaN, read as infinite
                result[inside] = formula(s[inside], each, work.per_epoch(each), light)
        return result

    closed = light and measure.has_closed_kappa(work.service)
    noise = 4 * measure.kappa_noise(work.service) * (1 + pole * horizon) / (1 - work.load)
    if isinstance(event, Backlog):
        noise += EPSILON * level_of(event)
    spread = max(2 / pole if rare else -2 / lowest, horizon / 50 if light else 0.0)
    transform = Transform(
        kappa, spread, work.span, noise, None, max_terms if closed else min(max_terms, 2**18 if work.span else 2**16)
    )
    level = work.threshold(0.0 if isinstance(event, Backlog) else level_of(event))
    return Question(transform, level, rare, error, pole)


def refuses_markovian(event: WorkEvent) -> str | None:
    dynamics = workload_of(event.model).dynamics
    return None if dynamics and dynamics.markovian else "needs Markovian arrivals or phase-type gaps"


@derived
def markovian(event: WorkEvent) -> list[Question]:
    work = workload_of(event.model)
    by_phase = not work.looks_back and work.gaps is None
    phases = idle_markovian.backwards(work) if by_phase else idle_markovian.forwards(work)

    def formula(s: Array, each: Array, lump: Array, one_more: bool) -> Array:
        if by_phase:
            return _log(phases.workload(s, lump).sum(axis=1))
        found = phases.at_arrivals(s, lump)
        if isinstance(event, Backlog):
            return log_outlasting(found, phases.gap(s), 0 * s, each, work.batch, int(level_of(event)))
        return log_outlasting(found, phases.gap(s), 0 * s, lump, None, 0) if one_more else _log(found.sum(axis=1))

    most = 2**20 // len(phases.idle) ** 2 if work.batch is None or not isinstance(event, Backlog) else 2**14
    empty = float(phases.idle.sum()) if by_phase else phases.empty
    return [_question(event, formula, phases.mixing, phases.error, max(most, 2**12))._replace(empty=empty)]


def refuses_renewal(event: WorkEvent) -> str | None:
    return None if workload_of(event.model).gaps else "needs independent gaps"


_renewal_grids = derived(idle_renewal.grids)
_autoregressive_grids = derived(idle_autoregressive.grids)


@derived
def renewal(event: WorkEvent) -> list[Question]:
    work = workload_of(event.model)

    def question(idle: idle_renewal.Idle) -> Question:
        def formula(s: Array, each: Array, lump: Array, one_more: bool) -> Array:
            assert work.gaps is not None
            found = idle.workload(s, lump)
            if not (one_more or isinstance(event, Backlog)):
                return _log(found)
            gap = work.gaps.kappa(-work.drain * s)
            if not isinstance(event, Backlog):
                return _log(found) + lump + gap
            return log_outlasting(found[:, None], np.ones((s.size, 1, 1)), gap, each, work.batch, int(level_of(event)))

        return _question(
            event, formula, idle.mixing, idle.error, 2**19 if work.span and idle.survival.size < 2000 else 2**15
        )

    grids = _renewal_grids(work)
    return [question(idle)._replace(empty=idle.empty(on_lattice=len(grids) == 1)) for idle in grids]


def refuses_autoregressive(event: WorkEvent) -> str | None:
    work = workload_of(event.model)
    if work.autoregressive is None or not work.looks_back:
        return "needs a queue with AR(1) gaps"
    if work.autoregressive.innovation.heavy_tailed or (work.batch and isinstance(event, Backlog)):
        return "needs light-tailed innovations, and for a backlog no batches"
    return lundberg.refuses_heavy(event)


@derived
def autoregressive(event: WorkEvent) -> list[Question]:
    work = workload_of(event.model)
    assert work.autoregressive is not None
    r, innovation = work.autoregressive.correlation, work.autoregressive.innovation
    count = int(level_of(event)) + 1 if isinstance(event, Backlog) else 1
    # The next `count` gaps are these multiples of their innovations, and one of the last gap.
    shares = -np.expm1(np.arange(1, min(count, math.ceil(-37 / math.log(r))) + 1) * math.log(r))
    carried = r * (1 - r**count) / (1 - r)

    def question(emptying: idle_autoregressive.Emptying) -> Question:
        def formula(s: Array, each: Array, lump: Array, one_more: bool) -> Array:
            gaps = sum(innovation.kappa(-share * s) for share in shares) + (count - shares.size) * innovation.kappa(-s)
            return _log(emptying.joint(s, -carried * s, lump)) + lump + gaps

        return _question(event, formula, math.inf, emptying.error, 2**10)

    return [question(emptying) for emptying in _autoregressive_grids(work)]


ROUTES = {
    "matrix-analytic": (markovian, refuses_markovian),
    "wiener-hopf": (renewal, refuses_renewal),
    "gridded-chain": (autoregressive, refuses_autoregressive),
}
