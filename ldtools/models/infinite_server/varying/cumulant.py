"""The occupancy's compound Poisson law, and its saddle point.

A batch of B that arrives at the time s leaves a binomial number, with the chance p(s) = P(service > time − s). So

    K(θ) = log E exp(θQ) = ∫ λ(s) (E (1 + (e^θ − 1) p(s))^B − 1) ds,

and without batches Q is Poisson with the mean ∫ λ p: Eick, Massey and Whitt, "The physics of the Mt/G/∞ queue".
"""

import math
from typing import NamedTuple

import numpy as np

from ldtools.core.description import derived
from ldtools.errors import NoMethodError
from ldtools.laws import Law
from ldtools.models.infinite_server.marks import marks_of
from ldtools.models.infinite_server.model import Occupancy, whole_level
from ldtools.models.infinite_server.varying.mesh import Mesh, nodes_of, resolve
from ldtools.numerics.arrays import Array, exp, floats, log, log_difference, log_mixture, log_sum, log_sum_by_group
from ldtools.numerics.roots import solve_one

LOG_FAINT = -600.0  # a mean below this is near the end of the doubles
_CHUNK = 2**18  # marks at a time, which bounds the memory
_MOST_MESHES = 8  # each is fitted to the twist that the last one gave
_SETTLED = 1e-9  # the relative change in the twist at which that stops
_INSIDE = 1 - 1e-6  # of the end of a batch's domain; nearer, the distance to a pole is too noisy to integrate
_HEAVY = "the batches' tail is too heavy for an exponential twist"


class Tilt(NamedTuple):
    theta: float
    cumulant: float
    log_mean: float
    dispersion: float  # the variance over the mean

    @property
    def variance(self) -> float:
        return float(exp(self.log_mean)) * self.dispersion


def log_stayers(batch: Law | None, log_stays: Array, theta: float) -> Array:
    """The slope in θ of an epoch's mark: how many customers it leaves under the twist, for each untwisted epoch."""
    if batch is None:
        return log_stays + theta
    rewards = np.minimum(log_mixture(log_stays, theta), batch.domain.high * _INSIDE)
    return batch.kappa(rewards) + log(batch.kappa(rewards, 1)) + log_stays + theta - rewards


class Compound(NamedTuple):
    """Poisson numbers of epochs, each kind with its chance of staying."""

    log_epochs: Array
    log_stays: Array
    batch: Law | None

    @property
    def log_load(self) -> float:
        """Of the mean number present, were all batches of one."""
        return float(log_sum(self.log_epochs + self.log_stays))

    def kappa(self, thetas: Array) -> Array:
        """K, at real or complex points."""
        chunks = np.array_split(thetas, max(math.ceil(thetas.size * self.log_stays.size / _CHUNK), 1))
        epochs, stays = exp(self.log_epochs), exp(self.log_stays)
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            return np.concatenate([epochs @ marks_of(self.batch, stays, chunk) for chunk in chunks if chunk.size])

    def tilt(self, theta: float) -> Tilt:
        log_means = self.log_epochs + log_stayers(self.batch, self.log_stays, theta)
        log_mean = float(log_sum(log_means))
        if self.batch is None:
            return Tilt(theta, float(exp(log_difference(log_mean, self.log_load))), log_mean, 1.0)
        rewards = np.minimum(log_mixture(self.log_stays, theta), self.batch.domain.high * _INSIDE)
        kappas, sizes, variances = (self.batch.kappa(rewards, derivative) for derivative in range(3))
        chances = exp(self.log_stays + theta - rewards)
        with np.errstate(over="ignore", invalid="ignore"):
            dispersion = exp(log_means - log_mean) @ (1 + chances * (sizes + variances / sizes - 1))
        cumulant = exp(log_sum(self.log_epochs + log_difference(kappas, 0.0)))
        return Tilt(theta, float(cumulant), log_mean, float(dispersion))

    @property
    def log_empty(self) -> float:
        """log P(Q = 0)."""
        return float(self.kappa(floats([-np.inf]))[0])

    def given_any(self, tilt: Tilt) -> Tilt:
        """The same tilt of the law given that Q > 0. Its cumulant keeps the factor P(Q > 0)."""
        log_share = float(log_difference(0.0, self.log_empty - tilt.cumulant))
        log_mean = tilt.log_mean - log_share
        dispersion = tilt.dispersion - float(exp(log_mean + self.log_empty - tilt.cumulant))
        return Tilt(tilt.theta, tilt.cumulant + log_share, log_mean, dispersion)

    def twist_for(self, target: float, given_any: bool) -> float:
        """The θ whose tilted mean is the target; 0 if the mean is no less."""

        def tilted(theta: float) -> Tilt:
            return self.given_any(self.tilt(theta)) if given_any else self.tilt(theta)

        if self.batch and self.batch.heavy_tailed:
            raise NoMethodError(_HEAVY)
        if self.batch and self.log_load < LOG_FAINT:
            raise NoMethodError("the mean is too small for a double")
        if target <= 0 or (distance := math.log(target) - tilted(0.0).log_mean) <= 0:
            return 0.0
        if self.batch is None:
            return distance
        limit = float(log_mixture(-self.log_stays.max(), self.batch.domain.high * _INSIDE))

        def miss(theta: float) -> tuple[float, float]:
            found = tilted(theta)
            return found.log_mean - math.log(target), found.dispersion

        start = min(distance, 1.0) / self.tilt(0.0).dispersion
        return solve_one(miss, (0.0, limit), min(start, limit / 2), start)


def compound_on(event: Occupancy, mesh: Mesh) -> Compound:
    """Epochs with the same chance of staying are merged. Single customers are all alike."""
    nodes, batch = nodes_of(event, mesh), event.model.arrivals.batch
    log_loads = nodes.log_epochs + nodes.log_stays
    if batch is None:
        return Compound(floats([log_sum(log_loads.ravel())]), np.zeros(1), None)
    log_epochs, log_stays = (field[log_loads > -np.inf] for field in nodes)
    order = np.argsort(log_stays)
    kinds, kind = np.unique(log_stays[order], return_inverse=True)
    return Compound(log_sum_by_group(log_epochs[order], kind, kinds.size), kinds, batch)


@derived
def plain_mesh(event: Occupancy) -> Mesh:
    return resolve(event, lambda log_stays: log_stays)


class Saddle(NamedTuple):
    mesh: Mesh
    tilt: Tilt


def _tilted_mesh(event: Occupancy, theta: float) -> Mesh:
    batch = event.model.arrivals.batch
    return resolve(event, lambda log_stays: np.array([log_stays, log_stayers(batch, log_stays, theta)]))


def saddle_at(event: Occupancy, target: float, given_any: bool = False) -> Saddle:
    """With batches, a twist favours the young, and the mesh must follow it."""
    mesh, last_theta = plain_mesh(event), 0.0
    for _ in range(_MOST_MESHES):
        law = compound_on(event, mesh)
        theta = law.twist_for(target, given_any)
        if law.batch is None or math.isclose(theta, last_theta, rel_tol=_SETTLED):
            return Saddle(mesh, law.tilt(theta))
        mesh, last_theta = _tilted_mesh(event, theta), theta
    raise NoMethodError("the twist is too near the end of the batches' domain to be found")


def threshold(event: Occupancy) -> float:
    return whole_level(event) + 0.5


@derived
def saddle(event: Occupancy) -> Saddle:
    """With batches it is that of the law given Q > 0, since the atom at 0 may outweigh all the rest."""
    return saddle_at(event, threshold(event), given_any=event.model.arrivals.batch is not None)


@derived
def untilted(event: Occupancy) -> Tilt:
    return compound_on(event, plain_mesh(event)).tilt(0.0)
