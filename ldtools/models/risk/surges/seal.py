"""The saddle-point approximation of ruin, through the last time that the reserve comes back up through 0.

With S(t) the claims, x(t) = capital + premium · t, f the density of S(t), and φ(t) the chance that a reserve of 0 at
the time t stays positive up to the horizon T,

    P(ruin by T) = P(S(T) > x(T)) + premium ∫ f(x(t), t) φ(t) dt:

Seal's formula, in Asmussen and Albrecher, "Ruin probabilities", chapter V. The tail and the density are taken at their
saddle points. For a steady Poisson rate, φ is E (1 − the claims over the premium from t to T)⁺, by Takács's ballot
theorem. Here it is the least such mean over the stretches that start at t, with claims from a normal law.

Clusters remember the surge that brought ruin, so claims go on faster than usual. Just after t they come at the rate
(∂L/∂t) / (exp r − 1). The excess over their usual rate counts only as far as it outlasts the time 1 / (premium · θ), in
which the premium makes another ruin e times less likely. That is a heuristic, right for no delays and for long ones.
"""

import math

import numpy as np
from scipy import special

from ldtools.core.approximation import saddle_point_tail
from ldtools.models.risk.surges.clusters import ClusterFlow
from ldtools.models.risk.surges.saddles import DEPTH, Flow, Saddles
from ldtools.numerics.arrays import TINY, Array, exp, floats, log

_LAGS = np.geomspace(1e-4, 1, 40)  # of the time that is left
_LEAST_LEFT = 1e-9  # of the horizon


def _log_tail(at: Saddles) -> float:
    """That the claims exceed the reserve at one time."""
    twist, exponent, variance = float(at.twists), float(at.exponents), float(at.variances)
    if math.isinf(exponent):
        return -math.inf
    if twist <= 0:
        return float(special.log_ndtr(math.sqrt(2 * exponent)))
    found = saddle_point_tail(twist, exponent, variance, None)
    return min(math.log(0.5) if found is None else found, -exponent)


def _ballot(means: Array, variances: Array, incomes: Array) -> Array:
    """E (1 − claims / income)⁺."""
    gain, spread = 1 - means / incomes, np.maximum(np.sqrt(variances) / incomes, math.sqrt(TINY))
    score = gain / spread
    return np.clip(gain * special.ndtr(score) + spread * exp(-(score**2) / 2) / math.sqrt(2 * math.pi), 0.0, 1.0)


def _outlasting(flow: ClusterFlow, twist: float, patience: float) -> float:
    """The share of an arrival's descendants who come after an exponential time of mean patience / (premium · θ)."""
    clusters = flow.clusters
    soon = math.exp(clusters.delay.kappa(-flow.insurer.premium * twist / patience))
    if not clusters.cascade:
        return 1 - soon
    branching = clusters.offspring.mean
    return (1 - soon) / (1 - branching * soon) if clusters.is_steady else 1.0


def _staying_up(flow: Flow, at: Saddles, patience: float) -> Array:
    """φ."""
    insurer = flow.insurer
    _, (mean,), (variance,) = insurer.rewards(floats([0.0]))
    left = np.maximum(insurer.horizon - at.times, _LEAST_LEFT * insurer.horizon)
    lags = np.outer(left, _LAGS)
    ends = np.minimum(at.times[:, None] + lags, insurer.horizon)
    epochs = np.maximum(flow.epochs(ends) - flow.epochs(at.times)[:, None], 0.0)
    dispersion: Array | float = 1.0
    if isinstance(flow, ClusterFlow):
        counts = flow.counts
        dispersion = np.interp(lags, flow.landmarks, counts.variances / np.maximum(counts.means, TINY)).clip(min=1.0)
        usual = np.interp(at.times, flow.landmarks, np.gradient(counts.means, flow.landmarks))
        gains = np.expm1(insurer.rewards(np.maximum(at.twists, 0.0)).values)
        excited = np.where(gains > 0, flow.growths(at.times) / np.maximum(gains, TINY), usual)
        share = _outlasting(flow, max(float(flow.best.twists), 0.0), patience)
        epochs = epochs + lags * (share * np.maximum(excited - usual, 0.0))[:, None]
    variances = epochs * (variance + dispersion * mean**2)
    return _ballot(epochs * mean, variances, insurer.premium * lags).min(axis=1)


def log_ruin(flow: Flow, patience: float = 1.0) -> float:
    """`patience` stretches the time within which a cluster's claims count as coming at once."""
    found, least = flow.profile, float(flow.best.costs)
    log_comebacks = -math.inf
    matters = found.exponents < least + 2 * DEPTH
    if flow.insurer.premium and matters.any():
        at, heights = found.at(matters), np.zeros(matters.size)
        densities = exp(least - at.exponents) / np.sqrt(2 * math.pi * np.maximum(at.variances, TINY))
        heights[matters] = flow.insurer.premium * densities * _staying_up(flow, at, patience)
        log_comebacks = float(log(np.trapezoid(heights, found.times))) - least
    # Claims beyond the reserve at any one time are ruin too.
    surest = found.at(int(np.where(found.twists > 0, 0.0, found.exponents).argmax())) if not least else flow.best
    return min(max(float(np.logaddexp(_log_tail(found.at(-1)), log_comebacks)), _log_tail(surest)), -least)
