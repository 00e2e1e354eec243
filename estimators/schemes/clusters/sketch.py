"""Slow and simple draws of twisted clusters, for pictures. An arrival is placed anywhere in its bin."""

from typing import NamedTuple

import numpy as np

from estimators.schemes.clusters import worth
from estimators.schemes.clusters.grid import Grid
from estimators.schemes.sketch import MAX_STEPS, Random, drawer
from ldtools.arrivals.branching import Clusters
from ldtools.errors import NoMethodError
from ldtools.numerics.arrays import Array, exp, floats

_LARGEST_CLUSTER = 10_000  # that is drawn in full; at the end of the domain their mean size is infinite
_MOST_TRIES = 2000


class Epochs(NamedTuple):
    """In the order of time."""

    times: Array
    bins: Array


def twisted_epochs(grid: Grid, times: Array, found: worth.Worth, rng: Random) -> Epochs:
    """Under the first way. `times` are the real times of the grid's edges."""
    if not worth.epochs(grid, found)[0].sum() < MAX_STEPS:
        raise NoMethodError(f"a path has more than {MAX_STEPS:,} arrivals, which is too many to draw")
    clusters, all_bins = grid.clusters, np.arange(grid.bins)
    child, centre, tilts = (field[0] for field in found)
    landings = np.column_stack([grid.moves * exp(child), np.maximum(1 - grid.moves.sum(axis=1), 0.0)])
    landings /= landings.sum(axis=1, keepdims=True)
    draw_offspring = drawer(clusters.offspring, [tilts.min(), tilts.max()], rng)

    def children_of(parents: Array) -> Array:
        totals = [sum(draw_offspring(tilts[k]) for _ in range(parents[k])) for k in all_bins]
        return rng.multinomial(np.rint(totals).astype(int), landings).sum(axis=0)[:-1]

    centres = rng.poisson(clusters.rate * grid.widths * exp(centre))
    generation = rng.poisson(grid.late_rates * grid.widths * exp(child)) + children_of(centres)
    counts = centres * clusters.count_centres + generation
    while clusters.cascade and generation.any() and counts.sum() < MAX_STEPS:
        generation = children_of(generation)
        counts += generation
    bins = all_bins.repeat(counts)
    return Epochs(np.sort(times[bins] + np.diff(times)[bins] * rng.random(bins.size)), bins)


def under_one_reward(clusters: Clusters, reward: float, end: float, rng: Random, burst: float = 0.0) -> Array:
    """Rising epochs from a centre at time 0 to the end. That first cluster is drawn until it is the size of `burst`."""
    (worth,) = clusters.child_worth(floats([min(reward, clusters.domain_end.reward)]))
    draw_offspring, draw_delay = drawer(clusters.offspring, [worth], rng), drawer(clusters.delay, [0.0], rng)

    def cluster(centre: float) -> list[float]:
        members, parents = [centre] * clusters.count_centres, [centre]
        while parents and len(members) < max(_LARGEST_CLUSTER, 4 * burst):
            children = [parent + draw_delay(0.0) for parent in parents for _ in range(round(draw_offspring(worth)))]
            members += children
            parents = [child for child in children if child < end] * clusters.cascade
        return members

    times: list[float] = []
    for _ in range(_MOST_TRIES):
        if len(times := max(times, cluster(0.0), key=len)) >= burst:
            break
    (centre_worth,), _ = clusters.cluster_worth(floats([worth]))
    centres = int(rng.poisson(end * clusters.rate * exp(centre_worth)))
    for centre in end * rng.random(min(centres, MAX_STEPS + 1)):
        times += cluster(centre)
        if len(times) > MAX_STEPS:
            raise NoMethodError(f"a path has more than {MAX_STEPS:,} arrivals, which is too many to draw")
    return np.sort([time for time in times if time < end])
