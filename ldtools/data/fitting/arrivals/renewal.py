"""Poisson and renewal processes, from the fits of laws to the gaps."""

import math
from functools import partial

from ldtools.arrivals.renewal import PoissonProcess, RenewalProcess
from ldtools.data.fitting.arrivals.fitted import Fitted
from ldtools.data.fitting.arrivals.trace import Trace
from ldtools.data.fitting.laws import rank_laws
from ldtools.data.fitting.result import Refit
from ldtools.laws import Deterministic, Exponential, Law, measure


def _poisson(_: object, trace: Trace) -> PoissonProcess:
    return PoissonProcess(1 / trace.unit, batch=trace.batch)


def _clockwork(_: object, trace: Trace) -> RenewalProcess:
    return RenewalProcess(Deterministic(trace.unit), batch=trace.batch)


def _renewal(refit: Refit, _: object, trace: Trace) -> RenewalProcess:
    return RenewalProcess(refit(trace.gaps * trace.unit), batch=trace.batch)


def fit_poisson(trace: Trace) -> Fitted:
    return Fitted(_poisson(None, trace), -float(trace.gaps.size), 1, _poisson)


def fit_clockwork(trace: Trace) -> Fitted:
    """For gaps that are all equal, and so have no density. The likelihood given is their probability, 1."""
    return Fitted(_clockwork(None, trace), trace.gaps.size * math.log(trace.unit), 1, _clockwork)


def _suits_gaps(law: Law) -> bool:
    """Atoms would make its likelihood a probability, which cannot be compared with densities."""
    return law.support[0] >= 0 and math.isfinite(law.mean) and not measure.has_atoms(law)


def fit_renewals(trace: Trace) -> list[Fitted]:
    fits = []
    for each in rank_laws(trace.gaps * trace.unit).candidates:
        if isinstance(each.model, Law) and not isinstance(each.model, Exponential) and _suits_gaps(each.model):
            process = RenewalProcess(each.model, batch=trace.batch)
            log_likelihood = each.log_likelihood + trace.gaps.size * math.log(trace.unit)
            refit = partial(_renewal, each.refit) if each.refit else None
            fits.append(Fitted(process, log_likelihood, each.parameters, refit))
    return fits
