"""Poisson and renewal processes, from the fits of laws to the gaps."""

import math
from functools import partial

import numpy as np

from ldtools.arrivals.renewal import PoissonProcess, RenewalProcess
from ldtools.data.fitting.arrivals.fitted import Fitted
from ldtools.data.fitting.arrivals.trace import Trace
from ldtools.data.fitting.laws import rank_laws
from ldtools.data.fitting.result import Refit
from ldtools.laws import Deterministic, Discrete, Exponential, Law, measure

_DECIMALS = 5  # of the mean gap, to which gaps agree if they differ only by the timestamps' rounding error
_MOST_LENGTHS = 30
_GAPS_PER_LENGTH = 10


def _poisson(_: object, trace: Trace) -> PoissonProcess:
    return PoissonProcess(rate=1 / trace.unit, batch=trace.batch)


def _frequencies(trace: Trace) -> Discrete:
    _, which, counts = np.unique(np.round(trace.gaps, _DECIMALS), return_inverse=True, return_counts=True)
    values = np.bincount(which, trace.gaps) / counts * trace.unit  # given to 12 digits, so that a lattice stays one
    return Discrete(tuple(float(f"{value:.12g}") for value in values), (counts / counts.sum()).tolist())


def _slotted(_: object, trace: Trace) -> RenewalProcess:
    law = _frequencies(trace)
    return RenewalProcess(gaps=law if len(law.values) > 1 else Deterministic(law.values[0]), batch=trace.batch)


def _renewal(refit: Refit, _: object, trace: Trace) -> RenewalProcess:
    return RenewalProcess(gaps=refit(trace.gaps * trace.unit), batch=trace.batch)


def fit_poisson(trace: Trace) -> Fitted:
    return Fitted(_poisson(None, trace), -float(trace.gaps.size), 1, _poisson)


def fit_slotted(trace: Trace) -> list[Fitted]:
    """Gaps of a few lengths, with their frequencies. For a density, each is spread over the least distance of two."""
    values, counts = np.unique(np.round(trace.gaps, _DECIMALS), return_counts=True)
    if values.size > min(_MOST_LENGTHS, trace.gaps.size / _GAPS_PER_LENGTH) or not values[0]:
        return []
    width = np.diff(values, prepend=0).min()
    log_likelihood = float(counts @ np.log(counts / counts.sum() / width))
    return [Fitted(_slotted(None, trace), log_likelihood, values.size, _slotted)]


def _suits_gaps(law: Law) -> bool:
    """Atoms would make its likelihood a probability, which cannot be compared with densities."""
    return law.support[0] >= 0 and math.isfinite(law.mean) and not measure.has_atoms(law)


def fit_renewals(trace: Trace) -> list[Fitted]:
    fits = fit_slotted(trace)
    gaps = trace.gaps * trace.unit
    for each in rank_laws(gaps).candidates:
        if isinstance(each.model, Law) and not isinstance(each.model, Exponential) and _suits_gaps(each.model):
            process = RenewalProcess(gaps=each.model, batch=trace.batch)
            # Not the candidate's own, which for rounded gaps may be a probability.
            log_likelihood = float((each.model.log_density(gaps) + math.log(trace.unit)).sum())
            refit = partial(_renewal, each.refit) if each.refit else None
            fits.append(Fitted(process, log_likelihood, each.parameters, refit))
    return [fitted for fitted in fits if math.isfinite(fitted.log_likelihood)]
