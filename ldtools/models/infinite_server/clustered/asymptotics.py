"""Large deviations of an occupancy with cluster arrivals, from its finite-time cumulant K.

The occupancy is a sum over a Poisson number of clusters, so Cramér's theorem holds as their rate or the number of
sources grows: θ* solves K′(θ*) = level, and the exponent is θ* · level − K(θ*). The long-run ψ_N plays no part. It
would put all of a cluster at one instant, which is right only if delays are far shorter than services and the time.

The optimal path is the mean, under the twist, of the customers so far who stay. Its density at an age is ∂K/∂m · ∂m/∂θ
there, in the symbols of `equation`, and the adjoint of the linearised equation gives that at all ages at once.
"""

import functools
import math

import numpy as np
import sympy as sp
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from ldtools.core.rate import NOT_RARE, Rate
from ldtools.laws import formulas
from ldtools.models.infinite_server.asymptotics import AGE, LEVEL, SOURCES, SPEED, TIME, TWIST
from ldtools.models.infinite_server.budget import Budget
from ldtools.models.infinite_server.clustered.equation import Equation
from ldtools.models.infinite_server.clustered.generating import gains
from ldtools.models.infinite_server.clustered.mesh import FINE, ROUGH, Mesh, clusters_in
from ldtools.models.infinite_server.clustered.saddle import Saddle, moments, polished, saddle_at
from ldtools.models.infinite_server.model import Occupancy
from ldtools.numerics.arrays import Array, floats, log_mixture
from ldtools.numerics.symbolic import THETA, Formula, X, named

_RATE = sp.Symbol("rate_arrivals", positive=True)
_BURST = (
    "the twist is at the end of the domain of the occupancy's cumulant, so one large cluster makes up the level, "
    "and the exponent grows in proportion to it"
)


def _stayers(mesh: Mesh, theta: float) -> Array:
    """By panel and node: the mean number, under the twist, who arrive there and stay."""
    clusters, order = clusters_in(mesh.event), mesh.accuracy.order
    equation = Equation(mesh, floats([theta]), 2)
    next_child = equation.solve(guides=1).next_child
    # In a steady state, the children still to come after the last panel count in closed form.
    late = clusters.mean_children if math.isinf(mesh.event.time) else 0.0
    from_older = np.zeros(next_child.size)
    stayers = np.empty_like(next_child)
    for index in reversed(range(mesh.size)):
        weights, stays, row = mesh.panel(index)
        (own,), (own_slope,) = equation.own_gains(stays)
        children, slope = gains(clusters.offspring, next_child[index], 2)
        feedback = clusters.cascade * (1 + own) * slope
        direct = weights * ((1 + clusters.count_centres * own) * slope - late)
        block, known = row[:, -order:].T, from_older[index * order : (index + 1) * order] + weights * late
        by_child = np.linalg.solve(np.eye(order) - block * feedback, known + block @ direct)  # ∂K/∂x, over the rate
        from_older[: index * order] += (direct + feedback * by_child) @ row[:, :-order]
        as_centre = clusters.count_centres * weights * (1 + children)
        stayers[index] = own_slope * (as_centre + by_child * (1 + clusters.cascade * children))
    return clusters.rate * mesh.event.model.sources * stayers


class _Paths:
    """Functions of time, on the likeliest way to the level. A steady state is observed at time 0."""

    def __init__(self, event: Occupancy, found: Saddle, theta: float) -> None:
        self._event, self._found, self._theta = event, found, theta

    def _ages(self, times: ArrayLike) -> Array:
        time = self._event.time
        return np.maximum((0.0 if math.isinf(time) else time) - floats(times), 0.0)

    def twist_at(self, times: ArrayLike) -> Array:
        return log_mixture(self._event.model.service.log_survival(self._ages(times)), self._theta)

    @functools.cached_property
    def _younger(self) -> tuple[Array, Array]:
        """Edges, and on each panel the Legendre series of the number who are younger than an age."""
        mesh = Mesh(self._event, ROUGH, Budget())
        mesh.restore(self._found.layout)
        stayers = _stayers(mesh, self._found.tilt.theta)
        series = legendre.legint(mesh.basis.to_series @ (stayers / mesh.basis.weights).T, lbnd=-1)
        series[0, 1:] += np.cumsum(stayers.sum(axis=1))[:-1]
        return mesh.edges, series

    def path(self, times: ArrayLike) -> Array:
        edges, series = self._younger
        ages = np.minimum(self._ages(times) * self._event.model.speed, edges[-1])
        panel = np.clip(edges.searchsorted(ages) - 1, 0, edges.size - 2)
        positions = (ages - edges[panel]) / np.diff(edges)[panel] * 2 - 1
        younger = legendre.legval(positions, series[:, panel], tensor=False)
        whole = self._found.tilt.mean if math.isinf(self._event.time) else series[:, -1].sum()
        return np.where((ages == 0) & self._found.at_end, self._event.above, np.maximum(whole - younger, 0.0))


def _formulas(event: Occupancy, at_end: bool) -> dict[str, Formula]:
    """Ages are in the service's time, so a delay d counts as d / speed, and F is 1 at a negative age."""
    model, clusters = event.model, clusters_in(event)
    stay, child = named("Fbar", AGE), named("F", AGE)
    customer = 1 + (sp.exp(THETA) - 1) * stay
    own = named("P_batch", customer) if model.arrivals.batch else customer
    children = named("P_offspring", named("E", named("F", AGE - sp.Symbol("delay") / SPEED)))
    cluster = own * children if clusters.count_centres else children
    whole = sp.Integral(cluster - 1, (AGE, 0, TIME if event.time < math.inf else sp.oo))

    shown = {}
    if (survival := formulas.survival(model.service)) is not None:
        shown["survival"] = Formula(stay, formulas.with_role(model.service, "service", survival.xreplace({X: AGE})))
    shown["renewal_equation"] = Formula(child, own * children if clusters.cascade else own, False)
    shown["v"] = Formula(named("v", THETA), _RATE * whole, False)
    shown["twist"] = Formula(SPEED * SOURCES * named("v'", TWIST), LEVEL, False)
    if at_end:
        shown["twist"] = Formula(TWIST, named("sup_domain", sp.Symbol("v")), False)
    shown["exponent"] = Formula(sp.Symbol("exponent"), TWIST * LEVEL - SPEED * SOURCES * named("v", TWIST))
    shown["twist_at_age"] = Formula(named("twist", AGE), sp.log(customer).xreplace({THETA: TWIST}))
    return shown


def rate(event: Occupancy) -> Rate:
    model = event.model
    found = saddle_at(event, event.above)
    tilt = polished(event, found, event.above)
    paths = _Paths(event, found, tilt.theta)
    parameters = model.arrivals.symbol_values | formulas.parameters_with_role(model.service, "service")
    parameters |= {SPEED: model.speed, SOURCES: model.sources, LEVEL: event.above, TIME: event.time}
    return Rate(
        twist=tilt.theta,
        exponent=max(tilt.theta * event.above - tilt.cumulant, 0.0),
        formulas=_formulas(event, found.at_end),
        parameters=parameters,
        details={"mean": float(moments(Mesh(event, FINE, Budget(), found.layout), 1)[0])},
        path=paths.path,
        twist_at=paths.twist_at,
        notes=(_BURST,) if found.at_end else () if tilt.theta else (NOT_RARE,),
    )
