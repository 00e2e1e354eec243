import math

import numpy as np
import pytest
from scipy import stats

import ldtools as ld


def mixture(probs, rates):
    class Mixture(stats.rv_continuous):
        def _pdf(self, x):
            return sum(p * r * np.exp(-r * x) for p, r in zip(probs, rates, strict=True))

        def _cdf(self, x):
            return 1 - sum(p * np.exp(-r * x) for p, r in zip(probs, rates, strict=True))

    return Mixture(a=0)()


class Both:
    """Atoms, and a share of SciPy's law less `shift` from 0 up to `top`."""

    dist = None

    def __init__(self, atoms, share, peer, shift=0, top=math.inf):
        self.atoms, self.share, self.peer, self.shift, self.top = atoms, share, peer, shift, top

    def support(self):
        return 0, self.top

    def ppf(self, fractions):
        """Of the density alone."""
        below, above = self.peer.cdf([self.shift, self.shift + self.top])
        return self.peer.ppf(below + (above - below) * np.array(fractions)) - self.shift

    def pdf(self, x):
        return self.share * self.peer.pdf(x + self.shift)

    def sf(self, x):
        smooth = self.peer.sf(x + self.shift) - self.peer.sf(self.top + self.shift)
        return self.share * smooth + sum(mass * (x < value) for value, mass in self.atoms.items())


def layer(peer, deductible, limit=math.inf):
    atoms = {0: peer.cdf(deductible)} | ({limit: peer.sf(deductible + limit)} if limit < math.inf else {})
    return Both(atoms, 1, peer, deductible, limit)


def listed(values, masses, end=None):
    distinct, position = np.unique(values, return_inverse=True)
    peer = stats.rv_discrete(values=(distinct, np.bincount(position, masses)))()
    if end:
        peer.support = lambda: (distinct[0], end)
    return peer


K = np.arange(150)
CASES = [
    (ld.Exponential(2), stats.expon(scale=0.5)),
    (ld.Gamma(2.5, 3), stats.gamma(2.5, scale=1 / 3)),
    (ld.Gamma(0.4, 1), stats.gamma(0.4)),
    (ld.HyperExponential([0.8, 0.2], [1, 2]), mixture([0.8, 0.2], [1, 2])),
    (ld.PhaseType([1, 0, 0], [[-2, 2, 0], [0, -2, 2], [0, 0, -2]]), stats.gamma(3, scale=0.5)),
    (ld.Deterministic(2), stats.randint(2, 3)),
    (ld.Uniform(0.5, 2), stats.uniform(0.5, 1.5)),
    (ld.Normal(1, 2), stats.norm(1, 2)),
    (ld.Bernoulli(0.1), stats.bernoulli(0.1)),
    (ld.Poisson(3), stats.poisson(3)),
    (ld.Geometric(0.3), stats.geom(0.3)),
    (ld.Binomial(12, 0.3), stats.binom(12, 0.3)),
    (ld.NegativeBinomial(3, 0.75), stats.nbinom(0.75, 0.2)),
    (ld.Discrete([7, 1, 2, 9], [0.1, 0.6, 0.3, 0]), stats.rv_discrete(values=([1, 2, 7], [0.6, 0.3, 0.1]))()),
    (ld.Weibull(0.5, 1), stats.weibull_min(0.5)),
    (ld.Weibull(2, 3), stats.weibull_min(2, scale=3)),
    (ld.Lognormal(0.2, 0.8), stats.lognorm(0.8, scale=math.exp(0.2))),
    (ld.Lomax(2.5, 1.5), stats.lomax(2.5, scale=1.5)),
    (ld.Pareto(3, 2), stats.pareto(3, scale=2)),
    (ld.GeneralizedPareto(0.3, 2, 1), stats.genpareto(0.3, 1, 2)),
    (ld.GeneralizedPareto(0, 2, 0.5), stats.genpareto(0, 0.5, 2)),
    (ld.GeneralizedPareto(-0.4, 2), stats.genpareto(-0.4, 0, 2)),
    (ld.Mixture([0.8, 0.2], [ld.Exponential(1), ld.Gamma(1, 2)]), mixture([0.8, 0.2], [1, 2])),
    (ld.Mixture([0.3, 0.7], [ld.Deterministic(2), ld.Lomax(3.5, 2)]), Both({2: 0.3}, 0.7, stats.lomax(3.5, scale=2))),
    (
        ld.Mixture([0.5, 0.5], [ld.Poisson(3), ld.Empirical([0, 5])]),
        listed([*K, 0, 5], [*stats.poisson.pmf(K, 3) / 2, 0.25, 0.25], math.inf),
    ),
    (ld.Layer(ld.Layer(ld.Lomax(0.8, 1), 0.25, 6.25), 0.25), layer(stats.lomax(0.8), 0.5, 6)),
    (ld.Layer(ld.Poisson(3), 2), listed(np.maximum(K - 2, 0), stats.poisson.pmf(K, 3), math.inf)),
    (ld.Custom("6*x*(1 - x)", (0, 1)), stats.beta(2, 2)),
    (ld.Empirical([1, 2, 2, 7]), stats.rv_discrete(values=([1, 2, 7], [0.25, 0.5, 0.25]))()),
]
every_law = pytest.mark.parametrize("law, peer", CASES, ids=[law.key for law, _ in CASES])


def tilts(law):
    return [-0.7] + [min(0.4 * law.domain.high, 0.3)] * (law.domain.high > 0)
