"""Numbers m · 2^e with an exponent of their own, so that no probability underflows. None is negative."""

import math
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from scipy import sparse

from ldtools.numerics import precision
from ldtools.numerics.arrays import Array
from ldtools.numerics.compiler import inlined

NOTHING = -(2**60)  # the exponent of 0; two of them can be added
_BIAS, _FRACTION_BITS = 1023, 52  # of a double
_VANISHES = 1100  # a double that is halved so often is 0

Number = Any  # one such number in Python, as an mpf


def number(mantissa: float, exponent: int = 0) -> Number:
    ctx = precision.context(20)
    return ctx.ldexp(ctx.mpf(float(mantissa)), int(exponent))


def _shifted(mantissas: Array, shifts: Array) -> Array:
    with np.errstate(under="ignore", over="ignore"):
        return np.ldexp(mantissas, np.clip(shifts, -_VANISHES, _VANISHES).astype(np.int32))


class Wide(NamedTuple):
    """An array of them."""

    mantissas: Array
    exponents: Array

    @classmethod
    def of(cls, values: Array, exponents: Array | int = 0) -> "Wide":
        """values · 2^exponents, with mantissas in [1, 2)."""
        halves, more = np.frexp(values)
        return cls(2 * halves, np.where(halves > 0, more.astype(np.int64) - 1 + exponents, NOTHING))

    @classmethod
    def zeros(cls, *shape: int) -> "Wide":
        return cls(np.zeros(shape), np.full(shape, NOTHING))

    @classmethod
    def from_logs(cls, logs: Array) -> "Wide":
        exponents = np.round(logs / math.log(2))
        return cls.of(np.exp(logs - exponents * math.log(2)), exponents.astype(np.int64))

    @classmethod
    def from_numbers(cls, numbers: list[Number]) -> "Wide":
        mantissas, exponents = zip(*map(precision.context(20).frexp, numbers), strict=True)
        return cls.of(np.array(mantissas, float), np.array(exponents))

    def at(self, where: Any) -> "Wide":
        return Wide(self.mantissas[where], self.exponents[where])

    def numbers(self) -> list[Number]:
        return list(map(number, *self))

    def doubles(self, unit: Array | int = 0) -> Array:
        """In units of 2^unit."""
        return _shifted(self.mantissas, self.exponents - unit)

    def plus(self, other: "Wide") -> "Wide":
        top = np.maximum(self.exponents, other.exponents)
        return Wide.of(self.doubles(top) + other.doubles(top), top)

    def times(self, factor: Number) -> "Wide":
        mantissa, exponent = precision.context(20).frexp(factor)
        return Wide.of(self.mantissas * float(mantissa), self.exponents + exponent)

    def ratios_to(self, other: "Wide") -> Array:
        """Where either is not 0."""
        either = (self.mantissas > 0) | (other.mantissas > 0)
        with np.errstate(divide="ignore"):
            quotients = self.mantissas[either] / other.mantissas[either]
        return _shifted(quotients, (self.exponents - other.exponents)[either])

    def dot(self, columns: sparse.csc_array) -> list[Number]:
        sums = []
        for first, last in zip(columns.indptr[:-1], columns.indptr[1:], strict=True):
            rows = self.at(columns.indices[first:last])
            terms = Wide.of(rows.mantissas * columns.data[first:last], rows.exponents)
            top = terms.exponents.max(initial=NOTHING)
            sums.append(number(terms.doubles(top).sum(), top))
        return sums


@intrinsic
def _as_double(typing_context: Any, bits: Any) -> Any:
    return types.float64(types.int64), lambda context, builder, _, given: builder.bitcast(given[0], ir.DoubleType())


@intrinsic
def _as_bits(typing_context: Any, value: Any) -> Any:
    return types.int64(types.float64), lambda context, builder, _, given: builder.bitcast(given[0], ir.IntType(64))


@inlined
def power_of_two(exponent: int) -> float:
    """0 if it is too small for a double."""
    return _as_double(max(exponent + _BIAS, 0) << _FRACTION_BITS)


@inlined
def normal(mantissa: float, exponent: int) -> tuple[float, int]:
    """The same number with its mantissa in [1, 2)."""
    shift = (_as_bits(mantissa) >> _FRACTION_BITS) - _BIAS
    return mantissa * power_of_two(-shift), exponent + shift if mantissa > 0 else NOTHING


@inlined
def add(first: float, first_exponent: int, second: float, second_exponent: int) -> tuple[float, int]:
    """It has no branch, so that loops over it are vectorised. Mantissas must be far from the ends of their range."""
    top = max(first_exponent, second_exponent)
    return first * power_of_two(first_exponent - top) + second * power_of_two(second_exponent - top), top
