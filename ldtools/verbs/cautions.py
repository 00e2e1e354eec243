"""What any answer must say about the laws behind it.

Data has no tail beyond its maximum, so an answer may rest on the few largest observations. A user's own law has a
tail whose class is read off numerically, and whose far part may be extrapolated.
"""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

from ldtools.arrivals.process import ArrivalProcess
from ldtools.arrivals.simulated import is_only_simulated
from ldtools.core.description import Description, derived, fields_of, key_path, with_entry
from ldtools.core.event import data_key, data_keys, foregone, level_of, levels_of, own_cautions, reduced
from ldtools.core.origin import origin_of, parts_of
from ldtools.errors import NoMethodError
from ldtools.laws.atoms import Sample, without_largest
from ldtools.laws.composite import blend
from ldtools.laws.custom_density import DensityLaw
from ldtools.laws.custom_masses import MassLaw
from ldtools.laws.deterministic import Deterministic
from ldtools.laws.geometric import Geometric
from ldtools.laws.law import Law, Part
from ldtools.laws.nesting import Ingredient, ingredients
from ldtools.laws.smoothed_tail import EXACT_STEPS
from ldtools.laws.tails import Tail
from ldtools.models import family_of
from ldtools.numerics import ties
from ldtools.numerics.arrays import LOG_10
from ldtools.verbs.independence import order_warnings

_FEW = 3
_SAFE_DEPTH = 50  # a part of a law that is e^50 times less likely than the event plays no part in it
_LOST_MASS = 1e-9  # SciPy's densities are normalised, so more than this is no error of quadrature
_NO_TAIL = (
    "data has no tail beyond its maximum, so the real risk may be higher; consider fitting a law, with `ldtools fit`"
)


def _exponent(event: Any) -> float:
    if (known := foregone(event)) is not None:
        return 0.0 if known.probability else math.inf
    quick_exponent = family_of(event).quick_exponent
    assert quick_exponent is not None
    return quick_exponent(event)


def laws_in(part: Any, name: str) -> Iterator[tuple[str, Law]]:
    """Every law in a model, with its key."""
    if isinstance(part, Law):
        yield name, part
    elif isinstance(part, Description):
        for field in fields_of(part):
            yield from laws_in(getattr(part, field.name), f"{name}.{field.name}".lstrip("."))
        if isinstance(part, ArrivalProcess) and part.key == ArrivalProcess.key:
            yield from ((name, move.gap) for move in part.transitions() or ())


def _level(event: Any) -> float:
    """How large a value the event is about. A level that belongs to the model is a number of places to fill."""
    if levels_of(event).key.startswith("model.") and (role := data_key(event.model)):
        return float(level_of(event) * getattr(event.model, role).mean)
    return float(level_of(event))


def _reaches_continuation(event: Any, tail: Tail, cap: float) -> bool:
    """Whether the event may be as rare as a value in the extrapolated part of a tail."""
    if (beyond := tail.continuation) is None or cap < beyond.start:
        return False
    if tail.rate == 0 or family_of(event).quick_exponent is None:
        return _level(event) > abs(beyond.start) / 2
    try:
        return _exponent(event) > beyond.depth - _SAFE_DEPTH
    except NoMethodError:
        return _level(event) > abs(beyond.start) / 2


def _of_own_law(event: Any, name: str, law: DensityLaw | MassLaw, cap: float) -> Iterator[str]:
    tail = law._tails.upper  # large values bring every event about, so the lower tail's class does not matter
    if tail.doubt and math.isinf(cap):
        yield f"the tail of the law of {name} {tail.doubt}; rates, twists and approximations depend on that class"
    if _reaches_continuation(event, tail, cap):
        yield (
            f"the answer may rest on a part of the law of {name} that is extrapolated, since its density "
            "underflows there; give it as a formula, or give its logarithm"
        )
    if isinstance(law, MassLaw) and law.heavy_tailed and min(_level(event), cap) > EXACT_STEPS:
        yield f"beyond {EXACT_STEPS:,}, the values of {name} may be taken in groups, with an uncounted error near 1e-7"
    if isinstance(law, DensityLaw) and law._formula is None and (lost := -law._survey.log_integral) > _LOST_MASS:
        yield f"{lost:.1e} of the mass of {name} was not found; if it lies in a far mode, the real risk may be higher"


def _of_fits(event: Any) -> Iterator[str]:
    for key, part in parts_of(event.model):
        if (origin := origin_of(part)) is not None:
            yield from (f"in the fit of {key}, {warning}" for warning in origin.warnings)
            if isinstance(part, Law):
                yield from order_warnings([(key, origin.data)])


def reading_remarks(event: Any) -> Iterator[str]:
    """What was left out of the data may be what matters most, such as the requests that timed out."""
    for name, whole in laws_in(event.model, ""):
        for each in ingredients(whole, name):
            if isinstance(each.law, Sample):
                yield from each.law.remarks


def data_cautions(event: Any) -> tuple[str, ...]:
    """Those that bear on any figure of the model, even a mean."""
    found = [*reading_remarks(event), *order_warnings(laws_in(event.model, "")), *_of_fits(event)]
    return tuple(dict.fromkeys(found))


@derived
def cautions(event: Any) -> tuple[str, ...]:
    found = [*own_cautions(event), *data_cautions(event)]
    event = reduced(event)
    found.extend(_of_data(event))
    if foregone(event) is None:
        for name, whole in laws_in(event.model, ""):
            for key, law, cap in ingredients(whole, name):
                if isinstance(law, DensityLaw | MassLaw):
                    found.extend(_of_own_law(event, key, law, cap))
    return tuple(dict.fromkeys(found))


def _uncapped_data(event: Any) -> list[Ingredient]:
    """The samples whose tail the model would feel. One that reaches its cap lacks nothing."""
    laws = {role: law for role in data_keys(event.model) if isinstance(law := getattr(event.model, role), Law)}
    samples = [each for role, law in laws.items() for each in ingredients(law, role) if isinstance(each.law, Sample)]
    return [each for each in samples if ties.exceeds(each.cap, each.law.support[1])]


def _with_law(event: Any, key: str, law: Law) -> Any:
    return dataclasses.replace(event, model=with_entry(event.model, key, law))


def _is_impossible_anyway(event: Any, samples: list[Ingredient]) -> bool:
    """Whether it would still be if every sample could reach its cap."""
    for key, law, cap in samples:
        largest = Deterministic(cap) if math.isfinite(cap) else Geometric(0.5)  # endless, and fit for a count too
        event = _with_law(event, key, blend([Part(0.0, law), Part(-_SAFE_DEPTH, largest)]))
    return foregone(event) is not None


def _of_data(event: Any) -> Iterator[str]:
    if not (samples := _uncapped_data(event)):
        return
    if (known := foregone(event)) is not None:
        if not (known.probability or _is_impossible_anyway(event, samples)):
            yield f"the event is only impossible within the data: {_NO_TAIL}"
    elif family_of(event).quick_exponent is not None:  # else it feels the data through their mean, not their tail
        for key, sample, _ in samples:
            assert isinstance(sample, Sample)
            if is_only_simulated(getattr(event.model, "arrivals", None)):
                yield f"the answer may rest on the largest observations, which only a cumulant can tell: {_NO_TAIL}"
            else:
                yield from _of_largest(event, key, sample)


def _of_largest(event: Any, key: str, sample: Sample) -> tuple[str, ...]:
    if (count := sample.observations.size) <= _FEW:
        return (f"the answer rests on only {count} observation{'s' if count > 1 else ''}: {_NO_TAIL}",)
    whole = getattr(event.model, key_path(key)[0])
    if whole.domain.closed:  # another part of a mixture has a tail that outlasts all data
        return ()
    fall = _exponent(_with_law(event, key, without_largest(sample, _FEW))) - _exponent(event)
    if fall < math.log(2):
        return ()
    factor = f"{math.exp(fall):.0f}" if fall < math.log(100) else f"10^{fall / LOG_10:.0f}"
    effect = "impossible" if math.isinf(fall) else f"about {factor} times less likely"
    rests = f"the answer rests on the {_FEW} largest of {count:,} observations"
    return (f"{rests}, without which the event is {effect}: {_NO_TAIL}",)
