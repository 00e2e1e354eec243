"""One key of a problem as something to turn: the values that it takes, and a scale on which to stride among them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ldtools.core.description import entry, field_accepts, with_entry
from ldtools.core.event import Event, file_key, is_count, lacks_level, level_of, levels_of
from ldtools.errors import InputError, NoMethodError, UnstableError
from ldtools.numerics import ties

_DIGITS = 10  # of a value that is not whole; about what exact routes reach
_FIRST_STRIDES = 16  # on an even scale, the first stride is the starting position over this
_FIRST_LOG_STRIDE = 0.2  # a change of about a fifth
_WIDE = 4  # values further apart than this factor are split at their geometric mean
_TOWARDS_ZERO = 8  # 0 has no geometric mean with a value, so that is divided by this
_FARTHEST_LEVEL = 1e290  # in units of its scale; leaves room for one more stride within doubles
_NEAREST_LEVEL = 1e250  # the factor by which a level may close in on 0
_FARTHEST = 1e40  # any other real key moves by at most this factor; its fourth power must stay within doubles
_LARGEST_WHOLE = 2**53
_SLIGHTLY = 1e-6


@dataclass(frozen=True)
class Dial:
    """A real level. Its position is its value over `unit`."""

    event: Event
    key: str  # as in a problem file
    start: float
    lowest: float = -math.inf  # a finite end is itself a valid value
    highest: float = math.inf
    unit: float = 1.0
    generous: int | None = None  # known for a level: 1 if the probability falls as it rises, else -1
    jumps: float | None = None  # the probability may jump at each multiple of this

    is_stepped = False
    _farthest = _FARTHEST_LEVEL
    _near_zero = 1e-3  # in units: below this, a relative tolerance is applied to this instead

    @property
    def is_level(self) -> bool:
        return self.generous is not None

    @property
    def is_threshold(self) -> bool:
        """Whether it is a level that leaves the model as it is."""
        return self.is_level and self.key.startswith("event.")

    def at(self, value: float) -> Event:
        return with_entry(self.event, self.key.removeprefix("event."), value)

    def position(self, value: float) -> float:
        return value / self.unit

    def _value(self, position: float) -> float:
        return position * self.unit

    def rounded(self, value: float) -> float:
        """As a user would write it."""
        return float(f"{value:.{_DIGITS}g}")

    def value(self, position: float) -> float:
        """The nearest that the key takes."""
        within_reach = min(max(position, -self._farthest), self._farthest)
        return min(max(self.rounded(self._value(within_reach)), self.lowest), self.highest)

    def moved(self, value: float, stride: float) -> float:
        return self.value(self.position(value) + stride)

    def distance(self, one: float, other: float) -> float:
        return abs(self.position(one) - self.position(other))

    def first_stride(self, value: float) -> float:
        return max(abs(self.position(value)) // _FIRST_STRIDES, 1)

    def longest_stride(self, value: float) -> float:
        return math.inf

    def least_change(self, value: float, resolution: float) -> float:
        return resolution * max(abs(value), self._near_zero * self.unit)

    def inside(self, value: float, one: float, other: float, resolution: float) -> float | None:
        """The nearest to `value` that is clear of both `one` and `other`, if there is room between them."""
        low, high = sorted((one, other))
        least = self.rounded(low + self.least_change(low, resolution))
        most = self.rounded(high - self.least_change(high, resolution))
        return min(max(self.rounded(value), least), max(most, least)) if low < least < high else None

    def jump_between(self, one: float, other: float) -> float | None:
        """Where the probability may jump between the two, if there is just one such place."""
        if self.jumps is None:
            return None
        low, high = (math.floor(ties.steps_in(value, self.jumps)) for value in sorted((one, other)))
        return high * self.jumps if high == low + 1 else None

    def middle(self, one: float, other: float, resolution: float) -> float | None:
        """Halfway, in orders of magnitude if they differ in those."""
        near, far = sorted((one, other), key=abs)
        if near == 0:
            value = far / _TOWARDS_ZERO
        elif far / near > _WIDE:
            value = near * math.sqrt(far / near)
        else:
            value = (near + far) / 2
        return self.inside(value, one, other, resolution)


class _Stepped(Dial):
    """Whole multiples of `unit`."""

    is_stepped = True

    def rounded(self, value: float) -> float:
        return _multiple(round(value / self.unit), self.unit)

    def least_change(self, value: float, resolution: float) -> float:
        return self.unit


class _Logarithmic(Dial):
    """A key of unknown size, whose strides are factors. Its `unit` is the size of its start."""

    _farthest = math.log(_FARTHEST)

    def first_stride(self, value: float) -> float:
        return _FIRST_LOG_STRIDE

    def longest_stride(self, value: float) -> float:
        """A factor of 10, or as far as it has come: an extreme value can be slow to solve."""
        return max(math.log(10), self.distance(value, self.start))


class _Positive(_Logarithmic):
    _near_zero = 0.0

    def position(self, value: float) -> float:
        return math.log(value / self.unit)

    def _value(self, position: float) -> float:
        return self.unit * math.exp(position)


class _TowardsZero(_Positive):
    """The level of a lower tail that ends at 0, to which the answer may be nearer than any one scale resolves."""

    _farthest = math.log(_NEAREST_LEVEL)

    def longest_stride(self, value: float) -> float:
        return math.inf


class _Signed(_Logarithmic):
    """Even within `unit` of 0, and logarithmic beyond."""

    _near_zero = 1e-15  # `unit` is only the starting value, which may be far too large

    def position(self, value: float) -> float:
        return math.asinh(value / self.unit)

    def _value(self, position: float) -> float:
        return self.unit * math.sinh(position)


def _multiple(count: float, unit: float) -> float:
    if math.isinf(count):
        return count
    if unit == 1:
        return int(count)
    value = float(f"{count * unit:.15g}")  # without the product's rounding error
    return int(value) if value.is_integer() else value


def _level_dial(event: Event, key: str) -> Dial:
    levels = levels_of(event)
    start = max(level_of(event), levels.lowest) if math.isfinite(level_of(event)) else levels.lowest
    if levels.step is None and levels.generous < 0 and levels.lowest == 0:
        start = start or levels.scale
        return _TowardsZero(event, key, start, unit=start, generous=-1, jumps=levels.jumps)
    if levels.step is None:
        return Dial(
            event,
            key,
            float(start),
            float(levels.lowest),
            unit=levels.scale,
            generous=levels.generous,
            jumps=levels.jumps,
        )
    steps = (np.floor(ties.steps_in(value, levels.step)) for value in (start, levels.lowest))
    start, lowest = (_multiple(float(count), levels.step) for count in steps)
    return _Stepped(event, key, start, lowest, unit=levels.step, generous=levels.generous)


def _whole_end(accepts: Callable[[float], bool], valid: int, far: int) -> float:
    """The last whole number that is accepted on the way from `valid` to `far`; infinite if `far` is."""
    if accepts(far):
        return math.copysign(math.inf, far)
    while abs(far - valid) > 1:
        middle = (valid + far) // 2
        valid, far = (middle, far) if accepts(middle) else (valid, middle)
    return valid


def _is_valid(event: Event, key: str, value: float) -> bool:
    try:
        with_entry(event, key, value)
    except (InputError, NoMethodError) as error:
        return isinstance(error, UnstableError)
    return True


def dial_of(event: Event, key: str) -> Dial:
    """What a key takes is found by asking its check, so no model has to declare it."""
    if not lacks_level(event) and levels_of(event).generous and key == file_key(levels_of(event).key):
        return _level_dial(event, key)
    inner = key.removeprefix("event.")

    def accepts(value: Any) -> bool:
        return field_accepts(event, inner, value)

    own = entry(event, inner)
    start = own if math.isfinite(own) else 1
    fractions = [value for value in (0.5, 1.5, start, start + 0.5) if value % 1]
    if is_count(event, key) or not any(map(accepts, fractions)):
        lowest, highest = (_whole_end(accepts, int(start), far) for far in (-_LARGEST_WHOLE, _LARGEST_WHOLE))
        return _Stepped(event, key, int(start), lowest, highest)
    size = float(abs(start) or 1)
    if start < 0 or _is_valid(event, inner, -size) or _is_valid(event, inner, -size * _SLIGHTLY):
        is_share = accepts(-1) and not accepts(-1 - _SLIGHTLY)  # such as a loading
        return _Signed(event, key, float(start), lowest=-1.0 if is_share else -math.inf, unit=size)
    is_chance = accepts(1) and not accepts(1 + _SLIGHTLY)
    return _Positive(event, key, size, highest=1.0 if is_chance else math.inf, unit=size)
