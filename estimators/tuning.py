"""Finding the twist that minimises the variance from pilot runs, without solving for it."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from estimators import runner
from estimators.schemes import regenerative
from estimators.schemes.queue_tables import refuses_dynamics
from estimators.schemes.sum_twist import pilot_sums
from ldtools.description import counting, require
from ldtools.errors import InputError, NoMethodError
from ldtools.models import Backlog, Event, Tail, Wait
from ldtools.models.event import foregone
from ldtools.models.single_server import workload_of
from ldtools.models.sums import threshold
from ldtools.numerics.arrays import Array, log_sum
from ldtools.numerics.contour import minimise
from ldtools.results import Result, Rows, finite

_MIN_HITS = 30
_MAX_ROUNDS = 200
_MAX_SAMPLES = 10**7


@dataclass(frozen=True, repr=False)
class Tuning(Result):
    """A twist found by simulation; pass it to `generate` as ``twist``.

    Attributes
    ----------
    twist : float
    scv : float
        Of one replication at that twist, as the last pilot run predicts it.
    rounds : tuple of (level, twist)
        The level of each pilot run, and the twist that it gave.
    seed : int
    """

    twist: float
    scv: float
    rounds: tuple[tuple[float, float], ...]
    seed: int

    def _rows(self) -> Rows:
        rows = [("twist", f"{self.twist:.6g}"), ("predicted SCV", f"{self.scv:.3g}"), ("seed", str(self.seed))]
        return rows + [(f"pilot above {level:.6g}", f"{twist:.6g}") for level, twist in self.rounds]

    def to_dict(self) -> dict[str, Any]:
        rounds = [{"level": level, "twist": twist} for level, twist in self.rounds]
        return {"twist": self.twist, "scv": finite(self.scv), "rounds": rounds, "seed": self.seed}


def _counterpart(
    logs: Array, log_ratio: Callable[[float], Array], used: float, start: float, size: int
) -> tuple[float, float]:
    """Minimise the second moment as the hits of a pilot run at the twist `used` estimate it."""
    plain = 2 * logs - log_ratio(used)

    def log_second_moment(twist: float) -> float:
        with np.errstate(invalid="ignore"):
            value = float(log_sum(plain + log_ratio(twist)))
        return math.inf if math.isnan(value) else value

    best = minimise(log_second_moment, used or start, flatness=1e-6)
    return best, size * math.exp(min(log_second_moment(best) - 2 * float(log_sum(logs)), 700)) - 1


def _sum_round(event: Tail, twist: float, seed: int, number: int, size: int) -> tuple[float, float, float]:
    term, count, sums = event.model.term, event.model.count, pilot_sums(event, twist, seed, number, size)
    level = min(threshold(event), float(np.quantile(sums, 0.9)) - (term.span or 0.0) / 2)
    hits = sums[sums > level]

    def log_ratio(theta: float) -> Array:
        return count * term.kappa(theta) - theta * hits

    found = _counterpart(log_ratio(twist), log_ratio, twist, 1 / term.spread, size)
    return event.above if level == threshold(event) else level, *found


def _queue_round(event: Backlog | Wait, twist: float, seed: int, number: int, size: int) -> tuple[float, float, float]:
    work = workload_of(event.model)
    level = min(event.above, (2.0**number - 1) * (1.0 if isinstance(event, Backlog) else work.mean_work))
    made = regenerative.plan(dataclasses.replace(event, above=level), twist, True, None, False, pilot=size)
    logs = made.job.simulate(seed, number, size)[:, made.readout.main]
    net, arrivals, served, drawn = made.job.arguments[-1][logs > -np.inf].T
    if net.size < _MIN_HITS:
        raise NoMethodError(f"a pilot run hit the level {level:g} only {net.size} times; use more samples")

    def log_ratio(theta: float) -> Array:
        return arrivals * work.growth(theta) + (served - drawn) * work.service.kappa(theta) - theta * net

    return level, *_counterpart(logs[logs > -np.inf], log_ratio, twist, 0.1 / work.mean_work, size)


def tune(event: Event, samples: int = 20_000, rng: Any = None) -> Tuning:
    """Find the exponential twist with the least variance, by the stochastic counterpart.

    Pilot runs start untwisted at a low level. Each reweighs its own paths to estimate the variance at
    every other twist, and hands the best to the next run, at a higher level.

    Parameters
    ----------
    event : ldtools.Event
        A sum's tail, a backlog or a wait, with light tails.
    samples : int, default 20000
        Replications in each pilot run.
    rng : int, numpy.random.Generator or None

    Returns
    -------
    Tuning

    Notes
    -----
    Algorithm 2.1 and section 7.2 of Kriman and Rubinstein, "Polynomial time algorithms for estimation
    of rare events in queueing models".
    """
    known, seed = foregone(event), runner.seed_from(rng)
    if not 100 <= (size := require("samples", samples, counting)) <= _MAX_SAMPLES:
        raise InputError(f"must be between 100 and {_MAX_SAMPLES:,}, not {size}", "samples")
    if known is not None:
        raise NoMethodError(f"there is nothing to tune, as {known.reason}")
    if not isinstance(event, Tail | Backlog | Wait):
        raise NoMethodError("tuning covers sums, backlogs and waits")
    law = event.model.term if isinstance(event, Tail) else event.model.service
    if law.heavy_tailed:
        raise NoMethodError("the tail is too heavy for an exponential twist")
    if not isinstance(event, Tail) and (reason := refuses_dynamics(workload_of(event.model))):
        raise NoMethodError(reason)
    pilot: Any = _sum_round if isinstance(event, Tail) else _queue_round
    twist, rounds = 0.0, []
    for number in range(_MAX_ROUNDS):
        level, twist, scv = pilot(event, twist, seed, number, size)
        rounds.append((level, twist))
        if [level for level, _ in rounds[-2:]] == [event.above] * 2:
            return Tuning(twist, scv, tuple(rounds), seed)
    raise NoMethodError(f"{_MAX_ROUNDS} pilot runs did not reach the level")
