"""The renewal equation of a cluster's generating function, and the occupancy's cumulant K(θ) = log E exp(θQ).

Each function of the age a is a gain: E exp(θn) − 1, over the n customers present who stem from one point of that age.
With G the delay's law, and P and B the generating functions of the offspring and the batch,

    1 + m = B(1 + (exp θ − 1) P(service > a))       an arrival's own customers
        y = ∫_0^a x(a − d) dG(d)                    one child that is still to come
    1 + h = P(1 + y)                                all of a parent's children
    1 + x = (1 + m)(1 + h) in a cascade, else 1 + m    a child and its descendants
    1 + c = (1 + m)(1 + h) if centres count, else 1 + h    a whole cluster

and K = rate · sources · ∫_0^time c(a) da. See Hawkes and Oakes, "A cluster process representation of a self-exciting
process", for the generating functional. The equation is solved panel by panel, by Newton's method, for many θ at once.
Arrays run over derivatives in θ, then θ, then a panel's nodes.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ldtools.core.description import derived
from ldtools.laws import measure
from ldtools.laws.law import Law
from ldtools.models.infinite_server.clustered.generating import composed, gains, joined
from ldtools.models.infinite_server.clustered.mesh import RUNG, Mesh, Panel, clusters_in
from ldtools.models.infinite_server.marks import MarkWork, work_of
from ldtools.numerics.arrays import EPSILON, Array, exp, floats

_MOST_STEPS = 40  # at the very end of the domain, Newton's method only halves its error
_SETTLED = 1e-9  # a relative step after which the error is that of rounding
_UNDERFLOW = 1e-290  # below which a step has lost its digits
_BACKWARDS = 1e-3  # a relative step down, in an iteration that must rise if there is a solution
_NEARLY_EXTINCT = -0.999  # a first guess of x that is below every root
_LINEAR_SHARE = 1e-4  # of the tolerance: the most that the terms of second order may add in a steady state's last rung
_SPARE_SHARES = 0.5 ** np.arange(1, 45)

# Prices, in the budget's units.
_STEP_WORK = 200.0
_NODE_WORK = 0.6
_HISTORY_WORK = 5e-4


class Gains(NamedTuple):
    """On one panel, or integrated over several."""

    own: Array  # m
    next_child: Array  # y
    child: Array  # x
    cluster: Array  # c


class Solution(NamedTuple):
    cumulants: Array  # by derivative and θ; NaN where there is no solution on this mesh
    roughness: Array  # by θ: that of the worst panel, over the tolerance
    unmet: Array  # by θ: an error in K that a finer mesh need not reveal
    next_child: Array  # y for the first θ, by panel and node


@derived
def _price_of(law: Law) -> MarkWork:
    return work_of(law, twist=0.0)


def _solved(matrices: Array, right: Array) -> Array:
    """NaN where a system is not finite, or is singular."""
    is_finite = np.asarray(np.isfinite(matrices).all(axis=(1, 2)))
    matrices[~is_finite] = np.eye(right.shape[1])
    try:
        return np.where(is_finite[:, None], np.linalg.solve(matrices, right[..., None])[..., 0], np.nan)
    except np.linalg.LinAlgError:
        matrices[np.linalg.det(matrices) == 0] = np.nan
        return _solved(matrices, right)


class Equation:
    """For real θ it gives `count` − 1 derivatives too."""

    def __init__(self, mesh: Mesh, thetas: Array, count: int = 1) -> None:
        self.mesh, self.thetas, self.count = mesh, thetas, count
        self.model, self.clusters = mesh.event.model, clusters_in(mesh.event)
        self._single = np.array([special.expm1(thetas), np.exp(thetas), np.exp(thetas)][:count])
        self._price = _price_of(self.clusters.offspring)
        self._own_by_stay: dict[float, Array] = {}

    def _with_batches(self, single: Array) -> Array:
        if (batch := self.model.arrivals.batch) is None:
            return single
        price = _price_of(batch)
        self.mesh.budget.charge(price.call + price.each * single.size)
        return composed(gains(batch, single[0], self.count), single)

    def own_gains(self, stays: Array) -> Array:
        if (stays != stays[0]).any():
            return self._with_batches(self._single[..., None] * stays)
        if stays[0] not in self._own_by_stay:  # many panels may lie between two atoms of the service
            self._own_by_stay[stays[0]] = self._with_batches(self._single[..., None] * stays[0])
        return self._own_by_stay[stays[0]].repeat(stays.size, axis=-1)

    def _cascade(self, own: Array, earlier: Array, block: Array) -> Array:
        """x on a panel. The equation is convex, so for θ > 0 Newton's method rises to the least solution, if any."""
        offspring, identity = self.clusters.offspring, np.eye(len(block))
        child = np.zeros_like(own)
        if offspring.mean * block.sum(axis=1).max() >= 1:  # a cluster can outgrow any bound within this panel
            child[self.thetas.real < 0] = _NEARLY_EXTINCT
        must_rise = (self.thetas.real > 0) & (self.thetas.imag == 0)
        active = np.flatnonzero(np.isfinite(own + earlier).all(axis=1))
        found = np.full_like(own, np.nan)
        for steps in range(_MOST_STEPS):
            if not active.size:
                break
            self.mesh.budget.charge(
                _STEP_WORK + 2 * self._price.call + (_NODE_WORK + 2 * self._price.each) * active.size * len(block)
            )
            mine, now = own[active], child[active]
            children, slope = gains(offspring, earlier[active] + now @ block.T, 2)
            jacobian = identity - ((1 + mine) * slope)[..., None] * block
            step = _solved(jacobian, mine + children + mine * children - now)
            child[active] = now = now + step
            size = abs(now).max(axis=1)
            is_settled = abs(step).max(axis=1) <= _SETTLED * size + _UNDERFLOW
            # The first step may be down, where x has faded to a ripple.
            has_fallen = (steps > 0) & must_rise[active] & (step.real.mean(axis=1) < -_BACKWARDS * size - _UNDERFLOW)
            is_lost = ~np.isfinite(size) | has_fallen
            found[active[is_settled & ~is_lost]] = now[is_settled & ~is_lost]
            active = active[~(is_settled | is_lost)]
        return found

    def _on_panel(self, panel: Panel, history: Array) -> Gains:
        """`history` is x on the younger panels."""
        clusters, order = self.clusters, len(panel.stays)
        own, block = self.own_gains(panel.stays), panel.row[:, -order:]
        flat = history.reshape(len(history), own[..., 0].size).view(float)
        earlier = (panel.row[:, :-order] @ flat).view(own.dtype).T.reshape(own.shape)
        self.mesh.budget.charge(
            _STEP_WORK + self._price.call + self._price.each * own.size + _HISTORY_WORK * order * flat.size
        )
        child = own
        if clusters.cascade:
            child = np.zeros_like(own)
            child[0] = self._cascade(own[0], earlier[0], block)
        next_child = earlier + child @ block.T
        offspring = gains(clusters.offspring, next_child[0], self.count)
        for k in range(1, self.count if clusters.cascade else 0):  # each derivative solves a linear equation
            jacobian = np.eye(order) - ((1 + own[0]) * offspring[1])[..., None] * block
            child[k] = _solved(jacobian, joined(own, composed(offspring, next_child))[k])
            next_child[k] += child[k] @ block.T
        children = composed(offspring, next_child)
        return Gains(own, next_child, child, joined(own, children) if clusters.count_centres else children)

    def _least_sizes(self) -> Array:
        """Roughly the least that ∫ |x| and ∫ |c| will come to. A roughness is relative to these, or to more."""
        model, clusters, time = self.model, self.clusters, self.mesh.event.time
        youngest = abs(self.own_gains(exp(model.service.log_survival(floats([0.0]))))[..., 0])
        child = youngest * model.speed * min(time, max(measure.bulk(model.service)))
        spare = _SPARE_SHARES  # a child counts if it comes with some of the time to spare
        in_time = max(-spare * np.expm1(clusters.delay.log_survival(time * model.speed * (1 - spare))))
        return np.array([child, child * min(clusters.count_centres + clusters.offspring.mean * in_time, 1.0)])

    def _roughness(self, panel: Panel, found: Gains, sizes: Array) -> Array:
        """By θ. It is NaN where the panel's solution is none, or is of the wrong sign."""
        values = np.array([found.child, found.cluster])
        last_terms = abs(values @ self.mesh.basis.to_series[-2:].T).sum(axis=-1) * panel.weights.sum()
        roughness = np.where(last_terms == 0, 0.0, last_terms / sizes)[:, :2].max(axis=(0, 1))
        mean = (found.child[min(self.count - 1, 1)] @ panel.weights).real
        must_be_positive = (self.thetas.real >= 0) & (self.thetas.imag == 0)
        is_negative = must_be_positive & (mean < -self.mesh.tolerance * sizes[0, min(self.count - 1, 1)])
        return np.where(is_negative | ~np.isfinite(values).all(axis=(0, 1, 3)), np.nan, roughness)

    def _linear_gains(self) -> Array:
        """m over P(service > age), as that goes to 0."""
        batch = self.model.arrivals.batch
        return self._single * (batch.mean if batch else 1.0)

    def _second_order(self, panel: Panel, found: Gains) -> Array:
        """The part of the integrals that is not linear in the chance of staying."""
        clusters = self.clusters
        children = clusters.offspring.mean * found.next_child
        in_child = found.child - self._linear_gains()[..., None] * panel.stays - clusters.cascade * children
        in_cluster = found.cluster - clusters.count_centres * found.own - children
        return (abs(in_child) * clusters.mean_children + abs(in_cluster)) @ panel.weights

    def _beyond(self, totals: Gains) -> Array:
        """∫ c beyond the last panel, where the equation is linear. Over all ages, ∫ y = ∫ x."""
        model, clusters = self.model, self.clusters
        staying = model.speed * exp(model.service.log_excess(self.mesh.edges[-1] / model.speed))
        own = self._linear_gains() * staying
        return clusters.count_centres * own + clusters.mean_children * (own + totals.child - totals.next_child)

    def solve(self, guides: int = 0) -> Solution:
        """The mesh is refined until it suits the first `guides` values of θ."""
        with np.errstate(all="ignore"):  # a θ beyond the domain overflows, and is then NaN
            return self._march(guides)

    def _march(self, guides: int) -> Solution:
        mesh, order = self.mesh, self.mesh.accuracy.order
        is_steady = math.isinf(mesh.event.time)
        shape, kind = self._single.shape, self._single.dtype
        history = np.empty((mesh.size * order, *shape), kind)
        totals = np.zeros((len(Gains._fields), *shape), kind)
        least, sizes = self._least_sizes(), np.zeros((2, *shape))
        worst, unmet = np.zeros((2, self.thetas.size))
        second_order: list[Array] = []
        next_child: list[Array] = []
        while (index := len(next_child)) < mesh.size:
            panel = mesh.panel(index)
            found = self._on_panel(panel, history[: index * order])
            added = abs(np.array([found.child, found.cluster])) @ panel.weights
            roughness = self._roughness(panel, found, np.maximum(sizes + added, least)) / mesh.tolerance
            is_rough = ~(roughness <= 1) & ~np.isnan(worst)
            if is_rough[:guides].any():
                if mesh.loosen():
                    return self._march(guides)
                if mesh.split(index):
                    continue
            worst, sizes = np.maximum(worst, roughness), sizes + added
            totals += np.array(found) @ panel.weights
            if len(history) == index * order:
                history = np.concatenate([history, np.empty_like(history)])
            history[index * order : (index + 1) * order] = np.moveaxis(found.child, -1, 0)
            next_child.append(found.next_child[0, 0])
            unmet += EPSILON * mesh.edges[index + 1] * abs(found.cluster[0]).max(axis=1)  # an edge is rounded
            if is_steady:
                second_order.append(self._second_order(panel, found))
            if is_steady and index + 1 == mesh.size:
                last_rung = np.sum(second_order[mesh.edges.searchsorted(mesh.edges[-1] / RUNG, "right") - 1 :], axis=0)
                if (last_rung > _LINEAR_SHARE * mesh.tolerance * sizes[1])[:, :guides].any():
                    mesh.extend()
        integrals = Gains(*totals)
        whole = integrals.cluster
        if is_steady:
            whole, unmet = whole + self._beyond(integrals), unmet + last_rung[0]
            worst = np.maximum(worst, np.nan_to_num(last_rung / sizes[1]).max(axis=0) / mesh.tolerance)
        rate = self.clusters.rate * self.model.sources
        return Solution(np.where(np.isnan(worst), np.nan, rate * whole), worst, rate * unmet, np.array(next_child))
