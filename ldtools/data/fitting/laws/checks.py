"""What is to be said of the data, and of a law that was fitted to them.

The test of the tail: if the law is true, the number of the n values that reach x is binomial with the chance P(X ≥ x).
That is tried both ways at the largest value, the 2nd, the 4th and so on through the top tenth, with Bonferroni's
correction. A fitted law leans towards its data, so a true family fails less often than the level says.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from ldtools.data.fitting.laws.observed import Fitted, Observed, thinned
from ldtools.data.fitting.laws.spliced import FEWEST_VALUES
from ldtools.laws.law import Law
from ldtools.numerics.arrays import LOG_10, Array, exp

_IMPLAUSIBLE = 0.01  # the level of the test of the tail
_TOP_SHARE = 0.1
_KOLMOGOROV = 1.63  # over √n: the distance that a true law exceeds once in 100
_MATERIAL = 0.05  # a smaller distance is no cause for alarm, however many values show it
_FEW = 30  # distinct values, among which piles and edges mean nothing
_PILE = 5  # values that equal the largest, and many times as many as equal the next, are no accident
_FINE = 0.01  # of the width of the bulk; finer rounding changes nothing
_ABRUPT = 3  # the lowest tenth is this many times narrower than both its distance from 0 and the next four tenths


class TailTest(NamedTuple):
    p_value: float
    complaint: str

    @property
    def has_failed(self) -> bool:
        return self.p_value < _IMPLAUSIBLE


def _slack(data: Observed, values: Array) -> Array:
    """How far below a value to look for P(X ≥ x)."""
    return np.maximum(data.step / 2, np.spacing(abs(values)))


def _expected(log_count: float) -> str:
    if log_count == -math.inf:
        return "none"
    return f"{math.exp(log_count):,.3g}" if log_count > -300 * LOG_10 else f"10^{log_count / LOG_10:.0f}"


def tail_test(fitted: Fitted, data: Observed) -> TailTest:
    size, at_least = data.size, data.counts[::-1].cumsum()[::-1]
    ranks = 2 ** np.arange(max(int(_TOP_SHARE * size), 1).bit_length())
    tried = np.unique(data.position((size - ranks + 0.5) / size))
    tried = tried[data.values[tried] > fitted.smooth_from]
    values, reaching = data.values[tried], at_least[tried]
    exceeding = reaching - data.counts[tried]
    log_reach = fitted.law.log_survival(values - _slack(data, values))
    log_exceed = fitted.law.log_survival(values + data.step / 2)
    too_many = special.betainc(reaching, size - reaching + 1, exp(log_reach))
    too_few = special.betainc(size - exceeding, exceeding + 1, -np.expm1(log_exceed))
    level = _IMPLAUSIBLE / (2 * tried.size)
    if too_many.min() < max(level, too_few.min()):
        k = np.flatnonzero(too_many <= max(level, too_many.min()))[-1]  # the largest value that shows it
        complaint = (
            f"the largest observations are implausible under this law, so it understates the risk: it expects "
            f"{_expected(log_reach[k] + math.log(size))} of {values[k]:.6g} or more, and the data have {reaching[k]:,}"
        )
    else:
        k = too_few.argmin()
        complaint = (
            f"this law's tail is heavier than the data's: it expects {_expected(log_exceed[k] + math.log(size))} "
            f"above {values[k]:.6g}, and the data have {exceeding[k]:,}"
        )
    return TailTest(min(2 * tried.size * float(min(too_many.min(), too_few.min())), 1.0), complaint)


def _distance(law: Law, data: Observed) -> float:
    """Kolmogorov's, between the law's distribution function and the data's."""
    tried = np.unique(data.values.searchsorted(thinned(data).values).clip(max=data.values.size - 1))
    exceeding = 1 - data.counts.cumsum()[tried] / data.size
    return float(abs(exp(law.log_survival(data.values[tried] + data.step / 2)) - exceeding).max())


def misfits(fitted: Fitted, data: Observed, tail: TailTest) -> Iterator[str]:
    """How the data refute a law, the gravest first."""
    if tail.has_failed:
        yield tail.complaint
    if math.isinf(fitted.smooth_from):
        misfit = _distance(fitted.law, data)
        if misfit > max(_KOLMOGOROV / math.sqrt(data.size), _MATERIAL):
            yield f"this law misses the bulk of the data: its distribution function is off by up to {misfit:.2f}"


def drawbacks(law: Law) -> Iterator[str]:
    if math.isinf(law.mean):
        yield "this law has no mean, so no queue is stable with it and no premium is enough; a layer can limit it"
    if math.isfinite(end := law.support[1]):
        yield f"this law ends at {end:.6g}; if larger values can occur, the real risk is higher"


def warnings_of_data(data: Observed) -> Iterator[str]:
    if data.size < FEWEST_VALUES:
        yield f"a sample of {data.size} says little of which law holds, and nothing of its tail"
    if data.values.size > _FEW and data.counts[-1] >= _PILE * data.counts[-_PILE:-1].max():
        yield (
            f"{data.counts[-1]:,} values equal the largest, {data.values[-1]:.6g}, as if capped by a limit or a "
            "time-out; the fits take them as they are, and say nothing of what lay beyond"
        )


def notes_of_data(data: Observed) -> Iterator[str]:
    least, tenth, median = data.values[0], data.quantile(0.1), data.quantile(0.5)
    if data.values.size > _FEW and _ABRUPT * (tenth - least) < min(least, median - tenth):
        yield f"the values start abruptly at {least:.6g}; if smaller ones went unrecorded, the laws leave them out too"
    if data.step > _FINE * (median - tenth) > 0:
        yield f"the values are taken as rounded to the nearest {data.step:.6g}"
