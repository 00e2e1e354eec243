"""The queue's large deviations, in an insurer's terms.

With claims X, gaps A and premium c, the adjustment coefficient is the positive root w of κ_X(w) + κ_A(−cw) = 0, and
the probability of ruin from the capital u falls as exp(−wu): Asmussen, "Applied probability and queues", chapter XIV.
"""

import math

from ldtools.core.rate import NO_RATE, Rate
from ldtools.models.queue import lundberg
from ldtools.models.queue.asymptotics import lundberg_rate
from ldtools.models.queue.subexponential import rootless_rate
from ldtools.models.queue.workload import workload_of
from ldtools.models.risk.horizon.asymptotics import growth
from ldtools.models.risk.model import Ruin


def rate(event: Ruin, twist: float | None = None) -> Rate:
    w = lundberg.required_root(workload_of(event.model))
    figures = {"safety_loading": event.model.safety_loading, "adjustment_coefficient": w}
    if math.isfinite(w):
        speed = float(growth(workload_of(event.model), w, 1)[0])
        figures["likeliest_time"] = event.capital / speed
    return lundberg_rate(event, figures, twist)


def heavy_rate(event: Ruin) -> Rate:
    figures = {"safety_loading": event.model.safety_loading}
    return rootless_rate(event, figures, NO_RATE + "; there is no adjustment coefficient")
