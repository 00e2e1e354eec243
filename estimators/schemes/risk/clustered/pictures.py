"""A twisted path of the claims less the premium."""

import numpy as np

from estimators.schemes.clusters import worth
from estimators.schemes.clusters.sketch import twisted_epochs
from estimators.schemes.risk.clustered.timeline import Timeline
from estimators.schemes.sketch import Path, Random, Span, drawer
from ldtools.errors import NoMethodError
from ldtools.models.risk.model import Ruin
from ldtools.numerics.arrays import floats

_BINS = 200  # finer than the eye can tell
_SHY = 1 - 1e-3  # a twist at the very end of ψ's domain could be put beyond it by the bins


def sample_path(event: Ruin, twist: float, span: Span, rng: Random) -> Path:
    """Until ruin or the picture's end."""
    model, batch = event.model, event.model.arrivals.batch
    kappa = float(model.claims.kappa(twist))
    reward = float(batch.kappa(kappa)) if batch else kappa
    timeline = Timeline(model.ruin(event.capital, span[1]), np.linspace(*span, _BINS + 1))
    found = worth.solve(timeline.grid, np.full((1, timeline.grid.bins), _SHY * reward))
    if not np.isfinite(found.child).all():
        raise NoMethodError("under the twist, the clusters grow too fast to be drawn")
    times, _ = twisted_epochs(timeline.grid, timeline.times, found, rng)

    draw_claim = drawer(model.claims, [twist], rng)
    draw_size = drawer(batch, [kappa], rng) if batch else lambda tilt: 1.0
    claims = floats([sum(draw_claim(twist) for _ in range(int(draw_size(kappa)))) for _ in times])
    losses = np.cumsum(claims) - model.premium_rate * times
    shown = int((np.maximum.accumulate(losses) <= event.capital).sum()) + 1
    return np.append(0.0, times[:shown]), np.append(0.0, losses[:shown])
