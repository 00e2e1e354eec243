"""Which arrivals can be drawn, and which twisted."""

from ldtools.arrivals.cluster import clusters_of
from ldtools.arrivals.process import ArrivalProcess
from ldtools.arrivals.time_varying import intensity_of
from ldtools.core.methods import NotForThis


def refuses_other_arrivals(process: ArrivalProcess) -> str | None:
    if clusters_of(process) is None and intensity_of(process) is None:
        return NotForThis("it is for cluster or time-varying arrivals")
    return None


def refuses_twist(process: ArrivalProcess) -> str | None:
    if reason := refuses_other_arrivals(process):
        return reason
    clusters = clusters_of(process)
    if any(law and law.heavy_tailed for law in (process.batch, clusters and clusters.offspring)):
        return "a heavy-tailed batch or offspring has no twist; cap it with a layer, or use crude at a finite time"
    return None


def refuses_clusters(process: ArrivalProcess) -> str | None:
    return refuses_twist(process) if clusters_of(process) else NotForThis("it is for cluster arrivals")


def refuses_rate(process: ArrivalProcess) -> str | None:
    return refuses_twist(process) if intensity_of(process) else NotForThis("it is for time-varying arrivals")
