"""Ruin within a horizon, each with a way to its true value."""

import functools
import math

import numpy as np
from scipy import stats

import ldtools as ld
from tests.models.risk.references import claim_by_claim, marks_chain, seal_for_unit_claims
from tests.support import BURSTY

UNIT = ld.Exponential(1)
ONE_STAGE = (0, 1)


def poisson(rate, premium, capital, horizon, batch=None, stages=ONE_STAGE):
    event = ld.RiskModel(ld.PoissonProcess(rate, batch=batch), UNIT, premium).ruin(capital, horizon)
    return event, lambda: marks_chain(-rate, rate, [1], stages, 1, premium, capital, horizon)


def storms(onset, end, rates, premium, capital, horizon):
    generator = np.array([[-onset, onset], [end, -end]])
    initial = np.array([end, onset]) / (onset + end)
    event = ld.RiskModel(ld.MMPP(generator, rates), UNIT, premium).ruin(capital, horizon)
    arriving = np.diag(rates)
    return event, lambda: marks_chain(generator - arriving, arriving, initial, ONE_STAGE, 1, premium, capital, horizon)


def known(arrivals, claims, premium, capital, horizon, truth):
    return ld.RiskModel(arrivals, claims, premium).ruin(capital, horizon), lambda: truth


_SLOTTED = ld.Discrete([0, 1, 5], [0.5, 0.4, 0.1])
_CASES = {
    "exponential": poisson(1, 1.1, 100, 100),
    "no capital": poisson(1, 1.1, 0, 5),
    "a moment": poisson(1, 1.1, 30, 1e-4),
    "no premium": poisson(3, 0, 60, 4),
    "no loading": poisson(1, 1, 100, 200),
    "not rare": poisson(1, 0.5, 20, 100),
    "deep": poisson(1, 1.5, 300, 10),
    "batches": poisson(1, 6, 100, 5, ld.Poisson(5), stats.poisson.pmf(range(100), 5)),
    "storm": storms(1e-3, 1, [1, 30], 2, 80, 3),
    "on and off": storms(0.1, 0.1, [0, 3], 2, 50, 10),
    # These four are from the marks chain too, and the next from Seal's formula.
    "other units": known(ld.PoissonProcess(1e-3), ld.Exponential(1e-6), 1100, 1e8, 1e5, 1.7102619492e-10),
    "premium too low": known(ld.PoissonProcess(2), ld.Gamma(3, 3), 1.8, 80, 20, 4.8026515511e-16),
    "renewal": known(ld.RenewalProcess(ld.Gamma(2, 2)), UNIT, 1.2, 60, 30, 4.6008878345e-12),
    "mmpp": known(BURSTY, ld.Gamma(2, 2), 5, 120, 10, 2.1430458945e-16),
    "lomax": known(ld.PoissonProcess(10), ld.Lomax(2.5, 1.5), 12, 300, 1, 1.7638495768e-5),
    # With no premium the loss is the sum, and n Lévy claims add up to n² times one.
    "no mean": known(
        ld.PoissonProcess(4),
        ld.Custom("exp(-1/(2*x)) / sqrt(2*pi*x**3)", (0, math.inf)),
        0,
        1e4,
        0.5,
        sum(stats.poisson.pmf(n, 2) * math.erf(n / math.sqrt(2e4)) for n in range(60)),
    ),
    "thirds": known(
        ld.PoissonProcess(2), ld.Deterministic(1 / 3), 2.5 / 3, 20 / 3, 8, seal_for_unit_claims(2, 2.5, 20, 8)
    ),
    "months": known(
        ld.RenewalProcess(ld.Deterministic(1 / 12)),
        _SLOTTED,
        12,
        25,
        2,
        claim_by_claim(_SLOTTED.values, _SLOTTED.probs, 1, 25, 24),
    ),
}
NAMES = list(_CASES)


@functools.cache
def case(name):
    event, truth = _CASES[name]
    return event, truth()
