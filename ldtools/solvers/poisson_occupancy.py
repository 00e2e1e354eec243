"""With Poisson arrivals the occupancy is Poisson, whatever the service law."""

import math

from ldtools.arrivals import PoissonProcess
from ldtools.laws import Poisson, measure
from ldtools.methods import Method
from ldtools.models import Occupancy
from ldtools.numerics import precision
from ldtools.numerics.arrays import EPSILON
from ldtools.numerics.contour import Value


def _refusal(event: Occupancy) -> str | None:
    arrivals = event.model.arrivals
    return None if isinstance(arrivals, PoissonProcess) and not arrivals.batch else "needs single Poisson arrivals"


def _solve(event: Occupancy, digits: int) -> Value:
    model, level = event.model, math.floor(event.above)
    mean = model.speed * model.sources * model.arrivals.mean_rate * measure.mean_up_to(model.service, event.time)
    log_tail = float(Poisson(mean).log_survival(level))
    # The tail magnifies the mean's error by this much, and its own formula cancels terms of the second size.
    error = 2e-15 * (abs(level - mean) + math.sqrt(mean) + 1) + EPSILON * (level + 1) * math.log(level + 3)
    return Value(precision.from_log(log_tail), error + 4 * EPSILON * abs(log_tail))


POISSON_OCCUPANCY = Method("closed-form", Occupancy, _solve, _refusal)
