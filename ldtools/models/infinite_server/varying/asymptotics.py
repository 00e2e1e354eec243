"""Large deviations of the occupancy, as the rate grows: Cramér's theorem on the cumulant K of `cumulant`.

The twist θ* solves K′(θ*) = level, and the exponent is θ* · level − K(θ*). A customer of age s is twisted by
log(1 + (exp θ* − 1) P(service > s)), as with a steady rate.
"""

import functools
import math

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from ldtools.core.rate import NOT_RARE, Rate
from ldtools.laws import formulas
from ldtools.models.infinite_server.asymptotics import AGE, LEVEL, SOURCES, SPEED, TIME, TWIST
from ldtools.models.infinite_server.model import Occupancy
from ldtools.models.infinite_server.varying import cumulant
from ldtools.models.infinite_server.varying.cumulant import Saddle
from ldtools.models.infinite_server.varying.mesh import Mesh, nodes_of
from ldtools.numerics.arrays import Array, exp, floats, log_mixture
from ldtools.numerics.symbolic import THETA, Formula, X, named

_ON_TARGET = 1e-6  # relative; a tilted mean that misses the level by more comes from the end of a domain
_BURST = "the twist is at the end of the domain of the batches' cumulant, so one large batch makes up the level"


def _ages(event: Occupancy, times: ArrayLike) -> Array:
    return np.maximum(event.time - floats(times), 0.0)


def _twist_at(event: Occupancy, theta: float, times: ArrayLike) -> Array:
    return log_mixture(event.model.service.log_survival(_ages(event, times)), theta)


def _path(event: Occupancy, saddle: Saddle, times: ArrayLike) -> Array:
    """The customers so far who will be there at the end."""
    mesh, tilt = saddle

    def by_panel(part: Mesh) -> Array:
        nodes = nodes_of(event, part)
        log_each = cumulant.log_stayers(event.model.arrivals.batch, nodes.log_stays, tilt.theta)
        return exp(nodes.log_epochs + log_each).sum(axis=1)

    ages = _ages(event, times).ravel()
    panel = np.minimum((-mesh.ages).searchsorted(-ages), mesh.ages.size - 1)
    shares = np.clip(1 - (ages - mesh.ages[panel]) / mesh.widths[panel], 0.0, 1.0)
    before = np.append(0.0, np.cumsum(by_panel(mesh)))
    return (before[panel] + by_panel(mesh.first_parts(panel, shares))).reshape(np.shape(times))


def _formulas(event: Occupancy) -> dict[str, Formula]:
    arrivals, service = event.model.arrivals, event.model.service
    stay, clock = named("Fbar", AGE), SPEED * (TIME - AGE)
    reward = sp.log(1 + (sp.exp(THETA) - 1) * stay)
    shown = dict(arrivals.formulas)
    if (survival := formulas.survival(service)) is not None:
        shown["survival"] = Formula(stay, formulas.with_role(service, "service", survival.xreplace({X: AGE})))
    size, v = SPEED * SOURCES, named("v", THETA)
    if arrivals.batch is None:
        load = sp.Integral(named("lambda", clock) * stay, (AGE, 0, TIME))
        shown["v"] = Formula(v, (sp.exp(THETA) - 1) * load, False)
        shown["twist"] = Formula(TWIST, sp.log(LEVEL / (size * load)), False)
    else:
        shown["v"] = Formula(v, sp.Integral(named("psi_N", reward, clock), (AGE, 0, TIME)), False)
        shown["twist"] = Formula(size * named("v'", TWIST), LEVEL, False)
    shown["exponent"] = Formula(sp.Symbol("exponent"), TWIST * LEVEL - size * named("v", TWIST))
    shown["twist_at_age"] = Formula(named("twist", AGE), reward.xreplace({THETA: TWIST}))
    return shown


def rate(event: Occupancy) -> Rate:
    model = event.model
    saddle = cumulant.saddle_at(event, event.above)
    theta = saddle.tilt.theta
    at_end = theta > 0 and saddle.tilt.log_mean < math.log(event.above) - _ON_TARGET
    shown = _formulas(event)
    if at_end:
        shown["twist"] = Formula(TWIST, named("sup_domain", sp.Symbol("v")), False)
    parameters = model.arrivals.symbol_values | formulas.parameters_with_role(model.service, "service")
    return Rate(
        twist=theta,
        exponent=max(theta * event.above - saddle.tilt.cumulant, 0.0),  # below 0 by rounding only
        formulas=shown,
        parameters=parameters | {SPEED: model.speed, SOURCES: model.sources, LEVEL: event.above, TIME: event.time},
        details={"mean": float(exp(cumulant.untilted(event).log_mean))},
        path=None if at_end else functools.partial(_path, event, saddle),
        twist_at=functools.partial(_twist_at, event, theta),
        notes=(_BURST,) if at_end else () if theta else (NOT_RARE,),
    )
