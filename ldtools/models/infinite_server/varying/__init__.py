"""Occupancy with Poisson arrivals whose rate changes over time.

`mesh` integrates over the times of arrival, `cumulant` gives the compound Poisson law and its saddle point, and
`asymptotics`, `approximations` and `exact` answer from those.
"""

from collections.abc import Callable
from typing import TypeVar

from ldtools.arrivals.time_varying import intensity_of
from ldtools.core.approximation import from_exponent
from ldtools.core.methods import Method, NotForThis
from ldtools.core.validity import judged
from ldtools.models.infinite_server.model import Occupancy
from ldtools.models.infinite_server.varying import approximations, asymptotics, exact
from ldtools.models.infinite_server.varying.approximations import enclose

T = TypeVar("T")


def _method(name: str, run: Callable[..., T], automatic: bool = True, batches: bool = True) -> Method[T]:
    def refusal(event: Occupancy) -> str | None:
        arrivals = event.model.arrivals
        if intensity_of(arrivals) is None:
            return NotForThis("it is for a rate that changes over time")
        return NotForThis("it needs single arrivals") if arrivals.batch and not batches else None

    return Method(name, Occupancy, run, refusal, automatic, from_paper=name == "large-deviations")


RATES = (_method("cramer", asymptotics.rate),)
APPROXIMATIONS = (
    _method("saddle-point", judged(approximations.saddle_point, enclose)),
    _method("large-deviations", judged(from_exponent(RATES), enclose)),
    _method("gaussian", judged(approximations.gaussian, enclose), automatic=False),
)
EXACT_ROUTES = (_method("closed-form", exact.poisson_tail, batches=False), _method("generating-function", exact.tail))
MEAN_ROUTES = (_method("closed-form", exact.mean),)
EXCESS_ROUTES = (_method("generating-function", exact.excess),)
