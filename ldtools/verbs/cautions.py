"""Whether an answer rests on the few largest observations. Data has no tail beyond its maximum."""

import dataclasses
import math
from typing import Any

from ldtools.core.description import derived
from ldtools.core.event import data_key, foregone
from ldtools.laws.atoms import Sample, without_largest
from ldtools.models import family_of
from ldtools.numerics.arrays import LOG_10

_FEW = 3
_NO_TAIL = "data has no tail beyond its maximum, so the real risk may be higher; consider fitting a law"


def _exponent(event: Any) -> float:
    if (known := foregone(event)) is not None:
        return 0.0 if known.probability else math.inf
    quick_exponent = family_of(event).quick_exponent
    assert quick_exponent is not None
    return quick_exponent(event)


@derived
def cautions(event: Any) -> tuple[str, ...]:
    role = data_key(event.model)
    if role is None or not isinstance(law := getattr(event.model, role), Sample):
        return ()
    if (known := foregone(event)) is not None:
        return (f"the event is only impossible within the data: {_NO_TAIL}",) * (not known.probability)
    if family_of(event).quick_exponent is None:  # it feels the data through their mean, not their tail
        return ()
    if (count := law.observations.size) <= _FEW:
        return (f"the answer rests on only {count} observation{'s' if count > 1 else ''}: {_NO_TAIL}",)
    model = dataclasses.replace(event.model, **{role: without_largest(law, _FEW)})
    fall = _exponent(dataclasses.replace(event, model=model)) - _exponent(event)
    if fall < math.log(2):
        return ()
    factor = f"{math.exp(fall):.0f}" if fall < math.log(100) else f"10^{fall / LOG_10:.0f}"
    effect = "impossible" if math.isinf(fall) else f"about {factor} times less likely"
    rests = f"the answer rests on the {_FEW} largest of {count:,} observations"
    return (f"{rests}, without which the event is {effect}: {_NO_TAIL}",)
