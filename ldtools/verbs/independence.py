"""The warning that data was not recorded as the independent draws that a model takes it for."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ldtools.core.description import derived
from ldtools.laws.atoms import Sample
from ldtools.laws.law import Law
from ldtools.laws.nesting import ingredients
from ldtools.numerics import serial

# The shares of independent samples that raise it. A model with several samples stays below 2%.
_LEVEL_FOR_GAPS = 0.01
_LEVEL_FOR_OTHERS = 0.002
_CLOCK_CORRELATION = 0.01  # a rounded clock that causes less is not worth naming
SMALL_TABLE = 20  # so few values in order of size were typed in, and not recorded
_GAP_KEYS = ("arrivals.gaps", "arrivals")  # the second is a law in the transitions of a user's own process
_REMEDY = "fit a process with `ldtools fit --arrivals`, or run the arrivals in their order with `ldtools replay`"


class _Order(NamedTuple):
    p_value: float
    evidence: str
    is_arranged: bool
    is_a_pattern: bool


@derived
def _order_of(sample: Sample) -> _Order | None:
    finding = serial.strongest_finding(sample.observations)
    if finding is None or finding.p_value >= _LEVEL_FOR_GAPS:
        return None
    return _Order(*finding, serial.is_arranged(sample.observations), serial.repeats_a_pattern(sample.observations))


def _of_clock(gaps: Sample) -> str:
    """Times rounded to a step h give neighbouring gaps a covariance of −h²/12."""
    if gaps.span and gaps.span**2 / 12 > _CLOCK_CORRELATION * gaps.variance:
        return f"; a clock that ticks only every {gaps.span:.3g} can cause that"
    return ""


def _of_gaps(sample: Sample, order: _Order) -> Iterator[str]:
    if not order.is_arranged:
        yield (
            f"the gaps are correlated or drift ({order.evidence}{_of_clock(sample)}), but the model takes them as "
            f"independent, so the answer may be far off; {_REMEDY}"
        )
    elif sample.observations.size > SMALL_TABLE:
        yield (
            "the gaps are listed by size, which hides whether they are correlated; if they really came in that order "
            f"they drift, and the answer may be far off: {_REMEDY}"
        )


def _of_others(key: str, order: _Order) -> Iterator[str]:
    if order.p_value < _LEVEL_FOR_OTHERS and not (order.is_arranged or order.is_a_pattern):
        yield (
            f"the values of {key} depend on their order ({order.evidence}), but the model takes them as independent; "
            "if that is their order in time, the answer may be far off"
        )


def order_warnings(laws: Iterable[tuple[str, Law]]) -> Iterator[str]:
    """For all the data in a model's laws, which come with their keys."""
    for name, whole in laws:
        for key, law, _ in ingredients(whole, name):
            if isinstance(law, Sample) and (order := _order_of(law)):
                yield from _of_gaps(law, order) if name in _GAP_KEYS else _of_others(key, order)
