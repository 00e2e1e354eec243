"""A Hawkes process with exponential delays, by maximum likelihood.

With branching η, delays of rate β and a mean rate of 1, the intensity before arrival k is 1 − η + ηβ A_k, where
A_k = exp(−β t_k) (A_{k−1} + 1) for the gaps t_k. The log likelihood is the sum of the intensities' logs less the
intensity's integral: Ozaki, "Maximum likelihood estimation of Hawkes' self-exciting point processes". The mean rate is
held at the trace's, so that a queue's load is too, and the unseen past counts with its mean, A_0 = 1/β.
"""

import math

import numpy as np
from scipy.optimize import minimize

from ldtools.arrivals.cluster import HawkesProcess
from ldtools.arrivals.process import ArrivalProcess
from ldtools.data.fitting.arrivals.em import SETTLED
from ldtools.data.fitting.arrivals.fitted import Fitted
from ldtools.data.fitting.arrivals.trace import SHORTEST_GAP, Trace
from ldtools.laws import Exponential
from ldtools.numerics.arrays import Array

_MOST_BRANCHING = 0.999  # there is no steady state at 1
_BRANCHINGS = (0.1, 0.5)  # of the starts
_FADINGS = 10.0 ** np.arange(-3, 4)  # of the starts, in arrivals per mean gap
_FORGOTTEN = 700  # mean delays, after which the exponential would underflow slowly


def log_likelihood(gaps: Array, branching: float, fading: float) -> tuple[float, Array]:
    """Also its derivatives in the branching and in the log of `fading`, which is β."""
    from ldtools.data.fitting.arrivals import kernels

    factors = np.exp(-np.minimum(fading * gaps, _FORGOTTEN))
    memory = np.ones(gaps.size)
    kernels.decay(factors, 1 / fading, memory)
    slopes = -gaps * (np.append(1 / fading, memory[:-1]) + 1)  # becomes the derivative of A in β
    kernels.decay(factors, -1 / fading**2, slopes)
    intensity = 1 - branching + branching * fading * memory
    surplus = gaps.size + 1 / fading - memory[-1] - gaps.sum()  # the integral is the time, plus η times this
    value = np.log(intensity).sum() - gaps.sum() - branching * surplus
    in_branching = ((fading * memory - 1) / intensity).sum() - surplus
    in_fading = branching * (((memory + fading * slopes) / intensity).sum() + 1 / fading**2 + slopes[-1])
    return float(value), np.array([in_branching, fading * in_fading])


def _climb(trace: Trace, branching: float, fading: float) -> Fitted:
    count = trace.gaps.size

    def loss(point: Array) -> tuple[float, Array]:
        value, slope = log_likelihood(trace.gaps, float(point[0]), math.exp(point[1]))
        return -value / count, -slope / count

    bounds = [(0, _MOST_BRANCHING), (-math.log(count), -math.log(SHORTEST_GAP))]
    options = {"ftol": SETTLED / count, "gtol": 0}
    found = minimize(loss, [branching, math.log(fading)], jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    branching, fading = float(found.x[0]), math.exp(found.x[1])
    delay = Exponential(fading / trace.unit)
    process = HawkesProcess(rate=(1 - branching) / trace.unit, branching=branching, delay=delay, batch=trace.batch)
    return Fitted(process, -found.fun * count, 3, refit_hawkes, swing=1 / (fading * (1 - branching)))


def fit_hawkes(trace: Trace) -> Fitted:
    origins = [(branching, float(fading)) for branching in _BRANCHINGS for fading in _FADINGS]
    return _climb(trace, *max(origins, key=lambda origin: log_likelihood(trace.gaps, *origin)[0]))


def refit_hawkes(process: HawkesProcess, trace: Trace) -> ArrivalProcess:
    return _climb(trace, process.branching, trace.unit / process.delay.mean).process
