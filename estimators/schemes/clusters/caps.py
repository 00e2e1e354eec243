"""Further ways, in which the rare large numbers of children or of a batch count for no more than a cap.

One twist serves the largest counts, however rare, and is then far too weak for an event that small ones can also bring
about. A run would never see that part of the probability. A twist for the capped laws does. Nor does the one twist
bring a large count of which only a small part matters, such as an old cluster; so a way may boost all large counts.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from ldtools.arrivals import ClusterProcess
from ldtools.arrivals.process import ArrivalProcess
from ldtools.laws import Law, Layer
from ldtools.numerics.arrays import exp

USUAL_LEVERAGE = 300.0  # Chernoff's bound over the probability; a normal law has 2.5 θσ, and a pilot run may fall short
_RARE = (1e-2, 1e-5, 1e-10)  # the chances of a count above each cap
MATTERS = 7.0  # a capped way whose bound is this many factors of e below a pilot run's mean plays no part
_LEAST_ROOM = 0.02  # for more children in a cascade, on average
_COUNTS = np.unique(np.floor(np.geomspace(1, 1e9, 400)))


class Cap(NamedTuple):
    children: float = math.inf
    batch: float = math.inf
    children_boost: float = 0.0  # the log of a factor on the chance of a count above the cap
    batch_boost: float = 0.0

    def on(self, arrivals: ArrivalProcess) -> ArrivalProcess:
        if isinstance(arrivals, ClusterProcess) and self.children < math.inf:
            arrivals = dataclasses.replace(arrivals, offspring=Layer(arrivals.offspring, limit=self.children))
        if arrivals.batch and self.batch < math.inf:
            arrivals = dataclasses.replace(arrivals, batch=Layer(arrivals.batch, limit=self.batch))
        return arrivals

    def boosted(self, arrivals: ArrivalProcess, draws: float) -> "Cap":
        """So that about one of that many counts is above the cap, as long as a cascade still dies out."""
        chance = 1 / (1 + draws)
        children_boost = batch_boost = 0.0
        if isinstance(arrivals, ClusterProcess) and self.children < math.inf:
            law = arrivals.offspring
            log_rare = float(law.log_survival(self.children))
            size = self.children + math.exp(float(law.log_excess(self.children)) - log_rare)
            most = max(1 - law.mean, _LEAST_ROOM) / size / 2 if arrivals.cascade else 1.0
            children_boost = max(math.log(min(chance, most)) - log_rare, 0.0)
        if arrivals.batch and self.batch < math.inf:
            batch_boost = max(math.log(chance) - float(arrivals.batch.log_survival(self.batch)), 0.0)
        return self._replace(children_boost=children_boost, batch_boost=batch_boost)


NO_CAP = Cap()


def _cap(law: Law | None, chance: float) -> float:
    if law is None:
        return math.inf
    tails = exp(law.log_survival(_COUNTS))
    first = int((tails >= chance).sum())
    return float(_COUNTS[first]) if tails[first:].any() else math.inf


def caps_of(arrivals: ArrivalProcess) -> list[Cap]:
    """Those that cut something off."""
    offspring = arrivals.offspring if isinstance(arrivals, ClusterProcess) else None
    caps = dict.fromkeys(Cap(_cap(offspring, chance), _cap(arrivals.batch, chance)) for chance in _RARE)
    return [cap for cap in caps if cap != NO_CAP]
