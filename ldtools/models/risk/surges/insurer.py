"""What the methods need of an event, and the cumulant of the claims that one arrival epoch brings."""

import math
from typing import NamedTuple

import numpy as np

from ldtools.laws import Law
from ldtools.models.risk.model import Ruin
from ldtools.numerics.arrays import Array, floats


class Rewards(NamedTuple):
    """r(θ) = κ_batch(κ_claim(θ)), with the tilted mean and variance of an epoch's claims."""

    values: Array
    means: Array
    variances: Array


class Insurer(NamedTuple):
    claims: Law
    batch: Law | None
    capital: float
    premium: float
    horizon: float

    def reserve(self, times: Array | float) -> Array:
        """Before any claims."""
        return self.capital + self.premium * floats(times)

    def per_epoch(self, kappas: Array) -> Array:
        if self.batch is None:
            return kappas
        finite = np.isfinite(kappas)
        return np.where(finite, self.batch.kappa(np.where(finite, kappas, 0.0)), kappas)

    def rewards(self, thetas: Array) -> Rewards:
        kappas, means, variances = (self.claims.kappa(thetas, derivative) for derivative in range(3))
        if self.batch is None:
            return Rewards(kappas, means, variances)
        inside = np.where(np.isfinite(kappas), kappas, 0.0)
        sizes, spreads = self.batch.kappa(inside, 1), self.batch.kappa(inside, 2)
        with np.errstate(over="ignore", invalid="ignore"):
            return Rewards(self.per_epoch(kappas), sizes * means, sizes * variances + spreads * means**2)

    @property
    def last_twist(self) -> float:
        """Where r's domain ends."""
        end = self.claims.domain.high
        if self.batch is None or math.isinf(self.batch.domain.high):
            return end
        return min(end, float(self.claims.kappa_inverse(self.batch.domain.high)))

    @property
    def mean_batch(self) -> float:
        return self.batch.mean if self.batch else 1.0

    @property
    def scale(self) -> float:
        """Of an epoch's claims."""
        return self.claims.spread + self.claims.mean * self.mean_batch


def insurer_of(event: Ruin) -> Insurer:
    model = event.model
    return Insurer(model.claims, model.arrivals.batch, event.capital, model.premium_rate, event.horizon)
