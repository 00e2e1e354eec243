"""Arrival processes: ψ_N and the dynamics behind it."""

from ldtools.arrivals.autoregressive import AR1Process
from ldtools.arrivals.cluster import ClusterProcess, HawkesProcess
from ldtools.arrivals.markovian import MAP, MMPP
from ldtools.arrivals.process import ArrivalProcess
from ldtools.arrivals.renewal import PoissonProcess, RenewalProcess
from ldtools.arrivals.time_varying import TimeVaryingProcess

PROCESSES: tuple[type[ArrivalProcess], ...] = (
    PoissonProcess,
    RenewalProcess,
    MMPP,
    MAP,
    AR1Process,
    HawkesProcess,
    ClusterProcess,
    TimeVaryingProcess,
)
