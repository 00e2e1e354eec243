"""The mathematics of rare events: describe a model once, then ask for rates, approximations and exact values."""

from ldtools.arrivals import (
    MAP,
    MMPP,
    AR1Process,
    ArrivalProcess,
    ClusterProcess,
    HawkesProcess,
    PoissonProcess,
    RenewalProcess,
    TimeVaryingProcess,
)
from ldtools.arrivals.dynamics import Transition
from ldtools.arrivals.simulated import SimulatedProcess
from ldtools.core.approximation import Approximation
from ldtools.core.event import Event
from ldtools.core.exact import Exact, Quantity
from ldtools.core.rate import Rate
from ldtools.core.uncertainty import Uncertainty
from ldtools.data.empirical import Empirical
from ldtools.data.fitting.result import Fit
from ldtools.data.fitting.verb import fit
from ldtools.data.problem import load
from ldtools.errors import InputError, LdtoolsError, NoMethodError
from ldtools.laws import (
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
    Law,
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
from ldtools.models import BirthDeath, InfiniteServerQueue, MarkovModel, Queue, RiskModel, SingleServerQueue, Sum
from ldtools.models.birth_death.exact import mean_passage_time, passage_density
from ldtools.numerics.symbolic import Formula
from ldtools.verbs.approximate import approximate
from ldtools.verbs.exact import exact
from ldtools.verbs.laplace import invert_laplace
from ldtools.verbs.moments import excess, mean
from ldtools.verbs.rate import rate
from ldtools.verbs.size import size
from ldtools.verbs.sizing.result import Sizing

__all__ = [
    "MAP",
    "MMPP",
    "AR1Process",
    "Approximation",
    "ArrivalProcess",
    "Bernoulli",
    "Binomial",
    "BirthDeath",
    "ClusterProcess",
    "Custom",
    "Deterministic",
    "Discrete",
    "Empirical",
    "Event",
    "Exact",
    "Exponential",
    "Fit",
    "Formula",
    "Gamma",
    "GeneralizedPareto",
    "Geometric",
    "HawkesProcess",
    "HyperExponential",
    "InfiniteServerQueue",
    "InputError",
    "Law",
    "Layer",
    "LdtoolsError",
    "Lognormal",
    "Lomax",
    "MarkovModel",
    "Mixture",
    "NegativeBinomial",
    "NoMethodError",
    "Normal",
    "Pareto",
    "PhaseType",
    "Poisson",
    "PoissonProcess",
    "Quantity",
    "Queue",
    "Rate",
    "RenewalProcess",
    "RiskModel",
    "SimulatedProcess",
    "SingleServerQueue",
    "Sizing",
    "Sum",
    "TimeVaryingProcess",
    "Transition",
    "Uncertainty",
    "Uniform",
    "Weibull",
    "approximate",
    "exact",
    "excess",
    "fit",
    "invert_laplace",
    "load",
    "mean",
    "mean_passage_time",
    "passage_density",
    "rate",
    "size",
]
