"""Large deviations of ruin within a horizon, from the cumulant L(θ, t) of the claims up to each time.

With light tails the exponent is the least over t of max_θ [θ (capital + premium · t) − L(θ, t)], and claims are twisted
by that θ up to that time. With heavy ones, one large claim brings ruin. With n(t) the mean number of claims by t,

    P(ruin by T) ~ ∫ F̄(the least typical reserve from t to T) dn(t),

as in `horizon.one_jump`.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike
from scipy import special

from ldtools.core.approximation import Approximated
from ldtools.core.rate import NO_RATE, Rate
from ldtools.errors import NoMethodError
from ldtools.laws import formulas, measure
from ldtools.models.risk.model import Ruin, why_no_long_run
from ldtools.models.risk.surges.approximations import is_at_end
from ldtools.models.risk.surges.clusters import ClusterFlow
from ldtools.models.risk.surges.flows import flow_of
from ldtools.models.risk.surges.saddles import Flow
from ldtools.numerics.arrays import Array, exp, floats, log, log_sum
from ldtools.numerics.symbolic import THETA, Formula, named

_PREMIUM, _CAPITAL, _HORIZON, _TWIST, _TIME = sp.symbols("premium capital horizon w likeliest_time", positive=True)
_T = sp.Symbol("t", positive=True)
_SHARES = np.geomspace(1e-9, 1, 2000)  # of the horizon; with the flow's own times, their midpoints give four digits
_NOT_RARE = "the expected claims use up the capital within the horizon, so ruin is not rare and needs no twist"
_AT_THE_END = "the twist is at the end of the cumulant's domain, so one large claim or burst makes up part of the loss"
_CAUTION = "these asymptotics hold only as the capital goes to infinity, and can be far too low before that"


def _values(event: Ruin) -> dict[sp.Symbol, float]:
    model = event.model
    values = model.arrivals.symbol_values | formulas.parameters_with_role(model.claims, "claims")
    return values | {_PREMIUM: model.premium_rate, _CAPITAL: event.capital, _HORIZON: event.horizon}


def _loading(event: Ruin) -> dict[str, float]:
    return {} if why_no_long_run(event.model) else {"safety_loading": event.model.safety_loading}


def _formulas(event: Ruin, flow: Flow) -> dict[str, Formula]:
    claims = event.model.claims
    own, kappa = claims.formulas["kappa"], named("kappa_claims", THETA)
    shown = {"claims": Formula(kappa, formulas.with_role(claims, "claims", own.expression), own.closed_form)}
    shown |= event.model.arrivals.formulas
    if isinstance(flow, ClusterFlow):
        total = sp.log(named("E", sp.exp(kappa * named("N", _T))))
    else:
        total = sp.Integral(named("psi_N", kappa, time := sp.Symbol("s")), (time, 0, _T))
    reserve = _CAPITAL + _PREMIUM * _TIME
    shown["cumulant"] = Formula(named("L", THETA, _T), total, False)
    shown["twist"] = Formula(named("L'", _TWIST, _TIME), reserve, False)
    shown["exponent"] = Formula(sp.Symbol("exponent"), _TWIST * reserve - named("L", _TWIST, _TIME))
    return shown


def _path(flow: Flow, twist: float, end: float, times: ArrayLike) -> Array:
    """The claims less the premium, for Poisson epochs."""
    times = np.clip(floats(times), 0.0, end)
    (reward,), (mean,), _ = flow.insurer.rewards(floats([twist]))
    return exp(log(flow.epochs(times)) + reward) * mean - flow.insurer.premium * times


def rate(event: Ruin) -> Rate:
    flow, model = flow_of(event), event.model
    twist, time = max(float(flow.best.twists), 0.0), float(flow.best.times)
    at_end = is_at_end(flow)
    notes: tuple[str, ...] = (_AT_THE_END,) if at_end else () if twist else (_NOT_RARE,)
    if isinstance(flow, ClusterFlow) and twist:
        notes += (f"the figures come from a grid in time, which may move the exponent by {flow.grid_error:.1g}",)
    twisted = {"claims": model.claims.tilted(twist)}
    if model.arrivals.batch:
        twisted["batch"] = model.arrivals.batch.tilted(float(model.claims.kappa(twist)))
    return Rate(
        twist=twist,
        exponent=float(flow.best.costs),
        formulas=_formulas(event, flow),
        parameters=_values(event) | {_TWIST: twist, _TIME: time},
        details=_loading(event) | {"likeliest_time": time},
        path=None if at_end or isinstance(flow, ClusterFlow) else functools.partial(_path, flow, twist, time),
        twist_at=lambda times: np.where(floats(times) <= time, twist, 0.0),
        twisted=twisted,
        notes=notes,
    )


class _Jumps(NamedTuple):
    times: Array  # the end of each short stretch
    log_counts: Array  # of the claims within it that ruin


def _jumps(event: Ruin) -> _Jumps:
    flow = flow_of(event)
    insurer = flow.insurer
    times = np.union1d([0.0, *flow.first_times], event.horizon * _SHARES)
    counts = flow.epochs(times) * insurer.mean_batch
    ordinary = measure.mean_up_to(insurer.claims, float(insurer.reserve(event.horizon)))
    least = np.minimum.accumulate((insurer.reserve(times) - ordinary * counts)[::-1])[::-1]
    log_tails = insurer.claims.log_survival((least[:-1] + least[1:]) / 2)
    if not counts[-1] > 0:
        raise NoMethodError("claims are too rare for a double")
    return _Jumps(times[1:], log(np.maximum(np.diff(counts), 0.0)) + log_tails)


def one_big_jump(event: Ruin) -> Approximated:
    log_count = float(log_sum(_jumps(event).log_counts))
    share_first = special.exprel(-exp(log_count))  # since only the first such claim ruins
    return Approximated(min(log_count + math.log(share_first), 0.0), (_CAUTION,))


def heavy_rate(event: Ruin) -> Rate:
    jumps = _jumps(event)
    running = np.cumsum(exp(jumps.log_counts - jumps.log_counts.max()))
    shown = formulas.of_tail(event.model.claims)
    integrand = named("Fbar", named("least_reserve", _T)) * named("claim_rate", _T)
    shown["asymptotics"] = Formula(named("P", _CAPITAL), sp.Integral(integrand, (_T, 0, _HORIZON)), False)
    notes = (NO_RATE, "the large claim can come at any time, and the median time is that of its coming", _CAUTION)
    return Rate(
        twist=None,
        exponent=-one_big_jump(event).log_probability,
        formulas=shown,
        parameters=event.model.claims.symbol_values | {_CAPITAL: event.capital, _HORIZON: event.horizon},
        details=_loading(event) | {"median_time": float(np.interp(running[-1] / 2, running, jumps.times))},
        notes=(*notes, "the figures come from a grid in time, and have about three digits"),
    )
