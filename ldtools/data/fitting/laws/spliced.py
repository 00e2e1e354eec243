"""The data up to a threshold u, and above it a generalized Pareto law for the excess X − u.

That is the limit of nearly every law's excess as u grows: Pickands, "Statistical inference using extreme order
statistics". A low u biases the tail and a high one leaves few values. So u starts with a tenth of the data above it,
and that share is halved until the Anderson–Darling test accepts the tail: Choulakian and Stephens, "Goodness-of-fit
tests for the generalized Pareto distribution".

Atoms at the data would have an endless likelihood beside a density. So the body is scored as a histogram, which pays
for each of its bins like any other parameter.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ldtools.data.fitting.criterion import schwarz
from ldtools.data.fitting.laws.continuous import excess_over
from ldtools.data.fitting.laws.observed import Fitted, Observed
from ldtools.errors import NoMethodError
from ldtools.laws import Discrete, GeneralizedPareto, Mixture
from ldtools.laws.atoms import two_points_a_bin
from ldtools.laws.discrete import Table
from ldtools.numerics.arrays import EPSILON

_FIRST_SHARE = 0.1
_FEWEST = 25  # values in a tail; ξ then has a standard error of about 0.25
FEWEST_VALUES = 2 * _FEWEST  # for a body as well
_FEWEST_DISTINCT = 4  # for two parameters and a test
_ACCEPTED = 0.8  # A², which a true tail with both parameters fitted exceeds about one time in ten
_CUTS = 8  # of the body by rank, and as many by size; each bin becomes two atoms, which solvers must each resolve
_MOST_ATOMS = 2 * (2 * _CUTS - 1)  # the two kinds of cut share the first
_MOST_BINS = 1024  # of the histogram


class _Tail(NamedTuple):
    share: float  # that was aimed at; ties may leave less
    threshold: float
    fitted: Fitted
    misfit: float  # A²


def _anderson_darling(fitted: Fitted, data: Observed) -> float:
    """A² = n ∫ (Fₙ − F)² / (F (1 − F)) dF, as a sum over the gaps between values, which ties do not inflate."""
    gaps = data.values[:-1] + (data.step or np.diff(data.values)) / 2
    expected = np.clip(-np.expm1(fitted.law.log_survival(gaps)), EPSILON, 1 - EPSILON)
    seen = data.counts.cumsum()[:-1] / data.size
    widths = np.diff(expected, prepend=0, append=1)
    weights = (widths[:-1] + widths[1:]) / 2 / (expected * (1 - expected))
    return data.size * float(weights @ (seen - expected) ** 2)


def _tail(data: Observed, share: float) -> _Tail | None:
    threshold = data.quantile(1 - share) + data.step / 2
    above = data.part(data.values > threshold)
    if above.values.size < _FEWEST_DISTINCT:
        return None
    fitted = excess_over(threshold, above)
    return _Tail(share, threshold, fitted, _anderson_darling(fitted, above))


def chosen_tail(data: Observed) -> _Tail | None:
    """The first that the test accepts, or else the one that comes nearest."""
    if data.size < FEWEST_VALUES:
        return None
    share, tails = max(_FIRST_SHARE, _FEWEST / data.size), []
    while round(share * data.size) >= _FEWEST and (tail := _tail(data, share)):
        if tail.misfit <= _ACCEPTED:
            return tail
        tails.append(tail)
        share /= 2
    return min(tails, key=lambda tail: tail.misfit, default=None)


def _summary(body: Observed) -> Discrete:
    """At most 30 atoms, with the first three moments of the data in each bin."""
    values, shares = body.values, body.counts / body.size
    if values.size > _MOST_ATOMS:
        low, width = values[0], values[-1] - values[0]
        even, scaled = np.arange(_CUTS) / _CUTS, (values - low) / width
        cuts = np.append(even, scaled[body.position(even)])
        scaled, log_shares = two_points_a_bin(Table(scaled, np.log(shares)), cuts)
        values, shares = low + width * scaled, np.exp(log_shares)
    return Discrete(tuple(values), tuple(shares))


def _histogram(body: Observed, bins: int, threshold: float) -> tuple[float, int]:
    """Its log likelihood, and how many bins ties have left. They hold equal shares of the values."""
    starts = np.unique(np.append(0, body.position(np.arange(1, bins) / bins) + 1))
    starts = starts[starts < body.values.size]
    edges = (body.values[starts[1:] - 1] + body.values[starts[1:]]) / 2
    widths = np.diff(edges, prepend=body.values[0] - body.step / 2, append=threshold)
    counts = np.add.reduceat(body.counts, starts)
    return float(counts @ np.log(counts / body.size / widths)), starts.size


def _joined(data: Observed, tail: _Tail | None) -> Fitted:
    if tail is None or tail.threshold <= data.lowest:
        raise NoMethodError("too few of the values differ")
    law = tail.fitted.law
    assert isinstance(law, GeneralizedPareto)
    body = data.part(data.values <= tail.threshold)
    count = data.size - body.size
    share = count / data.size
    histograms = (_histogram(body, 2**power, tail.threshold) for power in range(_MOST_BINS.bit_length()))
    of_body, bins = min(histograms, key=lambda each: schwarz(each[0], each[1], data.size))
    of_split = count * math.log(share) + body.size * math.log1p(-share)
    note = f"the {count:,} values above the threshold {tail.threshold:.6g} have a generalized Pareto tail"
    return Fitted(
        Mixture((1 - share, share), (_summary(body), law)),
        of_body + of_split + tail.fitted.log_likelihood,
        parameters=bins + 3,  # the lower edge of each bin, the threshold, and the tail's two
        again=partial(_with_share, tail.share),
        figures={"shape": law.shape, "threshold": tail.threshold},
        notes=(f"{note} with ξ = {law.shape:.3f}",),
        smooth_from=tail.threshold,
    )


def _with_share(share: float, data: Observed) -> Fitted:
    return _joined(data, _tail(data, share))


def spliced(data: Observed) -> Fitted:
    if data.size < FEWEST_VALUES:
        raise NoMethodError(f"a body and a tail need {FEWEST_VALUES} values")
    return _joined(data, chosen_tail(data))
