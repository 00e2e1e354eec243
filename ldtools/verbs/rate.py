"""The large-deviations analysis of any event."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

from ldtools.core.event import Event, foregone, reduced
from ldtools.core.methods import candidates, first_that_applies
from ldtools.core.rate import Rate
from ldtools.errors import InputError
from ldtools.models import FAMILIES, family_of
from ldtools.numerics.arrays import Array
from ldtools.numerics.isolation import isolated
from ldtools.verbs.cautions import cautions
from ldtools.verbs.routes import require_mathematics

_CURVES = ("path", "twist_at", "typical_path")


def _at_twist(event: Event, twist: float) -> Rate:
    method = family_of(event).rate_at_twist
    if method is None or method.refusal(event):
        kinds = ", ".join(kind.key for family in FAMILIES if family.rate_at_twist for kind in family.events)
        raise InputError(
            f"has a cost exponent only with light tails and no horizon, for these events: {kinds}", "twist"
        )
    return method.run(event, twist)


def _analyse(event: Event, twist: float | None) -> Rate:
    if (known := foregone(event)) is not None:
        limit = 0.0 if known.probability else math.inf
        return Rate(twist=limit, exponent=limit, notes=(known.reason,))
    event = reduced(event)
    require_mathematics(event)
    if twist is not None:
        return _at_twist(event, twist)
    return first_that_applies(candidates(family_of(event).rates, event, "auto"), event).run(event)


@dataclasses.dataclass
class _Curve:
    """One of a rate's functions of time. It is pickled as its event, from which it is derived again when called."""

    event: Event
    name: str
    function: Callable[[Any], Array] | None = dataclasses.field(default=None, compare=False, repr=False)

    @isolated
    def __call__(self, times: Any) -> Array:
        self.function = self.function or getattr(_analyse(self.event, None), self.name)
        return self.function(times)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Curve, (self.event, self.name)


@isolated
def rate(event: Event, twist: float | None = None) -> Rate:
    """The large-deviations analysis of an event: exponent, optimal twist and path, and their formulas.

    Parameters
    ----------
    event : Event
    twist : float, optional
        For a backlog, wait, response or endless ruin: a twist other than the optimal one, whose cost exponent
        and predicted loss are then added to the result's `details`.

    Returns
    -------
    Rate
        For a Markov model its path and twist have a column for each variable, and `source` says whether they solve
        Hamilton's equations or are the mean of twisted sample paths.

    Notes
    -----
    Sums follow Cramér's theorem, and occupancy Theorem 2.4 of Glynn, "Large deviations for the
    infinite server queue in heavy traffic", and the Gärtner-Ellis theorem. First passages follow
    the sample-path principle in Ridder, "Large deviations and importance sampling of the M/M/∞ queue".
    One server follows Theorems 4.1 and 5.1 of Kriman and Rubinstein, "Polynomial time algorithms for
    estimation of rare events in queueing models".
    """
    found = _analyse(event, twist)
    curves: dict[str, Any] = {
        name: _Curve(event, name, function) for name in _CURVES if (function := getattr(found, name))
    }
    return dataclasses.replace(found, warnings=found.warnings + cautions(event), **curves)
