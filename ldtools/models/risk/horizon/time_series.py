"""P(τ ≤ T) from the transform V(q) = E exp(−qτ).

With an odd number m of half periods in T, and qₖ = q₀ + iπkm/T, the trapezoidal rule on Bromwich's line gives

    P(τ ≤ T) = (m/T) exp(q₀T) Σ' (−1)ᵏ Re V(qₖ)/qₖ,

over k ≥ 0 with the first term halved. Euler's binomial average of the partial sums speeds it up: Abate and Whitt,
"Numerical inversion of Laplace transforms of probability distributions". If τ lies on a lattice of span d, and T
halfway between two of its points, (2/d) sinh(qd/2) replaces q in the denominator and the series is finite.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from ldtools.models.risk.horizon.grid import Reading
from ldtools.models.risk.horizon.layout import Layout
from ldtools.numerics.arrays import Array

FIRST_TERMS = 28  # enough for 9 digits if the probability is smooth in time
_GROWTH = 4 / 3  # of the number of terms
_AVERAGED = 0.55  # the share of the partial sums that the average takes
_FAST = 10  # if more terms cut the change by less than this, there is a kink nearby,
_AT_A_KINK = 100  # and so many times the goal is good enough
_AT_A_JUMP = 3  # one step of the imaginary part is log(4/3) / π of the jump, so with the safety it covers all of it
_SAFETY = 4  # right at a kink the error falls as 1 / terms, and is then 3 times the last change


class Effort(NamedTuple):
    least_terms: int
    most_terms: int  # it stops once it has so many
    goal: float  # relative


class Sum(NamedTuple):
    values: Array  # without the factor exp(q₀T)
    error: float  # absolute, of the first
    terms: int


def highest_frequency(layout: Layout, effort: Effort) -> float:
    return _GROWTH * (effort.most_terms + 1) * spacing(layout)


def spacing(layout: Layout) -> float:
    return math.pi * layout.half_periods / layout.horizon


def _averaged(terms: Array) -> Array:
    averaged = round(_AVERAGED * len(terms))
    beyond_first_sum = np.arange(len(terms)) - (len(terms) - 1 - averaged)
    return special.bdtrc(np.maximum(beyond_first_sum - 1, -1), averaged, 0.5) @ terms


def invert(transform: Callable[[complex], Reading], layout: Layout, span: float | None, effort: Effort) -> Sum:
    least, most, goal = effort
    whole = round(layout.horizon / span + 0.5) if span else math.inf
    factor = layout.half_periods / layout.horizon
    terms: list[Array] = []
    noise, change = 0.0, math.inf
    count = least
    while True:
        for k in range(len(terms), int(min(count, whole))):
            q = complex(layout.discount, k * spacing(layout))
            weight = factor * (-1) ** k / (2 * np.sinh(q * span / 2) / span if span else q) / (1 if k else 2)
            reading = transform(q)
            terms.append(weight * reading.values)
            noise += abs(weight) * reading.noise
        table = np.array(terms)
        if count >= whole:
            return Sum(table.sum(axis=0).real, noise, count)
        whole_total = _averaged(table)
        total, step = whole_total.real, whole_total[0] - _averaged(table[: round(count / _GROWTH)])[0]
        # Every average halves a jump at the horizon alike, but the imaginary parts then never settle.
        before, change = change, max(abs(step.real), _AT_A_JUMP * abs(step.imag))
        if change <= goal * abs(total[0]) + noise and before >= change:
            return Sum(total, _SAFETY * change + noise, count)
        if count >= most or before / _FAST < change <= _AT_A_KINK * goal * abs(total[0]):
            # Near a kink the changes swing about, so one small change proves little.
            return Sum(total, _SAFETY * max(change, before / 2 if before < math.inf else 0.0) + noise, count)
        count = math.ceil(count * _GROWTH)
