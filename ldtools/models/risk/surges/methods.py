"""The methods for surges, and the refusal of all the others."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, TypeVar

from ldtools.arrivals.cluster import clusters_of
from ldtools.arrivals.time_varying import intensity_of
from ldtools.core.approximation import from_exponent
from ldtools.core.methods import Method, NotForThis
from ldtools.core.rate import Rate
from ldtools.core.validity import judged
from ldtools.models.queue.subexponential import pakes, refuses_light
from ldtools.models.risk.model import Ruin
from ldtools.models.risk.surges import approximations, asymptotics, exact
from ldtools.models.risk.surges.approximations import enclose
from ldtools.models.risk.surges.flows import flow_of

T = TypeVar("T")
Refusal = Callable[[Ruin], str | None]


def has_surges(event: Ruin) -> bool:
    return intensity_of(event.model.arrivals) is not None or clusters_of(event.model.arrivals) is not None


def without_surges(method: Method[T]) -> Method[T]:
    def refusal(event: Any) -> str | None:
        if has_surges(event):
            return NotForThis("it does not cover cluster or time-varying arrivals")
        return method.refusal(event)

    return dataclasses.replace(method, refusal=refusal)


def _method(name: str, run: Callable[..., T], *refusals: Refusal) -> Method[T]:
    """The first of the refusals that has a reason gives it."""

    def refusal(event: Ruin) -> str | None:
        if not has_surges(event):
            return NotForThis("it is for cluster or time-varying arrivals")
        return next(filter(None, (refuses(event) for refuses in refusals)), None)

    return Method(name, Ruin, run, refusal, from_paper=name in ("large-deviations", "pakes"))


def _needs_horizon(event: Ruin) -> str | None:
    return NotForThis("it needs a finite horizon") if math.isinf(event.horizon) else None


def _needs_no_horizon(event: Ruin) -> str | None:
    return None if math.isinf(event.horizon) else NotForThis("it is for an endless horizon")


def _needs_light_counts(event: Ruin) -> str | None:
    clusters = clusters_of(event.model.arrivals)
    laws = (event.model.arrivals.batch, clusters.offspring if clusters else None)
    return "it needs batches and offspring with light tails" if any(law and law.heavy_tailed for law in laws) else None


def _needs_light_claims(event: Ruin) -> str | None:
    return "the tail is too heavy for an exponential twist" if event.model.claims.heavy_tailed else None


def _needs_heavy_claims(event: Ruin) -> str | None:
    return None if event.model.claims.heavy_tailed else "it is for heavy tails"


def _needs_poisson_epochs(event: Ruin) -> str | None:
    if clusters_of(event.model.arrivals) is None:
        return None
    return "ruin with cluster arrivals has no exact route; use an estimate"


_LIGHT = (_needs_light_counts, _needs_light_claims)
_HEAVY = (_needs_horizon, _needs_light_counts, _needs_heavy_claims)

# Without a horizon, the exponent is Lundberg's.
RATES = (
    _method("in-time", asymptotics.rate, _needs_horizon, *_LIGHT),
    _method("one-big-jump", asymptotics.heavy_rate, *_HEAVY),
)
EXACT_ROUTES = (_method("stepping", exact.probability, _needs_poisson_epochs),)


def approximations_with(rates: tuple[Method[Rate], ...]) -> tuple[Method[Any], ...]:
    saddle_point = judged(approximations.saddle_point, enclose)
    return (
        _method("saddle-point", saddle_point, *_LIGHT, approximations.refuses_saddle_point),
        _method("one-big-jump", judged(asymptotics.one_big_jump, enclose), *_HEAVY),
        _method("pakes", judged(pakes, enclose), _needs_no_horizon, _needs_light_counts, refuses_light),
        _method("large-deviations", judged(from_exponent(rates), enclose), _needs_light_counts),
    )


def quick_exponent(event: Ruin) -> float:
    """Within a horizon."""
    if event.model.claims.heavy_tailed:
        return -asymptotics.one_big_jump(event).log_probability
    return float(flow_of(event).best.costs)
