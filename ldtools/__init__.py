"""The mathematics of rare events: describe a model once, then ask for rates, approximations and exact values."""

from ldtools.arrivals import MAP, MMPP, AR1Process, ArrivalProcess, PoissonProcess, RenewalProcess
from ldtools.arrivals.dynamics import Transition
from ldtools.asymptotics import approximate, rate
from ldtools.asymptotics.approximation import Approximation
from ldtools.asymptotics.rate_result import Rate
from ldtools.errors import InputError, LdtoolsError, NoMethodError
from ldtools.files.empirical import Empirical
from ldtools.files.problem import load
from ldtools.laws import (
    Bernoulli,
    Custom,
    Deterministic,
    Exponential,
    Gamma,
    Geometric,
    HyperExponential,
    Law,
    Lognormal,
    Lomax,
    Normal,
    Pareto,
    PhaseType,
    Poisson,
    Uniform,
    Weibull,
)
from ldtools.models import BirthDeath, Event, InfiniteServerQueue, RiskModel, SingleServerQueue, Sum
from ldtools.numerics.symbolic import Formula
from ldtools.solvers.answer import exact
from ldtools.solvers.exact_result import Exact, Quantity
from ldtools.solvers.laplace import invert_laplace
from ldtools.solvers.passage_laplace import mean_passage_time, passage_density
from ldtools.solvers.sizing import Sizing, size

__all__ = [
    "AR1Process",
    "Approximation",
    "ArrivalProcess",
    "Bernoulli",
    "BirthDeath",
    "Custom",
    "Deterministic",
    "Empirical",
    "Event",
    "Exact",
    "Exponential",
    "Formula",
    "Gamma",
    "Geometric",
    "HyperExponential",
    "InfiniteServerQueue",
    "InputError",
    "Law",
    "LdtoolsError",
    "Lognormal",
    "Lomax",
    "MAP",
    "MMPP",
    "NoMethodError",
    "Normal",
    "Pareto",
    "PhaseType",
    "Poisson",
    "PoissonProcess",
    "Quantity",
    "Rate",
    "RenewalProcess",
    "RiskModel",
    "SingleServerQueue",
    "Sizing",
    "Sum",
    "Transition",
    "Uniform",
    "Weibull",
    "approximate",
    "exact",
    "invert_laplace",
    "load",
    "mean_passage_time",
    "passage_density",
    "rate",
    "size",
]
