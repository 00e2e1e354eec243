"""The mathematics of rare events: describe a model once, then ask for rates, approximations and exact values."""

from ldtools.arrivals import MAP, MMPP, ArrivalProcess, PoissonProcess, RenewalProcess
from ldtools.asymptotics import approximate, rate
from ldtools.asymptotics.approximation import Approximation
from ldtools.asymptotics.rate_result import Rate
from ldtools.errors import InputError, LdtoolsError, NoMethodError
from ldtools.files.problem import load
from ldtools.laws import (
    Bernoulli,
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
from ldtools.models import Event, InfiniteServerQueue, Sum
from ldtools.numerics.symbolic import Formula
from ldtools.solvers import exact
from ldtools.solvers.exact_result import Exact

__all__ = [
    "Approximation",
    "ArrivalProcess",
    "Bernoulli",
    "Deterministic",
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
    "Rate",
    "RenewalProcess",
    "Sum",
    "Uniform",
    "Weibull",
    "approximate",
    "exact",
    "load",
    "rate",
]
