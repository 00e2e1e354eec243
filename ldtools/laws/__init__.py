"""Probability laws: symbolic κ and its domain, hazard, moments and tilts."""

from ldtools.laws.bernoulli import Bernoulli
from ldtools.laws.binomial import Binomial, NegativeBinomial
from ldtools.laws.custom import Custom
from ldtools.laws.deterministic import Deterministic
from ldtools.laws.exponential import Exponential
from ldtools.laws.gamma import Gamma
from ldtools.laws.generalized_pareto import GeneralizedPareto
from ldtools.laws.geometric import Geometric
from ldtools.laws.hyperexponential import HyperExponential
from ldtools.laws.law import Law
from ldtools.laws.layer import Layer
from ldtools.laws.listed import Discrete
from ldtools.laws.lognormal import Lognormal
from ldtools.laws.lomax import Lomax
from ldtools.laws.mixture import Mixture
from ldtools.laws.normal import Normal
from ldtools.laws.pareto import Pareto
from ldtools.laws.phase_type import PhaseType
from ldtools.laws.poisson import Poisson
from ldtools.laws.uniform import Uniform
from ldtools.laws.weibull import Weibull

LAWS: tuple[type[Law], ...] = (
    Bernoulli,
    Binomial,
    Custom,
    Deterministic,
    Discrete,
    Exponential,
    Gamma,
    GeneralizedPareto,
    Geometric,
    HyperExponential,
    Layer,
    Lognormal,
    Lomax,
    Mixture,
    NegativeBinomial,
    Normal,
    Pareto,
    PhaseType,
    Poisson,
    Uniform,
    Weibull,
)
