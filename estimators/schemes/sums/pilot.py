"""Pilot runs for a sum: each aims at a high quantile of its own sums, until that is the level."""

import numpy as np

from estimators.schemes.pilot import Pilot, PilotRun
from estimators.schemes.sums.exponential_twist import pilot_sums
from ldtools.models.sums.model import Tail, threshold
from ldtools.numerics.arrays import Array

_AIM = 0.9  # a tenth of the sums then exceed the aim: enough to fit the next twist to


def _refusal(event: Tail) -> str | None:
    return "the tail is too heavy for an exponential twist" if event.model.term.heavy_tailed else None


def _run(event: Tail, twist: float, seed: int, number: int, size: int) -> PilotRun:
    term, count = event.model.term, event.model.count
    sums = pilot_sums(event, twist, seed, number, size)
    # On a lattice, half a step lower, so that the sums equal to the quantile count as hits.
    aim = float(np.quantile(sums, _AIM)) - (term.span or 0.0) / 2
    level = min(threshold(event), aim)
    hits = sums[sums > level]

    def log_ratio(theta: float) -> Array:
        return count * term.kappa(theta) - theta * hits

    aimed_at = event.above if level == threshold(event) else level
    return PilotRun(aimed_at, log_ratio(twist), log_ratio, scale=1 / term.spread)


PILOT = Pilot(_refusal, _run)
