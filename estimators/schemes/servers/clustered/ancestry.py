"""The own cluster of a typical arrival, twisted as `palm` says: its tables, and how a kernel draws it.

The line of ancestors is drawn backwards from the arrival. Their other children join the heap of those still to be
born, from where the flow gives them descendants like anybody's.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators.samplers.bits import Stream, uniform
from estimators.samplers.heap import push
from estimators.schemes.clusters.grid import Grid
from estimators.schemes.clusters.tables import Twisted, count_cells
from estimators.schemes.clusters.worth import Worth
from estimators.schemes.guided import Drawn, Guided, choose, draw, drawn, guided
from estimators.schemes.servers.clustered.palm import Palm
from estimators.schemes.servers.clustered.past import Past
from ldtools.errors import NoMethodError
from ldtools.numerics.arrays import Array, floats, log
from ldtools.numerics.compiler import inlined

_CENTRE = 0  # of the two kinds of arrival or parent; the other is a child
_LEAST_WORTH = 1e-13  # so that every ancestor can still be drawn
_TOO_MANY = "the cluster of one arrival has more members than a replication can hold"


class Ancestry(NamedTuple):
    first_scored: int  # the bin
    places: Guided  # of the arrival, among the scored bins
    own_kinds: Guided
    delays: Drawn  # back to the parent
    parent_kinds: Guided
    broods: Drawn  # a parent's children, of whom one is in the line
    mean_brood: float


def ancestry_for(past: Past, found: Palm, worth: Worth) -> Ancestry:
    grid, breeding, rewards = past.grid, past.inflow.breeding, past.rewards
    clusters = grid.clusters
    log_above = log(np.maximum(found.above, _LEAST_WORTH))
    log_below = worth.centre - rewards * clusters.count_centres

    def kinds(centre_share: float, as_centre: Array, as_child: Array) -> tuple[Guided, Array]:
        return guided(log(floats([centre_share, 1 - centre_share])), np.stack([as_centre, as_child], axis=-1))

    own_kinds, log_own = kinds(breeding.centre_share, log_below, log_above + log_below * clusters.cascade)
    parent_kinds, _ = kinds(breeding.parent_centre_share, rewards * clusters.count_centres, rewards + log_above)
    scored = slice(past.first_scored, None)
    places, _ = guided(np.log(grid.widths[scored]), log_own[:, None, scored, 0])

    backwards = Grid(clusters, -grid.edges[::-1], cells=grid.delays)
    landing_worth = 1 + backwards.over_landings(found.parent[:, ::-1] - 1)[:, ::-1]
    broods = count_cells(clusters.offspring, worth.offspring_tilt)
    return Ancestry(
        first_scored=past.first_scored,
        places=places,
        own_kinds=own_kinds,
        delays=drawn(grid.delays, log(np.maximum(landing_worth, _LEAST_WORTH))),
        parent_kinds=parent_kinds,
        broods=drawn(broods, log(broods.mean) + worth.offspring_tilt[..., None] * broods.mean),
        mean_brood=float(clusters.offspring.mean),
    )


class Lineage(NamedTuple):
    arrivals: int  # in the line, the typical one first
    pending: int  # the heap's size
    log_bias: float  # of the broods' sizes, which a typical arrival's ancestors have over the plain law


@inlined
def _bear(
    stream: Stream,
    tables: Twisted,
    heap: Array,
    pending: int,
    totals: Array,
    way: int,
    time_bin: int,
    now: float,
    children: int,
) -> int:
    if pending + children > len(heap):
        raise NoMethodError(_TOO_MANY)
    for _ in range(children):
        birth = now + draw(stream, tables.delays, totals, way, time_bin)
        if birth < tables.edges[-1]:
            push(heap, pending, birth)
            pending += 1
    return pending


@inlined
def own_cluster(
    stream: Stream, tables: Twisted, ancestry: Ancestry, heap: Array, line: Array, totals: Array, way: int
) -> Lineage:
    """`line` takes the falling times of the arrival and its ancestors, as far back as the first edge."""
    scored = len(tables.edges) - 1 - ancestry.first_scored
    time_bin = ancestry.first_scored + int(choose(stream, ancestry.places, totals, way, 0, 0, scored))
    now = tables.edges[time_bin] + (tables.edges[time_bin + 1] - tables.edges[time_bin]) * uniform(stream)
    is_centre = choose(stream, ancestry.own_kinds, totals, way, time_bin, 0, 2) == _CENTRE
    children = int(draw(stream, tables.offspring, totals, way, time_bin) + 0.5) if is_centre or tables.cascade else 0
    line[0] = now
    arrivals, pending, log_bias = 1, 0, 0.0
    while True:
        pending = _bear(stream, tables, heap, pending, totals, way, time_bin, now, children)
        now -= math.inf if is_centre else draw(stream, ancestry.delays, totals, way, time_bin)
        if now < tables.edges[0]:
            return Lineage(arrivals, pending, log_bias)
        while now < tables.edges[time_bin]:
            time_bin -= 1
        is_centre = choose(stream, ancestry.parent_kinds, totals, way, time_bin, 0, 2) == _CENTRE
        children = int(draw(stream, ancestry.broods, totals, way, time_bin) + 0.5) - 1
        log_bias += math.log((children + 1) / ancestry.mean_brood)
        if tables.count_centres or not is_centre:
            if arrivals == len(line):
                raise NoMethodError(_TOO_MANY)
            line[arrivals] = now
            arrivals += 1
