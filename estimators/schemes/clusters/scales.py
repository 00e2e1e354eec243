"""The times at which bins need their edges."""

import math

import numpy as np

from estimators.schemes.sizes import at_hazards
from ldtools.arrivals.branching import Clusters
from ldtools.laws import Law, measure
from ldtools.numerics.arrays import Array, floats

_HAZARDS = floats([0.01, 0.05, 0.1, 0.2, 0.35, 0.5, 0.7, 1, 1.4, 2, 2.7, 3.5, 5, 7, 10, 15, 22, 30])  # −log P(X > x)
_LARGE_ATOM = math.log(0.02)  # a value with this much chance makes a step in the worth


def landmarks(law: Law) -> Array:
    """Rising values through the bulk and the tail of a law, and its large atoms; none of them 0."""
    atoms = measure.split(law).atomic
    values, log_masses = measure.atoms(atoms.law) if atoms else (floats([]), floats([]))
    found = np.union1d(at_hazards(law, _HAZARDS), values[log_masses > _LARGE_ATOM])
    return found[found > 0]


def longest_cluster(clusters: Clusters) -> float:
    """Roughly the time that a cluster outlasts as seldom as a delay does the last landmark. It must be steady."""
    delays = landmarks(clusters.delay)
    if not (delays.size and clusters.offspring.mean):
        return 0.0
    generations = _HAZARDS[-1] * clusters.mean_children / clusters.offspring.mean
    return float(delays[-1] + generations * np.median(delays))
