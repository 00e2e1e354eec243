"""What a printed estimator says of the twisted process."""

from estimators.schemes.clusters.grid import Grid
from estimators.schemes.clusters.worth import Worth
from ldtools.numerics.arrays import exp


def twisted_figures(grid: Grid, worth: Worth, way: int, time_bin: int) -> dict[str, float]:
    """The rate of the centres and the mean number of children, in one way and bin."""
    clusters = grid.clusters
    offspring = float(clusters.offspring.kappa(worth.offspring_tilt[way, time_bin], 1))
    return {
        "twisted_rate": clusters.rate * float(exp(worth.centre[way, time_bin])),
        "twisted_branching" if clusters.cascade else "twisted_offspring": offspring,
    }
