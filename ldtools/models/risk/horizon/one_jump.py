"""Heavy tails within a horizon, where one large claim brings ruin.

Without it the reserve follows u + dt, where d is the premium less the ordinary claims. With claims at the rate λ,

    P(ruin by T) ~ λ ∫ F̄(the least reserve from t to T) dt,    over t from 0 to T:

Asmussen and Klüppelberg, "Large deviations results for subexponential tails, with applications to insurance risk".
Ordinary claims are those capped at the most that the reserve can be, so they have a mean even if the law has none.
"""

import math
from typing import NamedTuple

import numpy as np
import sympy as sp
from scipy import special

from ldtools.core.approximation import Approximated
from ldtools.core.rate import NO_RATE, Rate
from ldtools.laws import formulas, measure
from ldtools.models.queue.workload import workload_of
from ldtools.models.risk.model import Ruin
from ldtools.numerics.arrays import Array, exp, floats, log, log_sum
from ldtools.numerics.symbolic import Formula, named

_TIMES = np.append(0.0, np.geomspace(1e-12, 1, 2000))  # over the horizon; their midpoints give four digits
_CAUTION = "these asymptotics hold only as the capital goes to infinity, and can be far too low before that"


class _Jumps(NamedTuple):
    drift: float
    times: Array  # the end of each short stretch
    log_counts: Array  # of the claims within it that ruin


def refuses_light(event: Ruin) -> str | None:
    return None if event.model.claims.heavy_tailed else "it is for heavy tails"


def _jumps(event: Ruin) -> _Jumps:
    work = workload_of(event.model)
    most_reserve = event.capital + work.drain * event.horizon
    drift = work.drain - work.arrivals.mean_rate * measure.mean_up_to(work.service, most_reserve)
    edges = event.horizon * _TIMES
    lowest_at = (edges[:-1] + edges[1:]) / 2 if drift > 0 else floats([event.horizon])
    log_tails = work.service.log_survival(event.capital + drift * lowest_at)
    return _Jumps(drift, edges[1:], log(work.arrivals.mean_rate * np.diff(edges)) + log_tails)


def one_big_jump(event: Ruin) -> Approximated:
    log_count = float(log_sum(_jumps(event).log_counts))
    share_first = special.exprel(-exp(log_count))  # (1 − exp(−count)) / count, since only the first such claim ruins
    return Approximated(min(log_count + math.log(share_first), 0.0), (_CAUTION,))


def rate(event: Ruin) -> Rate:
    work = workload_of(event.model)
    jumps = _jumps(event)
    running = np.logaddexp.accumulate(jumps.log_counts)
    median = float(np.interp(running[-1] - math.log(2), running, jumps.times))

    arrivals, capital, horizon, time = sp.symbols("lambda capital horizon t", positive=True)
    drift = sp.Symbol("drift", real=True)
    least_reserve = capital + drift * (time if jumps.drift > 0 else horizon)
    shown = formulas.of_tail(work.service)
    shown["asymptotics"] = Formula(
        named("P", capital), arrivals * sp.Integral(named("Fbar", least_reserve), (time, 0, horizon))
    )
    values = {arrivals: work.arrivals.mean_rate, capital: event.capital, horizon: event.horizon, drift: jumps.drift}
    return Rate(
        twist=None,
        exponent=-one_big_jump(event).log_probability,
        formulas=shown,
        parameters=work.service.symbol_values | values,
        details={"safety_loading": event.model.safety_loading, "median_time": median},
        notes=(NO_RATE, "the large claim can come at any time, and the median time is that of its coming", _CAUTION),
    )
